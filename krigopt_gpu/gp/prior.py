"""The Gaussian process prior, and the loss that a fit of its parameters minimizes.

The site means have the covariance σ²C, with C = R + diag(g × noise / counts) for the correlations
R. The parameters are the kernel's, followed by log g if there is noise. The variance σ² has a
closed form, except under known noise, where g determines it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.kernels.base import Kernel, Parameter, Penalty
from krigopt_gpu.gp.likelihoods import CRITERIA, FitCriterion
from krigopt_gpu.gp.penalties import Penalized
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.trends import Trend
from krigopt_gpu.numerics.tensors import as_float64

_LOG_NOISE_RATIO = Parameter(-23.0, 7.0, -4.0, 6.0)


class Loss(NamedTuple):
    """A loss `(...)` and its gradients in the parameters `(..., k)` and the means `(..., n)`."""

    value: Tensor
    by_parameters: Tensor
    by_means: Tensor


class ParameterPrior(NamedTuple):
    """The parameters' bounds, and the centre and the precision of their prior, each `(k,)`."""

    low: Tensor
    high: Tensor
    centre: Tensor
    precision: Tensor


@dataclass(frozen=True)
class Prior:
    """A Gaussian process prior: a model without its data and the values of its parameters.

    Attributes:
        guard: whether a weak prior keeps the parameters from extremes, such as a flat fit.
        nugget: what is added to the diagonal of R to keep it positive definite.
        fixed: the values `(..., k)` that a fit must keep, NaN for the others.
        variance: σ² `(..., 1)` if it is given. Under known noise, log g must then be 0.
        patient: whether `loss` waits for a GPU to add any jitter. If not, it is NaN in that case.
    """

    features: Features
    kernel: Kernel
    device: torch.device
    trend: Trend = field(default_factory=Trend)
    noise: Literal["none", "fitted", "known"] = "none"
    criterion: FitCriterion = CRITERIA["ml"]
    penalty: Penalty | None = None
    guard: bool = True
    nugget: float = 1e-12
    fixed: Tensor | None = None
    variance: Tensor | None = None
    patient: bool = True

    @cached_property
    def parameter_prior(self) -> ParameterPrior:
        """The parameters' bounds and weak prior; its precision is 0 if `guard` is off."""
        parameters = self.kernel.parameters + [_LOG_NOISE_RATIO] * (self.noise != "none")
        with torch.inference_mode(False):
            low, high, centre, deviation = as_float64(parameters, self.device).T
            return ParameterPrior(low, high, centre, deviation**-2 * self.guard)

    def prepare(self, sites: Sites) -> PreparedData:
        """The parts of the Kriging equations that do not depend on the parameters."""
        return PreparedData(
            sites, self.features, self.trend, self.noise, self.nugget, self.variance
        )

    def solve(
        self,
        prepared: PreparedData,
        parameters: Tensor,
        means: Tensor | None = None,
        patient: bool = True,
    ) -> Posterior:
        """The posterior at `parameters` `(..., k)`, for other `means` if they are given."""
        return Posterior(prepared, self.kernel, parameters, means, self._best_variance, patient)

    def loss(self, prepared: PreparedData, parameters: Tensor, means: Tensor | None = None) -> Loss:
        """The criterion plus the weak prior and the penalty; smaller is better."""
        return self.loss_of(self.solve(prepared, parameters, means, self.patient))

    def loss_of(self, posterior: Posterior) -> Loss:
        """The loss at the parameters of a posterior."""
        prepared, parameters = posterior.prepared, posterior.parameters
        slopes = self.criterion.slopes(posterior)
        by_noise = []
        if posterior.noise is not None:
            diagonal = slopes.by_matrix.diagonal(dim1=-2, dim2=-1)
            through_matrix = (diagonal * posterior.noise).sum(-1, keepdim=True)
            by_noise = [through_matrix.mul_(0.5).add_(slopes.by_log_ratio)]
        gradient = posterior.correlations.to_parameters(slopes.by_matrix).mul_(0.5)
        if by_noise:
            gradient = torch.cat([gradient, *by_noise], -1)
        offset = parameters - self.parameter_prior.centre
        prior_slope = offset * self.parameter_prior.precision
        value = slopes.loss.add((prior_slope * offset).sum(-1), alpha=0.5)
        gradient += prior_slope
        if self.penalty is not None:
            ranges = self.kernel.ranges
            cost, slope = self.penalty(parameters[..., :ranges], prepared.size[..., 0])
            value = value + cost
            gradient[..., :ranges] += slope
        if (penalty := self._variance_penalty) is not None:
            cost, slope = penalty.on_variance(posterior.variance, prepared)
            value = value + cost[..., 0]
            if prepared.unit is not None:  # known noise: log σ² falls as log g rises
                gradient[..., -1:] -= slope
        return Loss(value, gradient, slopes.by_means)

    @property
    def _variance_penalty(self) -> Penalized | None:
        penalty = self.penalty
        return penalty if isinstance(penalty, Penalized) and penalty.penalty.variance else None

    def _best_variance(self, posterior: Posterior) -> Tensor:
        plain = self.criterion.variance(posterior)
        if (penalty := self._variance_penalty) is None:
            return plain
        return penalty.best_variance(plain, self.criterion.freedom(posterior), posterior.prepared)
