"""The Kriging model behind an answer: its fit and its interval."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import (
    NORMAL_QUANTILE,
    Estimate,
    Support,
    from_successes,
    student_quantile,
)
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.models import kriging
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal.ledger import Evaluation

if TYPE_CHECKING:
    import pandas as pd
else:
    pd = deferred("pandas")
special = deferred("scipy.special")
transforms = deferred("botorch.models.transforms.input")

# Known errors are disbelieved if they give so wide a scatter with less than this chance.
_TOO_SCATTERED = 0.05
# Pairs share their noise if independent errors give so narrow a scatter with less than this chance.
_TOO_ALIKE = 0.01


def from_prediction(mean: float, deviation: float, count: int, support: Support) -> Estimate:
    """The interval around a prediction, by a model that has its noise from `count` values."""
    arm = deviation * student_quantile(count)
    if support.binary:  # results that all agree show the model no noise
        arm = max(arm, from_successes(0, count).high)
    return support.confine(Estimate(mean, mean - arm, mean + arm))


def from_known_errors(values: np.ndarray, sems: np.ndarray) -> Estimate | None:
    """The interval of a mean of `values` with these standard errors, both `(n,)`.

    It is None if an error is unknown, if all are 0, or if the values scatter more than they allow.
    """
    count, mean, variance = len(values), float(values.mean()), float(np.mean(sems**2))
    if not variance > 0:
        return None
    if count > 1 and count * values.var() > variance * special.chdtri(count - 1, _TOO_SCATTERED):
        return None
    arm = NORMAL_QUANTILE * math.sqrt(variance / count)
    return Estimate(mean, mean - arm, mean + arm)


def from_known_pairs(differences: np.ndarray, sems: np.ndarray) -> Estimate | None:
    """`from_known_errors` for paired `differences`, whose `sems` assume independent sides.

    It is also None if shared seeds have cancelled noise, which only the scatter can show.
    """
    count = len(differences)
    if count * differences.var() < np.mean(sems**2) * special.chdtri(count - 1, 1 - _TOO_ALIKE):
        return None
    return from_known_errors(differences, sems)


def fit_model(
    space: Space,
    numbers: np.ndarray,
    values: np.ndarray,
    noisy: bool,
    sems: np.ndarray | None = None,
) -> "kriging.Kriging":
    """A Kriging model of `values` `(n,)` at `numbers` `(n, D)`, in the user's units.

    Under noise it uses the standard errors `sems` `(n,)`; a NaN among them gets the fitted noise.
    """
    variances = None if sems is None or not noisy or np.isnan(sems).all() else sems**2
    if variances is not None and (unknown := np.isnan(variances)).any():
        variances[unknown] = fit_model(space, numbers, values, True).estimates.noise
    kinds = list(enumerate(space.variables.values()))
    categorical = [column for column, variable in kinds if not variable.ordered]
    inputs = pd.DataFrame(numbers, columns=list(space.variables)) if space.named else numbers
    logs = [column for column, variable in kinds if variable.log]
    fidelity = None if space.fidelity is None else space.fidelity.column
    if fidelity is not None and not np.ptp(numbers[:, fidelity]):
        fidelity = None
    model = kriging.Kriging(
        inputs,
        values,
        variances,
        input_transform=transforms.Log10(logs) if logs else None,
        noise="fit" if noisy and variances is None else None,
        categorical=categorical,
        when=space.conditions,
        fidelity=fidelity,
    )
    # Jitter is usual among a search's crowded points; the model's `estimates` tell of it.
    return model._fit_quietly()


def task_of(space: Space, goal: Goal, evaluations: Sequence[Evaluation]) -> Task:
    """A task whose history holds these evaluations, as a search would see them."""
    device = space.device
    task = Task.of(space, goal.utility(device), Streams.for_runs(0, device=device), noisy=True)
    rows = [(e.point.unit, goal.row(e.outputs), goal.variances(e.sems)) for e in evaluations]
    task.history.add(*(as_float64([part], device) for part in zip(*rows, strict=True)))
    return task
