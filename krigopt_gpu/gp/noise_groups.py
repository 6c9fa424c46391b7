"""A prior whose sites fall into groups, each with a noise variance of its own."""

import copy
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import GroupedKernel
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.prior import Prior


@dataclass(frozen=True)
class GroupedPrior(Prior):
    """The kernel tells the groups apart, and holds their noise relative to that of the rest."""

    kernel: GroupedKernel

    def noise_factors(self, parameters: Tensor, features: Tensor) -> Tensor:
        """The noise variance at `features` `(..., n, D)` over that of the rest, `(..., n)`."""
        member = self.kernel.groups(features)
        if not self.kernel.noisy:
            return torch.ones_like(member[..., 0])
        return (member * parameters[..., None, self.kernel.log_noises]).sum(-1).exp()

    def solve(
        self,
        prepared: PreparedData,
        parameters: Tensor,
        means: Tensor | None = None,
        patient: bool = True,
    ) -> Posterior:
        if prepared.noise is None or not self.kernel.noisy:
            return super().solve(prepared, parameters, means, patient)
        sites, factors = prepared.sites, self.noise_factors(parameters, prepared.features)
        repeats = (sites.counts - 1).clamp_min(0)
        scatter = sites.scatter / (prepared.weights * factors) * prepared.present
        weighted = copy.copy(prepared)
        weighted.noise, weighted.scatter = prepared.noise * factors, scatter.sum(-1, keepdim=True)
        weighted.constant = prepared.constant + (repeats * factors.log()).sum(-1, keepdim=True)
        posterior = super().solve(weighted, parameters, means, patient)
        unexplained = repeats - scatter / (posterior.ratio * posterior.variance)
        assert posterior.noise is not None
        self._add_slopes(posterior, self.kernel.log_noises, posterior.noise, unexplained)
        return posterior

    def _add_slopes(
        self, posterior: Posterior, where: slice, diagonal: Tensor, rest: Tensor | float = 0.0
    ) -> None:
        """Let the gradient know of a parameter for each group that changes C's diagonal.

        `diagonal` `(..., n)` is that derivative, and `rest` twice the loss's at a fixed C.
        """
        through_kernel = posterior.correlations.to_parameters
        member = self.kernel.groups(posterior.prepared.features)

        def to_parameters(weights: Tensor) -> Tensor:
            by_sites = weights.diagonal(dim1=-2, dim2=-1) * diagonal + rest
            gradient = through_kernel(weights)
            gradient[..., where] += (by_sites.unsqueeze(-1) * member).sum(-2)
            return gradient

        posterior.correlations = posterior.correlations._replace(to_parameters=to_parameters)
