"""The likelihood's curvature, by the average information of Gilmour, Thompson and Cullis (1995)."""

import torch
from torch import Tensor

from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.numerics.factorization import solve_lower

_STEP = 1e-4


def average_information(posterior: Posterior) -> Tensor:
    """Close to the Hessian `(..., k, k)` of −log likelihood, and never indefinite.

    It is ½ uᵢᵀC⁻¹uⱼ / σ² for uᵢ = (∂C/∂pᵢ) α, which takes no product of two n × n matrices.
    """
    prepared, weights, noisy = posterior.prepared, posterior.weights, posterior.noise is not None
    changes = _kernel_changes(posterior)
    if posterior.noise is not None:
        changes.append(posterior.noise.unsqueeze(-1) * weights)
    whitened = solve_lower(posterior.factor, torch.cat(changes, -1))
    whitened -= posterior.trend_axes @ (posterior.trend_axes.mT @ whitened)
    # The last row and column belong to log σ², for which u is Cα.
    whitened = torch.cat([whitened, (weights.mT @ posterior.factor).mT], -1)
    information = whitened.mT @ whitened / (2 * posterior.variance.unsqueeze(-1))
    if noisy:
        within = prepared.scatter / (posterior.ratio * posterior.variance)
        information[..., -2:, -2:] += (within + prepared.observations - prepared.size)[
            ..., None
        ] / 4

    block, column = information[..., :-1, :-1], information[..., :-1, -1:]
    if prepared.unit is not None:  # known noise: log σ² falls as log g rises
        block[..., -1:] -= column
        block[..., -1:, :] -= column.mT
        block[..., -1, -1] += information[..., -1, -1]
    elif prepared.variance is None:  # σ² follows the other parameters to its optimum
        block -= column * column.mT / information[..., -1:, -1:].clamp_min(1e-300)
    return block


def _kernel_changes(posterior: Posterior) -> list[Tensor]:
    """uᵢ for the kernel's parameters, by differences where there is no closed form."""
    own = posterior.parameters if posterior.noise is None else posterior.parameters[..., :-1]
    features = posterior.prepared.features
    weights = posterior.weights
    closed = posterior.correlations.changes
    changes = [] if closed is None else [closed(weights)]
    done = 0 if closed is None else posterior.kernel.ranges
    if done == own.shape[-1]:
        return changes

    def product(parameters: Tensor) -> Tensor:
        return posterior.kernel.between(parameters, features, features).values @ weights

    here, steps = product(own), _STEP * torch.eye(own.shape[-1], dtype=own.dtype, device=own.device)
    return changes + [(here - product(own - step)) / _STEP for step in steps[done:]]
