"""Gaussian processes derived from a posterior without a new factorization."""

from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.predictor import JointMoments, Moments, Predictor
from krigopt_gpu.models.paths import Joint
from krigopt_gpu.numerics.factorization import cholesky, solve_lower
from krigopt_gpu.numerics.hashing import row_keys


@dataclass(frozen=True)
class Fantasy:
    """A process conditioned on q more observations. It reuses its `parent`'s Cholesky factor.

    Attributes:
        parent: from points to their mean and covariance before these observations.
        points: `(..., q, d)`.
        values: `(..., q)`, perhaps with more leading axes.
        noise: the variance of each value, `(..., q)`.
        variance: σ² `(..., 1)`, the scale of any jitter.
    """

    parent: Joint
    points: Tensor
    values: Tensor
    noise: Tensor
    variance: Tensor

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        q, scale = self.points.shape[-2], self.variance.unsqueeze(-1)
        batch = torch.broadcast_shapes(self.points.shape[:-2], points.shape[:-2])
        both = torch.cat([each.expand(*batch, -1, -1) for each in (self.points, points)], -2)
        mean, covariance = self.parent(both)
        factor, _ = cholesky((covariance[..., :q, :q] + torch.diag_embed(self.noise)) / scale)
        factor = factor * scale.sqrt()
        gain = solve_lower(factor, covariance[..., :q, q:])
        surprise = solve_lower(factor, (self.values - mean[..., :q]).unsqueeze(-1))
        return mean[..., q:] + (gain * surprise).sum(-2), covariance[..., q:, q:] - gain.mT @ gain


@dataclass(frozen=True)
class NuggetEffect:
    """Predictions whose noise, of the variance `nugget` `(..., 1)`, belongs to the process.

    They pass through the sites, and jump to the smooth prediction beside them.
    """

    predictor: Predictor
    sites: Sites
    nugget: Tensor

    def moments(self, points: Tensor) -> Moments:
        smooth, (free, observed) = self.predictor.moments(points), self._at_sites(points)
        deviation = (smooth.deviation.square() + self.nugget).sqrt()

        def vjp(by_mean: Tensor, by_deviation: Tensor) -> Tensor:
            through_root = by_deviation * smooth.deviation / deviation
            return smooth.vjp(by_mean * free, through_root * free)

        return Moments(smooth.mean * free + observed, deviation * free, vjp)

    def joint(self, points: Tensor) -> JointMoments:
        smooth, (free, observed) = self.predictor.joint(points), self._at_sites(points)
        covariance = smooth.covariance + _same(points, points) * self.nugget.unsqueeze(-1)
        both_free = free.unsqueeze(-1) * free.unsqueeze(-2)
        return JointMoments(
            smooth.mean * free + observed,
            covariance * both_free,
            lambda by_mean, by_covariance: smooth.vjp(by_mean * free, by_covariance * both_free),
        )

    def _at_sites(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """0 for a point that is a site and 1 for another, and the site's mean; each `(..., m)`."""
        hits = _same(points, self.sites.points) * self.sites.counts.sign().unsqueeze(-2)
        return 1 - hits.sum(-1), (hits * self.sites.means.unsqueeze(-2)).sum(-1)


@dataclass(frozen=True)
class Cautious:
    """A process with its variances times `inflation`, plus `blur`; both are `(..., 1)`.

    Where the matrix is nearly singular, the nugget acts as noise that the sites seem to average
    away, and the plain variance falls far below the true errors.
    """

    plain: Predictor | NuggetEffect
    inflation: Tensor
    blur: Tensor

    def moments(self, points: Tensor) -> Moments:
        mean, plain, vjp = self.plain.moments(points)
        deviation = (plain.square() * self.inflation + self.blur).sqrt()
        return Moments(
            mean,
            deviation,
            lambda by_mean, by_sd: vjp(by_mean, by_sd * self.inflation * plain / deviation),
        )

    def joint(self, points: Tensor) -> JointMoments:
        (mean, covariance, vjp), inflation = self.plain.joint(points), self.inflation.unsqueeze(-1)
        blur = torch.diag_embed(self.blur.expand(*self.blur.shape[:-1], points.shape[-2]))
        return JointMoments(
            mean,
            covariance * inflation + blur,
            lambda by_mean, by_covariance: vjp(by_mean, by_covariance * inflation),
        )


def _same(first: Tensor, second: Tensor) -> Tensor:
    return row_keys(first.detach()).unsqueeze(-1) == row_keys(second.detach()).unsqueeze(-2)
