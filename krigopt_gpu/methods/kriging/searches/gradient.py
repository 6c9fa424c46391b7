"""Sample widely, then polish the best few with gradients."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.checks import check_count
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch
from krigopt_gpu.methods.kriging.searches.polishing import polish
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, best_of
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import take


@dataclass(frozen=True)
class GradientSearch(InnerSearch):
    """Newton steps from the best of many points.

    Args:
        samples: how many points to draw, half uniformly and half around the best point so far.
        starts: how many of each half to polish.
        steps: the most steps of the polish; None for 2.

    Example:
        >>> method = ko.methods.EGO(search=ko.methods.GradientSearch(samples=512))
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    samples: int = 192
    starts: int = 2
    steps: int | None = None

    def __post_init__(self) -> None:
        check_count("starts", self.starts)
        check_count("samples", self.samples, 2 * self.starts, 100_000)
        if self.steps is not None:
            check_count("steps", self.steps, 0)

    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        half, space = self.samples // 2, objective.task.space
        if not objective.smooth:
            # Such a criterion is broad and costly, so few points serve.
            few = min(half, TUNING.wide_points)
            return best_of(*objective.judge(draw_points(objective, streams, few, 2 * few)))
        points = draw_points(objective, streams, half, half)
        if self.steps == 0:
            return best_of(*objective.judge(points))
        needs_repair = space.constrained or any(space.value_counts)
        if needs_repair:
            points, values = objective.judge(points)
        else:
            values = objective.rate(points.clamp_(0, 1)).values.nan_to_num(-math.inf)
        values, index = values.unflatten(1, (2, half)).topk(self.starts)
        starts = take(points.unflatten(1, (2, half)), index).flatten(1, 2)
        ends, heights = polish(objective, starts, self.steps or 2)
        points = torch.cat([ends, starts], 1)
        if needs_repair:
            return best_of(*objective.judge(points))
        values = torch.cat([heights, values.flatten(1)], 1)
        return best_of(points, objective.without_repeats(points, values))


def draw_points(objective: AcquisitionObjective, streams: Streams, wide: int, near: int) -> Tensor:
    """`wide` uniform points, then `near` ones at all scales around the centre: `(runs, m, d)`.

    Half of the near ones follow the valley.
    """
    space, valley = objective.task.space, objective.valley
    dimension, along = space.dimension, 0 if valley is None else near // 2
    draws = streams.uniform(wide + near, max(dimension, 0 if valley is None else valley.shape[1]))
    normal = draws[:, wide:].mul(2.0).sub_(1.0).erfinv_()

    def radii(least: float, most: float, count: int) -> Tensor:
        return torch.logspace(least, most, count, dtype=draws.dtype, device=draws.device)[:, None]

    steps = normal[:, along:, :dimension] * _proportions(objective).unsqueeze(1)
    nearest, furthest = TUNING.draw_distances
    steps *= radii(nearest / (1 if objective.smooth else 2), furthest, near - along)
    if valley is not None:
        steps = torch.cat([(normal[:, :along] @ valley).mul_(radii(-2, 0, along)), steps], 1)
    around = steps.add_(objective.centre.unsqueeze(1))
    if any(space.value_counts):
        around = _jump(around, space.value_counts, space.categorical, streams.at("jumps"))
    return torch.cat([draws[:, :wide, :dimension], around], 1)


def _proportions(objective: AcquisitionObjective) -> Tensor:
    """The ranges `(runs, d)` relative to their median, and not too far from it."""
    ranges, middle = objective.ranges, (objective.ranges.shape[1] - 1) // 2
    return (ranges / ranges.sort().values.narrow(1, middle, 1)).clamp_(0.3, 3.0)


def _jump(
    points: Tensor, value_counts: tuple[int, ...], unordered: tuple[bool, ...], streams: Streams
) -> Tensor:
    """Move about one discrete coordinate of each point, which small steps never would."""
    counts = torch.tensor(value_counts, dtype=points.dtype, device=points.device)
    chance, draw = streams.uniform(2, *points.shape[1:]).unbind(1)
    neighbour = points + (draw - 0.5).sign() / counts.clamp_min(1)
    moved = torch.where(torch.tensor(unordered, device=points.device), draw, neighbour)
    discrete = sum(map(bool, value_counts))
    return torch.where((counts > 0) & (chance < min(0.5, 1 / discrete)), moved, points)
