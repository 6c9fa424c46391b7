"""EI* and EI_u (Müller, 2010): expected improvement for sample means with confidence intervals."""

from collections.abc import Callable
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from krigopt_gpu.acquisition.improvement import EI, LogEI
from krigopt_gpu.acquisition.pointwise import Pointwise, is_plain
from krigopt_gpu.checks import check_number
from krigopt_gpu.gp.predictor import Moments
from krigopt_gpu.numerics.tensors import as_float64


class _Shifted(Pointwise):
    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        half_width: Model,
        alpha: float = 1.0,
        **options: Any,
    ) -> None:
        super().__init__(model, best_f, **options)
        if not (hasattr(half_width, "posterior") or hasattr(half_width, "moments")):
            raise TypeError(
                f"half_width must be a model, not a {type(half_width).__name__}. "
                "Try ko.Kriging(X, half_widths).fit()."
            )
        self.half_width, self.alpha = half_width, check_number("alpha", alpha, 0, 1)
        self._shift = self.alpha if self.maximize else -self.alpha

    @property
    def _is_plain(self) -> bool:
        return super()._is_plain and is_plain(self, self.half_width)

    def _shifted_mean(self, points: Tensor, mean: Tensor) -> Tensor:
        return mean + self._shift * self.half_width.posterior(points).mean.squeeze(-1)

    def _moments(self, points: Tensor) -> Moments:
        own, width = self.model.moments(points), self.half_width.moments(points)

        def vjp(by_mean: Tensor, by_deviation: Tensor) -> Tensor:
            through_width = width.vjp(self._shift * by_mean, torch.zeros_like(by_mean))
            return own.vjp(by_mean, by_deviation) + through_width

        return Moments(own.mean + self._shift * width.mean, own.deviation, vjp)


class EIStar(_Shifted, EI):
    """EI*: expected improvement with the mean shifted to the optimistic confidence limit.

    Args:
        model: a fitted BoTorch model of the sample means.
        best_f: the best of the sample means, each shifted in the same way.
        half_width: a second model, which interpolates the half-widths of their intervals.
        alpha: the share of the half-width to shift by, from 0, which gives `EI`, to 1.
        **options: `maximize`, `posterior_transform` and `X_pending`, as for `EI`.

    Example:
        >>> model = ko.Kriging([0, 1, 2, 5, 6], [1, 4, 6, 5, 2]).fit()
        >>> widths = ko.Kriging([0, 1, 2, 5, 6], [0.1, 0.2, 0.3, 0.2, 0.1]).fit()
        >>> criterion = ko.acquisition.EIStar(model, best_f=6.3, half_width=widths)
        >>> int(criterion(torch.arange(7.0).view(7, 1, 1)).argmax())  # the best of 0, ..., 6
        3
    """


class LogEIStar(_Shifted, LogEI):
    """The logarithm of `EIStar`, computed without underflow.

    Args:
        model: a fitted BoTorch model of the sample means.
        best_f: the best of the sample means, each shifted in the same way.
        half_width: a second model, which interpolates the half-widths of their intervals.
        alpha: the share of the half-width to shift by, from 0, which gives `EI`, to 1.
        **options: `maximize`, `posterior_transform` and `X_pending`, as for `EI`.

    Example:
        >>> model = ko.Kriging([0, 1, 2, 5, 6], [1, 4, 6, 5, 2]).fit()
        >>> widths = ko.Kriging([0, 1, 2, 5, 6], [0.1, 0.2, 0.3, 0.2, 0.1]).fit()
        >>> criterion = ko.acquisition.LogEIStar(model, best_f=6.3, half_width=widths)
        >>> int(criterion(torch.arange(7.0).view(7, 1, 1)).argmax())  # the best of 0, ..., 6
        3
    """


class _Refitted(Pointwise):
    def __init__(
        self,
        model: Callable[[Tensor, Tensor], Model],
        train_X: Any,
        train_Y: Any,
        half_widths: Any,
        alpha: float = 1.0,
        *,
        maximize: bool = True,
        X_pending: Tensor | None = None,
    ) -> None:
        if isinstance(model, Model) or not callable(model):
            raise TypeError(
                f"model must be a function that fits a model, not a {type(model).__name__}. "
                "Try lambda X, Y: ko.Kriging(X, Y).fit()."
            )
        points = as_float64(train_X)
        means = _column("train_Y", train_Y, points)
        widths = _column("half_widths", half_widths, points)
        if (widths < 0).any():
            raise ValueError(f"half_widths must be at least 0, not {float(widths.min())}.")
        sign = 1 if maximize else -1
        shifted = means + sign * check_number("alpha", alpha, 0, 1) * widths
        best = sign * (sign * shifted).amax(-2)
        super().__init__(model(points, shifted), best, maximize=maximize, X_pending=X_pending)


class EIu(_Refitted, EI):
    """EI_u: expected improvement on a model fitted to the optimistic confidence limits.

    The value to improve on is the best of those limits.

    Args:
        model: a function from points `(n, d)` and values `(n, 1)` to a fitted BoTorch model.
        train_X: the evaluated points, `(n, d)`.
        train_Y: the sample means there, `(n,)` or `(n, 1)`.
        half_widths: those of their confidence intervals, in the same shape.
        alpha: the share of the half-width to shift by, from 0, which gives `EI`, to 1.
        maximize: whether larger values of the objective are better.
        X_pending: the points `(p, d)` that are being evaluated.

    Example:
        >>> X, means = [[0], [1], [2], [5], [6]], [1, 4, 6, 5, 2]
        >>> widths = [0.1, 0.2, 0.3, 0.2, 0.1]
        >>> criterion = ko.acquisition.EIu(lambda X, Y: ko.Kriging(X, Y).fit(), X, means, widths)
        >>> int(criterion(torch.arange(7.0).view(7, 1, 1)).argmax())  # the best of 0, ..., 6
        3
    """


class LogEIu(_Refitted, LogEI):
    """The logarithm of `EIu`, computed without underflow.

    Args:
        model: a function from points `(n, d)` and values `(n, 1)` to a fitted BoTorch model.
        train_X: the evaluated points, `(n, d)`.
        train_Y: the sample means there, `(n,)` or `(n, 1)`.
        half_widths: those of their confidence intervals, in the same shape.
        alpha: the share of the half-width to shift by, from 0, which gives `EI`, to 1.
        maximize: whether larger values of the objective are better.
        X_pending: the points `(p, d)` that are being evaluated.

    Example:
        >>> X, means = [[0], [1], [2], [5], [6]], [1, 4, 6, 5, 2]
        >>> widths = [0.1, 0.2, 0.3, 0.2, 0.1]
        >>> criterion = ko.acquisition.LogEIu(lambda X, Y: ko.Kriging(X, Y).fit(), X, means, widths)
        >>> int(criterion(torch.arange(7.0).view(7, 1, 1)).argmax())  # the best of 0, ..., 6
        3
    """


def _column(name: str, given: Any, points: Tensor) -> Tensor:
    values, rows = as_float64(given, points.device), points.shape[:-1]
    if values.shape not in (rows, (*rows, 1)) or not values.isfinite().all():
        raise ValueError(
            f"{name} must hold a finite number for each row of train_X, {tuple(rows)}; "
            f"its shape is {tuple(values.shape)}."
        )
    return values.reshape(*rows, 1)
