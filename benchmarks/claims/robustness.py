"""Differential evolution (best/1, 30 members, 50 generations) runs 250 times on three wells, of
which the deepest is the narrowest. A run ends in the well whose centre is nearest. The robust
objectives use F = 1.5 and CR = 0.3. Tolerances are shares of the range, and the Monte Carlo
objective draws afresh at each call: 100 offsets of deviation 0.5, or for the sample sizes of
deviation 0.3.

Departures: the source prints neither its wells' widths nor its bounds, so only trends can be
compared. It describes two kinds of survival; we use duels.
"""

from functools import partial

import torch

import krigopt_gpu as ko
from benchmarks.claims.running import drive, rows
from benchmarks.claims.verdicts import contrast_shares
from krigopt_gpu.problems.functions import three_wells

TITLE = "Robust optimization"
SOURCE = (
    "C. Skrabl (2013), *Robuste Optimierung mit stochastischen Verfahren*, diploma thesis, TU Graz"
)
BOX = [(-5, 5)] * 2
CENTRES = [(-2.5, 2.5), (2.5, 0.0), (-2.6, -2.6)]
TUNED = "F 1.5, CR 0.3"
SETTINGS = {
    f"F {scale}, CR {crossover}": (scale, crossover)
    for scale, crossover in [(0.8, 0.5), (0.4, 0.5), (0.8, 0.8), (1.5, 0.3)]
}
WORST_CASE = partial(ko.robust.WorstCase, centre=False)
MONTE_CARLO = partial(ko.robust.MeanDeviation, sampling="monte-carlo", fresh=True)
OBJECTIVES = {
    **{f"tolerance {share} %": partial(WORST_CASE, tolerance=share / 10) for share in (0, 1, 10)},
    **{
        f"weight {weight}": partial(MONTE_CARLO, sd=0.5, samples=100, weights=(1 - weight, weight))
        for weight in (0.25, 0.5, 0.75)
    },
    **{
        f"{samples} samples": partial(MONTE_CARLO, sd=0.3, samples=samples, weights=(0.25, 0.75))
        for samples in (10, 100)
    },
}


def experiments(quick):
    size = {"runs": 4, "generations": 3} if quick else {"runs": 250, "generations": 50}
    for variant in [*SETTINGS, *OBJECTIVES]:
        yield partial(evolve, variant=variant, **size)


def evolve(device, variant, runs, generations):
    scale, crossover = SETTINGS.get(variant, SETTINGS[TUNED])
    method = ko.methods.DifferentialEvolution(size=30, scale=scale, crossover=crossover)
    fun = three_wells
    if variant in OBJECTIVES:
        fun = OBJECTIVES[variant](three_wells, BOX, vectorized=True)
    # The source takes each estimate for the truth.
    problem = ko.Problem(fun, BOX, vectorized=True, noisy=False)
    batch = drive(method, problem, runs, device, budget=30 * (generations + 1))
    x = batch.task.space.to_numbers(batch.answer())
    well = torch.cdist(x, x.new_tensor(CENTRES)).argmin(1)
    return rows(deepest=(well == 0).double(), widest=(well == 2).double())


def _share(table, well, first, claimed, second):
    text = f"share in the {well} well: {first}; {second}"
    return contrast_shares(table, text, well, first, claimed, second)


def settings_matter(table):
    """A large F and a small CR find the deepest well more often

    F = 0.4 and CR = 0.8 are each trapped more often than F = 0.8 with CR = 0.5, and F = 1.5 with
    CR = 0.3 less often.
    """
    for variant, claimed in [
        ("F 0.4, CR 0.5", "lower"),
        ("F 0.8, CR 0.8", "lower"),
        (TUNED, "higher"),
    ]:
        yield _share(table, "deepest", variant, claimed, "F 0.8, CR 0.5")


def tolerance_moves_runs(table):
    """A wider tolerance moves the runs from the deepest well to the widest

    The worst case with no tolerance behaves as the plain function does.
    """
    yield _share(table, "deepest", "tolerance 0 %", "alike", TUNED)
    for wider, narrower in [
        ("tolerance 1 %", "tolerance 0 %"),
        ("tolerance 10 %", "tolerance 1 %"),
    ]:
        yield _share(table, "deepest", wider, "lower", narrower)
        yield _share(table, "widest", wider, "higher", narrower)


def weight_moves_runs(table):
    """More weight on mean and deviation moves the runs to the widest well

    The move is clear at a weight of 0.75, against 0.25 for the nominal value.
    """
    for lighter in ["weight 0.5", "weight 0.25"]:
        yield _share(table, "deepest", "weight 0.75", "lower", lighter)
        yield _share(table, "widest", "weight 0.75", "higher", lighter)


def ten_samples_suffice(table):
    """Ten samples are enough in two variables

    Each well gets about the same share of the runs as with a hundred.
    """
    for well in ["deepest", "widest"]:
        yield _share(table, well, "10 samples", "alike", "100 samples")


CLAIMS = [settings_matter, tolerance_moves_runs, weight_moves_runs, ten_samples_suffice]
