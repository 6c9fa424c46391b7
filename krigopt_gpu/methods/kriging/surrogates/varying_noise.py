"""Noise that varies over the space."""

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.kernels.profiles import bell
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import exact_distances


def with_local_noise(sites: Sites, near: Tensor | None = None) -> Sites:
    """The sites with the noise that replications at and around each show, relative to the mean.

    A site without replicated neighbours has the mean noise, so that none is taken as exact.
    `near` is their `nearness`, if that is at hand.
    """
    freedom = (sites.counts - 1).clamp_min(0)
    scatter = sites.scatter / sites.noise
    pooled = scatter.sum(-1, keepdim=True) / freedom.sum(-1, keepdim=True).clamp_min(1)
    near = nearness(sites.points) if near is None else near
    squares = (near @ (scatter / pooled).nan_to_num(1.0).unsqueeze(-1)).squeeze(-1)
    weight = (near @ freedom.unsqueeze(-1)).squeeze(-1)
    noise = torch.where(
        pooled > 0,
        (squares + TUNING.noise_prior_freedom) / (weight + TUNING.noise_prior_freedom),
        1.0,
    )
    return Sites(sites.points, sites.means, sites.counts, sites.scatter, noise * sites.noise)


def nearness(points: Tensor) -> Tensor:
    """The weights `(..., n, n)` with which the noise is smoothed."""
    return bell(
        exact_distances(points, points), 0.5 / (TUNING.noise_bandwidth**2 * points.shape[-1])
    )
