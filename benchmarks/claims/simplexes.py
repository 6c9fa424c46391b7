"""Nelder-Mead (NM) and Nelder-Mead-Neumann (NMN) get the source's settings: edges of 1, an
expansion of 6, the published acceptance rule, and the starts (0, 0), (3, 3), (−3, −3) and (20, 20).
Each makes 30 runs of at most 400 evaluations from each start. A run has found the global minimum if
its gap is below 0.001.

Departures: the source compares at equal iterations, though one of NMN costs up to 22 evaluations,
so equal evaluations are a harder test than it claims to pass. The box is [−30, 30]² where it has
none. Except in the test of several minima, each start moves at random by up to half an edge, since
NM would otherwise repeat one run. Our NM rebuilds a collapsed simplex, and leaves its budget unused
once that gains nothing.
"""

import itertools
from functools import partial

import krigopt_gpu as ko
from benchmarks.claims.running import drive, optimize, rows
from benchmarks.claims.verdicts import contrast, contrast_shares

TITLE = "Nelder-Mead-Neumann"
SOURCE = (
    "S. Schmied (2009), *Stochastische Lösungsansätze zu mehrdimensionalen nichtlinearen "
    "Optimierungsproblemen*, dissertation"
)
BOX, EDGE = (-30, 30), 1 / 60
MANY_MINIMA, VALLEYS = ["six-hump-camel", "shekel", "wave"], ["himmelblau", "mirrored-rosenbrock"]
METHODS = {"NM": ko.methods.NelderMead, "NMN": partial(ko.methods.NelderMeadNeumann, floor=0)}


def experiments(quick):
    size = {"runs": 4, "budget": 30} if quick else {"runs": 30, "budget": 400}
    for variant in METHODS:
        yield partial(scatter, variant=variant, **size)
        for problem, start in itertools.product(MANY_MINIMA + VALLEYS, [0, 3, -3, 20]):
            yield partial(descend, problem=problem, variant=variant, start=start, **size)


def descend(device, problem, variant, start, runs, budget):
    method = METHODS[variant](size=EDGE, expansion=6, jitter=EDGE / 2)
    problem = ko.problems.get(problem, bounds=BOX)
    table = optimize(method, problem, runs, device, x0=[start, start], budget=budget)
    return table.assign(found=(table["gap"] < 1e-3).astype(float))


def scatter(device, variant, runs, budget):
    method = METHODS[variant](size=EDGE, expansion=6)
    problem = ko.problems.get("himmelblau", bounds=BOX)
    batch = drive(method, problem, runs, device, x0=[20, 20], budget=budget)
    # Each quadrant holds one minimum.
    quadrants = batch.task.space.to_numbers(batch.answer()).sign()
    return rows(apart=(quadrants[0::2] != quadrants[1::2]).any(1).double())


def finds_several_minima(table):
    """From one start, NMN finds several minima

    Two runs on Himmelblau's function from (20, 20) often end in different minima; those of NM never
    do.
    """
    text = "share of pairs of runs that end apart: NMN, NM"
    yield contrast_shares(table.dropna(subset="apart"), text, "apart", "NMN", "higher", "NM")


def finds_global_minimum(table):
    """NMN finds the global minimum more often

    On functions with local minima it does so in more runs than NM, here at equal evaluations.
    """
    for problem in MANY_MINIMA:
        text = f"{problem}, share found: NMN, NM"
        yield contrast_shares(table, text, "found", "NMN", "higher", "NM", problem=problem)


def converges_as_well(table):
    """NMN converges as well as NM

    Where all minima are global it ends no farther above them, here at equal evaluations. Gaps count
    from 1e-6.
    """
    for problem in VALLEYS:
        text = f"{problem}, gap: NMN, NM"
        yield contrast(table, text, "gap", "NMN", "no higher", "NM", problem=problem)


CLAIMS = [finds_several_minima, finds_global_minimum, converges_as_well]
