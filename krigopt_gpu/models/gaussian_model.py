"""From a mean and a covariance to what BoTorch expects of a model."""

from abc import abstractmethod
from typing import Any

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor

from krigopt_gpu.models.paths import PosteriorPaths


class Normal(MultivariateNormal):
    """A normal distribution without GPyTorch's floor of 1e-10, which small outputs lie below."""

    @classmethod
    def dense(cls, mean: Tensor, covariance: Tensor) -> "Normal":
        """The distribution with `mean` `(..., m)` and `covariance` `(..., m, m)`."""
        return cls(mean, to_linear_operator(covariance.expand(*mean.shape, -1)))

    @property
    def variance(self) -> Tensor:
        diagonal = self.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)
        return diagonal.clamp_min(max(1e-300, torch.finfo(diagonal.dtype).tiny)).expand(
            self.batch_shape + self.event_shape
        )


class NormalOfOutputs(MultitaskMultivariateNormal):
    """A `Normal` for several outputs, each of whose covariances makes a block."""

    @property
    def variance(self) -> Tensor:
        flat = Normal(self.loc, self.lazy_covariance_matrix).variance
        return flat.unflatten(-1, (self.num_tasks, -1)).mT


class GaussianModel(Model):
    """A BoTorch model of one output, for which a subclass gives `joint` and `noise`.

    Attributes:
        noise: the variance of one observation, `(..., 1)`.
    """

    num_outputs = 1

    @property
    def batch_shape(self) -> torch.Size:
        """The shape of the batch of independent models."""
        return self.noise.shape[:-1]

    @abstractmethod
    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean `(..., q)` and covariance `(..., q, q)` at `points` `(..., q, d)`."""

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> GPyTorchPosterior:
        """`joint` at `X` as a distribution. A tensor `(..., q, 1)` replaces the model's noise."""
        mean, covariance = self.joint(X.double())
        if isinstance(observation_noise, Tensor):
            covariance = covariance + torch.diag_embed(observation_noise[..., 0].expand_as(mean))
        elif observation_noise:
            covariance = covariance + torch.diag_embed(self.noise.expand_as(mean))
        posterior = GPyTorchPosterior(Normal.dense(mean, covariance))
        return posterior if posterior_transform is None else posterior_transform(posterior, X)


@DrawMatheronPaths.register(GaussianModel)
def _draw_paths(model: GaussianModel, *, sample_shape: torch.Size, **_: Any) -> PosteriorPaths:
    return PosteriorPaths(model.joint, model.train_inputs[0], sample_shape)
