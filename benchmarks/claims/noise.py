"""As in the source, the model has the power-exponential kernel and SCAD and interpolates the sample
means, and the answer is the point with the best mean. A point starts with 3 replications. The
functions are Sinus, Ackley and Schaffer, at the noise variances 0.001 and 0.01. The criteria are
compared over the source's 120 steps. For the other claims it gives no number, and a run makes 40.

After every tenth step a rule or a procedure replicates all points, with a first stage of 10, a
confidence of 0.95 and an indifference zone of 0.03; for Conf that is the interval's width. The
number of points to choose falls from 10 to 1, as in the source. The short production line and the
inventory have the zones 4 and 2.5, and are scored by the gap plus 0.01. Each experiment checks that
its procedure went beyond the first stage, with the sizes and zones that its name implies, or that
its criterion chose other points than EI and its α fell.

Departures: the source has a zone of 0.01, a first stage of 3 and variances up to 0.1, at which one
selection takes millions of replications. We end a selection at 50,000 replications, and Unique and
Relaxed at 1,000 per point, which understates the cost of the most expensive. The source applies
Conf, Unique and Relaxed at every step. EI* and EI_u take normal half-widths.
"""

import itertools
from dataclasses import dataclass, replace
from functools import partial

import torch

import krigopt_gpu as ko
from benchmarks.claims.running import (
    DESIGN,
    FUNCTIONS,
    GRID,
    MODEL,
    MUELLER,
    function,
    optimize,
    took_effect,
    watching,
)
from benchmarks.claims.verdicts import Part, contrast, typical
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.methods.kriging.choices import as_spec
from krigopt_gpu.methods.kriging.surrogates.base import SurrogateFitter, SurrogateSpec

TITLE, SOURCE = "Kriging under noise", MUELLER
LOOKS = (12, 40, 100, 300)
VARIANCES, REPLICATIONS, FIRST_STAGE = [0.001, 0.01], 3, 10
SIMULATIONS = {"short-production-line": 4.0, "inventory": 2.5}
RULES, PROCEDURES = ["Conf", "Unique", "Relaxed"], ["ETSS", "CSS", "ISS", "QOG"]
SCHEDULES = {
    "intensive": {"intensive": True},
    "adaptive": {"adaptive": True},
    "intensive adaptive": {"intensive": True, "adaptive": True},
}
CRITERIA = {
    "EI*": {"name": "ei-star"},
    "falling EI*": {"name": "ei-star", "falling": True},
    "EI_u": {"name": "ei-u"},
    "falling EI_u": {"name": "ei-u", "falling": True},
}


@dataclass(frozen=True)
class Interpolating(SurrogateSpec):
    """Kriging that takes sample means for exact values."""

    def start(self, task):
        return _Interpolator(as_spec(MODEL).start(task))


class _Interpolator(SurrogateFitter):
    saved = ("_exact",)

    def __init__(self, exact):
        self._exact = exact

    def fit(self, sites, noisy):
        return self._through_means(partial(self._exact.fit, noisy=False), sites)

    def condition(self, sites):
        return self._through_means(self._exact.condition, sites)

    @staticmethod
    def _through_means(fit, sites):
        fitted = fit(Sites.single(sites.points, sites.means, sites.counts > 0))
        variances = sites.scatter / (sites.counts - 1).clamp_min(1)
        return replace(fitted, sites=replace(sites, noise=variances))


def experiments(quick):
    steps, longer = (20, 8) if quick else (40, 120)
    for problem, variance in itertools.product(FUNCTIONS, VARIANCES):
        labels = {"problem": problem, "variance": variance}
        for variant in ["plain", *RULES, *PROCEDURES, *SCHEDULES]:
            yield partial(select, **labels, variant=variant, steps=steps)
        for variant in ["EI", *CRITERIA]:
            yield partial(explore, **labels, variant=variant, steps=longer)
    for problem, variant in itertools.product(SIMULATIONS, ["plain", *PROCEDURES]):
        yield partial(select, problem=problem, variant=variant, steps=steps)


def _search(problem, runs, device, steps, criterion="ei", schedule=None, budget=None):
    method = ko.methods.EGO(Interpolating(), criterion, GRID, DESIGN, REPLICATIONS, schedule)
    with watching(type(GRID), "maximize") as made:
        return optimize(
            method, problem, runs, device, until=lambda: len(made) > steps, budget=budget
        )


