"""A configuration is named by its models (GLOBAL, SUB or ALL), its influence function (1 centre, 2
point, 3 to 5 the ranges), whether the global model holds all points, and whether each local model
holds the dominant ones. Plain Kriging is the yardstick. The functions are Sinus, Ackley, Schaffer
and Goldstein-Price. Accuracy is measured at 1,000 random points, for 8 Latin hypercubes each of 60
and 120 points, and averaged over ALL-2-0-0, ALL-1-0-1, ALL-2-0-1 and SUB-2-0-0. An optimization
makes 60 evaluations by expected improvement on a randomized grid, in 8 runs a function. Its time is
the CPU time of the batch, paired over the functions.

Departures: the source has 100 runs of 120 evaluations for 32 configurations; we optimize with
influence functions 1 and 2 only, and under noise with one configuration of each group, at the
variances 0.001 and 0.1, on Sinus and Ackley. The kernel is Matérn 5/2 without a penalty, and under
noise the models estimate it. The source leaves its radius and its rule for dividing anew open, so
they are our defaults. Times belong to this implementation, whose exact fit is warm-started and
cheap at this size; the hierarchy is meant for far more points.
"""

import itertools
import warnings
from functools import partial

import torch

import krigopt_gpu as ko
from benchmarks.claims import running
from benchmarks.claims.running import DESIGN, GRID, MUELLER, function, optimize, rows, values_at
from benchmarks.claims.verdicts import Part, contrast, rows_with, typical

TITLE, SOURCE = "Hierarchical Kriging", MUELLER
FUNCTIONS = [*running.FUNCTIONS, "goldstein-price"]
MODELS = {"GLOBAL": "global", "SUB": "local", "ALL": "all"}
INFLUENCES = ["center", "point", "range1", "range2", "range3"]
PREDICTORS = ["ALL-2-0-0", "ALL-1-0-1", "ALL-2-0-1", "SUB-2-0-0"]
FAST_AND_GOOD = ["ALL-2-0-0", "ALL-1-0-1", "ALL-2-0-1"]
FAST_AND_POOR = ["GLOBAL-1-0-0", "SUB-1-0-0", "SUB-2-0-0", "ALL-1-0-0"]
SLOW_AND_GOOD = ["ALL-1-1-1", "ALL-2-1-1", "ALL-2-1-0"]
UNDER_NOISE = {
    "ALL-2-0-1": ("lower", "lower"),
    "GLOBAL-1-0-0": ("lower", "higher"),
    "ALL-2-1-1": ("higher", "lower"),
}


def experiments(quick):
    runs, budget = (2, 12) if quick else (8, 60)
    for problem, variant in itertools.product(FUNCTIONS, ["plain", *PREDICTORS]):
        for size in [20] if quick else [60, 120]:
            yield partial(predict, problem=problem, variant=variant, size=size, runs=runs)
    exact = ["plain", *FAST_AND_GOOD, *FAST_AND_POOR, *SLOW_AND_GOOD, "ALL-1-1-0"]
    for problem, variant, variance in [
        *itertools.product(FUNCTIONS, exact, [0.0]),
        *itertools.product(FUNCTIONS[:2], ["plain", *UNDER_NOISE], [0.001, 0.1]),
    ]:
        labels = {"problem": problem, "variant": variant, "variance": variance}
        yield partial(search, **labels, budget=budget, runs=runs)


def layout(variant):
    """The options that a name such as ALL-2-0-1 stands for."""
    models, influence, extend_global, extend_local = variant.split("-")
    return {
        "models": MODELS[models],
        "influence": INFLUENCES[int(influence) - 1],
        "extend_global": extend_global == "1",
        "extend_local": extend_local == "1",
        "neighbours": None,
        "min_cluster": 2,
    }


def predict(device, problem, variant, size, runs):
    problem, errors, deviations = function(problem), [], []
    make = ko.Kriging if variant == "plain" else partial(ko.HierarchicalKriging, **layout(variant))
    for run in range(runs):
        points = ko.designs.latin_hypercube(size, problem.space, seed=run).to(device)
        unit = torch.rand(
            1000, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(run)
        )
        tests = (3 * unit - 1.5).to(device)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # flat fits are part of the result
            mean, deviation = make(points, values_at(problem, points)).fit().predict(tests)
        errors.append((mean - values_at(problem, tests)).abs().mean().item())
        deviations.append(deviation.mean().item())
    return rows(error=errors, deviation=deviations).eval("caution = deviation / error")


