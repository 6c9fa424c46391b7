"""Sample widely, then polish the best few with gradients."""

from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.checks import check_count
from krigopt_gpu.methods.kriging.landscape import Landscape, best_of
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch
from krigopt_gpu.numerics.quasi_newton import descend
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import take

_NEAREST, _FURTHEST = -4.5, -0.5


@dataclass(frozen=True)
class GradientSearch(InnerSearch):
    """Quasi-Newton steps from the best of many points.

    Args:
        samples: how many points to draw, half uniformly and half around the best point so far.
        starts: how many of each half to polish.
        steps: the most steps of the polish.
    """

    samples: int = 192
    starts: int = 2
    steps: int = 8

    def __post_init__(self) -> None:
        check_count("starts", self.starts)
        check_count("samples", self.samples, 2 * self.starts, 100_000)
        check_count("steps", self.steps, 0)

    def climb(self, landscape: Landscape, streams: Streams) -> tuple[Tensor, Tensor]:
        half = self.samples // 2
        points, values = landscape.judge(scatter(landscape, streams, half, half))
        if not (landscape.smooth and self.steps):
            return best_of(points, values)
        index = values.unflatten(1, (2, half)).topk(self.starts).indices
        index[:, 1] += half
        starts = take(points, index.flatten(1))
        ends = self._polish(landscape, starts)
        return best_of(*landscape.judge(torch.cat([ends, starts], 1)))

    def _polish(self, landscape: Landscape, starts: Tensor) -> Tensor:
        """Climb in units of the ranges, in which the landscape is about round."""
        unit = landscape.ranges.unsqueeze(1)
        unit = unit / unit.amin(-1, keepdim=True)
        downwards = -unit

        def depth(scaled: Tensor) -> tuple[Tensor, Tensor]:
            rating = landscape.rate(scaled * unit)
            return -rating.values, rating.gradients().mul_(downwards)

        distance = ((starts - landscape.centre.unsqueeze(1)) / unit).norm(dim=-1, keepdim=True)
        first_step = (0.3 * distance).clamp_(1e-6, 0.05)
        found = descend(
            depth,
            starts / unit,
            0.0,
            1 / unit,
            steps=self.steps,
            tolerance=1e-2,
            first_step=first_step,
        )
        return found.point * unit


def scatter(landscape: Landscape, streams: Streams, wide: int, near: int) -> Tensor:
    """`wide` uniform points, then `near` ones at all scales around the centre: `(runs, m, d)`."""
    space, centre = landscape.task.space, landscape.centre.unsqueeze(1)
    points = streams.uniform(wide + near, space.dimension)
    radii = torch.logspace(
        _NEAREST if landscape.smooth else -2.3,
        _FURTHEST,
        near,
        dtype=points.dtype,
        device=points.device,
    )
    shape = landscape.ranges / landscape.ranges.median(1, keepdim=True).values
    steps = points[:, wide:].mul(2).sub_(1).erfinv_().mul_(shape.clamp(0.3, 3).unsqueeze(1))
    around = torch.addcmul(centre, steps, radii.unsqueeze(-1))
    if any(space.levels):
        around = _jump(around, space.levels, space.categorical, streams.at("jumps"))
    points[:, wide:] = around
    return points


def _jump(
    points: Tensor, levels: tuple[int, ...], unordered: tuple[bool, ...], streams: Streams
) -> Tensor:
    """Move about one discrete coordinate of each point, which small steps never would."""
    counts = torch.tensor(levels, dtype=points.dtype, device=points.device)
    chance, draw = streams.uniform(2, *points.shape[1:]).unbind(1)
    neighbour = points + (draw - 0.5).sign() / counts.clamp_min(1)
    moved = torch.where(torch.tensor(unordered, device=points.device), draw, neighbour)
    discrete = sum(map(bool, levels))
    return torch.where((counts > 0) & (chance < min(0.5, 1 / discrete)), moved, points)
