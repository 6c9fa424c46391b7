"""Correlation as a function of distance, in the conventions of DiceKriging and GPyTorch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

# Correlations below exp(-80) change nothing, but lead the factorization into slow denormals.
LEAST_EXPONENT = -80.0


class Profile(NamedTuple):
    """A correlation k(t) of t = `stretch` × distance / range.

    `evaluate(t)` returns k and its slope −k′(t)/t as two new tensors.
    """

    evaluate: Callable[[Tensor], tuple[Tensor, Tensor]]
    stretch: float


def exponential(t: Tensor) -> tuple[Tensor, Tensor]:
    """exp(−t), whose kink at 0 is given the slope 0."""
    value = t.neg().exp_()
    return value, (value / t).masked_fill_(t == 0, 0.0)


def matern32(t: Tensor) -> tuple[Tensor, Tensor]:
    """(1 + t) exp(−t)."""
    slope = t.neg().exp_()
    return torch.addcmul(slope, slope, t), slope


def matern52(t: Tensor) -> tuple[Tensor, Tensor]:
    """(1 + t + t²/3) exp(−t)."""
    third = torch.rsub(t, -math.log(3)).exp_()
    slope = torch.addcmul(third, third, t)
    return third.mul_(t).mul_(t).add_(slope, alpha=3), slope


def gaussian(t: Tensor) -> tuple[Tensor, Tensor]:
    """exp(−t²/2)."""
    value = (t * t).mul_(-0.5).clamp_min_(LEAST_EXPONENT).exp_()
    return value, value.clone()


PROFILES = {
    "exponential": Profile(exponential, 1.0),
    "matern32": Profile(matern32, math.sqrt(3)),
    "matern52": Profile(matern52, math.sqrt(5)),
    "gaussian": Profile(gaussian, 1.0),
}
