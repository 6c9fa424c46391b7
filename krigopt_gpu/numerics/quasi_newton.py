"""Projected BFGS for a batch of independent problems with bounds.

Its relatives are SciPy's L-BFGS-B and BoTorch's `fmin_l_bfgs_b_batched`, which step each problem in
NumPy, one after the other. Here one tensor operation steps all independent runs on their device,
with gradients given in closed form.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import dot, lengths

Objective = Callable[[Tensor], tuple[Tensor, Tensor]]

_BACKTRACK = 0.3
_MOST_GROWTH = 3.0
# To see whether all problems have stopped is to wait for a GPU, so that is done seldom.
_BLIND_STEPS = 12


class Minimum(NamedTuple):
    """The best `point` `(..., k)`, its `value` `(...)` and the `inverse_hessian` `(..., k, k)`."""

    point: Tensor
    value: Tensor
    inverse_hessian: Tensor


def descend(
    objective: Objective,
    start: Tensor,
    low: Tensor | float,
    high: Tensor | float,
    *,
    steps: int,
    tolerance: Tensor | float,
    first_step: Tensor | float | None = None,
    longest_step: float = 1.0,
    inverse_hessian: Tensor | None = None,
    renew: Callable[[], Tensor] | None = None,
) -> Minimum:
    """Projected BFGS with one evaluation per step; a step that fails is shortened at the next.

    Each problem has its own curvature, step length and stopping flag, so that its path does not
    depend on the others.

    Args:
        objective: maps points `(..., k)` to values `(...)` and gradients `(..., k)`. A value
            that is not finite counts as a failed step.
        tolerance: a problem stops when the predicted decrease is less than this, `(..., 1)`.
        first_step: the length `(..., 1)` to which the first step is scaled; by default 1, or
            what `inverse_hessian` gives.
        longest_step: no coordinate moves further in one step.
        renew: gives a guess at the inverse Hessian at the points that were evaluated last. It
            replaces what the earlier steps had learned.
    """
    low, high = (
        end.to(start) if isinstance(end, Tensor) else start.new_full((), end) for end in (low, high)
    )
    point = start.clamp(low, high)
    value, gradient = _evaluate(objective, point)
    if inverse_hessian is None:
        inverse_hessian = torch.diag_embed(torch.ones_like(point))
        first_step = 1.0 if first_step is None else first_step
    if first_step is not None:
        natural = lengths(_times(inverse_hessian, gradient)).clamp_min_(1e-30)
        inverse_hessian = inverse_hessian * (first_step / natural).unsqueeze(-1)
    length = torch.ones_like(value)
    for step in range(1, steps + 1):
        free = (point - gradient.sign()).clamp_(low, high).ne_(point)
        downhill = _times(inverse_hessian, gradient * free).mul_(free)
        decrease = dot(downhill, gradient).mul_(length)
        length = length * (decrease > tolerance)
        if (start.is_cpu or step % _BLIND_STEPS == 0) and not length.any():
            break
        reach = torch.linalg.vector_norm(downhill, math.inf, -1, True).clamp_min_(longest_step)
        trial = torch.addcmul(point, length / reach, downhill, value=-longest_step).clamp_(
            low, high
        )
        trial_value, trial_gradient = _evaluate(objective, trial)
        better = trial_value < value
        change = (trial_gradient - gradient).mul_(free)
        if renew is not None:
            inverse_hessian = torch.where(better.unsqueeze(-1), renew(), inverse_hessian)
        inverse_hessian = _update(inverse_hessian, trial - point, change, better)
        point = torch.where(better, trial, point)
        gradient = torch.where(better, trial_gradient, gradient)
        value = torch.minimum(trial_value, value)
        length = (length * _BACKTRACK).masked_fill_(better, 1.0)
    return Minimum(point, value.squeeze(-1), inverse_hessian)


def _evaluate(objective: Objective, point: Tensor) -> tuple[Tensor, Tensor]:
    value, gradient = objective(point)
    value = value.unsqueeze(-1).nan_to_num(math.inf, math.inf, math.inf)
    return value, gradient.nan_to_num(0.0, 0.0, 0.0)


def _update(inverse_hessian: Tensor, step: Tensor, change: Tensor, better: Tensor) -> Tensor:
    """The BFGS formula where the curvature is positive, and longer steps where it is not."""
    curvature = dot(step, change)
    flat = curvature <= 1e-14
    weight = curvature.reciprocal_().masked_fill_(flat, 0.0)
    image = _times(inverse_hessian, change).mul_(weight)
    other = torch.addcmul(weight, weight, dot(image, change)).mul(step).sub_(image, alpha=2)
    outer = step.unsqueeze(-1) * other.unsqueeze(-2)
    growing = (flat & better).unsqueeze(-1)
    grown = torch.addcmul(inverse_hessian, inverse_hessian, growing, value=_MOST_GROWTH - 1)
    return grown.add_(outer + outer.mT, alpha=0.5)


def _times(matrix: Tensor, vector: Tensor) -> Tensor:
    return torch.linalg.vecdot(matrix, vector.unsqueeze(-2))
