"""Gradient-enhanced Kriging: each known partial derivative is a site of its own.

The points of such sites have one more column: 0 for a value, and j + 1 for the slope in input j.
Slopes are per unit of the features.
"""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites, first_equals
from krigopt_gpu.gp.kernels.slopes import WithSlopes
from krigopt_gpu.gp.noise_groups import GroupedPrior
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.released.pickling import fields_of

_STEP = 1e-3


@dataclass(frozen=True)
class GradientPrior(GroupedPrior):
    """A prior of values and slopes. Under noise, the slopes in each input have their own."""

    kernel: WithSlopes

    @classmethod
    def of(cls, prior: Prior) -> "GradientPrior":
        """`prior` with slopes, unless its kernel is too rough to have any."""
        features, fixed = prior.features, prior.fixed
        numeric, noisy = len(features.numeric), prior.noise != "none"
        kernel = WithSlopes(prior.kernel, len(features.owners), numeric, noisy)
        if fixed is not None and noisy:
            free = fixed.new_full([*fixed.shape[:-1], numeric], torch.nan)
            fixed = torch.cat([fixed[..., :-1], free, fixed[..., -1:]], -1)
        penalty = kernel.penalty if prior.penalty == prior.kernel.penalty else prior.penalty
        changes: dict[str, Any] = {"kernel": kernel, "fixed": fixed, "penalty": penalty}
        return cls(**fields_of(prior) | changes)

    def prepare(self, sites: Sites) -> PreparedData:
        return _WithDirections(
            sites, self.features, self.trend, self.noise, self.nugget, self.variance
        )

    def joined(self, values: Sites, slopes: Sites) -> Sites:
        """The sites of `values`, and then the `slopes`, which come in the inputs' own units."""
        spans, inputs = self.features.span, slopes.points[..., -1].long() - 1
        assert spans is not None
        span = spans[..., 0, :].expand(*inputs.shape[:-1], -1).gather(-1, inputs)
        noise = slopes.noise * span.square() if self.noise == "known" else slopes.noise
        scaled = slopes.means * span, slopes.counts, slopes.scatter * span.square(), noise
        values = replace(values, points=torch.nn.functional.pad(values.points, (0, 1)))
        return values.join(Sites(slopes.points, *scaled))

    def has_slopes(self) -> bool:
        """Whether the kernel's curvature between equal points agrees with its differences there."""
        kernel = self.kernel
        parameters = self.parameter_prior.centre[: len(kernel.parameters)]
        steps = torch.eye(kernel.numeric, kernel.width, dtype=torch.float64, device=self.device)
        points = 0.5 + _STEP * torch.cat([steps, -steps])
        values = kernel.between(parameters, points, points).values
        own, across = values.diagonal(), values.diagonal(kernel.numeric)
        by_differences = (own.view(2, -1).sum(0) - 2 * across) / (2 * _STEP) ** 2
        slopes = torch.cat([torch.full_like(steps, 0.5), steps], -1)
        curvature = kernel.between(parameters, slopes, slopes).values.diagonal()
        return torch.allclose(curvature, by_differences, rtol=0.2, atol=1e-6)


class _WithDirections(PreparedData):
    def _described(self, points: Tensor) -> tuple[Tensor, Tensor]:
        features, self._inputs = self.embedding(points[..., :-1]), points[..., -1:].detach()
        self.is_value = (self._inputs == 0).to(points.dtype)
        numbers = [at + 1 for at in self.embedding.numeric]
        numbers += [-1] * (features.shape[-1] - len(numbers))
        directions = (self._inputs == points.new_tensor(numbers)).to(points.dtype)
        # Central differences are exact for a trend of up to the second degree.
        ahead, here, behind = (self.trend.basis(features + s * directions) for s in (1, 0, -1))
        basis = here * self.is_value + (ahead - behind) / 2
        return torch.cat([features, directions.expand_as(features)], -1), basis

    def _variance_of_values(self) -> Tensor:
        assert self.is_value is not None
        sites, kept = self.sites, self.is_value[..., 0]
        values = replace(sites, counts=sites.counts * kept, scatter=sites.scatter * kept)
        return values.mean_and_variance()[1]

    def together(self) -> tuple[Tensor, Tensor]:
        return first_equals(self.sites.points[..., :-1]), self._inputs[..., 0].long()
