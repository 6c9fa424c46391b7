"""Leaving a basin whose bottom is known, for the most promising other one."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import exact_distances, is_known_false, take

_STEEPNESS = 400.0


class Basin(NamedTuple):
    """Where each run searches: an ellipsoid, and the value to beat in it.

    Attributes:
        centre: `(runs, d)`.
        best: `(runs, 1)`.
        leaving: the runs `(runs, 1)` in which that is not the whole space.
        scale, shift: points × scale + shift maps it to the unit ball, `(runs, 1, d)`.
    """

    centre: Tensor
    best: Tensor
    leaving: Tensor
    scale: Tensor
    shift: Tensor

    def barrier(self, points: Tensor) -> Rating:
        """A term that is 0 inside the ellipsoid and falls steeply outside."""
        offsets = torch.addcmul(self.shift, points, self.scale)
        radius = torch.linalg.vector_norm(offsets, dim=-1).clamp_min_(1.0)
        return Rating(
            (radius - 1.0).square_().mul_(-_STEEPNESS),
            lambda: (offsets / radius.unsqueeze(-1) - offsets) * self.scale * (2 * _STEEPNESS),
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
    scaled, resolution = points / ranges, TUNING.resolution * fitted.sites.spread()
    distances = exact_distances(scaled, scaled)
    distances.masked_fill_((fitted.sites.counts == 0.0).unsqueeze(1), math.inf)
    rises = values.unsqueeze(1) - values.unsqueeze(2)
    nearest = distances.topk(TUNING.least_sites + 1, largest=False).indices
    resolved = torch.linalg.vector_norm(rises.gather(2, nearest), math.inf, -1) < resolution
    leaving = allowed & state.found & resolved.gather(1, state.index)
    if is_known_false(leaving):
        return None

    gap, partner = distances.masked_fill_(rises >= 0.0, math.inf).min(-1)
    between = fitted.mean_at(points.lerp(take(points, partner), 0.5))
    leads = (state.feasible > resolved) & (gap < math.inf) & (between > values + resolution)
    best, index = values.masked_fill(~leads, math.inf).min(1, keepdim=True)
    leaving &= best < math.inf
    centre = take(points, index.where(leaving, state.index))
    scale = (2.0 / gap.gather(1, index)).mul_(leaving).unsqueeze(-1) / ranges
    return Basin(centre[:, 0], best.where(leaving, state.best), leaving, scale, -centre * scale)
