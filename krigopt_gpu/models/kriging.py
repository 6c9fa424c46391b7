"""Kriging as a GPyTorch and BoTorch model."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from botorch.models.gpytorch import BatchedMultiOutputGPyTorchModel
from botorch.models.model import FantasizeMixin
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.models import ExactGP
from linear_operator import to_linear_operator
from torch import Tensor

from krigopt_gpu.models.features import Features
from krigopt_gpu.models.fitting import estimate
from krigopt_gpu.models.process import Process
from krigopt_gpu.models.sites import collapse, first_equals
from krigopt_gpu.models.solution import Moments, Solution
from krigopt_gpu.models.structure import Structure
from krigopt_gpu.numerics.tensors import as_float64


class Kriging(ExactGP, BatchedMultiOutputGPyTorchModel, FantasizeMixin):
    """A Gaussian process whose trend is estimated by generalized least squares."""

    def __init__(
        self,
        train_X: Any,
        train_Y: Any,
        *,
        noise: str | None = None,
        categorical: Sequence[int] = (),
        **options: Any,
    ) -> None:
        points = as_float64(train_X)
        values = as_float64(train_Y, points.device).reshape(points.shape[:-1])
        super().__init__(points, values, GaussianLikelihood())
        self._set_dimensions(points, values.unsqueeze(-1))
        self.sites = collapse(
            points, values, first_equals(points), torch.ones_like(values)
        ).compact()
        low = points.amin(-2, keepdim=True)
        span = points.amax(-2, keepdim=True) - low
        levels = {column: points[..., column].unique() for column in categorical}
        features = Features(points.shape[-1], low, span.masked_fill(span == 0, 1.0), levels)
        noisy = noise is not None or bool(self.sites.scatter.any())
        self.structure = Structure(**options)
        self.process = self.structure.process(
            features, "fitted" if noisy else "none", points.device
        )

    @classmethod
    def around(cls, process: Process, solution: Solution) -> Self:
        """The model of a solution that was found elsewhere."""
        model = cls(solution.system.sites.points, solution.means)
        model.process = process
        model.adopt(solution)
        return model

    def adopt(self, solution: Solution) -> None:
        """Take the data and the parameters of another solution of the same process."""
        self.solution = solution

    def fit(self) -> Self:
        """Estimate the parameters."""
        parameters = estimate(self.process, self.sites)
        self.adopt(self.process.solve(self.process.system(self.sites), parameters))
        return self.eval()

    def moments(self, points: Tensor) -> Moments:
        """The latent mean and deviation at `points` `(..., m, d)`, with closed-form gradients."""
        return self.solution.moments(points)

    def predict(self, points: Any) -> tuple[Any, Any]:
        """The latent mean and standard deviation."""
        mean, deviation, _ = self.moments(as_float64(points, self.process.device))
        if isinstance(points, Tensor):
            return mean, deviation
        return mean.cpu().numpy(), deviation.cpu().numpy()

    def __call__(self, points: Tensor) -> MultivariateNormal:
        mean, covariance = self.solution.joint(points)
        return MultivariateNormal(mean, to_linear_operator(covariance))
