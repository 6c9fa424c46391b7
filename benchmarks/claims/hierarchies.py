"""A configuration is named by its models (GLOBAL, SUB or ALL), its influence function (1 centre, 2
point, 3 to 5 the ranges), whether the global model holds all points, and whether each local model
holds the dominant ones. Plain Kriging of all points is the yardstick. As in the source, every model
interpolates, with the power-exponential kernel and SCAD, and the functions are Sinus, Ackley,
Schaffer and Goldstein-Price. Accuracy is measured at 1,000 random points, for Latin hypercubes of
60 and 120 points, and averaged over ALL-2-0-0, ALL-1-0-1, ALL-2-0-1 and SUB-2-0-0. An optimization
makes the source's 120 evaluations by expected improvement on a randomized grid. Each experiment
checks that the points were divided as its name says.

The source's times grow with the cube of a model's points. In their place we count the *work*: that
cube, summed over the models and the steps. Less work does not mean less time in this library at 120
points, where a step's fixed costs are the larger part.

Departures: the source has 32 configurations. We optimize with influence functions 1 and 2 only, and
under noise with one configuration of each group, at the deviations 0.01 and 0.1, on Sinus and
Ackley. The source leaves open its radius and its rule for dividing anew, which are our defaults,
and the penalty's strength (0.5). Our fits have a weak prior.
"""

import itertools
from functools import partial

import numpy as np
import torch

import krigopt_gpu as ko
from benchmarks.claims import running
from benchmarks.claims.running import (
    DESIGN,
    GRID,
    MODEL,
    MODEL_OPTIONS,
    MUELLER,
    function,
    optimize,
    rows,
    took_effect,
    values_at,
    watching,
)
from benchmarks.claims.verdicts import Part, Quantity, contrast, geometric_means, typical
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.models.hierarchical.clusters import cluster
from krigopt_gpu.models.hierarchical.fitting import fit_hierarchy
from krigopt_gpu.models.hierarchical.mixture import Mixture
from krigopt_gpu.numerics.streams import Streams

TITLE, SOURCE = "Hierarchical Kriging", MUELLER
LOOKS = (6, 30, 100)
FUNCTIONS = [*running.FUNCTIONS, "goldstein-price"]
MODELS = {"GLOBAL": "global", "SUB": "local", "ALL": "all"}
INFLUENCES = ["center", "point", "range1", "range2", "range3"]
PREDICTORS = ["ALL-2-0-0", "ALL-1-0-1", "ALL-2-0-1", "SUB-2-0-0"]
FAST_AND_GOOD = ["ALL-2-0-0", "ALL-1-0-1", "ALL-2-0-1"]
FAST_AND_POOR = ["GLOBAL-1-0-0", "SUB-1-0-0", "SUB-2-0-0", "ALL-1-0-0"]
SLOW_AND_GOOD = ["ALL-1-1-1", "ALL-2-1-1", "ALL-2-1-0"]
DEVIATIONS = [0.01, 0.1]
UNDER_NOISE = {
    "ALL-2-0-1": ("lower", "lower"),
    "GLOBAL-1-0-0": ("lower", "higher"),
    "ALL-2-1-1": ("higher", "lower"),
}


def experiments(quick):
    design, budget = (40, 44) if quick else (DESIGN, 120)
    for problem, variant in itertools.product(FUNCTIONS, ["plain", *PREDICTORS]):
        for size in [40] if quick else [60, 120]:
            yield partial(predict, task="predict", problem=problem, variant=variant, size=size)
    exact = ["plain", *FAST_AND_GOOD, *FAST_AND_POOR, *SLOW_AND_GOOD, "ALL-1-1-0"]
    for problem, variant, noise in [
        *itertools.product(FUNCTIONS, exact, [0.0]),
        *itertools.product(FUNCTIONS[:2], ["plain", *UNDER_NOISE], DEVIATIONS),
    ]:
        labels = {"problem": problem, "variant": variant, "noise": noise}
        yield partial(search, **labels, design=design, budget=budget)


def hierarchy(variant):
    """The model that a name such as ALL-2-0-1 stands for."""
    models, influence, extend_global, extend_local = variant.split("-")
    return ko.methods.Hierarchy(
        models=MODELS[models],
        influence=INFLUENCES[int(influence) - 1],
        extend_global=extend_global == "1",
        extend_local=extend_local == "1",
        neighbours=None,
        min_cluster=2,
        **MODEL_OPTIONS,
    )


def _sizes(levels):
    """The numbers of points `(runs, models)` in the global model and the local ones."""
    local = [each.posterior.prepared.size[..., 0] * each.own[..., 0] for each in levels.blocks]
    return torch.cat([levels.top.prepared.size, *local], 1)


def _check_division(sizes, layout, points):
    took_effect((sizes[:, 0] == points) == layout.extend_global, "the global model was as named")
    several = sizes[:, 1:].count_nonzero(1) > 1
    took_effect(several == (layout.models != "global"), "the local models were as named")


