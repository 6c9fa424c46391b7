"""A study's evaluations as the data of a Kriging model, or of a search."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.surrogates.contour import widths
from krigopt_gpu.models import kriging
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.released.old_paths import former_names
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal.ledger import Evaluation

if TYPE_CHECKING:
    import pandas as pd

    from krigopt_gpu.models import magnifying
else:
    pd, magnifying = deferred("pandas"), deferred("krigopt_gpu.models.magnifying")
transforms = deferred("botorch.models.transforms.input")

_MAGNIFICATION = 5


def fit_model(
    space: Space,
    numbers: np.ndarray,
    values: np.ndarray,
    noisy: bool,
    variances: np.ndarray | None = None,
    seeds: np.ndarray | None = None,
    ranges: np.ndarray | None = None,
    smoothness: bool = False,
    scale: "magnifying.Magnify | None" = None,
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


def fit_surrogate(
    space: Space, numbers: np.ndarray, values: np.ndarray, level: float | None
) -> "kriging.Kriging":
    """A model of exact values that is to be accurate everywhere, or else near a `level`.

    There it magnifies the values more and more, for as long as that raises the likelihood.
    """
    fit = partial(fit_model, space, numbers, values, False, smoothness=True)
    best = fit()
    if level is None or not np.ptp(values):
        return best
    highest = best.estimates.log_likelihood
    least, width = map(float, widths(as_float64(values - level)[None]))
    while (width := width / _MAGNIFICATION) > least:
        scale = magnifying.Magnify(level, width)
        model = fit(scale=scale)
        likelihood = model.estimates.log_likelihood + scale.log_slopes(values).sum()
        if not likelihood > highest:
            break
        best, highest = model, likelihood
    return best


def with_interval(model: "kriging.Kriging", numbers: np.ndarray) -> np.ndarray:
    """What a model of exact values expects at `numbers`, and its interval's ends, `(m, 3)`."""
    mean, deviation = model.predict(numbers)
    arms = NORMAL_QUANTILE * np.outer(deviation, [0, -1, 1])
    if hasattr(model, "outcome_transform"):
        return model.outcome_transform.quantiles(mean[:, None], arms)
    return mean[:, None] + arms


def task_of(space: Space, goal: Goal, evaluations: Sequence[Evaluation]) -> Task:
    """A task whose history holds these evaluations, as a search would see them."""
    device = space.device
    task = Task.of(space, goal.utility(device), Streams.for_runs(0, device=device), noisy=True)
    rows = [(e.point.unit, goal.row(e.outputs), goal.variances(e.sems)) for e in evaluations]
    task.history.add(*(as_float64([part], device) for part in zip(*rows, strict=True)))
    return task


__getattr__ = former_names(__name__)
