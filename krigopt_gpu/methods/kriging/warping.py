"""Scales of the objective on which a stationary model fits better."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu.models.sites import Sites

_WILD = 100.0
_NEARLY_LINEAR = 8.0


def quantile(values: Tensor, present: Tensor, share: float) -> Tensor:
    """The value `(runs, 1)` below which that `share` of the `present` values `(runs, n)` lie."""
    rank = ((present.sum(1, keepdim=True) - 1).clamp_min_(0) * share).long()
    return (
        values.masked_fill(~present, math.inf).sort(1).values.gather(1, rank).nan_to_num(posinf=0)
    )


def heights(sites: Sites, spread_out: int) -> Sites:
    """The sites with their means measured from the lowest, and wild ones tamed.

    A mean is wild if it lies a hundred times higher than is usual among the first `spread_out`
    sites, which cover the space. It is lowered to the highest of the others.
    """
    absent = sites.counts == 0
    lowest = sites.means.masked_fill(absent, math.inf).amin(1, keepdim=True)
    means = (sites.means - lowest).masked_fill_(absent, 0.0)
    usual = quantile(means[:, :spread_out], ~absent[:, :spread_out], 0.75)
    wild = (means > _WILD * usual) & (usual > 0)
    highest = means.masked_fill(wild, 0.0).amax(1, keepdim=True)
    return replace(
        sites, means=means.minimum(highest), scatter=sites.scatter.masked_fill(wild, 0.0)
    )


def shift_bounds(sites: Sites) -> tuple[Tensor, Tensor]:
    """The bounds `(runs, 1)` of log c in log(1 + height / c).

    The likelihood grows without end as c nears 0, so c stays above the lowest few heights.
    """
    highest = sites.means.amax(1, keepdim=True).clamp_min(1e-100)
    low = quantile(sites.means, sites.means > 0, 0.1).maximum(1e-12 * highest)
    return low.log(), highest.log() + _NEARLY_LINEAR


def shifted_log(means: Tensor, log_shift: Tensor) -> Tensor:
    """log(1 + height / c)."""
    return torch.log1p(means / log_shift.exp())
