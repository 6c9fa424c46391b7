"""Generalized expected improvement (Schonlau, Welch and Jones, 1998)."""

import math
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import HIGHEST_POWER, Score
from krigopt_gpu.acquisition.pointwise import Pointwise
from krigopt_gpu.checks import check_count

_WIDEST, _SURE = 1e6, 20.0
# Below this u the recurrence loses digits upwards, and converges downwards from so many terms on.
_TURN, _EXTRA_TERMS = -2.0, 48


def standardized(gain: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
    """u = gain / deviation, and the deviation, raised as far as it takes to keep u finite."""
    deviation = torch.maximum(deviation, gain.abs() / _WIDEST).clamp_min_(1e-150)
    return gain / deviation, deviation


def log_improvement_moment(gain: Tensor, deviation: Tensor, power: int) -> Score:
    """log E max(gain + deviation × Z, 0)^power for a standard normal Z, without underflow."""
    u, deviation = standardized(gain, deviation)
    value = torch.special.log_ndtr(u)
    by_u = math.sqrt(2 / math.pi) / torch.special.erfcx(
        u.clamp_max(_SURE) * -math.sqrt(0.5)
    )  # φ / Φ
    if power:
        # Each recurrence stays on its own side, where it has finite derivatives.
        above = _upwards(u.clamp_min(_TURN), by_u, power)
        ratios = torch.where(u > _TURN, above, _downwards(u.clamp_max(_TURN), power))
        value, by_u = value + (ratios * deviation).log().sum(0), power / ratios[-1]
    return Score(value, by_u / deviation, (power - u * by_u) / deviation)


def _upwards(u: Tensor, hazard: Tensor, power: int) -> Tensor:
    """The ratios r(k) of each moment to the one before, by r(k + 1) = u + k / r(k)."""
    ratios = [u + hazard]
    for k in range(1, power):
        ratios.append(u + k / ratios[-1])
    return torch.stack(ratios)


def _downwards(u: Tensor, power: int) -> Tensor:
    """The ratios of `_upwards` as a continued fraction, begun at the recurrence's fixed point."""
    last = power + _EXTRA_TERMS
    ratios = [2 * last / ((u.square() + 4 * last).sqrt() - u)]
    for k in range(last, 0, -1):
        ratios.append(k / (ratios[-1] - u))
    return torch.stack(ratios[: -power - 1 : -1])


class _Generalized(Pointwise):
    def __init__(self, model: Model, best_f: float | Tensor, g: int = 2, **options: Any) -> None:
        super().__init__(model, best_f, **options)
        self.g = check_count("g", g, 0, HIGHEST_POWER)


class GeneralizedEI(_Generalized):
    """Generalized expected improvement: the expected `g`-th power of the improvement.

    Args:
        model: a fitted BoTorch model, such as a `ko.Kriging`.
        best_f: the value to improve on; `(runs, 1)` for a batched model.
        g: the power, a whole number from 0 to 30. 0 gives the probability of improvement and 1
            gives `EI`; higher powers explore more.
        **options: `maximize`, `posterior_transform` and `X_pending`, as for `EI`.

    Example:
        >>> model = ko.Kriging([0, 1, 2, 5, 6], [1, 4, 6, 5, 2]).fit()
        >>> criterion = ko.acquisition.GeneralizedEI(model, best_f=6, g=2)
        >>> int(criterion(torch.arange(7.0).view(7, 1, 1)).argmax())  # the best of 0, ..., 6
        3
    """

    def score(self, gain: Tensor, deviation: Tensor) -> Score:
        return log_improvement_moment(gain, deviation, self.g).exp()


class LogGeneralizedEI(_Generalized):
    """The logarithm of `GeneralizedEI`, computed without underflow.

    Args:
        model: a fitted BoTorch model, such as a `ko.Kriging`.
        best_f: the value to improve on; `(runs, 1)` for a batched model.
        g: the power, a whole number from 0 to 30. 0 gives the probability of improvement and 1
            gives `EI`; higher powers explore more.
        **options: `maximize`, `posterior_transform` and `X_pending`, as for `EI`.

    Example:
        >>> model = ko.Kriging([0, 1, 2, 5, 6], [1, 4, 6, 5, 2]).fit()
        >>> criterion = ko.acquisition.LogGeneralizedEI(model, best_f=6, g=2)
        >>> int(criterion(torch.arange(7.0).view(7, 1, 1)).argmax())  # the best of 0, ..., 6
        3
    """

    _log = True

    def score(self, gain: Tensor, deviation: Tensor) -> Score:
        return log_improvement_moment(gain, deviation, self.g)
