"""A study's evaluations as the data of a Kriging model, or of a search."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.gp.data.sites import first_equals
from krigopt_gpu.importing import deferred
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.core.working_values import NEIGHBOURS
from krigopt_gpu.models import kriging
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.released.old_paths import former_names
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal.ledger import Evaluation

if TYPE_CHECKING:
    import pandas as pd

    from krigopt_gpu.models.magnifying import Magnify
else:
    pd = deferred("pandas")
transforms = deferred("botorch.models.transforms.input")


def fit_model(
    space: Space,
    numbers: np.ndarray,
    values: np.ndarray,
    noisy: bool,
    variances: np.ndarray | None = None,
    seeds: np.ndarray | None = None,
    ranges: np.ndarray | None = None,
    smoothness: bool = False,
    scale: "Magnify | None" = None,
) -> "kriging.Kriging":
    """A Kriging model of `values` `(n,)` at `numbers` `(n, D)`, in the user's units.

    Without the `variances` `(n,)` of noisy values, it fits one for all. Co-Kriging fits its own
    `ranges`, even if they are given, and the kernel's `smoothness` too.
    """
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
        outcome_transform=scale,
        input_transform=transforms.Log10(logs) if logs else None,
        noise="fit" if noisy and variances is None else None,
        categorical=categorical,
        when=space.conditions,
        fidelity=fidelity,
        seeds=seeds,
        ranges=ranges if fidelity is None else None,
        kernel="blend" if smoothness or fidelity is not None else "matern52",
    )
    # Jitter is usual among a search's crowded points; the model's `estimates` tell of it.
    model._fit_quietly()
    model.structure = replace(model.structure, ranges=None)  # a user's own `fit` renews them
    return model


def task_of(
    space: Space, goal: Goal, evaluations: Sequence[Evaluation], noisy: bool = True
) -> Task:
    """A task whose history holds these evaluations, as a search would see them."""
    device = space.device
    task = Task.of(space, goal.utility(device), Streams.for_runs(0, device=device), noisy=noisy)
    rows = [(e.point.unit, goal.row(e.outputs), goal.variances(e.sems)) for e in evaluations]
    task.history.add(*(as_float64([part], device) for part in zip(*rows, strict=True)))
    return task


def with_working_values(
    space: Space, goal: Goal, evaluations: Sequence[Evaluation]
) -> Sequence[Evaluation]:
    """The evaluations with values whose means are the goal's statistics, for models and plots."""
    names = {at: name for at, name in enumerate(goal.names) if goal.is_composite(name)}
    if not (names and evaluations):
        return evaluations
    points = as_float64([[each.point.unit for each in evaluations]], "cpu")
    told = as_float64([[goal.row(each.outputs) for each in evaluations]], "cpu")
    working = goal.utility("cpu").working(told, points, first_equals(points), NEIGHBOURS)
    rows = (working[0].numpy() * goal.signs).tolist()
    return [
        replace(
            each,
            outputs=each.outputs
            | {n: row[at] for at, n in names.items() if math.isfinite(row[at])},
            sems={name: sem for name, sem in each.sems.items() if name not in names.values()},
        )
        for each, row in zip(evaluations, rows, strict=True)
    ]


__getattr__ = former_names(__name__)
