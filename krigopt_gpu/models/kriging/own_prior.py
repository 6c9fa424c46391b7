"""Kriging with the prior that a subclass's `forward` returns."""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import torch
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.kernels.base import Correlations, Kernel, Parameter
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.gp.trends import Trend
from krigopt_gpu.models.kriging.state import ModelState


def with_prior(state: ModelState, forward: Callable[[Tensor], MultivariateNormal]) -> ModelState:
    """The data and the noise of `state` under the prior `forward`, as on any `ExactGP`.

    That prior is taken as known, so no trend is estimated beside it.
    """
    data, scale, noisy = state.data, state.variance.detach(), state.prior.noise != "none"
    data = replace(
        data,
        rows=replace(data.rows, noise=state.noise_of_rows) if noisy else data.rows,
        noise="nugget" if data.noise == "nugget" else None,
        known=noisy,
        mean=lambda points: forward(points).mean,
    )
    kernel = _GivenKernel(lambda points: forward(points).covariance_matrix / scale.unsqueeze(-1))
    features, device = Features(state.prior.features.dimension), state.prior.device
    prior = Prior(features, kernel, device, Trend(mean=0.0), data.noise_kind, variance=scale)
    derived = ModelState(data, prior, scale.new_zeros(*data.rows.means.shape[:-1], int(noisy)))
    vars(derived)["noise_at"] = state.noise_at
    return derived


class _GivenKernel(Kernel):
    """The `covariance` of any points `(..., m, d)` among themselves. Only autograd gives slopes."""

    def __init__(self, covariance: Callable[[Tensor], Tensor]) -> None:
        super().__init__([0])
        self._covariance = covariance

    @property
    def parameters(self) -> list[Parameter]:
        return []

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        if first is second:
            return Correlations(self._covariance(first).clone(), _no_closed_form, _no_closed_form)
        batch, count = torch.broadcast_shapes(first.shape[:-2], second.shape[:-2]), first.shape[-2]
        both = torch.cat([each.expand(*batch, -1, -1) for each in (first, second)], -2)
        values = self._covariance(both)[..., :count, count:]
        return Correlations(values, _no_closed_form, _no_closed_form)

    def variances(self, parameters: Tensor, features: Tensor) -> tuple[Tensor, None]:
        return self._covariance(features).diagonal(dim1=-2, dim2=-1), None


def _no_closed_form(weights: Tensor) -> NoReturn:
    raise NotImplementedError("The prior of an overridden forward has no closed-form gradients.")
