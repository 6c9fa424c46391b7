"""A (5 + 5) evolution strategy without recombination runs for the source's 150 generations on the
production line and on the inventory, with and without common random numbers (CRN). It takes 10
replications of each point, or selects by ISS or by Koenig and Law with a first stage of 10, a
confidence of 0.5 and the indifference zones 12.5 and 2.5. Quality is the gap plus 0.01.

A (10 + 20) strategy runs on the ellipsoid in ten variables, scaled to values from 0 to 1, with
noise of the deviations 0.04, 0.12 and 0.2, until five generations gain less than 0.01. It takes 20
replications, or selects by Koenig and Law with a first stage of 20, a confidence of 0.75 and a zone
of 0.01, so that the survivors contain the best point. The first look has the source's 20 runs. Each
experiment checks that the seeds were shared or not, and that a procedure went beyond its first
stage.

Departures: the source keeps an elite of 10 beside the population, and has real-valued inventory
levels. Our ISS always takes its paired form under CRN, so the reported cost of unpaired ISS under
CRN is not tested.
"""

import itertools
from functools import partial

import krigopt_gpu as ko
from benchmarks.claims.running import optimize, took_effect
from benchmarks.claims.verdicts import Part, Quantity, contrast, geometric_means, typical

TITLE = "Selection inside the evolution strategy"
SOURCE = "Project group 462, *OaSe*, report and manual, TU Dortmund (its logs date from 2005)"
LOOKS = (20, 100, 400)
ZONES = {"production-line": 12.5, "inventory": 2.5}
DEVIATIONS = [0.04, 0.12, 0.2]


def experiments(quick):
    simulation = partial(simulate, generations=8 if quick else 150)
    for problem, variant, common in itertools.product(ZONES, ["Fixed", "ISS"], [False, True]):
        yield partial(simulation, problem=problem, variant=variant, common=common)
    yield partial(simulation, problem="production-line", variant="KoenigLaw", common=False)
    for variant, deviation in itertools.product(["Fixed", "KoenigLaw"], DEVIATIONS):
        yield partial(
            descend, variant=variant, deviation=deviation, generations=2 if quick else 200
        )


def _procedure(variant, zone, confidence, first_stage, **options):
    if variant == "Fixed":
        return ko.selection.Fixed(first_stage)
    return getattr(ko.selection, variant)(zone, confidence, first_stage, **options)


def _optimize(method, problem, runs, device, common=False):
    batch, table = optimize(method, problem, runs, device, best_mean=False, common_seeds=common)
    history, procedure = batch.history, method.procedure
    shared = history.seed[:, :1].eq(history.seed[:, 1:]).any(1)
    took_effect(shared == common, f"common random numbers were {'on' if common else 'off'}")
    # Under common random numbers, the first stage may well settle every comparison.
    if not (common or isinstance(procedure, ko.selection.Fixed)):
        beyond = (history.visits > procedure.first_stage + 1).any(1)
        took_effect(beyond, "the procedure went beyond its first stage")
    return table


def simulate(device, runs, problem, variant, common, generations):
    method = ko.methods.Evolution.es(
        parents=5,
        children=5,
        recombination=None,
        procedure=_procedure(variant, ZONES[problem], 0.5, 10),
        generations=generations,
    )
    return _optimize(method, ko.problems.get(problem), runs, device, common).eval(
        "gap = gap + 0.01"
    )


def descend(device, runs, variant, deviation, generations):
    method = ko.methods.Evolution.es(
        parents=10,
        children=20,
        procedure=_procedure(variant, 0.01, 0.75, 20, containing=1),
        patience=5,
        least_gain=0.01,
        generations=generations,
    )
    problem = ko.problems.get("ellipsoid", dimension=10, scaled=True, noise=deviation)
    return _optimize(method, problem, runs, device)


def common_numbers_help_the_line():
    """Do common random numbers help on the line, and barely on the inventory?

    They raise the line's profit from 87–90 to 93–94, of a possible 98.5, with no more evaluations.
    """
    for problem, column, claimed in [
        ("production-line", "gap", "lower"),
        ("production-line", "evaluations", "no higher"),
        ("inventory", "gap", "no lower"),
    ]:
        common, independent = (
            typical(column, problem=problem, variant=["Fixed", "ISS"], common=each)
            for each in (True, False)
        )
        yield Part(f"{problem}, {column}: with CRN, without", common, claimed, independent)


def koenig_law_keeps_quality():
    """Does Koenig and Law's procedure keep the quality under noise, at an exploding cost?

    On the ellipsoid it ends better than 20 replications per point do. From the least noise to the
    most, their gap triples while its own grows by a third, and its evaluations grow 24-fold.
    """
    for deviation in DEVIATIONS:
        text = f"noise {deviation}, gap: Koenig-Law, 20 replications"
        yield contrast(text, "gap", "KoenigLaw", "lower", "Fixed", deviation=deviation)

    def growth(rows):
        gaps = geometric_means(rows, "gap", ["deviation", "run"])
        return gaps[0.2] / gaps[0.04]

    own, fixed = (
        Quantity(growth, {"variant": variant, "deviation": [0.04, 0.2]})
        for variant in ["KoenigLaw", "Fixed"]
    )
    yield Part("growth of the gap with noise: Koenig-Law, 20 replications", own, "lower", fixed)
    most, least = (
        typical("evaluations", variant="KoenigLaw", deviation=each) for each in (0.2, 0.04)
    )
    yield Part("evaluations of Koenig-Law: most noise, least", most, "far higher", least)


def koenig_law_is_expensive():
    """On the production line, is Koenig and Law's procedure expensive and no better?

    Without common random numbers it takes more evaluations than 10 replications per point or ISS,
    and ends no better.
    """
    line = partial(contrast, problem="production-line", common=False)
    for column, claimed in [("evaluations", "higher"), ("gap", "no lower")]:
        text = f"{column}: Koenig-Law, the other two"
        yield line(text, column, "KoenigLaw", claimed, ["Fixed", "ISS"])


CLAIMS = [common_numbers_help_the_line, koenig_law_keeps_quality, koenig_law_is_expensive]
