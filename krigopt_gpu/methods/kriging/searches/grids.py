"""Inner searches on grids."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch, judged_best
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64, take


@dataclass(frozen=True)
class RandomizedGrid(InnerSearch):
    """Cut the space into equal cells, and try a random point in each.

    Args:
        points: the most cells. If that is too few to halve every variable, it picks at random.

    Example:
        >>> method = ko.methods.EGO(search=ko.methods.RandomizedGrid())
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    points: int = 2048

    def __post_init__(self) -> None:
        check_counts(self, "points", least=2, most=1_000_000)

    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        dimension = objective.task.space.dimension
        side = max(2, int(self.points ** (1 / dimension) + 1e-9))
        cells = _nodes(side, dimension, self.points, streams.at("cells"))
        return judged_best(objective, (cells + streams.uniform(*cells.shape[1:])) / side)


@dataclass(frozen=True)
class ZoomingGrid(InnerSearch):
    """EGO-E's grid, which shrinks to the cells around the best point when progress stalls.

    Args:
        steps: the cells along each variable.
        patience: how many new points without a gain make it shrink.
        zooms: how often it shrinks. With `stop_below`, the next stall then ends the run.
        points: the most nodes to try in one step; of a larger grid it picks so many at random.

    Example:
        >>> method = ko.methods.EGO(search=ko.methods.ZoomingGrid())
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    steps: int = 40
    patience: int = 20
    zooms: int = 3
    points: int = 4096

    def __post_init__(self) -> None:
        check_counts(self, "steps", least=3, most=10**6)
        check_counts(self, "patience", most=10**6)
        check_counts(self, "zooms", least=0, most=50)
        check_counts(self, "points", least=2, most=1_000_000)

    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        space = objective.task.space
        stalls, centre = self._stalls(objective.task)
        reach = (self.steps / 2) ** -stalls.clamp_max(self.zooms).double().unsqueeze(-1) / 2
        reach = torch.where(stalls.unsqueeze(-1) * self.zooms > 0, reach, 1.0)
        # A discrete variable keeps its neighbouring values, and a categorical one keeps all.
        pairs = zip(space.value_counts, space.categorical, strict=True)
        least = [1.0 if unordered else count and 1 / count for count, unordered in pairs]
        reach = reach.maximum(as_float64(least, space.device))
        low, high = (centre - reach).clamp_min(0), (centre + reach).clamp_max(1)
        nodes = _nodes(self.steps + 1, space.dimension, self.points, streams)
        point, value = judged_best(objective, torch.lerp(low, high, nodes / self.steps))
        return point, value.masked_fill(stalls > self.zooms, -math.inf)

    def _stalls(self, task: Task) -> tuple[Tensor, Tensor]:
        """How often `(runs, 1)` patience ran out, and the best point `(runs, 1, d)` at the last.

        Both are read from the history, so a resumed run needs nothing else.
        """
        history = task.history
        counts, means = history.site_means()
        usable = (counts > 0) & ~(task.utility.violation(means) > 0).any(-1)
        lowest, best = means[..., 0].masked_fill(~usable, math.inf).cummin(1)
        gained = lowest < torch.cat([torch.full_like(lowest[:, :1], math.inf), lowest[:, :-1]], 1)
        tried = (history.visits > 0) & (history.status != Status.PENDING) & lowest.isfinite()
        number = tried.cumsum(1)
        waited = number - (number * gained).cummax(1).values
        stalled = (tried & (waited > 0) & (waited % self.patience == 0)).cumsum(1)
        total = stalled[:, -1:]
        slot = (stalled < total.clamp_max(self.zooms)).sum(1, keepdim=True)
        return total, take(history.points, best.gather(1, slot))


def _nodes(side: int, dimension: int, most: int, streams: Streams) -> Tensor:
    """All rows `(runs, m, d)` of whole numbers below `side`, or `most` random ones."""
    if side**dimension > most:
        return streams.integers(side, most, dimension).double()
    device = streams.keys.device
    numbers = torch.arange(side**dimension, device=device).unsqueeze(-1)
    digits = numbers // side ** torch.arange(dimension, device=device) % side
    return digits.double().expand(len(streams.keys), -1, -1)
