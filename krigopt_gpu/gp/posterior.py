"""The Kriging equations solved at given parameters, and the predictions that follow."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import Correlations, Kernel
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.solver import Solution, side_by_side
from krigopt_gpu.numerics.factorization import solve_lower, solve_transposed
from krigopt_gpu.numerics.tensors import dot, product

LEAST_SQUARES = 1e-200
# 1 − kᵀC⁻¹k cannot be told from 0 below this.
_ROUNDING = 1e-16


class Moments(NamedTuple):
    """The latent mean and deviation at some points, each `(..., m)`.

    Attributes:
        vjp: the vector-Jacobian product: from the slopes `(..., m)` of a function in the mean
            and in the deviation to its gradient in the points, `(..., m, d)`.
    """

    mean: Tensor
    deviation: Tensor
    vjp: Callable[[Tensor, Tensor], Tensor]

    @property
    def pull_back(self) -> Callable[[Tensor, Tensor], Tensor]:
        """`vjp`, under the name that released programs use."""
        return self.vjp


class CrossMoments(NamedTuple):
    """The `mean` and `variance` `(..., m)` at some points, beside c others.

    Attributes:
        others: the means of the others, `(..., c)`.
        covariances: between the two sets, `(..., m, c)`.
        vjp: from a function's slopes in mean, variance and covariances to its gradient in the
            points, `(..., m, d)`.
    """

    mean: Tensor
    variance: Tensor
    others: Tensor
    covariances: Tensor
    vjp: Callable[[Tensor, Tensor, Tensor], Tensor]


class Posterior(Solution):
    """A prior conditioned on its sites, with the trend estimated by generalized least squares.

    Attributes:
        ratio: g, `(..., 1)`.
        noise: the noise on the diagonal of C, `(..., n)`; None without noise.
        squares: (y − Fβ)ᵀα, plus the scatter within the sites, `(..., 1)`.
        variance: σ², `(..., 1)`.
    """

    def __init__(
        self,
        prepared: PreparedData,
        kernel: Kernel,
        parameters: Tensor,
        means: Tensor | None,
        variance: Callable[["Posterior"], Tensor],
    ) -> None:
        self.prepared, self.kernel, self.parameters = prepared, kernel, parameters
        self.means = prepared.sites.means if means is None else means
        self._own, diagonal = parameters, prepared.diagonal
        self.noise: Tensor | None = None
        if prepared.noise is not None:
            self._own, self.ratio = parameters[..., :-1], parameters[..., -1:].exp()
            self.noise = self.ratio * prepared.noise
            diagonal = diagonal + self.noise
        self._towards_sites = kernel.towards(self._own, prepared.features)
        self.correlations = self._towards_sites(prepared.features)
        self.correlations.values.diagonal(dim1=-2, dim2=-1).add_(diagonal)

        # Subtracting one of the values spares the digits of data that lie far from 0.
        known = prepared.trend.mean
        self._offset = self.means[..., :1, None] if known is None else known
        centred = self.means.unsqueeze(-1) - self._offset
        super().__init__(self.correlations.values, prepared.basis, centred)
        squares = self.residual.square().sum(-2)
        if self.noise is not None:
            squares = squares + prepared.scatter / self.ratio
        self.squares = squares.clamp_min(LEAST_SQUARES)
        if prepared.unit is not None:
            self.variance = prepared.unit / self.ratio
        else:
            self.variance = variance(self) if prepared.variance is None else prepared.variance

    @property
    def coefficients(self) -> Tensor:
        """β, `(..., p, 1)`."""
        coefficients = dot(self.trend_scale, self.along_trend)
        if coefficients.shape[-2] == 1:
            return coefficients + self._offset
        return torch.cat([coefficients[..., :1, :] + self._offset, coefficients[..., 1:, :]], -2)

    @property
    def resolved(self) -> Tensor:
        """The effective number of sites `(..., 1)`: n − (nugget + jitter) tr C⁻¹, at least 1."""
        whiten = self._maps[0][..., : self.factor.shape[-1]]
        trace = whiten.square().sum((-2, -1)) * (self.prepared.nugget + self.jitter)
        return (self.prepared.size - trace.unsqueeze(-1)).clamp_min(1)

    def moments(self, points: Tensor) -> Moments:
        """Predict at `points` `(..., m, d)`. The deviation includes the trend's uncertainty."""
        features = self.prepared.embedding(points)
        correlations = self._towards_sites(features)
        parts = self._parts(features, correlations.values)
        signed = parts * self._maps[2]
        prior, prior_slope = self.kernel.variances(self._own, features)
        share = ((signed * parts).sum(-1) + prior).clamp_min(_ROUNDING)
        deviation = (share * self.variance).sqrt()

        def vjp(by_mean: Tensor, by_deviation: Tensor) -> Tensor:
            by_share = (by_deviation * deviation).div_(share).unsqueeze(-1)  # twice the slope
            slopes = signed * by_share
            slopes.select(-1, -1).copy_(by_mean)
            gradient = self._through_parts(features, correlations, slopes)
            if prior_slope is not None:
                gradient += prior_slope * by_share / 2
            return self.prepared.embedding.vjp(gradient)

        return Moments(parts[..., -1], deviation, vjp)

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean `(..., m)` and covariance `(..., m, m)` at `points` `(..., m, d)`."""
        features = self.prepared.embedding(points)
        parts = self._parts(features, self._towards_sites(features).values)
        prior = self.kernel.between(self._own, features, features).values
        covariance = prior + product(parts * self._maps[2], parts.mT)
        return parts[..., -1], covariance * self.variance.unsqueeze(-1)

    def shares(self, points: Tensor) -> Tensor:
        """The Kriging weights `(..., m, n)`: each site's share in the mean at `points`."""
        features, size = self.prepared.embedding(points), self.factor.shape[-1]
        parts = self._parts(features, self._towards_sites(features).values).mT
        whitened = parts[..., :size, :] + self.trend_axes @ parts[..., size:-1, :]
        return solve_transposed(self.factor, whitened).mT

    def against(self, points: Tensor, others: Tensor) -> CrossMoments:
        """The joint distribution of `points` `(..., m, d)` and `others` `(..., c, d)`."""
        embedding, signs = self.prepared.embedding, self._maps[2]
        first, second = embedding(points), embedding(others)
        correlations = self._towards_sites(first)
        own = self._parts(first, correlations.values)
        theirs = self._parts(second, self._towards_sites(second).values)
        signed, between = own * signs, self.kernel.between(self._own, first, second)
        prior, prior_slope = self.kernel.variances(self._own, first)
        scale = self.variance.unsqueeze(-1)

        def vjp(by_mean: Tensor, by_variance: Tensor, by_covariances: Tensor) -> Tensor:
            by_variance, by_covariances = by_variance.unsqueeze(-1) * scale, by_covariances * scale
            slopes = 2 * by_variance * signed + (by_covariances @ theirs) * signs
            slopes[..., -1] = by_mean
            gradient = self._through_parts(first, correlations, slopes)
            gradient += between.to_points(by_covariances)
            if prior_slope is not None:
                gradient += prior_slope * by_variance
            return embedding.vjp(gradient)

        variance = ((signed * own).sum(-1) + prior) * self.variance
        covariances = (between.values + product(signed, theirs.mT)) * scale
        return CrossMoments(own[..., -1], variance, theirs[..., -1], covariances, vjp)

    def _through_parts(
        self, features: Tensor, correlations: Correlations, slopes: Tensor
    ) -> Tensor:
        """The gradient in the `features`, from the `slopes` of a function in their `_parts`."""
        from_sites, from_trend, _ = self._maps
        gradient, trend = (
            correlations.to_points(product(slopes, from_sites.mT)),
            self.prepared.trend,
        )
        if trend.terms > 1:
            gradient += trend.vjp(features, slopes @ from_trend.mT)
        return gradient

    def _parts(self, features: Tensor, correlations: Tensor) -> Tensor:
        """[v, u, mean], `(..., m, n + p + 1)`, for the variance σ²(1 − ‖v‖² + ‖u‖²)."""
        from_sites, from_trend, _ = self._maps
        parts, trend = product(correlations, from_sites), self.prepared.trend
        if trend.terms > 1:
            return parts.add_(trend.basis(features) @ from_trend)
        return parts.add_(from_trend)

    @cached_property
    def _maps(self) -> tuple[Tensor, Tensor, Tensor]:
        """The linear maps from correlations and from trend terms to `_parts`, and their signs."""
        size, terms = self.trend_axes.shape[-2:]
        identity = torch.eye(size, dtype=self.factor.dtype, device=self.factor.device)
        whiten = solve_lower(self.factor, identity).mT
        from_sites = side_by_side(whiten, -product(whiten, self.trend_axes), self.weights)
        if terms:
            from_trend = side_by_side(self.trend_scale, self.coefficients)
        else:
            from_trend = identity.new_zeros(1, 1) + self._offset
        signs = identity.new_ones(size + terms + 1)
        signs[:size].neg_()
        signs[-1].zero_()
        return from_sites, torch.nn.functional.pad(from_trend, (size, 0)), signs
