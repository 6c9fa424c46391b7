"""Small quadratic programs with a diagonal Hessian, for a whole batch at once.

SciPy's solvers take one problem at a time, on the CPU. Here an active set method on the duals
solves all of them together.
"""

import torch
from torch import Tensor

# Constraints that are parallel or contradict each other give way by this share.
_RIDGE = 1e-11


def lowest_within(
    gradient: Tensor,
    curvatures: Tensor,
    normals: Tensor,
    ends: tuple[Tensor, Tensor],
    guess: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    """The steps s that minimize gᵀs + ½ Σ hs² with low ≤ normals s ≤ high, and the multipliers.

    A multiplier is positive at a high end, and negative at a low one.

    Args:
        gradient: g, `(..., 1, d)`.
        curvatures: the positive h of m problems, `(..., m, d)`.
        normals: `(..., c, d)`.
        ends: low and high, each `(..., 1, c)`; infinite where open.
        guess: the multipliers `(..., 1 or m, c)` of a similar problem.

    Returns:
        `(..., m, d)` and `(..., m, c)`.
    """
    scaled = normals.unsqueeze(-3) / curvatures.unsqueeze(-2)
    matrix = scaled @ normals.mT.unsqueeze(-3)
    sizes = matrix.diagonal(dim1=-2, dim2=-1).sqrt().clamp_min(1e-100)
    matrix = matrix / sizes.unsqueeze(-1) / sizes.unsqueeze(-2)
    unheld = (scaled * gradient.unsqueeze(-2)).sum(-1)
    low, high = ((end + unheld) / sizes for end in ends)
    side = torch.zeros_like(sizes) if guess is None else guess.sign().expand_as(sizes)
    side = side * high.where(side > 0, low).isfinite()
    multipliers = torch.zeros_like(sizes)
    ridge = _RIDGE * torch.eye(sizes.shape[-1], dtype=sizes.dtype, device=sizes.device)
    for _ in range(4 * min(normals.shape[-2:]) + 2):
        active = side != 0
        held = matrix * (active.unsqueeze(-1) & active.unsqueeze(-2)) + ridge
        wanted = -high.where(side > 0, low).where(active, 0.0)
        goal = torch.linalg.solve_ex(held, wanted.unsqueeze(-1)).result.squeeze(-1)
        # As in Lawson and Hanson's method, go towards that goal until a multiplier reaches 0.
        shares = (multipliers / (multipliers - goal)).where(goal * side < 0, 1.0)
        share, leaving = shares.min(-1, keepdim=True)
        multipliers, arrived = multipliers.lerp(goal, share), share >= 1
        change = -(matrix @ multipliers.unsqueeze(-1)).squeeze(-1)
        beyond = (change - change.clamp(low, high)).masked_fill(active, 0.0)
        worst, entering = beyond.abs().max(-1, keepdim=True)
        if not (~arrived | (worst > 0)).any():
            break
        new = beyond.gather(-1, entering).sign()
        new = new.where(worst > 0, side.gather(-1, entering)) * arrived
        side = side.scatter(-1, entering.where(arrived, leaving), new)
    multipliers = (multipliers / sizes).nan_to_num(0.0, 0.0, 0.0)
    return -(gradient + multipliers @ normals) / curvatures, multipliers
