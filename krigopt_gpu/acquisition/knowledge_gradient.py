"""The knowledge gradient (Frazier, Powell and Dayanik, 2009)."""

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import (
    Rating,
    expected_rise,
    per_deviation,
    rate_knowledge,
)
from krigopt_gpu.acquisition.pointwise import Sequential, is_plain, rate_by_autograd
from krigopt_gpu.acquisition.posteriors import believing, joint, noise_of
from krigopt_gpu.checks import check_count
from krigopt_gpu.gp.predictor import CrossMoments
from krigopt_gpu.models.posterior_model import PosteriorModel
from krigopt_gpu.numerics.derivatives import weighted_gradient
from krigopt_gpu.numerics.tensors import as_float64


class KnowledgeGradient(Sequential):
    """By how much one more observation at a point is expected to improve the best posterior mean.

    The best is taken over the `candidates` and the point itself.

    Args:
        model: a fitted BoTorch model, such as a `ko.Kriging`.
        candidates: `(..., c, d)`, best spread around the optimum.
        noise: the variance of the observation; the model's own by default.
        outcomes: at how many values of the observation the winning candidate is looked up. The
            result is exact unless a candidate wins only between two of them.
        posterior_transform: makes one objective of a model with several outputs.
        maximize: whether larger values of the objective are better.
        X_pending: the points `(p, d)` that are being evaluated.

    Example:
        >>> X = torch.linspace(0, 1, 6, dtype=torch.float64).unsqueeze(-1)
        >>> model = ko.Kriging(X, (6 * X).sin(), train_Yvar=0.1).fit()
        >>> criterion = ko.acquisition.KnowledgeGradient(model, candidates=X)
        >>> bool(criterion(X[1:2]) > criterion(X[4:5]))  # near the maximum, and near the minimum
        True
    """

    def __init__(
        self,
        model: Model,
        candidates: Tensor,
        noise: float | Tensor | None = None,
        *,
        outcomes: int = 64,
        posterior_transform: PosteriorTransform | None = None,
        maximize: bool = True,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, posterior_transform)
        self.set_X_pending(X_pending)
        self.register_buffer("candidates", as_float64(candidates))
        self.register_buffer("noise", None if noise is None else as_float64(noise))
        self.outcomes, self.maximize = check_count("outcomes", outcomes, 2), maximize

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """The criterion `(...)` at `X` `(..., 1, d)`."""
        points = torch.cat([X, self.candidates.to(X).expand(*X.shape[:-2], -1, -1)], -2)
        options = {"posterior_transform": self.posterior_transform}
        noise = (
            noise_of(self.model, X, **options) if self.noise is None else self.noise.to(X.device)
        )
        if self.X_pending is None:
            mean, covariance = joint(self.model, points, **options)
        else:
            mean, covariance, _ = believing(self.model, points, self.X_pending, noise, **options)
        own = covariance[..., :1, :]
        slopes = own * per_deviation(own[..., 0] + noise)
        value = expected_rise(self._sign * mean.unsqueeze(-2), slopes, self.outcomes)[0]
        return value.squeeze(-1).to(X.dtype)

    def rate(self, points: Tensor) -> Rating:
        """The criterion at `points` `(runs, m, d)` of a batched model, for locally even noise."""
        if not (self._is_plain and is_plain(self, self.model)):
            return rate_by_autograd(self, points)
        noise = noise_of(self.model, points) if self.noise is None else self.noise
        return rate_knowledge(self._against_candidates(points), noise, self.outcomes, self._sign)

    @property
    def _sign(self) -> int:
        return 1 if self.maximize else -1

    def _against_candidates(self, points: Tensor) -> CrossMoments:
        if isinstance(self.model, PosteriorModel):
            return self.model.solved.against(points, self.candidates)
        count = points.shape[-2]

        def moments(points: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
            mean, covariance = joint(self.model, torch.cat([points, self.candidates], -2))
            own = covariance.diagonal(dim1=-2, dim2=-1)[..., :count]
            return mean[..., :count], own, mean[..., count:], covariance[..., :count, count:]

        def side_by_side(mean: Tensor, own: Tensor, between: Tensor) -> Tensor:
            return torch.cat([mean.unsqueeze(-1), own.unsqueeze(-1), between], -1)

        def changing(points: Tensor) -> Tensor:
            mean, own, _, between = moments(points)
            return side_by_side(mean, own, between)

        return CrossMoments(
            *moments(points), lambda *by: weighted_gradient(changing, side_by_side(*by), points)
        )
