"""A model of the broad shape under a hierarchy, whose local models then fit what it leaves.

In many variables a cluster is too small to show even a smooth function's curvature, and under
noise it averages too few values. So inducing points carry the shape that all sites share.
"""

from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import estimate, random_subset
from krigopt_gpu.gp.inducing import InducingPoints, Regression, Sums
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.predictor import Moments, Predictor
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.hierarchical.fitting import FittedHierarchy
from krigopt_gpu.models.hierarchical.layout import Layout
from krigopt_gpu.models.hierarchical.mixture import Mixture

# Up to so many sites exact Kriging is quick, and whoever takes the hierarchy wants it plain.
_PLAIN_UP_TO = 2_000
_EACH_INPUT, _MOST_BY_DEFAULT = 200, 1_500
# By how much a log range may exceed the shortest where the last fit begins.
_MOST_LEAD = 0.5


def default_count(size: int, dimension: int, layout: Layout) -> int:
    """The inducing points for `size` sites. The layouts with a global model take none."""
    if size <= _PLAIN_UP_TO or layout.models != "local":
        return 0
    return min(_EACH_INPUT * dimension, _MOST_BY_DEFAULT, size // 3)


class Underlay:
    """The fitted model of the broad shape. Its smoothness is always fitted, as that decides much.

    Args:
        fitted: from `fit`: the numbers of the inducing points, the parameters and the sums.

    Attributes:
        residuals: the sites, less its means.
        local: the prior of the hierarchy. Distances count in the model's ranges, so that a cluster
            is narrow where the function changes fast.
    """

    def __init__(
        self, options: KrigingOptions, plain: Prior, sites: Sites, fitted: list[Tensor]
    ) -> None:
        index, parameters, *sums = fitted
        prior, features = _with_kernel(options, plain, "blend"), plain.features
        points = InducingPoints(prior.solve(prior.prepare(sites.take(index)), parameters))
        self.regression = Regression(points, Sums(*sums), len(sites.means))
        self.residuals = replace(sites, means=sites.means - self.regression.means(sites.points))
        logs = parameters[: prior.kernel.ranges]
        assert features.span is not None
        features = replace(features, span=features.span * (logs - logs.median()).exp())
        # With a range for each input, small models would find patterns in pure noise.
        options = replace(options, isotropic=options.isotropic or plain.noise != "none")
        self.local = options.prior(features, plain.noise, plain.device)

    @staticmethod
    def fit(options: KrigingOptions, plain: Prior, sites: Sites, count: int) -> list[Tensor]:
        """Draw `count` inducing points, fit the parameters to them, and sum over all sites."""
        part = sites.take(index := random_subset(sites, count))
        rough, prior = (_with_kernel(options, plain, name) for name in ("matern52", "blend"))
        first, ranges = estimate(rough, part), prior.kernel.ranges
        if plain.noise != "none":
            # A fit begins on few sites. An input that their noise hides stays switched off.
            first[:ranges].clamp_(max=first[:ranges].min() + _MOST_LEAD)
        start = torch.cat([first[:ranges], first.new_zeros(1), first[ranges:]])
        parameters = estimate(prior, part, starts=start[None])
        points = InducingPoints(prior.solve(prior.prepare(part), parameters))
        return [index, parameters, *points.sums(sites)]


class Underlaid(Mixture):
    """An underlay, plus the hierarchy of its residuals if that predicts them at all."""

    def __init__(self, hierarchy: FittedHierarchy, layout: Layout, underlay: Underlay) -> None:
        regression, residuals = underlay.regression, underlay.residuals
        super().__init__(hierarchy, underlay.local.features(residuals.points), layout)
        alone, (error, doubt) = residuals.means.square().mean(), self.cross_validated
        self._exact, count = hierarchy.top.noise is None, hierarchy.parameters.shape[-1]
        # Errors at new points exceed those at the sites, by Akaike's factor for each of the fits.
        size = (len(residuals.means) / self.exists.sum().clamp_min(1)).clamp_min(2 * count)
        self._optimism = regression.optimism * (size + count) / (size - count)
        self._of_regression = alone * (1 - regression.signal) / residuals.counts.reciprocal().mean()
        self._corrects = self._exact or bool(error < alone)
        self._error = (error if self._corrects else alone) * regression.optimism
        # Small models take for noise much of what the regression leaves out. That stays in doubt.
        explained = (alone - error + doubt) * self._corrects
        self._unexplained = (alone * regression.signal - explained).clamp_min(0)
        self._under = regression.predictor(self._unexplained)

    @property
    def footprint(self) -> int:
        return max(super().footprint, len(self._under.signs))

    @property
    def error(self) -> Tensor:
        return self._error

    @property
    def correlating(self) -> Predictor:
        return self._under

    @cached_property
    def noise(self) -> Tensor:
        pooled = super().noise
        if self.hierarchy.prior.noise != "fitted":
            return pooled
        return (pooled * self._corrects - self._unexplained).maximum(self._of_regression)

    def moments(self, points: Tensor) -> Moments:
        under = self._under.moments(points)
        if not self._corrects:
            return under
        # Exact residuals are known at the sites, so the regression's own doubt does not count.
        local, weight = super().moments(points), float(not self._exact)
        factor = self._optimism if self._exact else 1.0
        deviation = (factor * local.deviation.square() + weight * under.deviation.square()).sqrt()

        def vjp(by_mean: Tensor, by_deviation: Tensor) -> Tensor:
            by_square = by_deviation / deviation.clamp_min(1e-150)
            gradient = local.vjp(by_mean, by_square * factor * local.deviation)
            return gradient + under.vjp(by_mean, by_square * weight * under.deviation)

        return Moments(under.mean + local.mean, deviation, vjp)


def _with_kernel(options: KrigingOptions, plain: Prior, kernel: str) -> Prior:
    options = replace(options, kernel=kernel, form=None, penalty=None)
    return options.prior(plain.features, plain.noise, plain.device)