def select(device, runs, problem, variant, steps, variance=None):
    zone, offset = SIMULATIONS.get(problem, 0.03), 0.01 * (problem in SIMULATIONS)
    problem = ko.problems.get(problem) if variance is None else function(problem, variance)
    if variant == "plain":
        batch, table = _search(problem, runs, device, steps)
        least = REPLICATIONS * (DESIGN + steps)
        took_effect(table["evaluations"].to_numpy() == least, "no replications were added")
        return table.assign(gap=table["gap"] + offset)

    kind = getattr(ko.selection, "ISS" if variant in SCHEDULES else variant)
    procedure = kind(*([] if variant == "Unique" else [zone]), first_stage=FIRST_STAGE)
    options = {"every": 10, "keep": 10, "among": DESIGN + steps, "most": 50_000}
    options |= SCHEDULES.get(variant, {}) | ({} if variant in RULES else {"shrink": (10, steps)})
    schedule = ko.methods.SelectionSchedule(procedure, **options)
    with watching(kind, "select", lambda draws, *arguments: arguments[-1]) as zones:
        batch, table = _search(problem, runs, device, steps, schedule=schedule)
    beyond = (batch.history.visits > FIRST_STAGE).any(1)
    took_effect(beyond, "the procedure went beyond its first stage")
    took_effect([(len(zones) > steps // 10) == schedule.intensive], "it selected as often as named")
    moved = (torch.stack(zones) != procedure.indifference).any(0)
    took_effect(moved == schedule.adaptive, "the zone was as named")
    return table.assign(gap=table["gap"] + offset)


def explore(device, runs, problem, variant, steps, variance):
    problem = function(problem, variance)
    # α falls along the budget, of which a tenth is kept for a confirmation that never comes.
    budget = REPLICATIONS * (DESIGN + steps + 1) * 10 // 9 + 2
    batch, table = _search(problem, runs, device, steps, CRITERIA.get(variant, "ei"), None, budget)
    took_effect(batch.task.room <= 2 * REPLICATIONS, "the budget, along which α falls, ran out")
    if variant != "EI":
        plain = _search(problem, runs, device, 8, budget=budget)[0].history.points
        made = REPLICATIONS * (DESIGN + 8)
        other = (batch.history.points[:, :made] != plain[:, :made]).flatten(1).any(1)
        took_effect(other, "the criterion chose other points than EI")
    return table


def _parts(comparisons, problem=FUNCTIONS):
    """A part for each `(measure, first, claimed, second)`."""
    where = "" if isinstance(problem, list) else f"{problem}, "
    for measure, first, claimed, second in comparisons:
        names = [each if isinstance(each, str) else "/".join(each) for each in (first, second)]
        text = f"{where}{measure}: {', '.join(names)}"
        yield contrast(text, measure, first, claimed, second, problem=problem)


def _ranking_of_procedures(quality):
    return [
        (quality, "ETSS", "alike", "CSS"),
        ("evaluations", "ETSS", "lower", "CSS"),
        ("evaluations", "ISS", "far lower", ["ETSS", "CSS"]),
        (quality, "ISS", "lower", ["ETSS", "CSS"]),
        (quality, "QOG", "lower", "ISS"),
        ("evaluations", "QOG", "far higher", "ISS"),
    ]


def rules_buy_accuracy():
    """Do replication rules end much closer, at a high price?

    Conf, Unique and Relaxed end much closer to the optimum than plain EI, with far more
    evaluations. Conf is usually the closest.
    """
    comparisons = [("distance", rule, "far lower", "plain") for rule in RULES]
    comparisons += [("evaluations", rule, "far higher", "plain") for rule in RULES]
    yield from _parts([*comparisons, ("distance", "Conf", "lower", RULES[1:])])


def selection_resists_noise():
    """Does ranking and selection resist noise more cheaply?

    Plain EI ends farther off as the noise grows. Ranking and selection stays much closer. Its
    evaluations rise with the noise, to many more than plain EI's but fewer than the rules'.
    """
    for measure, variant, name in [
        ("distance", "plain", "plain"),
        ("evaluations", PROCEDURES, "the procedures"),
    ]:
        low, high = (typical(measure, variant=variant, variance=each) for each in VARIANCES)
        yield Part(f"{measure} of {name}: more noise, less", high, "higher", low)
    comparisons = [
        ("distance", PROCEDURES, "far lower", "plain"),
        ("evaluations", PROCEDURES, "far higher", "plain"),
        ("evaluations", PROCEDURES, "lower", RULES),
    ]
    yield from _parts(comparisons)


def iss_is_the_bargain():
    """Is ISS the best bargain among the procedures?

    ETSS matches CSS with fewer evaluations. ISS needs far fewer than both and ends closer. Only
    QOG ends closer still, at a much higher cost.
    """
    yield from _parts(_ranking_of_procedures("distance"))


def simulations_agree():
    """Do the production line and the inventory give the same picture?

    Ranking and selection beats plain EI on them too, and the procedures rank as on the functions.
    """
    comparisons = [("gap", PROCEDURES, "lower", "plain"), *_ranking_of_procedures("gap")]
    yield from _parts(comparisons, list(SIMULATIONS))


def intensive_mode_helps_slightly():
    """Does the intensive mode cost more and help a little?

    Selecting again and again down to one point, here with ISS, takes more evaluations. It ends
    closer on Sinus and Ackley, but not on Schaffer.
    """
    yield from _parts([("evaluations", "intensive", "higher", "ISS")])
    for problem, claimed in zip(FUNCTIONS, ["lower", "lower", "no lower"], strict=True):
        yield from _parts([("distance", "intensive", claimed, "ISS")], problem)


def adaptive_zone_changes_nothing():
    """Does an adaptive indifference zone leave everything as it was?

    With or without the intensive mode, both the distance and the total cost stay as they were.
    """
    for first, second in [("adaptive", "ISS"), ("intensive adaptive", "intensive")]:
        measures = ["distance", "evaluations"]
        yield from _parts([(measure, first, "alike", second) for measure in measures])


def optimistic_criteria_gain_nothing():
    """Do criteria that use the confidence intervals fail to beat EI?

    At equal evaluations, with a fixed or a falling α, EI* is no better than EI, and EI_u ties.
    """
    claimed = {name: "alike" if "EI_u" in name else "no lower" for name in CRITERIA}
    yield from _parts([("distance", name, claimed[name], "EI") for name in CRITERIA])


CLAIMS = [
    rules_buy_accuracy,
    selection_resists_noise,
    iss_is_the_bargain,
    simulations_agree,
    intensive_mode_helps_slightly,
    adaptive_zone_changes_nothing,
    optimistic_criteria_gain_nothing,
]
