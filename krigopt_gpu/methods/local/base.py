"""What the local methods share: steps on discrete variables, repair and the start point."""

import numpy as np

from krigopt_gpu.methods.core.stepwise import Leg, Run
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space

MOST_REPLICATIONS = 10_000
# On a lattice, a step forth and back ends at the very same point, which is not evaluated again.
DECIMALS = 14


def step_sizes(space: Space) -> np.ndarray:
    """The mean distance between neighbouring values, `(d,)`; 0 for a continuum."""
    return np.array([1 / count if count else 0.0 for count in space.value_counts])


def repaired(run: Run, points: np.ndarray) -> np.ndarray:
    """`points` `(..., d)` moved into the bounds and constraints, and rounded to their steps."""
    space = run.task.space
    if not space.constrained and not any(space.value_counts):
        return points.clip(0.0, 1.0)
    return space.repair(as_float64(points, space.device)).cpu().numpy()


def neighbours(run: Run, point: np.ndarray) -> np.ndarray:
    """`point` `(d,)`, and then the points one step up and down in each integer, `(m, d)`."""
    spacing = step_sizes(run.task.space)
    steps = np.diag(spacing)[spacing > 0]
    return repaired(run, np.concatenate([point[None], point + steps, point - steps]))


def shifted(point: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`point` `(d,)` plus `offsets` `(..., d)`, rounded to `DECIMALS` where it moves."""
    offsets = offsets.round(DECIMALS)
    return np.where(offsets == 0, point, (point + offsets).round(DECIMALS))


def working_start(run: Run, start: np.ndarray) -> Leg[tuple[np.ndarray, float]]:
    """`start` `(d,)` and its value. If its evaluation fails, a random point that succeeds."""
    while np.isinf(value := (yield start[None])[0]):
        start = run.random.random(len(start))
    run.incumbent = start
    return start, value
