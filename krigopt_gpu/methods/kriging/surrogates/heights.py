"""Shift the site means to a minimum of 0, and clip outliers."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import quantile


class Heights(NamedTuple):
    """`sites` with heights for means; the `lowest` mean and the `usual` height, `(runs, 1)`."""

    sites: Sites
    lowest: Tensor
    usual: Tensor


def heights_of(sites: Sites) -> Heights:
    """A height is a mean less the lowest mean.

    The usual height is the upper quartile among the first sites, which cover the space. An outlier
    far above it would flatten the model, and is lowered to the greatest of the others.
    """
    absent, first = sites.counts == 0.0, 2 * sites.points.shape[-1] + 4
    lowest = sites.means.masked_fill(absent, math.inf).amin(-1, keepdim=True).nan_to_num_(0.0, 0.0)
    heights = (sites.means - lowest).masked_fill_(absent, 0.0)
    early = heights.masked_fill(absent, math.nan)[..., :first].sort().values
    known, zeros = (early >= 0.0).sum(-1, keepdim=True), (early == 0.0).sum(-1, keepdim=True)
    # Penalty values may be most of them, but lie much further out still than the lowest fifth.
    ranks = torch.cat([(known - 1) * 3 // 4, (known + 4 * zeros - 1) // 5], -1)
    usual, low = early.gather(-1, ranks.clamp_min_(0)).nan_to_num_(0.0).split_with_sizes([1, 1], -1)
    usual = usual.minimum(TUNING.outlier_height**3 * low)
    outlier = (heights > TUNING.outlier_height * usual) & (usual > 0.0)
    highest = heights.masked_fill(outlier, 0.0).amax(-1, keepdim=True)
    scatter = sites.scatter.masked_fill(outlier, 0.0)
    clipped = replace(sites, means=heights.minimum(highest), scatter=scatter)
    return Heights(clipped, lowest, usual.where(usual > 0.0, highest.clamp_min(1e-100)))


def quantile_of(values: Tensor, present: Tensor, share: float) -> Tensor:
    """The value `(runs, 1)` below which that `share` of the `present` values `(runs, n)` lie."""
    return quantile(values.masked_fill(~present, math.nan), share).nan_to_num_(0.0)