def search(device, problem, variant, variance, budget, runs):
    model = None if variant == "plain" else ko.methods.Hierarchy(**layout(variant))
    method = ko.methods.EGO(model=model, search=GRID, design=DESIGN, replications=1)
    return optimize(method, function(problem, variance), runs, device, sites=budget)


def accuracy_depends_on_the_function(table):
    """The hierarchy predicts worse, except on Schaffer

    Its mean absolute error is somewhat higher than plain Kriging's on Goldstein-Price and Ackley,
    much higher on Sinus, and lower on Schaffer.
    """
    fits = table.dropna(subset="size")
    for problem, claimed in zip(
        FUNCTIONS, ["far higher", "higher", "lower", "higher"], strict=True
    ):
        text = f"{problem}, error: hierarchy, plain"
        yield contrast(fits, text, "error", PREDICTORS, claimed, "plain", problem=problem)


def hierarchy_is_more_cautious(table):
    """The hierarchy is never less cautious

    Its predicted error over its actual error is nowhere below plain Kriging's. That is closer to
    the truth on Goldstein-Price and Sinus, and too high on Ackley and Schaffer.
    """
    fits = table.dropna(subset="size")
    fits = fits.assign(misjudgement=fits["caution"].combine(1 / fits["caution"], max))
    for problem in FUNCTIONS:
        beside_plain = partial(contrast, fits, first=PREDICTORS, second="plain", problem=problem)
        text = f"{problem}, predicted over actual: hierarchy, plain"
        yield beside_plain(text, "caution", claimed="no lower")
        if problem in ("sinus", "goldstein-price"):
            text = f"{problem}, factor by which that misses 1: hierarchy, plain"
            yield beside_plain(text, "misjudgement", claimed="lower")
        else:
            error = partial(typical, fits, variant=PREDICTORS, problem=problem)
            text = f"{problem}, the hierarchy's error: predicted, actual"
            yield Part(text, error("deviation"), "higher", error("error"))


def _beside_plain(table, variant, seconds, distance, variance=0.0):
    searches = rows_with(table, variance=variance)
    cases = ["problem", "variance"]
    text = f"{variant}, plain"
    yield contrast(searches, f"CPU seconds: {text}", "seconds", variant, seconds, "plain", cases)
    yield contrast(searches, f"distance: {text}", "distance", variant, distance, "plain")


def faster_and_better(table):
    """Some hierarchies optimize faster and better

    ALL-2-0-0, and ALL-x-0-1 with any influence function, take less time than plain Kriging and end
    closer to the optimum.
    """
    for variant in FAST_AND_GOOD:
        yield from _beside_plain(table, variant, "lower", "lower")


def faster_but_worse(table):
    """The leanest hierarchies optimize faster but worse

    These are the reduced model, the local models alone, and ALL-x-0-0 with any influence function
    but the point's.
    """
    for variant in FAST_AND_POOR:
        yield from _beside_plain(table, variant, "lower", "higher")


def slower_but_better(table):
    """Hierarchies with a full global model optimize slower but better

    That is so for ALL-x-1-1 and ALL-2-1-0; the other ALL-x-1-0 are slower and worse. Over all
    configurations, influence by the nearest point does best.
    """
    for variant in SLOW_AND_GOOD:
        yield from _beside_plain(table, variant, "higher", "lower")
    yield from _beside_plain(table, "ALL-1-1-0", "higher", "higher")
    names = ["SUB-{}-0-0", "ALL-{}-0-0", "ALL-{}-0-1", "ALL-{}-1-0", "ALL-{}-1-1"]
    centre, point = ([name.format(influence) for name in names] for influence in (1, 2))
    text = "distance: point, centre"
    yield contrast(table, text, "distance", point, "lower", centre, variance=0.0)


def noise_changes_nothing(table):
    """These relations persist under noise

    ALL-2-0-1 stays faster and better, the reduced model faster but worse, and ALL-2-1-1 slower but
    better.
    """
    for variant, (seconds, distance) in UNDER_NOISE.items():
        yield from _beside_plain(table, variant, seconds, distance, [0.001, 0.1])


CLAIMS = [
    accuracy_depends_on_the_function,
    hierarchy_is_more_cautious,
    faster_and_better,
    faster_but_worse,
    slower_but_better,
    noise_changes_nothing,
]
