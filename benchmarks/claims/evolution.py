"""A (5 + 5) evolution strategy without recombination runs 20 times for 40 generations on the
production line and on the inventory, with and without common random numbers (CRN). It takes 10
replications of each point, or selects by ISS or by Koenig and Law with a first stage of 10, a
confidence of 0.5 and the indifference zones 12.5 and 2.5. Quality is the gap plus 0.01.

A (10 + 20) strategy runs 10 times on the ellipsoid in ten variables, scaled to values from 0 to 1,
with noise of the deviations 0.04, 0.12 and 0.2, until five generations gain less than 0.01. It
takes 20 replications, or selects by Koenig and Law with a first stage of 20, a confidence of 0.75
and a zone of 0.01. The source does not say how many of the best the survivors must contain; we ask
for one, which fits its counts of evaluations.

Departures: the source runs 150 generations on the simulations, with an elite of 10 and real-valued
inventory levels. Our ISS always takes its paired form under CRN, so the reported cost of unpaired
ISS under CRN is not tested.
"""

import itertools
from functools import partial

import krigopt_gpu as ko
from benchmarks.claims.running import optimize
from benchmarks.claims.verdicts import Part, contrast, rows_with, typical

TITLE = "Selection inside the evolution strategy"
SOURCE = "Project group 462, *OaSe*, report and manual, TU Dortmund (its logs date from 2005)"
ZONES = {"production-line": 12.5, "inventory": 2.5}
DEVIATIONS = [0.04, 0.12, 0.2]


def experiments(quick):
    size = {"runs": 2, "generations": 2} if quick else {"runs": 20, "generations": 40}
    for problem, variant, common in itertools.product(ZONES, ["Fixed", "ISS"], [False, True]):
        yield partial(simulate, problem=problem, variant=variant, common=common, **size)
    yield partial(simulate, problem="production-line", variant="KoenigLaw", common=False, **size)
    size = {"runs": 2, "generations": 2} if quick else {"runs": 10, "generations": 100}
    for variant, deviation in itertools.product(["Fixed", "KoenigLaw"], DEVIATIONS):
        yield partial(descend, variant=variant, deviation=deviation, **size)


def _procedure(variant, zone, confidence, first_stage, **options):
    if variant == "Fixed":
        return ko.selection.Fixed(first_stage)
    return getattr(ko.selection, variant)(zone, confidence, first_stage, **options)


def simulate(device, problem, variant, common, runs, generations):
    method = ko.methods.Evolution.es(
        parents=5,
        children=5,
        recombination=None,
        procedure=_procedure(variant, ZONES[problem], 0.5, 10),
        generations=generations,
    )
    options = {"best_mean": False, "common_seeds": common}
    return optimize(method, ko.problems.get(problem), runs, device, **options).eval(
        "gap = gap + 0.01"
    )


def descend(device, variant, deviation, runs, generations):
    method = ko.methods.Evolution.es(
        parents=10,
        children=20,
        procedure=_procedure(variant, 0.01, 0.75, 20, containing=1),
        patience=5,
        least_gain=0.01,
        generations=generations,
    )
    problem = ko.problems.get("ellipsoid", dimension=10, scaled=True, noise=deviation)
    return optimize(method, problem, runs, device, best_mean=False)


def common_numbers_help_the_line(table):
    """Common random numbers help on the line, and barely on the inventory

    They raise the line's profit from 87–90 to 93–94, of a possible 98.5, with no more evaluations.
    """
    for problem, measure, claimed in [
        ("production-line", "gap", "lower"),
        ("production-line", "evaluations", "no higher"),
        ("inventory", "gap", "no lower"),
    ]:
        common, independent = (
            typical(table, measure, problem=problem, variant=["Fixed", "ISS"], common=each)
            for each in (True, False)
        )
        yield Part(f"{problem}, {measure}: with CRN, without", common, claimed, independent)


def koenig_law_keeps_quality(table):
    """Koenig and Law's procedure keeps the quality under noise, at an exploding cost

    On the ellipsoid it ends better than 20 replications a point do. From the least noise to the
    most, their gap triples while its own grows by a third, and its evaluations grow 24-fold.
    """
    for deviation in DEVIATIONS:
        text = f"noise {deviation}, gap: Koenig-Law, 20 replications"
        yield contrast(table, text, "gap", "KoenigLaw", "lower", "Fixed", deviation=deviation)

    def growth(measure, variant):
        return [typical(table, measure, variant=variant, deviation=each) for each in (0.2, 0.04)]

    own, fixed = (
        most / least for most, least in map(partial(growth, "gap"), ["KoenigLaw", "Fixed"])
    )
    yield Part("growth of the gap with noise: Koenig-Law, 20 replications", own, "lower", fixed)
    most, least = growth("evaluations", "KoenigLaw")
    yield Part("evaluations of Koenig-Law: most noise, least", most, "far higher", least)


def koenig_law_is_dear(table):
    """On the production line, Koenig and Law's procedure is dear and no better

    Without common random numbers it takes more evaluations than 10 replications a point or ISS,
    and ends no better.
    """
    line = rows_with(table, problem="production-line", common=False)
    for measure, claimed in [("evaluations", "higher"), ("gap", "no lower")]:
        text = f"{measure}: Koenig-Law, the other two"
        yield contrast(line, text, measure, "KoenigLaw", claimed, ["Fixed", "ISS"])


CLAIMS = [common_numbers_help_the_line, koenig_law_keeps_quality, koenig_law_is_dear]
