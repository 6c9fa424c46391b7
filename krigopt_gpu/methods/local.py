"""What the local methods share: the spaces they take, their start, and replicated means."""

import itertools
from collections.abc import Generator
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.methods.protocol import Method, Request, Task
from krigopt_gpu.methods.stepwise import Run
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Categorical, Space

MOST_REPLICATIONS = 10_000
# On a lattice, a step forth and back ends at the very same point, which is not evaluated again.
DECIMALS = 14

Outcome = TypeVar("Outcome")
Leg = Generator[np.ndarray, np.ndarray, Outcome]
"""A part of a walk, to be taken with `yield from`."""


def refuse_categories(method: Method, space: Space) -> None:
    """Refuse a space in which some variable has no direction to step in."""
    for name, variable in space.variables.items():
        if isinstance(variable, Categorical) and variable.levels > 1:
            raise ValueError(
                f"{type(method).__name__} steps along ordered variables, but {name!r} is "
                "categorical. Use method='auto' or 'random', or run once for each choice."
            )


def level_spacing(space: Space) -> np.ndarray:
    """The mean distance between neighbouring levels, `(d,)`; 0 for a continuum."""
    return np.array([1 / levels if levels else 0.0 for levels in space.levels])


def repaired(run: Run, points: np.ndarray) -> np.ndarray:
    """Where `points` `(..., d)` are really evaluated."""
    space = run.task.space
    if not space.constrained and not any(space.levels):
        return points.clip(0.0, 1.0)
    return space.repair(as_float64(points, space.device)).cpu().numpy()


def neighbours(run: Run, point: np.ndarray) -> np.ndarray:
    """`point` `(d,)`, and then the points one level up and down in each integer, `(m, d)`."""
    spacing = level_spacing(run.task.space)
    steps = np.diag(spacing)[spacing > 0]
    return repaired(run, np.concatenate([point[None], point + steps, point - steps]))


def shifted(point: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`point` `(d,)` plus `offsets` `(..., d)`, rounded to `DECIMALS` where it moves."""
    offsets = offsets.round(DECIMALS)
    return np.where(offsets == 0, point, (point + offsets).round(DECIMALS))


def replicated(run: Run, points: np.ndarray, replications: int) -> Leg[np.ndarray]:
    """The values `(m, r)` of `points` `(m, d)`; r is 1 for an exact objective."""
    count = replications if run.task.noisy else 1
    values = yield points.repeat(count, 0)
    return values.reshape(len(points), count)


def mean_of_finite(values: np.ndarray) -> np.ndarray:
    """The means along the last axis, without failures; infinite where all failed."""
    if values.shape[-1] == 1:
        return values[..., 0].copy()
    done = np.isfinite(values)
    means = (np.where(done, values, 0.0) / done.sum(-1, keepdims=True).clip(1)).sum(-1)
    return np.where(done.any(-1), means, np.inf)


def working_starts(task: Task) -> Generator[Request, Tensor, tuple[Tensor, Tensor]]:
    """The origins `(runs, d)`, or random points where those fail, and their values `(runs,)`."""
    points = task.origin()
    values = (yield Request(points.unsqueeze(1)))[:, 0]
    for attempt in itertools.count():
        failed = values.isinf() & (task.room > 0)
        if not failed.any():
            break
        drawn = task.streams.at("start", attempt).uniform(task.space.dimension)
        points = torch.where(failed.unsqueeze(1), drawn, points)
        again = yield Request(points.unsqueeze(1), failed.unsqueeze(1))
        values = torch.where(failed, again[:, 0], values)
    return points, values


def working_start(run: Run, start: np.ndarray) -> Leg[tuple[np.ndarray, float]]:
    """`start` `(d,)`, or a random point if that fails, and its value."""
    while np.isinf(value := (yield start[None])[0]):
        start = run.random.random(len(start))
    run.incumbent = start
    return start, value
