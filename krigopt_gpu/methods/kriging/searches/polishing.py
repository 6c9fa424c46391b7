"""Damped Newton steps up an acquisition objective, from several starts in every run.

To rate a few dozen points takes as many operations as to rate one, and little longer. So a step
takes the Hessian from the gradients at d neighbours, and then tries several dampings at once. Two
such steps get further than eight of BFGS.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import is_known_false, lengths, take

# In shares of a step's usual length: near enough for a derivative, and far enough for rounding.
_NEIGHBOUR = 0.01


def polish(objective: AcquisitionObjective, points: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """Where at most so many `steps` lead from `points` `(runs, s, d)`, and the values `(runs, s)`.

    A step's usual length is half the distance from the incumbent at first, and then the last one's.
    """
    (_, starts, size), dtype, device = points.shape, points.dtype, points.device
    offsets = torch.eye(size + 1, size, dtype=dtype, device=device)
    dampings = torch.logspace(*TUNING.polish_dampings, dtype=dtype, device=device)
    # The first rung is so high that the point stays where it is.
    ladder = pad(dampings, (1, 0), value=1e100).view(-1, 1, 1) * (_NEIGHBOUR * offsets[:-1])
    least = 1e-8 if objective.only_new else 1e-4  # under noise nothing is as sharp as at a site
    gap = lengths(points - objective.centre.unsqueeze(1)).unsqueeze(-1)
    points, gap = points.unsqueeze(2), gap.mul_(_NEIGHBOUR / 2).clamp_(least, 0.2 * _NEIGHBOUR)
    for step in range(1, steps + 1):
        rating = objective.rate(torch.addcmul(points, gap, offsets).flatten(1, 2))
        slopes = rating.gradients().unflatten(1, (starts, -1))
        free = (points + slopes[:, :, size:].sign()).clamp_(0.0, 1.0).ne_(points)  # of the bounds
        ahead, gradient = (slopes * free).split_with_sizes([size, 1], 2)
        changes, gradient = (gradient - ahead).unsqueeze(2), gradient.unsqueeze(2)
        damped = torch.addcmul(changes, lengths(gradient), ladder)
        moves = torch.linalg.solve_ex(damped, gradient, left=False).result.squeeze(-2)
        trials = torch.addcmul(points, gap, moves.nan_to_num_(0.0, 0.0, 0.0)).clamp_(0.0, 1.0)
        heights = objective.rate(trials.flatten(1, 2)).values.nan_to_num(-math.inf)
        values, best = (heights := heights.unflatten(1, (starts, -1))).max(2, keepdim=True)
        before, points = points, take(trials, best)
        if step == steps or (step > 1 and _has_arrived(values - heights[..., :1], gap)):
            break
        gap = lengths(points - before).mul_(_NEIGHBOUR).maximum(0.1 * gap)
    return points.squeeze(2), values.squeeze(2)


def _has_arrived(gain: Tensor, gap: Tensor) -> bool:
    """Whether every start gained little, or still nothing with the shortest steps."""
    return is_known_false((gain > TUNING.tolerance) | ((gain == 0) & (gap[..., 0] > 1e-8)))
