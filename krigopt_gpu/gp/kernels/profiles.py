"""Correlation as a function of distance, in the conventions of DiceKriging and GPyTorch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

# Correlations below exp(-80) change nothing, but lead the factorization into slow denormals.
LEAST_EXPONENT = -80.0
# On a CPU, torch's exp2 can be twice as fast as its exp.
_TO_BASE_TWO = math.log2(math.e)
LOG_THIRD = -math.log2(3)


class Profile(NamedTuple):
    """A correlation k(t) of t = `stretch` × distance / range.

    Attributes:
        evaluate: from t to k and its slope −k′(t)/t, as two new tensors and with few operations.
        formula: from t to k, in operations that autograd can follow.
        bend: that slope at t = 0.
        higher: from t to the slope's own slope in that sense, and the next; None for a rough k.
            They are 0 where they have no limit, since a power of t multiplies them there.
    """

    evaluate: Callable[[Tensor], tuple[Tensor, Tensor]]
    stretch: float
    formula: Callable[[Tensor], Tensor]
    bend: float
    higher: Callable[[Tensor], list[Tensor]] | None = None

    def of_squares(self, squares: Tensor) -> Tensor:
        """k as a function of t², for autograd. The root has no derivative at 0, where k has."""
        near = squares <= 1e-16 * self.bend
        values = self.formula(squares.masked_fill(near, 1.0).sqrt())
        return torch.where(near, torch.rsub(squares, 1.0, alpha=self.bend / 2), values)


def exponential(t: Tensor) -> tuple[Tensor, Tensor]:
    """exp(−t), whose kink at 0 is given the slope 0."""
    value = t.mul(-_TO_BASE_TWO).exp2_()
    return value, (value / t).masked_fill_(t == 0, 0.0)


def matern32(t: Tensor) -> tuple[Tensor, Tensor]:
    """(1 + t) exp(−t)."""
    slope = t.mul(-_TO_BASE_TWO).exp2_()
    return torch.addcmul(slope, slope, t), slope


def matern52(t: Tensor, log_third: Tensor | float = LOG_THIRD) -> tuple[Tensor, Tensor]:
    """(1 + t + t²/3) exp(−t). Another binary logarithm than that of 1/3 scales it for free."""
    third = torch.rsub(t, log_third, alpha=_TO_BASE_TWO).exp2_()
    slope = torch.addcmul(third, third, t)
    return third.mul_(t).mul_(t).add_(slope, alpha=3), slope


def gaussian(t: Tensor) -> tuple[Tensor, Tensor]:
    """exp(−t²/2)."""
    value = bell(t, 0.5)
    return value, value.clone()


def bell(t: Tensor, rate: float, log_weight: Tensor | None = None) -> Tensor:
    """exp(−rate × t²), times a weight whose binary logarithm is given."""
    start = t.new_zeros(()) if log_weight is None else log_weight
    exponent = torch.addcmul(start, t, t, value=-rate * _TO_BASE_TWO)
    return exponent.clamp_min_(LEAST_EXPONENT * _TO_BASE_TWO).exp2_()


def _higher32(t: Tensor) -> list[Tensor]:
    inverse = t.reciprocal().masked_fill_(t < 1e-50, 0.0)
    second = t.neg().exp_().mul_(inverse)
    return [second, second * inverse * (inverse + 1)]


def _higher52(t: Tensor) -> list[Tensor]:
    second = torch.rsub(t, LOG_THIRD, alpha=_TO_BASE_TWO).exp2_()
    return [second, (second / t).masked_fill_(t < 1e-50, 0.0)]


PROFILES = {
    "exponential": Profile(exponential, 1.0, lambda t: (-t).exp(), 0.0),
    "matern32": Profile(matern32, math.sqrt(3), lambda t: (1 + t) * (-t).exp(), 1.0, _higher32),
    "matern52": Profile(
        matern52,
        math.sqrt(5),
        lambda t: torch.addcmul(1 + t, t, t, value=1 / 3) * (-t).exp(),
        1 / 3,
        _higher52,
    ),
    "gaussian": Profile(gaussian, 1.0, lambda t: bell(t, 0.5), 1.0, lambda t: [bell(t, 0.5)] * 2),
}
