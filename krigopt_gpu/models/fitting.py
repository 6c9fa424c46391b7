"""Estimating the parameters of a process."""

import torch
from torch import Tensor

from krigopt_gpu.models.process import Process
from krigopt_gpu.models.sites import Sites
from krigopt_gpu.numerics.quasi_newton import Minimum, descend
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import threads_for

_FIRST_SUBSET = 128
_MANY_STARTS_UP_TO = 40
_START_SHIFTS = (0.0, -1.0, 1.0, -2.0)


def estimate(process: Process, sites: Sites, tolerance: float = 1e-4) -> Tensor:
    """The parameters `(..., k)` of least loss. Few sites get several starts, many a subset first."""
    with torch.no_grad():
        return _estimate(process, sites, tolerance).point


def bounds(process: Process, sites: Sites) -> tuple[Tensor, Tensor]:
    """The bounds `(..., k)` of a fit. Constant data say nothing, and pin it to the prior."""
    box, constant = process.box, sites.mean_and_variance()[1] == 0
    low, high = (torch.where(constant, box.centre, end) for end in (box.low, box.high))
    if process.fixed is None:
        return low, high
    free = process.fixed.isnan()
    return torch.where(free, low, process.fixed), torch.where(free, high, process.fixed)


def best_start(found: Minimum) -> Minimum:
    """The best of the fits along the first axis."""
    best = found.value.argmin(0, keepdim=True)
    return Minimum(
        found.point.take_along_dim(best[..., None], 0)[0],
        found.value.take_along_dim(best, 0)[0],
        found.inverse_hessian.take_along_dim(best[..., None, None], 0)[0],
    )


def _estimate(process: Process, sites: Sites, tolerance: float) -> Minimum:
    size = sites.counts.shape[-1]
    system, (low, high) = process.system(sites), bounds(process, sites)
    inverse_hessian = None
    if size > 2 * _FIRST_SUBSET:
        part = max(_FIRST_SUBSET, size // 3)
        rough = _estimate(process, sites.take(_random_subset(sites, part)), 0.05)
        start, inverse_hessian = rough.point[None], rough.inverse_hessian[None] * (part / size)
    else:
        shifts = _START_SHIFTS if size <= _MANY_STARTS_UP_TO else _START_SHIFTS[:1]
        start = process.box.centre.expand(len(shifts), *low.shape).clone()
        for row, shift in zip(start, shifts, strict=True):
            row[..., : process.kernel.ranges] += shift
    means = sites.means.expand(len(start), *sites.means.shape)
    with threads_for(start.shape[:-1].numel() * size**2):
        found = descend(
            lambda parameters: process.loss(system, parameters, means)[:2],
            start,
            low,
            high,
            steps=200,
            tolerance=tolerance * size,
            inverse_hessian=inverse_hessian,
        )
    return best_start(found)


def _random_subset(sites: Sites, count: int) -> Tensor:
    draws = Streams.for_runs(0, device=sites.counts.device).uniform(sites.counts.shape[-1])[0]
    return (draws + (sites.counts == 0)).argsort(-1)[..., :count]
