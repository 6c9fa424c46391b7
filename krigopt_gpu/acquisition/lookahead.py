"""The base of the criteria that ask what one more observation would tell of other points."""

from abc import abstractmethod

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.acquisition.pointwise import Sequential, is_plain, rate_by_autograd
from krigopt_gpu.acquisition.posteriors import believing, joint, noise_of
from krigopt_gpu.gp.predictor import CrossMoments
from krigopt_gpu.models.posterior_model import PosteriorModel
from krigopt_gpu.numerics.derivatives import weighted_gradient
from krigopt_gpu.numerics.tensors import as_float64


class LookingAhead(Sequential):
    """A criterion of a point's covariances with the `candidates` `(..., c, d)`."""

    def __init__(
        self,
        model: Model,
        candidates: Tensor,
        noise: float | Tensor | None,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, posterior_transform)
        self.set_X_pending(X_pending)
        self.register_buffer("candidates", as_float64(candidates))
        self.register_buffer("noise", None if noise is None else as_float64(noise))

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
        return self._value(mean, covariance[..., :1, :], noise).squeeze(-1).to(X.dtype)

    def rate(self, points: Tensor) -> Rating:
        """The criterion at `points` `(runs, m, d)` of a batched model, for locally even noise."""
        if not (self._is_plain and is_plain(self, self.model)):
            return rate_by_autograd(self, points)
        noise = noise_of(self.model, points) if self.noise is None else self.noise
        return self._rating(points, noise)

    @abstractmethod
    def _value(self, mean: Tensor, covariance: Tensor, noise: Tensor) -> Tensor:
        """`(..., 1)`, from the means `(..., 1 + c)` and the covariances `(..., 1, 1 + c)`."""

    @abstractmethod
    def _rating(self, points: Tensor, noise: Tensor) -> Rating:
        """The criterion at `points` `(runs, m, d)` in closed form."""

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
