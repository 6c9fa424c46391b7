"""Small quadratic programs with a diagonal Hessian, for a whole batch at once.

SciPy's solvers take one problem at a time, on the CPU. These have few constraints, so their duals
are tiny, and a few steps of the primal-dual active set method solve all of them together.
"""

import torch
from torch import Tensor

_MOST_STEPS = 8
# Constraints that are parallel or contradict each other give way by this share.
_RIDGE = 1e-8


def lowest_within(
    gradient: Tensor, curvatures: Tensor, normals: Tensor, excess: Tensor
) -> tuple[Tensor, Tensor]:
    """The steps s that minimize gᵀs + ½ Σ hs² with excess + normals s ≤ 0, and the multipliers.

    Args:
        gradient: g, `(..., 1, d)`.
        curvatures: the positive h of m problems, `(..., m, d)`.
        normals: `(..., c, d)`.
        excess: `(..., 1, c)`.

    Returns:
        `(..., m, d)` and `(..., m, c)`.
    """
    scaled = normals.unsqueeze(-3) / curvatures.unsqueeze(-2)
    matrix = scaled @ normals.mT.unsqueeze(-3)
    unheld = excess - (scaled * gradient.unsqueeze(-2)).sum(-1)
    ridge = _RIDGE * matrix.diagonal(dim1=-2, dim2=-1) + 1e-300
    active = unheld > 0
    for _ in range(min(2 * normals.shape[-2] - 1, _MOST_STEPS)):
        held = matrix * (active.unsqueeze(-1) & active.unsqueeze(-2)) + torch.diag_embed(ridge)
        multipliers = torch.linalg.solve_ex(held, (unheld * active).unsqueeze(-1)).result
        left = unheld - (matrix @ multipliers).squeeze(-1)
        active = torch.where(active, multipliers.squeeze(-1) > 0, left > 0)
    multipliers = multipliers.squeeze(-1).nan_to_num(0.0, 0.0, 0.0).clamp_min(0.0)
    return -(gradient + multipliers @ normals) / curvatures, multipliers
