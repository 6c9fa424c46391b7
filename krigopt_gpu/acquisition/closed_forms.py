"""Expected improvement and the knowledge gradient in plain tensors, with their derivatives.

The BoTorch classes are thin over these. The default method calls them directly, and so does not
wait for BoTorch to be imported.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.predictor import CrossMoments, Moments
from krigopt_gpu.numerics.tensors import totals

HIGHEST_POWER = 30
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF_PI = math.sqrt(math.pi / 2)
# Beyond these many deviations the improvement is certain, or its formula has no digits left.
_CERTAIN, _HOPELESS = 30.0, -1e6
_LEAST_VARIANCE = 1e-300
_WIDEST_OUTCOME = 5.0


class Score(NamedTuple):
    """A criterion's value and its derivatives in the gain and in the deviation."""

    value: Tensor
    by_gain: Tensor
    by_deviation: Tensor

    def exp(self) -> "Score":
        """The score whose logarithm this is."""
        value = self.value.exp()
        return Score(value, value * self.by_gain, value * self.by_deviation)


class Rating(NamedTuple):
    """Values `(runs, m)` at some points, and a function for their gradients `(runs, m, d)`."""

    values: Tensor
    gradients: Callable[[], Tensor]

    def logarithm(self) -> "Rating":
        """The rating of the logarithm, for values that are at least 0."""
        values = self.values.clamp_min(1e-300)
        return Rating(values.log(), lambda: self.gradients() / values.unsqueeze(-1))


def deviation_of(variance: Tensor) -> Tensor:
    """The root of a variance that rounding may have made negative, with a finite gradient."""
    return variance.clamp_min(_LEAST_VARIANCE).sqrt()


def log_expected_improvement(gain: Tensor, deviation: Tensor) -> Score:
    """log(gain × Φ(u) + deviation × φ(u)) for u = gain / deviation, without underflow."""
    value, slopes = _log_improvement(gain, deviation)
    return Score(value, *slopes())


def rate_improvement(moments: Moments, best: Tensor, sd_factor: Tensor | None = None) -> Rating:
    """Log EI below `best` `(runs, 1)`, with the deviation times `sd_factor` `(runs, 1)`."""
    mean, deviation, vjp = moments
    if sd_factor is not None:
        deviation = deviation * sd_factor
    value, slopes = _log_improvement(best - mean, deviation)
    return Rating(value, lambda: vjp(*slopes(-1.0, 1.0 if sd_factor is None else sd_factor)))


def _log_improvement(
    gain: Tensor, deviation: Tensor
) -> tuple[Tensor, Callable[..., tuple[Tensor, Tensor]]]:
    """Log EI, and a function for its derivatives in both arguments, each times a factor."""
    # A second derivative holds the square of Φ / φ, which overflows sooner.
    certain = _CERTAIN / 2 if gain.requires_grad or deviation.requires_grad else _CERTAIN
    least = torch.nn.functional.leaky_relu(gain / certain, certain / _HOPELESS)
    deviation = torch.maximum(deviation, least.clamp_min_(1e-150))
    z = gain / deviation * -math.sqrt(0.5)
    mills = torch.special.erfcx(z)  # Φ / φ, over √(π / 2)
    relative = torch.addcmul(deviation, gain, mills, value=_ROOT_HALF_PI)  # EI / φ

    def slopes(of_gain: float = 1.0, of_deviation: Tensor | float = 1.0) -> tuple[Tensor, Tensor]:
        return mills / relative * (of_gain * _ROOT_HALF_PI), of_deviation / relative

    return relative.log().addcmul_(z, z, value=-1).sub_(LOG_ROOT_TWO_PI), slopes


def rate_knowledge(moments: CrossMoments, noise: Tensor, outcomes: int, sign: int) -> Rating:
    """The knowledge gradient of `sign` times the output, for observations of variance `noise`."""
    mean, own, theirs, between, vjp = moments
    own = own.clamp_min(0)
    means = torch.cat([mean.unsqueeze(-1), theirs.unsqueeze(-2).expand_as(between)], -1)
    factor = per_deviation(own + noise)
    slopes = torch.cat([own.unsqueeze(-1), between], -1) * factor
    values, derivatives = expected_rise(sign * means, slopes, outcomes)

    def gradients() -> Tensor:
        by_heights, by_slopes = derivatives()
        through_factor = (by_slopes * slopes).sum(-1, keepdim=True) * factor / 2
        by_own = (by_slopes[..., :1] - through_factor) * factor
        return vjp(sign * by_heights[..., 0], by_own[..., 0], by_slopes[..., 1:] * factor)

    return Rating(values, gradients)


def rate_reduction(moments: CrossMoments, noise: Tensor, weights: Tensor) -> Rating:
    """The variance that an observation takes from c others, summed with `weights` `(..., c)`."""
    mean, own, _, between, vjp = moments
    precision = per_deviation(own.clamp_min(0) + noise).square()
    slopes = between * weights.unsqueeze(-2) * precision
    values = (slopes * between).sum(-1)
    return Rating(values, lambda: vjp(0 * mean, -values * precision[..., 0], 2 * slopes))


def per_deviation(variance: Tensor) -> Tensor:
    """1 / √`variance`, `(..., 1)`. Where rounding has left none, an observation teaches nothing."""
    return ((variance > 0) / deviation_of(variance)).unsqueeze(-1)


def expected_rise(
    heights: Tensor, slopes: Tensor, outcomes: int
) -> tuple[Tensor, Callable[[], tuple[Tensor, Tensor]]]:
    """E max(heights + slopes × Z) − max(heights) for a standard normal Z; `(..., c)` to `(...)`.

    The function beside it gives its derivatives in the heights and in the slopes.
    """
    grid = torch.linspace(-1, 1, outcomes | 1, dtype=slopes.dtype, device=slopes.device)
    z = (_WIDEST_OUTCOME * grid * (1 + 2 * grid.abs()) / 3).unsqueeze(-1)
    lines = torch.addcmul(heights.detach().unsqueeze(-2), slopes.detach().unsqueeze(-2), z)
    winners = lines.max(-1).indices
    # The winners come in the order of their slopes, so each takes over from the one before.
    steeper = slopes.gather(-1, winners).diff()
    higher = heights.gather(-1, winners).diff()
    crossing = (higher.abs() / steeper.masked_fill(steeper <= 0, 1.0)).clamp_max(30)
    density = (-0.5 * crossing.square()).exp() / math.sqrt(2 * math.pi)
    tail = 0.5 * torch.erfc(crossing * math.sqrt(0.5))

    def to_lines(by_change: Tensor) -> Tensor:
        by_winner = -torch.nn.functional.pad(by_change * (steeper > 0), (1, 1)).diff()
        return totals(by_winner, winners, slopes.shape[-1])

    value = (steeper * (density - crossing * tail)).sum(-1)
    return value, lambda: (to_lines(-tail * higher.sign()), to_lines(density))
