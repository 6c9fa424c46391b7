"""How often each statement of a result is true, for each way to get it.

Each run has its own generated problem, with normal, skewed, count or pass/fail noise in 2 to 20
variables. A cell has the percentage of its statements that were true, and in brackets the
percentage of its runs that made one. Behind each cell are at least 100 runs, and an empty one does
not apply. A cell with 300 statements has a standard error of about 1.3 points, and the verdicts
and targets rest on far fewer. The rules were set on other problems of this family, but the test
for noise was revised after a look at these runs.

*Interval* is that of the objective, *outputs* are those of the other outputs, and *front* those of
all points of a front. A *verdict* is "met" or "missed". *Success* and *target* count the runs that
claim them, and a fifth of the targets lie just beyond the optimum. The rows *predict* are for five
points within about a twentieth of each range from the answer, and for five points anywhere.

Each run is in one of the first four columns, and in those of the others that describe it. A
*stopped* run is interrupted after 30 to 90 % of its budget. One `Study` in three has a budget, and
so a confirmation.

The goals that are no plain means have 100 generated problems for each column, with normal, skewed
and heavy-tailed noise. Each run is made twice, and the *unconfirmed interval* is that of the one
stopped at 60 % of its budget. Every fourth shares its seeds. The last column has plain objectives
without noise.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.families import FIRST_REPORTED, draw
from benchmarks.problems.families.laws import KINDS
from benchmarks.quality import goal_audit
from benchmarks.support.tables import titled
from benchmarks.support.untimed import workers

WAYS = ("finished", "stopped", "Study", "table")
SOURCES = ("own seeds", "shared seeds", "known errors", "fidelity")
GOALS = {"plain": None, "limit": "limits", "front": "fronts"}
RATES = {
    **{"interval": 95, "outputs": 95, "verdict": 95, "success": 90},
    **{"gain": 95, "target": 95, "headroom": 90, "front": 95},
    **{"predict, near": 95, "predict, anywhere": 95},
}
COLUMNS = (*WAYS, *SOURCES[1:3], "limits", "fronts", "fidelity")


class Setting(NamedTuple):
    """One run. With `aims`, it has a target."""

    way: str
    source: str
    goal: str
    aims: bool
    seed: int


def settings(runs, first=FIRST_REPORTED):
    """So many `runs` for each goal in each way, and from each source. Targets need `minimize`."""
    kinds = [(*each, False) for each in itertools.product(WAYS, SOURCES, GOALS)]
    kinds += [("finished", source, goal, True) for source in SOURCES for goal in GOALS]
    seeds = itertools.count(first)
    for way, source, goal, aims in kinds:
        if goal == "front" and (aims or source == "fidelity"):
            continue
        among = 3 if goal == "front" else 2 if aims else 4
        for _ in range(-(-runs // among)):
            yield Setting(way, source, goal, aims, next(seeds))


class Simulation:
    """A drawn problem as a user would write it: a function of one point, with named outputs."""

    def __init__(self, setting):
        given = {"goal": setting.goal, "kind": KINDS[setting.seed % len(KINDS)]}
        given |= {
            "shared": setting.source == "shared seeds",
            "levels": setting.source == "fidelity",
        }
        self.case, self.random = (
            draw("laws", setting.seed, **given),
            np.random.default_rng(setting.seed),
        )
        self.problem, self.setting = self.case.problem, setting
        self.batch = int(self.random.integers(4, 12)) if setting.source == "known errors" else 1
        self.options = {"limits": self.problem.limits, "objective": self.problem.objective}
        self.options |= {"seed": setting.seed, "common_random_numbers": self.case.shared_seeds}
        if setting.source != "fidelity" and self.random.random() < 0.2:
            others = ["nsga2"] if setting.goal == "front" else ["de", "random", "sko"]
            self.options["method"] = str(self.random.choice(others))

    def __call__(self, x, seed):
        seeds = torch.arange(self.batch) + self.batch * seed
        outputs = self.problem.fun(self._rows(x).expand(self.batch, -1), seeds)
        if self.batch == 1:
            return {name: each.item() for name, each in outputs.items()}
        root = self.batch**0.5
        return {name: ko.Measured(each.mean(), each.std() / root) for name, each in outputs.items()}

    def truth(self, x):
        return {name: each.item() for name, each in self.problem._truth.fun(self._rows(x)).items()}

    def _rows(self, x):
        return torch.tensor(np.array([x], dtype=float))


def make(setting):
    """The result of one run, and any target that it had."""
    simulation = Simulation(setting)
    problem, budget, random = simulation.problem, simulation.case.budget, simulation.random
    options, target = simulation.options, None
    if setting.way == "table":
        options = {name: each for name, each in options.items() if name != "method"}
        return ko.Study(problem.space, data=_table(simulation), **options).result(), None
    if setting.way == "Study":
        return _by_hand(simulation), None
    if setting.aims:  # a fifth of them lie just beyond the optimum
        target = problem.optimum + simulation.case.first_gap * random.uniform(-0.2, 0.8) ** 3 * 2
    options |= {"budget": budget, "x0": problem.x0, "target": target}
    if setting.way == "stopped":
        calls, last = itertools.count(1), round(budget * random.uniform(0.3, 0.9))

        def interrupted(x, seed):
            if next(calls) > last:
                raise KeyboardInterrupt
            return simulation(x, seed)

        return ko.minimize(interrupted, problem.space, **options), None
    return ko.minimize(simulation, problem.space, **options), target


def _by_hand(simulation):
    """One or five trials at a time. Only one study in three has a budget, and so a confirmation."""
    problem, budget, random = simulation.problem, simulation.case.budget, simulation.random
    count, ends = int(random.choice([1, 5])), random.random() < 1 / 3
    given = budget if ends else None
    study = ko.Study(problem.space, budget=given, x0=problem.x0, **simulation.options)
    for _ in itertools.count() if ends else range(budget // count):
        if not (trials := study.ask(count)):
            break
        for trial in trials:
            study.tell(trial, simulation(trial.x, trial.seed))
    return study.result()


def _table(simulation):
    """Random settings, half of them near x0, each with up to five replications."""
    problem, random = simulation.problem, simulation.random
    space, each = ko.Study(problem.space).space, int(random.choice([1, 2, 5]))
    unit = random.random((max(simulation.case.budget // each, 10), space.dimension))
    unit[::2] = 0.6 * space.to_unit(simulation._rows(problem.x0)).numpy() + 0.4 * unit[::2]
    rows = []
    for x in space.to_numbers(space.repair(torch.tensor(unit))).tolist():
        for number in range(each):
            seed = number if simulation.case.shared_seeds else len(rows)
            row = dict(zip(space.variables, x, strict=True)) | {"seed": seed}
            for name, value in simulation(x, seed + 10**4 * simulation.setting.seed).items():
                row[name] = float(value)
                row |= {f"{name}_sem": float(value.sem)} if simulation.batch > 1 else {}
            rows.append(row)
    return rows


def judge(setting, result, target):
    """For each statement that the run could make, whether it is true; NaN if it is withheld."""
    simulation = Simulation(setting)
    problem, truth, outputs = simulation.problem, simulation.truth(result.x), result.outputs

    def holds(low, high, value):
        slack = 1e-9 * abs(value)
        return float(low - slack <= value <= high + slack) if np.isfinite(high - low) else np.nan

    def mean(truths):
        return pd.Series(truths, dtype=float).mean()

    others = outputs.drop("value").itertuples()
    found = {
        "interval": holds(*result.interval, truth["value"]),
        "outputs": mean([holds(each.low, each.high, truth[each.Index]) for each in others]),
    }
    if setting.source != "fidelity":
        points = goal_audit.questions(problem.space, result.x, simulation.random)
        found |= goal_audit.predictions(result, simulation.truth, *points)
    if problem.limits:
        meets = truth["service"] <= problem.limits["service"][1]
        found["verdict"] = {"met": meets, "missed": not meets}.get(
            outputs.verdict["service"], np.nan
        )
        found["success"] = meets if result.success else np.nan
    if setting.goal == "front":
        rows = [
            (row, simulation.truth(row[: len(problem.space)])) for _, row in result.front.iterrows()
        ]
        cells = [(row, name, true) for row, truths in rows for name, true in truths.items()]
        found["front"] = mean([holds(r[f"{n}_low"], r[f"{n}_high"], true) for r, n, true in cells])
        return found
    gain, gap = result.gain, truth["value"] - problem.optimum
    paired = gain is not None and list(result.x) != list(problem.x0)
    saved = simulation.truth(problem.x0)["value"] - truth["value"]
    found["gain"] = holds(gain.low, gain.high, saved) if paired else np.nan
    found["headroom"] = np.nan if result.headroom is None else gap <= result.headroom
    if target is not None:
        found["target"] = truth["value"] <= target if "target of" in result.message else np.nan
    return found


def measure(setting):
    return judge(setting, *make(setting))


def summary(chosen, findings):
    """The table of the statements by the ways to get them."""
    rows = []
    for statement, rate in RATES.items():
        row = {"statement": statement, "promised": f"{rate} %"}
        for name in COLUMNS:
            cell = pd.Series(
                [
                    float(found[statement])
                    for (way, source, goal, *_), found in zip(chosen, findings, strict=True)
                    if statement in found and name in (way, source, GOALS[goal])
                ]
            )
            made = f"{100 * cell.mean():.0f} ({100 * cell.notna().mean():.0f})"
            row[name] = "" if cell.empty else made if cell.notna().any() else "withheld"
        rows.append(row)
    return titled("True statements in per cent, and how often one was made", rows)


def run(device, quick):
    chosen = list(settings(1))[::9] if quick else list(settings(100))
    goals = goal_audit.settings(1 if quick else 100)
    return [
        summary(chosen, list(workers().map(measure, chosen))),
        goal_audit.summary(goals, list(workers().map(goal_audit.measure, goals))),
    ]
