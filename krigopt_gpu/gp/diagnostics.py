"""Diagnostics of a fit: leave-one-out errors, and a test for a flat model."""

import torch
from torch import Tensor

from krigopt_gpu.gp.posterior import Posterior

_LEAST_CORRELATION = 0.05


def left_out(posterior: Posterior, *, refit_trend: bool = True) -> tuple[Tensor, Tensor]:
    """The leave-one-out error of each site's mean, and that error's variance.

    Both are `(..., n)`, by Dubrule's (1983) formulas; the errors of padding are 0.
    """
    absent = posterior.prepared.present == 0

    def diagonal(projected: bool) -> Tensor:
        inverse = posterior.precision(projected=projected)
        return inverse.diagonal(dim1=-2, dim2=-1).masked_fill(absent, 1.0)

    precisions = diagonal(True)
    errors = posterior.weights.squeeze(-1) / (precisions if refit_trend else diagonal(False))
    return errors.masked_fill(absent, 0.0), posterior.variance / precisions


def is_flat(posterior: Posterior) -> Tensor:
    """Whether most sites are almost uncorrelated with all others, `(...)`.

    Such a model predicts its trend, with a spike at each site.
    """
    matrix, present = posterior.correlations.values, posterior.prepared.present
    own = matrix.diagonal(dim1=-2, dim2=-1) - posterior.prepared.diagonal
    if posterior.noise is not None:
        own = own - posterior.noise
    others = matrix * present.unsqueeze(-2)
    others.diagonal(dim1=-2, dim2=-1).zero_()
    alone = (others.amax(-1) < _LEAST_CORRELATION * own) * present
    return torch.gt(2 * alone.sum(-1), present.sum(-1))
