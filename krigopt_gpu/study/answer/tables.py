"""A result's history, outputs, front and residuals as DataFrames, in the user's units."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from krigopt_gpu.engine.goal import OWN_COLUMNS, Goal
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.space import Categorical, Domain, Real
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.answer.record import column, sem_column
from krigopt_gpu.study.answer.remarks import standing
from krigopt_gpu.study.answer.verdict import TradeOff
from krigopt_gpu.study.answer.views import output_text
from krigopt_gpu.study.journal.ledger import Evaluation, Proposal

if TYPE_CHECKING:
    import pandas as pd
else:
    pd = deferred("pandas")


def history_table(space: Domain, goal: Goal, evaluations: Sequence[Evaluation]) -> "pd.DataFrame":
    """A row for each evaluation."""
    columns = _variable_columns(space, [_cells(space, each.point) for each in evaluations])
    seeds = [each.seed for each in evaluations]
    columns["value"] = column(evaluations, goal.objective)
    columns["status"] = [_status(goal, each) for each in evaluations]
    columns["seed"] = pd.Series(seeds, dtype="Int64" if None in seeds else "int64")
    columns["seconds"] = np.array([each.seconds for each in evaluations], dtype=np.float64)
    for name in dict.fromkeys(name for each in evaluations for name in each.outputs):
        if not name == goal.objective == "value" and name not in goal.hidden:
            taken = name in space.variables or name in OWN_COLUMNS
            columns[f"output_{name}" if taken else name] = column(evaluations, name)
    for name in dict.fromkeys(name for each in evaluations for name in each.sems):
        title = f"output_{name}_sem" if name in space.variables else f"{name}_sem"
        while title in columns:
            title += "_"
        columns[title] = sem_column(evaluations, name)
    if any(each.error for each in evaluations):
        columns["error"] = [each.error for each in evaluations]
    return pd.DataFrame(columns)


def outputs_table(
    goal: Goal, outputs: Mapping[str, Estimate], unmeasured: Sequence[str] = ()
) -> "pd.DataFrame":
    """A row for each output at one point: its estimate, and the verdict on any limit."""
    index = pd.Index(list(outputs), name="output")
    table = pd.DataFrame([*outputs.values()], index, list(Estimate._fields), dtype=np.float64)
    verdicts = [standing(goal, *each, unmeasured) for each in outputs.items()]
    return table.assign(verdict=pd.Series(verdicts, index, dtype=object))


def front_table(space: Domain, goal: Goal, front: Sequence[TradeOff]) -> "pd.DataFrame":
    """A row for each trade-off: the variables, then each of the goal's outputs and its interval."""
    columns = _variable_columns(space, [space.values(each.x) for each in front])
    for name in dict.fromkeys(goal.names):
        estimates = np.reshape([each.outputs[name] for each in front], (-1, 3)).T
        is_variable = name in space.variables and estimates[0].tolist() == list(columns[name])
        title = f"output_{name}" if name in space.variables and not is_variable else name
        for suffix, numbers in zip(("", "_low", "_high"), estimates, strict=True):
            while title + suffix in columns and not (is_variable and not suffix):
                suffix += "_"
            columns.setdefault(title + suffix, numbers)
    return pd.DataFrame(columns)


def front_summary(space: Domain, goal: Goal, front: Sequence[TradeOff]) -> "pd.DataFrame":
    """The front for reading, with each estimate and its interval as one text."""
    table = pd.DataFrame(_variable_columns(space, [space.values(each.x) for each in front]))
    for name in dict.fromkeys(goal.names):
        texts = [output_text(goal, name, each.outputs[name]) for each in front]
        table.insert(table.shape[1], name, texts, allow_duplicates=True)
    return table


def residuals_table(goal: Goal, estimates: np.ndarray) -> "pd.DataFrame":
    """A row for each observation, with the `estimates` `(m, 3)` of what the simulation gives."""
    observations = goal.observations
    places = {e: (n, at) for n, own in observations.entries.items() for at, e in enumerate(own)}
    index = pd.MultiIndex.from_tuples(
        [places[each] for each in observations.names], names=["output", "entry"]
    )
    cells = np.column_stack([observations.values, estimates])
    return pd.DataFrame(cells, index, ["observed", *Estimate._fields])


def _status(goal: Goal, evaluation: Evaluation) -> str:
    if goal.succeeded(evaluation.outputs):
        return "ok"
    return "incomplete" if evaluation.has_gaps(goal) else "failed"


def _variable_columns(space: Domain, points: list[list[Any]]) -> dict[str, Any]:
    return {
        name: _as_column(variable, [point[at] for point in points])
        for at, (name, variable) in enumerate(space.variables.items())
    }


def _cells(space: Domain, point: Proposal) -> list[Any]:
    """The user's values of a point. Those of an added row outside the space are not rounded."""
    values = space.values(point.x)
    return [
        number if isinstance(variable, Real) and not point.feasible and value is not None else value
        for variable, number, value in zip(space.variables.values(), point.x, values, strict=True)
    ]


def _as_column(variable: Variable, cells: list[Any]) -> "list[Any] | pd.Series":
    """pandas would turn the choice None into NaN, and whole numbers beside it into floats."""
    if variable.when and not isinstance(variable, Categorical):
        return pd.Series(cells, dtype=np.float64 if isinstance(variable, Real) else "Int64")
    return pd.Series(cells, dtype=object) if any(cell is None for cell in cells) else cells
