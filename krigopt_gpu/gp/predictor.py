"""Predictions from the solved Kriging equations, and their gradients in closed form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.kernels.base import Correlations, Kernel
from krigopt_gpu.gp.trends import Trend
from krigopt_gpu.numerics.tensors import product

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


class JointMoments(NamedTuple):
    """The `mean` `(..., m)` and `covariance` `(..., m, m)`, with a `vjp` as that of `Moments`."""

    mean: Tensor
    covariance: Tensor
    vjp: Callable[[Tensor, Tensor], Tensor]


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


@dataclass(frozen=True)
class Predictor:
    """All that a prediction needs: two linear maps take a point to its `parts`.

    Attributes:
        parameters: the kernel's, `(..., k)`.
        sites: their features, `(..., n, D)`.
        from_sites: the map from a point's correlations with the sites, `(..., n, n + p + 1)`.
        from_trend: the map from its trend terms, `(..., p, n + p + 1)`; one row if p is 0.
        signs: those of the parts' squares in the variance, `(n + p + 1,)`.
        variance: σ², `(..., 1)`.
    """

    embedding: Features
    trend: Trend
    kernel: Kernel
    parameters: Tensor
    sites: Tensor
    from_sites: Tensor
    from_trend: Tensor
    signs: Tensor
    variance: Tensor

    @cached_property
    def towards_sites(self) -> Callable[[Tensor], Correlations]:
        """From features `(..., m, D)` to their correlations with the sites."""
        return self.kernel.towards(self.parameters, self.sites)

    def of_run(self, run: int) -> "Predictor":
        """One of a batch `(runs,)` whose runs share their kernel and their input scaling."""
        names = ("parameters", "sites", "from_sites", "from_trend", "variance")
        return replace(self, **{name: getattr(self, name)[run] for name in names})

    def trend_at(self, features: Tensor) -> Tensor:
        """The fitted trend `(..., m)`, or `(..., 1)` if it is constant."""
        coefficients = self.from_trend[..., -1:]
        terms = self.trend.basis(features) @ coefficients if self.trend.terms > 1 else coefficients
        return terms[..., 0]

    def mean(self, points: Tensor) -> Tensor:
        """The posterior mean `(..., m)`, without the cost of the variance."""
        features = self.embedding(points)
        own = product(self.towards_sites(features).values, self.from_sites[..., -1:])
        return own.squeeze(-1) + self.trend_at(features)

    def moments(self, points: Tensor) -> Moments:
        """Predict at `points` `(..., m, d)`. The deviation includes the trend's uncertainty."""
        features = self.embedding(points)
        correlations = self.towards_sites(features)
        parts = self.parts(features, correlations.values)
        signed = parts * self.signs
        prior, prior_slope = self.kernel.variances(self.parameters, features)
        share = ((signed * parts).sum(-1) + prior).clamp_min(_ROUNDING)
        deviation = (share * self.variance).sqrt()

        def vjp(by_mean: Tensor, by_deviation: Tensor) -> Tensor:
            by_share = (by_deviation * deviation).div_(share).unsqueeze(-1)  # twice the slope
            slopes = signed * by_share
            slopes.select(-1, -1).copy_(by_mean)
            gradient = self._through_parts(features, correlations, slopes)
            if prior_slope is not None:
                gradient += prior_slope * by_share / 2
            return self.embedding.vjp(gradient)

        return Moments(parts[..., -1], deviation, vjp)

    def joint(self, points: Tensor) -> JointMoments:
        """The latent mean and covariance at `points` `(..., m, d)`."""
        features = self.embedding(points)
        correlations = self.towards_sites(features)
        parts, scale = self.parts(features, correlations.values), self.variance.unsqueeze(-1)
        signed, among = parts * self.signs, self.kernel.between(self.parameters, features, features)

        def vjp(by_mean: Tensor, by_covariance: Tensor) -> Tensor:
            weights = (by_covariance + by_covariance.mT) * scale
            slopes = weights @ signed
            slopes.select(-1, -1).copy_(by_mean)
            gradient = self._through_parts(features, correlations, slopes)
            return self.embedding.vjp(gradient + among.to_points(weights))

        return JointMoments(parts[..., -1], (among.values + product(signed, parts.mT)) * scale, vjp)

    def against(self, points: Tensor, others: Tensor) -> CrossMoments:
        """The joint distribution of `points` `(..., m, d)` and `others` `(..., c, d)`."""
        embedding, signs = self.embedding, self.signs
        first, second = embedding(points), embedding(others)
        correlations = self.towards_sites(first)
        own = self.parts(first, correlations.values)
        theirs = self.parts(second, self.towards_sites(second).values)
        signed, between = own * signs, self.kernel.between(self.parameters, first, second)
        prior, prior_slope = self.kernel.variances(self.parameters, first)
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
        """The gradient in the `features`, from the `slopes` of a function in their `parts`."""
        gradient = correlations.to_points(product(slopes, self.from_sites.mT))
        if self.trend.terms > 1:
            gradient += self.trend.vjp(features, slopes @ self.from_trend.mT)
        return gradient

    def parts(self, features: Tensor, correlations: Tensor) -> Tensor:
        """[v, u, mean], `(..., m, n + p + 1)`, for the variance σ²(1 − ‖v‖² + ‖u‖²)."""
        parts, trend = product(correlations, self.from_sites), self.trend
        if trend.terms > 1:
            return parts.add_(trend.basis(features) @ self.from_trend)
        return parts.add_(self.from_trend)
