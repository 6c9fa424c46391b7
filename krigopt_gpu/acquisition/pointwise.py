"""The base of the criteria that need only the posterior mean and deviation at one point."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.utils.transforms import average_over_ensemble_models, t_batch_mode_transform
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating, Score, deviation_of
from krigopt_gpu.acquisition.posteriors import believing, marginals
from krigopt_gpu.gp.predictor import Moments
from krigopt_gpu.numerics.derivatives import weighted_gradient
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.overrides import overrides


def is_plain(criterion: AcquisitionFunction, model: Any) -> bool:
    """Whether `rate` and the model's `moments` may stand in for `forward` and `posterior`."""
    if criterion._forward_hooks or criterion._forward_pre_hooks or not hasattr(model, "moments"):
        return False
    own = overrides(criterion, "rate", "forward", "__call__")
    return not (own or overrides(model, "moments", "posterior", "joint"))


def rate_by_autograd(criterion: Callable[[Tensor], Tensor], points: Tensor) -> Rating:
    """A BoTorch criterion of a batched model, at `points` `(runs, m, d)`."""

    def values_at(points: Tensor) -> Tensor:
        return criterion(points.movedim(-2, 0).unsqueeze(-2)).movedim(0, -1)

    with torch.no_grad():
        values = values_at(points).detach()
    return Rating(values, lambda: weighted_gradient(values_at, torch.ones_like(values), points))


class Sequential(AnalyticAcquisitionFunction):
    """A criterion of one point. Pending points are imputed by their mean (Kriging believer)."""

    X_pending: Tensor | None = None

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Allow for the points `(p, d)` that are being evaluated."""
        self.X_pending = None if X_pending is None or not X_pending.numel() else X_pending.detach()

    @property
    def _is_plain(self) -> bool:
        """Whether closed forms apply, which know neither transforms nor pending points."""
        return self.posterior_transform is None and self.X_pending is None


class Pointwise(Sequential):
    """The base of a criterion that needs only the gain and the deviation at a point.

    The gain is how far the posterior mean beats `best_f`. A subclass defines `score`, and is then
    a BoTorch acquisition function that `EGO` runs about as fast as the built-in ones. Set `_log` to
    True if the score is a logarithm.

    Args:
        model: a fitted BoTorch model, such as a `ko.Kriging`.
        best_f: the value to beat; `(runs, 1)` for a batched model.
        posterior_transform: makes one objective of a model with several outputs.
        maximize: whether larger values of the objective are better.
        X_pending: the points `(p, d)` that are being evaluated.

    Example:
        >>> class Hopeful(ko.acquisition.Pointwise):
        ...     def score(self, gain, deviation):
        ...         return deviation * torch.nn.functional.softplus(gain / deviation)
        >>> method = ko.methods.EGO(acquisition=Hopeful)
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        *,
        posterior_transform: PosteriorTransform | None = None,
        maximize: bool = True,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, posterior_transform)
        self.register_buffer("best_f", as_float64(best_f))
        self.maximize = maximize
        self.set_X_pending(X_pending)

    @abstractmethod
    def score(self, gain: Tensor, deviation: Tensor) -> Tensor | Score:
        """The criterion, elementwise and in torch's operations; larger is better.

        The built-in criteria return a tuple of that `value` and its two slopes in closed form.
        """

    @t_batch_mode_transform(expected_q=1)
    @average_over_ensemble_models
    def forward(self, X: Tensor) -> Tensor:
        """The criterion `(...)` at `X` `(..., 1, d)`."""
        transform = self.posterior_transform
        if self.X_pending is None:
            mean, variance = marginals(self.model, X, posterior_transform=transform)
            gain = self._gain(self._shifted_mean(X, mean))
        else:
            mean, covariance, expected = believing(
                self.model, X, self.X_pending, posterior_transform=transform
            )
            taken = self._gain(self._shifted_mean(self.X_pending.to(X), expected))
            gain = self._gain(self._shifted_mean(X, mean))
            gain = gain - taken.amax(-1, keepdim=True).clamp_min(0)
            variance = covariance[..., 0]
        value = _value(self.score(gain, deviation_of(variance)), gain).squeeze(-1)
        return value.clamp_min(torch.finfo(X.dtype).min).to(X.dtype)

    def rate(self, points: Tensor) -> Rating:
        """The criterion at `points` `(runs, m, d)`; without autograd if the model has `moments`."""
        if not (self._is_plain and is_plain(self, self.model)):
            return rate_by_autograd(self, points)
        mean, deviation, vjp = self._moments(points)
        gain = self._gain(mean)
        score = self.score(gain, deviation)

        def gradients() -> Tensor:
            # A subclass may have changed the value and not the slopes that it inherited.
            if isinstance(score, Tensor) or not self.score.__module__.startswith(__package__):
                both = torch.stack([gain, deviation.expand_as(gain)])
                by_gain, by_deviation = weighted_gradient(
                    lambda at: _value(self.score(*at), gain), torch.ones_like(gain), both
                ).nan_to_num(0.0, 0.0, 0.0)
            else:
                _, by_gain, by_deviation = score
            return vjp(by_gain if self.maximize else -by_gain, by_deviation)

        return Rating(_value(score, gain), gradients)

    def _shifted_mean(self, points: Tensor, mean: Tensor) -> Tensor:
        """The mean that is compared with `best_f` at `points`. Only EI* shifts it."""
        return mean

    def _moments(self, points: Tensor) -> Moments:
        return self.model.moments(points)

    def _gain(self, mean: Tensor) -> Tensor:
        best = self.best_f.to(mean.device)
        return mean - best if self.maximize else best - mean


def _value(score: Tensor | Score, gain: Tensor) -> Tensor:
    value = score[0] if isinstance(score, tuple) else score
    if not isinstance(value, Tensor) or value.shape != gain.shape:
        raise TypeError(
            f"score must return a tensor in the shape of its gain, {tuple(gain.shape)}, not "
            f"{getattr(value, 'shape', value)!r}. Use torch's elementwise operations."
        )
    return value
