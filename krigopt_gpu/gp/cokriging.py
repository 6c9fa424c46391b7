"""Co-Kriging: one Gaussian process over levels that differ in their means and in their noise.

The level is a categorical input whose features come last. `Autoregressive` is the kernel.
"""

import copy
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.kernels.levels import Autoregressive
from krigopt_gpu.gp.noise_groups import GroupedPrior
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.trends import Trend


@dataclass(frozen=True)
class LevelTrend(Trend):
    """A trend whose last terms are the offsets of the `cheap` levels from the last level."""

    cheap: int = 0

    @property
    def terms(self) -> int:
        return self._shared.terms + self.cheap

    def basis(self, features: Tensor) -> Tensor:
        indicators = features[..., -self.cheap - 1 : -1].detach().sign()
        return torch.cat([self._shared.basis(features), indicators], -1)

    def vjp(self, features: Tensor, weights: Tensor) -> Tensor:
        if not self.degree:
            return weights.new_zeros(())
        return self._shared.vjp(features, weights[..., : -self.cheap])

    def names(self, inputs: list[str]) -> list[str]:
        return self._shared.names(inputs) + [f"level {at}" for at in range(self.cheap)]

    def unscaled(self, coefficients: Tensor, low: Tensor, span: Tensor) -> Tensor:
        shared = self._shared.unscaled(coefficients[..., : -self.cheap], low, span)
        return torch.cat([shared, coefficients[..., -self.cheap :]], -1)

    @property
    def _shared(self) -> Trend:
        return Trend(self.degree, self.numeric, squares=self.squares)


@dataclass(frozen=True)
class CoKrigingPrior(GroupedPrior):
    """A prior in which each level has a nugget, and any fitted noise, of its own."""

    kernel: Autoregressive

    def solve(
        self,
        prepared: PreparedData,
        parameters: Tensor,
        means: Tensor | None = None,
        patient: bool = True,
    ) -> Posterior:
        # Among dense exact points the nugget rules the likelihood. Were it one number for all, the
        # fit would make it smaller for a cheap level by inflating that level's variance.
        variances = self.kernel.variances(parameters, prepared.features)[0]
        scaled = copy.copy(prepared)
        scaled.diagonal = prepared.diagonal * variances.where(prepared.present > 0, 1.0)
        posterior = super().solve(scaled, parameters, means, patient)
        self._add_slopes(posterior, self.kernel.log_scales, 2 * scaled.diagonal * prepared.present)
        return posterior


def level_last(features: Features, column: int) -> Features:
    """The same features, with those of the categorical input in `column` last."""
    others = {at: values for at, values in features.categories.items() if at != column}
    return replace(features, categories=others | {column: features.categories[column]})