def predict(device, runs, task, problem, variant, size):
    """What `ko.HierarchicalKriging` does, for a batch of designs."""
    problem, layout = (
        function(problem),
        hierarchy("GLOBAL-1-1-0" if variant == "plain" else variant),
    )
    designs = [ko.designs.latin_hypercube(size, problem.space, seed=run) for run in runs]
    points = torch.stack(designs).to(device)
    sites = Sites.single(points / 3 + 0.5, values_at(problem, points))
    prior = KrigingOptions(**MODEL_OPTIONS).prior(Features(2), "none", points.device)
    clusters = cluster(sites.points, sites.means, sites.counts > 0, layout)
    levels = fit_hierarchy(prior, sites, clusters, layout)
    _check_division(_sizes(levels), layout, size)
    tests = Streams.for_runs(0, runs, points.device).at("tests").uniform(1000, 2)
    mean, deviation, _ = Mixture(levels, sites.points, layout).moments(tests)
    errors = (mean - values_at(problem, 3 * tests - 1.5)).abs()
    return rows(error=errors.mean(1), deviation=deviation.mean(1)).eval(
        "caution = deviation / error"
    )


def search(device, runs, problem, variant, noise, design, budget):
    def sizes(_, state, *arguments):
        if variant == "plain":
            return state.fitted.posterior.prepared.size
        return _sizes(state.fitted.model.mixture.hierarchy)

    model = MODEL if variant == "plain" else hierarchy(variant)
    method, problem = ko.methods.EGO(model, search=GRID, design=design), function(problem, noise**2)
    with watching(StepState, "__init__", sizes) as steps:
        table = optimize(method, problem, runs, device, budget=budget, noisy=False)[1]
    layout = hierarchy("GLOBAL-1-1-0") if variant == "plain" else model
    _check_division(steps[-1], layout, budget - 1)
    return table.assign(work=sum(each.pow(3).sum(1) for each in steps).tolist())


def accuracy_depends_on_the_function():
    """Does the hierarchy predict worse, except on Schaffer?

    Its mean absolute error is somewhat higher than plain Kriging's on Goldstein-Price and Ackley,
    much higher on Sinus, and lower on Schaffer.
    """
    for problem, claimed in zip(
        FUNCTIONS, ["far higher", "higher", "lower", "higher"], strict=True
    ):
        text = f"{problem}, error: hierarchy, plain"
        yield contrast(text, "error", PREDICTORS, claimed, "plain", task="predict", problem=problem)


def hierarchy_is_more_cautious():
    """Is the hierarchy never less cautious?

    Its predicted error over its actual error is nowhere below plain Kriging's. That is closer to
    the truth on Goldstein-Price and Sinus, and too high on Ackley and Schaffer.
    """

    def misjudgement(rows):
        return geometric_means(rows.assign(by=np.fmax(rows["caution"], 1 / rows["caution"])), "by")

    for problem in FUNCTIONS:
        where = {"task": "predict", "problem": problem}
        text = f"{problem}, predicted over actual: hierarchy, plain"
        yield contrast(text, "caution", PREDICTORS, "no lower", "plain", **where)
        if problem in ("sinus", "goldstein-price"):
            first, second = (
                Quantity(misjudgement, where | {"variant": each}) for each in (PREDICTORS, "plain")
            )
            text = f"{problem}, factor by which that misses 1: hierarchy, plain"
            yield Part(text, first, "lower", second)
        else:
            error = partial(typical, variant=PREDICTORS, **where)
            text = f"{problem}, the hierarchy's error: predicted, actual"
            yield Part(text, error("deviation"), "higher", error("error"))


def _beside_plain(variant, work, distance, noise=0.0):
    for column, claimed in [("work", work), ("distance", distance)]:
        text = f"{column}: {variant}, plain"
        yield contrast(text, column, variant, claimed, "plain", noise=noise)


def faster_and_better():
    """Do some hierarchies optimize with less work and better?

    ALL-2-0-0, and ALL-x-0-1 with any influence function, take less time than plain Kriging and end
    closer to the optimum.
    """
    for variant in FAST_AND_GOOD:
        yield from _beside_plain(variant, "lower", "lower")


def faster_but_worse():
    """Do the leanest hierarchies optimize with less work but worse?

    These are the reduced model, the local models alone, and ALL-x-0-0 with any influence function
    but the point's.
    """
    for variant in FAST_AND_POOR:
        yield from _beside_plain(variant, "lower", "higher")


def slower_but_better():
    """Do hierarchies with a full global model optimize with more work but better?

    That is so for ALL-x-1-1 and ALL-2-1-0; the other ALL-x-1-0 are slower and worse. Over all
    configurations, influence by the nearest point does best.
    """
    for variant in SLOW_AND_GOOD:
        yield from _beside_plain(variant, "higher", "lower")
    yield from _beside_plain("ALL-1-1-0", "higher", "higher")
    names = ["SUB-{}-0-0", "ALL-{}-0-0", "ALL-{}-0-1", "ALL-{}-1-0", "ALL-{}-1-1"]
    centre, point = ([name.format(influence) for name in names] for influence in (1, 2))
    yield contrast("distance: point, centre", "distance", point, "lower", centre, noise=0.0)


def noise_changes_nothing():
    """Do these relations persist under noise?

    ALL-2-0-1 stays faster and better, the reduced model faster but worse, and ALL-2-1-1 slower but
    better.
    """
    for variant, (work, distance) in UNDER_NOISE.items():
        yield from _beside_plain(variant, work, distance, DEVIATIONS)


CLAIMS = [
    accuracy_depends_on_the_function,
    hierarchy_is_more_cautious,
    faster_and_better,
    faster_but_worse,
    slower_but_better,
    noise_changes_nothing,
]
