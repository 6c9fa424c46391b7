"""A mixture of Kriging models as a BoTorch model."""

import torch
from torch import Tensor

from krigopt_gpu.gp.predictor import Moments
from krigopt_gpu.models.gaussian_model import GaussianModel
from krigopt_gpu.models.hierarchical.mixture import Mixture
from krigopt_gpu.numerics.derivatives import recomputed

_JITTER = 1e-8


class BlendedModel(GaussianModel):
    """A fitted hierarchy, with the methods that BoTorch and the infill criteria call."""

    def __init__(self, mixture: Mixture | None = None) -> None:
        super().__init__()
        self._mixture = mixture

    @property
    def mixture(self) -> Mixture:
        """The fitted models."""
        if self._mixture is None:
            raise RuntimeError("The model has not been fitted. Call fit() first.")
        return self._mixture

    @property
    def noise(self) -> Tensor:
        """The variance of one replication `(..., 1)`, pooled over the local models."""
        return self.mixture.noise

    @property
    def batch_shape(self) -> torch.Size:
        return self.mixture.exists.shape[:-1]

    def moments(self, points: Tensor) -> Moments:
        """The latent mean and deviation at `points` `(..., m, d)`, with closed-form gradients."""
        batch = self.batch_shape
        if points.shape[:-2] == batch:
            return self.mixture.moments(points)
        shape = (*torch.broadcast_shapes(points.shape[:-2], batch), points.shape[-2])
        extra = len(shape) - len(batch) - 1

        def fold(values: Tensor, *tail: int) -> Tensor:
            """Leading axes beyond the batch become more points."""
            rows = values.expand(*shape, *tail).reshape(-1, *shape[extra:], *tail)
            return rows.movedim(0, len(batch)).flatten(len(batch), len(batch) + 1)

        def unfold(values: Tensor, *tail: int) -> Tensor:
            rows = values.unflatten(len(batch), (-1, shape[-1]))
            return rows.movedim(len(batch), 0).reshape(*shape, *tail)

        dimension = points.shape[-1]
        mean, deviation, vjp = self.mixture.moments(fold(points, dimension))
        return Moments(
            unfold(mean),
            unfold(deviation),
            lambda first, second: unfold(vjp(fold(first), fold(second)), dimension),
        )

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The blended means and deviations as a mean and a covariance."""
        mean, deviation = self._tracked_moments(points)
        covariance = deviation.unsqueeze(-1) * deviation.unsqueeze(-2)
        if points.shape[-2] > 1:
            covariance = covariance * self._correlations(points)
        return mean, covariance

    def _tracked_moments(self, points: Tensor) -> tuple[Tensor, ...]:
        """The moments for autograd, which takes their first derivative from the closed form."""
        mean, deviation, vjp = self.moments(points.detach())
        return recomputed(lambda at: self.moments(at)[:2], points, [mean, deviation], vjp)

    def _correlations(self, points: Tensor) -> Tensor:
        top = self.mixture.correlating
        shares = top.joint(points)[1] / top.variance.unsqueeze(-1)
        # At the global model's own sites, the shares are 0 but for rounding.
        shares = shares + _JITTER * torch.eye(points.shape[-2], device=points.device).double()
        scale = shares.diagonal(dim1=-2, dim2=-1).rsqrt()
        return shares * scale.unsqueeze(-1) * scale.unsqueeze(-2)
