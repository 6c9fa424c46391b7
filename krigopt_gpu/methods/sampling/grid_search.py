"""Grid search, plain or with a random point in each cell."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.core.protocol import Request, Task
from krigopt_gpu.methods.core.stepwise import Steps, Stepwise
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.space.scales import Scales

_BLOCK = 256
_MOST_POINTS = 10**6
_SIZE_WITHOUT_BUDGET = 100


@dataclass(frozen=True)
class GridSearch(Stepwise):
    """Grid search: evaluate every combination of evenly spaced values, the bounds included.

    The grid is visited in a scattered order, so that a part of it covers the space too.

    Args:
        points: how many values each variable takes, or all it has if those are fewer or
            categorical. The run ends with this grid, or under noise repeats it. None takes the
            largest grid within the budget, and then finer ones.
        randomized: cut the space into as many cells, and evaluate a random point in each.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> method = ko.methods.GridSearch(points=11)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=121, method=method, seed=0).x.round(3)
        array([1., 1.])
    """

    points: int | None = None
    randomized: bool = False

    finds_fronts = True

    def __post_init__(self) -> None:
        check_counts(self, "points", most=_MOST_POINTS)

    def steps(self, task: Task) -> Steps:
        space = task.space
        while space.candidates is not None:  # the list is the grid
            order = task.streams.at("grid").uniform(len(space.candidates.unit)).argsort(1)
            yield Request(space.candidates.unit[order])
            if not task.noisy:
                return "The list is used up: all its candidates were evaluated."
        most = [min(values or _MOST_POINTS, _MOST_POINTS) for values in space.value_counts]
        counts = self._first_counts(task, most)
        for sweep in itertools.count():
            for block, cells in enumerate(_scattered(counts)):
                index = as_float64(cells, space.device).expand(task.runs, -1, -1)
                within = task.streams.at("grid", sweep, block).uniform(*cells.shape)
                yield Request(_points(space, counts, index, within if self.randomized else None))
            if not task.noisy and (self.points is not None or counts == most):
                break
            if self.points is None:
                counts = [min(max(2, 2 * n - 1), top) for n, top in zip(counts, most, strict=True)]
        return f"The grid is used up: all its {math.prod(counts)} points were evaluated."

    def _first_counts(self, task: Task, most: list[int]) -> list[int]:
        pairs = zip(most, task.space.categorical, strict=True)
        counts = [top if unordered else min(top, self.points or 1) for top, unordered in pairs]
        size = (task.budget or _SIZE_WITHOUT_BUDGET) - (task.start is not None)
        while self.points is None and counts != most:
            _, axis = min((n, axis) for axis, n in enumerate(counts) if n < most[axis])
            if math.prod(counts) // counts[axis] * (counts[axis] + 1) > size:
                break
            counts[axis] += 1
        return counts


def _scattered(counts: list[int]) -> Iterator[np.ndarray]:
    """Every cell once, in blocks `(m, d)`, in the scattered order of a golden-ratio stride."""
    total = math.prod(counts)
    golden = (math.isqrt(5 * total**2) - total) // 2
    stride = next(step for step in itertools.count(golden) if math.gcd(step, total) == 1)
    for first in range(0, total, _BLOCK):
        # Python's own integers, because a grid can have more than 2⁶³ cells.
        numbers = np.array(range(first, min(first + _BLOCK, total)), dtype=object) * stride % total
        columns = []
        for count in counts:
            columns.append(numbers % count)
            numbers = numbers // count
        yield np.stack(columns, 1)


def _points(space: Space, counts: list[int], cells: Tensor, within: Tensor | None) -> Tensor:
    """The grid points of `cells` `(runs, m, d)`, or the points that lie `within` those cells."""
    count, values = as_float64([counts, space.value_counts], space.device)
    if within is None:
        points = torch.where(count > 1, cells / (count - 1).clamp_min(1), 0.5)
    else:
        points = (cells + within) / count
    # On a logarithmic scale even steps would miss some values.
    scales = Scales([each for each in space.variables.values() if not each.pinned], space.device)
    return torch.where(count == values, scales.to_unit(scales.low + cells * scales.step), points)
