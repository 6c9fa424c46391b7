"""Leaving a basin whose bottom is known, for the most promising other one."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import exact_distances, take


class Basin(NamedTuple):
    """Where each run searches: a ball, in units of the ranges, and the value to beat in it.

    Attributes:
        centre: `(runs, d)`.
        radius, best: `(runs, 1)`.
        ranges: `(runs, 1, d)`.
    """

    centre: Tensor
    radius: Tensor
    best: Tensor
    ranges: Tensor

    def barrier(self, points: Tensor) -> Rating:
        """A term that is 0 inside the ball and falls steeply outside."""
        unit = self.ranges * self.radius.unsqueeze(-1)
        offsets = (points - self.centre.unsqueeze(1)) / unit
        excess = offsets.square().sum(-1).sub_(1.0).clamp_min_(0.0)
        return Rating(
            excess.square().mul_(-100.0), lambda: offsets * excess.unsqueeze(-1) * -400.0 / unit
        )


def other_basin(state: StepState, allowed: Tensor) -> Basin | None:
    """The best unresolved basin of the `allowed` runs `(runs, 1)` whose best one is resolved.

    A site leads a basin if the model has a hill between it and the nearest better site. The
    other runs keep the whole space; None stands for all of them.
    """
    fitted = state.fitted
    points, values, ranges = fitted.sites.points, fitted.means, fitted.ranges.unsqueeze(1)
    if points.shape[1] <= TUNING.least_sites:
        return None
    scaled, absent = points / ranges, (fitted.sites.counts == 0).unsqueeze(1)
    spread = fitted.sites.spread()

    def resolved(distances: Tensor, own: Tensor) -> Tensor:
        nearest = distances.topk(TUNING.least_sites + 1, largest=False).indices
        theirs = values.gather(1, nearest.flatten(1)).view_as(nearest)
        return (theirs - own.unsqueeze(-1)).abs().amax(-1) < TUNING.resolution * spread

    from_best = exact_distances(take(scaled, state.index), scaled).masked_fill_(absent, math.inf)
    leaving = allowed & resolved(from_best, state.best)
    if not leaving.any():
        return None

    distances = exact_distances(scaled, scaled).masked_fill_(absent, math.inf)
    better = values.unsqueeze(1) < values.unsqueeze(2)
    gap, partner = distances.where(better, math.inf).min(-1)
    between = fitted.model.moments((points + take(points, partner)) / 2).mean
    leads = state.feasible & gap.isfinite() & (between > values + TUNING.resolution * spread)
    best, index = values.where(leads & ~resolved(distances, values), math.inf).min(1, keepdim=True)
    leaving = leaving & best.isfinite()
    return Basin(
        torch.where(leaving, take(points, index)[:, 0], state.centre),
        torch.where(leaving, gap.gather(1, index) / 2, math.inf),
        torch.where(leaving, best, state.best),
        ranges,
    )
