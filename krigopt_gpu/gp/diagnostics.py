"""Diagnostics of a fit: leave-one-out errors, and a test for a flat model."""

import torch
from torch import Tensor

from krigopt_gpu.gp.posterior import Posterior

_LEAST_CORRELATION = 0.05


def left_out(posterior: Posterior, *, refit_trend: bool = True) -> tuple[Tensor, Tensor]:
    """The leave-one-out error of each site's mean, and that error's variance.

    Both are `(..., n)`, by Dubrule's (1983) formulas; the errors of padding are 0. A value and
    the slopes at its point are left out together.
    """
    absent = posterior.prepared.present == 0
    if (together := posterior.prepared.together()) is not None:
        return _left_out_together(posterior, *together, refit_trend)

    def diagonal(projected: bool) -> Tensor:
        inverse = posterior.precision(projected=projected)
        return inverse.diagonal(dim1=-2, dim2=-1).masked_fill(absent, 1.0)

    precisions = diagonal(True)
    errors = posterior.weights.squeeze(-1) / (precisions if refit_trend else diagonal(False))
    return errors.masked_fill(absent, 0.0), posterior.variance / precisions


def _left_out_together(
    posterior: Posterior, first: Tensor, place: Tensor, refit_trend: bool
) -> tuple[Tensor, Tensor]:
    """Leave out a point's value and slopes together, by blocks of C⁻¹."""
    size, width = first.shape[-1], posterior.prepared.embedding.dimension + 1
    present = posterior.prepared.present > 0
    # Padding goes to a last block, and the places that no site takes name a site beyond all.
    first = first.masked_fill(~present, size)
    used = torch.zeros_like(torch.nn.functional.pad(first, (0, 1))).scatter_(-1, first, 1)
    slots = (used.cumsum(-1) - 1).gather(-1, first) * width + place
    numbers = torch.arange(size, device=first.device).expand_as(first).masked_fill(~present, size)
    count = int(used.sum(-1).max())
    members = first.new_full([*first.shape[:-1], count * width], size).scatter_(-1, slots, numbers)
    blocks = members.unflatten(-1, (count, width))
    pairs = (blocks.unsqueeze(-1) * (size + 1) + blocks.unsqueeze(-2)).flatten(-3)

    def covariances(projected: bool) -> Tensor:
        inverse = torch.nn.functional.pad(posterior.precision(projected=projected), (0, 1, 0, 1))
        parts = inverse.flatten(-2).gather(-1, pairs).unflatten(-1, (count, width, width))
        return torch.linalg.inv_ex(parts + torch.diag_embed(blocks == size)).inverse

    weights = torch.nn.functional.pad(posterior.weights[..., 0], (0, 1)).gather(-1, members)
    full = covariances(True)
    errors = (full if refit_trend else covariances(False)) @ weights.view_as(blocks).unsqueeze(-1)
    errors = errors.flatten(-3).gather(-1, slots)
    variances = full.diagonal(dim1=-2, dim2=-1).flatten(-2).gather(-1, slots)
    return errors.masked_fill(~present, 0.0), posterior.variance * variances


def misfit_near(posterior: Posterior, points: Tensor) -> Tensor:
    """By what factor `(..., m)` the squared errors near `points` exceed what the model claims.

    It is a jackknife: how far the mean there moves when each site in turn is left out, over how
    far the model expects it to move.
    """
    errors, variances = left_out(posterior)
    nearness = posterior.shares(points).square()
    squares = torch.stack([errors.square(), variances], -1).nan_to_num(0.0, 0.0).clamp_min(0)
    return torch.div(*(nearness @ squares).unbind(-1))


def is_flat(posterior: Posterior) -> Tensor:
    """Whether most sites are almost uncorrelated with all others, `(...)`.

    Such a model predicts its trend, with a spike at each site.
    """
    matrix, present = posterior.correlations.values, posterior.prepared.present
    if posterior.prepared.is_value is not None:
        present = present * posterior.prepared.is_value[..., 0]
    own = matrix.diagonal(dim1=-2, dim2=-1) - posterior.prepared.diagonal
    if posterior.noise is not None:
        own = own - posterior.noise
    others = matrix * present.unsqueeze(-2)
    others.diagonal(dim1=-2, dim2=-1).zero_()
    alone = (others.amax(-1) < _LEAST_CORRELATION * own) * present
    return torch.gt(2 * alone.sum(-1), present.sum(-1))
