"""Records as tables: one row per run, or per run and checkpoint."""

import math

import numpy as np
import pandas as pd

from krigopt_gpu.experiments.fronts import with_hypervolumes
from krigopt_gpu.experiments.pairing import FinishedRun, Pairing
from krigopt_gpu.problems import Problem
from krigopt_gpu.space import Space

_RUN_COLUMNS = {
    "problem": str,
    "method": str,
    "run": int,
    "gap": float,
    "nfev": int,
    "value": float,
    "feasible": bool,
    "failed_evaluations": int,
    "seconds": float,
    "x": object,
    "error": object,
}


def tabulate(
    records: dict[Pairing, dict[int, FinishedRun]], runs: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tables `runs`, `curves` and `improvements`, for the run numbers below `runs`."""
    rows, parts, steps, problems = [], [], [], {}
    wanted = {each: {r: own[r] for r in range(runs) if r in own} for each, own in records.items()}
    for pairing, by_number in with_hypervolumes(wanted).items():
        kept = list(by_number.values())
        rows += _rows(pairing, kept)
        parts.append(_curves(pairing, [record for record in kept if record.error is None]))
        steps.append(_improvements(pairing, kept))
        problems[pairing.problem_name] = pairing.problem
    table = pd.DataFrame(rows, columns=list(_RUN_COLUMNS)).astype(_RUN_COLUMNS)
    curves, improvements = (pd.concat(each, ignore_index=True) for each in (parts, steps))
    for name, problem in problems.items():
        optimum = _reference(problem, curves[curves["problem"] == name])
        for each in (table, curves, improvements):
            own = each["problem"] == name
            each.loc[own, "gap"] = _sign(problem) * (each.loc[own, "value"] - optimum) + 0.0
    return table, curves, improvements


def _reference(problem: Problem, curves: pd.DataFrame) -> float:
    """The optimum; where it is unknown, the best value of any answer, a feasible one if any."""
    if problem.optimum is not None:
        return problem.optimum
    values = curves["value"][curves["feasible"]] if curves["feasible"].any() else curves["value"]
    return values.max() if _sign(problem) < 0 else values.min()


def _sign(problem: Problem) -> float:
    """A hypervolume is maximized."""
    return -1.0 if problem.goal.others else problem.goal.sign


def _answer(space: Space, problem: Problem, record: FinishedRun) -> object:
    if problem.goal.others:
        return [space.to_user(numbers) for numbers in record.front_points]
    return space.to_user(record.x)


def _rows(pairing: Pairing, records: list[FinishedRun]) -> list[dict[str, object]]:
    space = Space(pairing.problem.space)
    return [
        {
            "problem": pairing.problem_name,
            "method": pairing.method_name,
            "run": record.run,
            "nfev": record.nfev,
            "value": record.values[-1] if record.error is None else math.nan,
            "feasible": record.error is None and record.feasible[-1],
            "failed_evaluations": record.failures,
            "seconds": record.seconds,
            "x": _answer(space, pairing.problem, record) if record.error is None else None,
            "error": record.error,
        }
        for record in records
    ]


def _curves(pairing: Pairing, records: list[FinishedRun]) -> pd.DataFrame:
    marks = pairing.marks
    columns = {
        "problem": pairing.problem_name,
        "method": pairing.method_name,
        "run": np.array([record.run for record in records], dtype=int).repeat(len(marks)),
        "nfev": np.tile(marks, len(records)),
        "gap": math.nan,
        "value": np.array([record.values for record in records], dtype=float).ravel(),
        "feasible": np.array([record.feasible for record in records], dtype=bool).ravel(),
    }
    return pd.DataFrame(columns).astype({"problem": str, "method": str})


def _improvements(pairing: Pairing, records: list[FinishedRun]) -> pd.DataFrame:
    rows = [(record.run, *step) for record in records for step in record.improvements]
    run, nfev, value = np.array(rows, dtype=float).reshape(-1, 3).T
    columns = {"problem": pairing.problem_name, "method": pairing.method_name}
    table = pd.DataFrame(columns | {"run": run, "nfev": nfev, "gap": math.nan, "value": value})
    return table.astype({"problem": str, "method": str, "run": int, "nfev": int})
