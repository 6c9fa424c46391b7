"""The audit of goals that are no plain means. `audit` prints its table."""

import itertools

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.families import FIRST_REPORTED, draw
from benchmarks.problems.families.goals import Curve, Limited, Ratio, Risk
from benchmarks.support.tables import titled

# The seeds of `Risk` go through its statistics in turn.
KINDS = {
    "quantile": lambda seed: Risk(5 * seed + seed % 2),
    "cvar": lambda seed: Risk(5 * seed + 2 + seed % 2),
    "mean + 2 sd": lambda seed: Risk(5 * seed + 4),
    "ratio": Ratio,
    "limit on a tail": Limited,
    "calibration": Curve,
}
EXACT = "no noise"
STATEMENTS = ("interval", "baseline", "gain", "verdict", "success", "residuals")
STATEMENTS += ("unconfirmed interval", "predict, near", "predict, anywhere")


def settings(runs, first=FIRST_REPORTED):
    return list(itertools.product([*KINDS, EXACT], range(first, first + runs)))


def holds(low, high, value):
    """1 or 0; NaN for an interval that says nothing at either end."""
    slack = 1e-9 * abs(value)
    return float(low - slack <= value <= high + slack) if low > -np.inf or high < np.inf else np.nan


def predictions(result, truth, near, anywhere):
    """The shares of `result.predict`'s intervals that hold the `truth`, at two lists of points."""
    found = {}
    for title, points in {"predict, near": near, "predict, anywhere": anywhere}.items():
        rows = zip(result.predict(points).to_dict("records"), map(truth, points), strict=True)
        cells = [
            holds(row[f"{name}_low"], row[f"{name}_high"], true)
            for row, truths in rows
            for name, true in truths.items()
            if name in row  # a table's columns count only if the goal names them
        ]
        found[title] = pd.Series(cells, dtype=float).mean()
    return found


def questions(space, x, random):
    """Five points a twentieth of each range or so from `x`, and five anywhere."""
    space = ko.Study(space).space
    size, unit = (
        (5, space.dimension),
        space.to_unit(torch.tensor(space.from_user(x), dtype=torch.float64)),
    )
    units = unit + torch.tensor(random.normal(0, 0.05, size)), torch.tensor(random.random(size))
    return [space.to_numbers(space.repair(each)).numpy() for each in units]


def without_noise(seed):
    """Only predictions are in doubt there. The problem is one of the family `exact`."""
    case = draw("exact", seed, failures=False)
    problem, result = case.problem, case.problem.optimize(case.budget, seed=seed)
    points = questions(problem.space, result.x, np.random.default_rng(seed))
    return predictions(
        result, lambda x: {"value": problem.true_value(torch.tensor(x)[None]).item()}, *points
    )


def measure(setting):
    """A finished run, and one that was stopped at 60 %. Every fourth shares its seeds."""
    kind, seed = setting
    if kind == EXACT:
        return without_noise(seed)
    problem, random = KINDS[kind](seed), np.random.default_rng(seed)
    options = {"objective": problem.objective, "limits": problem.limits, "x0": problem.x0}
    options |= {"budget": problem.budget, "seed": seed, "common_random_numbers": seed % 4 == 3}
    result = ko.minimize(problem, problem.space, **options)
    name, calls = problem.statistic, itertools.count(1)

    def interrupted(x, seed):
        if next(calls) > 0.6 * problem.budget:
            raise KeyboardInterrupt
        return problem(x, seed)

    def shown(outputs, x):
        return holds(outputs.low[name], outputs.high[name], problem.value(x))

    stopped = ko.minimize(interrupted, problem.space, **options)
    found = {
        "interval": shown(result.outputs, result.x),
        "baseline": shown(result.baseline, problem.x0),
        "unconfirmed interval": shown(stopped.outputs, stopped.x),
    }
    if problem.limits:
        meets = problem.value(result.x) <= problem.limits[name][1]
        found["verdict"] = {"met": meets, "missed": not meets}.get(
            result.outputs.verdict[name], np.nan
        )
        found["success"] = meets if result.success else np.nan
    elif result.gain is not None and (result.x != problem.x0).any():
        found["gain"] = holds(*result.gain[1:], problem.value(problem.x0) - problem.value(result.x))
    if (table := result.residuals) is not None:
        found["residuals"] = np.mean([*map(holds, table.low, table.high, problem.mean(result.x))])
    return found | predictions(result, problem.truth, *questions(problem.space, result.x, random))


def summary(chosen, findings):
    table = pd.DataFrame(findings, [kind for kind, _ in chosen], STATEMENTS, dtype=float)
    rows = []
    for statement in STATEMENTS:
        row = {"statement": statement, "promised": "90 %" if statement == "success" else "95 %"}
        for kind, cell in table[statement].groupby(level=0, sort=False):
            made = f"{100 * cell.mean():.0f} ({100 * cell.notna().mean():.0f})"
            row[kind] = made if cell.notna().any() else ""
        rows.append(row)
    return titled("The same for goals that are no plain means", rows)
