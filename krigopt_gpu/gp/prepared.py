"""The parts of the Kriging equations that a fit computes only once."""

import math
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.trends import Trend

# Padding is a site observed with so much noise that it says nothing.
PADDING_NOISE = 1e40


class PreparedData:
    """The sites with their features, trend basis and noise weights.

    Attributes:
        features: `(..., n, D)`.
        basis: the trend's terms, `(..., n, p)`.
        present: 1 for a site and 0 for padding, `(..., n)`.
        size: the number of sites, `(..., 1)`.
        observations: the number of values that count in the likelihood, `(..., 1)`.
        diagonal: the nugget on the diagonal of R, `(..., n)`.
        weights: the noise of one replication per unit of g, `(..., n)`, if there is noise.
        noise: the noise of each mean per unit of g, `(..., n)`; None without noise.
        scatter: the sum of squares within the sites, each divided by its noise, `(..., 1)`.
        unit: σ²g under known noise, `(..., 1)`; else None.
        variance: σ² `(..., 1)` if it is given; else None.
        is_value: 1 for a value and 0 for a slope, `(..., n, 1)`; None if all sites are values.
    """

    is_value: Tensor | None = None

    def __init__(
        self,
        sites: Sites,
        embedding: Features,
        trend: Trend,
        noise: str,
        nugget: float,
        variance: Tensor | None = None,
    ) -> None:
        self.sites, self.embedding, self.trend, self.nugget = sites, embedding, trend, nugget
        self.variance = variance
        self.features, self.basis = self._described(sites.points)
        absent = sites.counts == 0
        self.present = (~absent).to(sites.counts.dtype)
        self.size = self.observations = self.present.sum(-1, keepdim=True)
        self.diagonal = torch.full_like(self.present, nugget).masked_fill_(absent, PADDING_NOISE)
        self.noise: Tensor | None = None
        self.unit: Tensor | None = None
        if noise == "none":
            return
        self.weights = sites.noise
        if noise == "known":
            typical = (sites.noise * self.present).sum(-1, keepdim=True) / self.size
            # At the centre of its prior, g then makes σ² about the variance of the data.
            unit = 0.02 * self._variance_of_values() + 1e-3 * typical
            self.unit = unit.clamp_min(1e-200) if variance is None else variance
            self.weights = (sites.noise / self.unit).clamp_min(1e-100)
        self.noise = (self.weights / sites.counts).masked_fill(absent, 0.0)
        self.observations = sites.counts.sum(-1, keepdim=True)
        self.scatter = (sites.scatter / self.weights * self.present).sum(-1, keepdim=True)

    def _described(self, points: Tensor) -> tuple[Tensor, Tensor]:
        features = self.embedding(points)
        return features, self.trend.basis(features)

    def _variance_of_values(self) -> Tensor:
        return self.sites.mean_and_variance()[1]

    def together(self) -> tuple[Tensor, Tensor] | None:
        """If sites can share a point: the first one there and each one's place, both `(..., n)`."""
        return None

    @cached_property
    def constant(self) -> Tensor:
        """The terms of −2 log likelihood that depend on no parameter, `(..., 1)`."""
        constant = self.observations * math.log(2 * math.pi)
        if self.noise is None:
            return constant
        counts = self.sites.counts.masked_fill(self.present == 0, 1.0)
        return constant + ((counts - 1) * self.weights.log() + counts.log()).sum(-1, keepdim=True)
