"""Criteria that depend on the mean and the deviation at one point."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from krigopt_gpu.numerics.tensors import as_float64, with_gradient


class Score(NamedTuple):
    """A criterion's value and its derivatives in the gain and in the deviation."""

    value: Tensor
    by_gain: Tensor
    by_deviation: Tensor


class Rating(NamedTuple):
    """Values `(runs, m)` at some points, and a function for their gradients `(runs, m, d)`."""

    values: Tensor
    gradients: Callable[[], Tensor]


class Pointwise(AnalyticAcquisitionFunction):
    """A criterion of the gain, which is how far the mean beats `best_f`, and the deviation.

    Args:
        best_f: the value to beat; `(runs, 1)` for a batched model.
        maximize: whether larger values of the objective are better.
    """

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        *,
        posterior_transform: PosteriorTransform | None = None,
        maximize: bool = True,
    ) -> None:
        super().__init__(model, posterior_transform)
        self.register_buffer("best_f", as_float64(best_f))
        self.maximize = maximize

    @abstractmethod
    def score(self, gain: Tensor, deviation: Tensor) -> Score:
        """The criterion, elementwise; larger is better."""

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """The criterion `(...)` at `X` `(..., 1, d)`."""
        self.to(X.device)
        posterior = self.model.posterior(X, posterior_transform=self.posterior_transform)
        gain, deviation = self._gain(posterior.mean.squeeze(-1)), _deviation(posterior)
        score = self.score(gain.detach(), deviation.detach())
        slopes = (gain, score.by_gain), (deviation, score.by_deviation)
        return with_gradient(score.value, *slopes).squeeze(-1)

    def rate(self, points: Tensor) -> Rating:
        """The criterion at `points` `(runs, m, d)` without autograd, if the model has `moments`."""
        mean, deviation, pull_back = self.model.moments(points)
        value, by_gain, by_deviation = self.score(self._gain(mean), deviation)
        return Rating(
            value, lambda: pull_back(by_gain if self.maximize else -by_gain, by_deviation)
        )

    def _gain(self, mean: Tensor) -> Tensor:
        return mean - self.best_f if self.maximize else self.best_f - mean


def _deviation(posterior: object) -> Tensor:
    # GPyTorch's own variance has an absolute floor, which would swamp small objectives.
    distribution = getattr(posterior, "distribution", None)
    if hasattr(distribution, "lazy_covariance_matrix"):
        variance = distribution.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)
    else:
        variance = posterior.variance.squeeze(-1)
    return variance.clamp_min(torch.finfo(variance.dtype).tiny).sqrt()
