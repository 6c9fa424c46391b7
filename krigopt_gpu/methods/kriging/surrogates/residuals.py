"""The local model of a calibration: Kriging of each residual, and their mean square from that.

The square of a noisy residual is too large by the noise's variance, and is far less smooth than the
residual. So the squares are taken of the models' means, as DFO-LS does (Cartis and others, 2019).
"""

import math
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.kernels.local import NOISE, LocalPoints
from krigopt_gpu.gp.mixed_model import MixedModel
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.surrogates.local_model import LocalModel, Surroundings
from krigopt_gpu.numerics.tensors import dot, lengths, quantile, take, totals

# Exact residuals begin with this share of the usual noise, which a rugged simulation can raise.
_EXACT_NOISE = 1e-3


def residuals_at(task: Task, group: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
    """The means `(runs, n, m)` of the residuals in the groups `index` `(runs, n)`, and the scatter.

    Both are scaled so that a sum over the m residuals is their average.
    """
    told = task.utility.residuals_in(task.history.told) / math.sqrt(task.utility.residuals)
    done = told.isfinite().all(-1, keepdim=True)
    means = totals(told.where(done, 0.0), group) / totals(done.long(), group).clamp_min(1)
    squares = (told - take(means, group)).where(done, 0.0).square().sum(-1)
    return take(means, index), totals(squares, group).gather(1, index)


class ResidualModel(LocalModel):
    """All residuals share one covariance, so that hundreds cost little more than one.

    Args:
        sites: those of the mean square, which sets the `unit`.
        residuals, scatter: from `residuals_at`.
    """

    def __init__(
        self,
        around: Surroundings,
        sites: Sites,
        components: Tensor,
        residuals: Tensor,
        scatter: Tensor,
        fewest: int,
        exact: bool,
    ) -> None:
        present, self._exact = sites.counts[0] > 0, exact
        nearest = residuals[:, :fewest].where(present[:, :fewest, None], math.nan)
        self._usual = quantile(nearest, 0.5, 1).nan_to_num()
        spread = quantile(lengths(nearest - self._usual), 0.8, 1).nan_to_num()
        self._spread = spread.clamp_min(1e-75)
        columns = ((residuals - self._usual) / self._spread).clamp(-1e6, 1e6)
        self._columns = columns.where(present.unsqueeze(-1), 0.0)
        self._scatter = (scatter / self._spread[:, 0].square()).where(present, 0.0)
        sites = replace(sites, noise=sites.noise * (_EXACT_NOISE if exact else 1.0))
        super().__init__(around, sites, components, None, fewest, exact)

    @cached_property
    def at_centre(self) -> Tensor:
        """The residuals at the centre, `(runs, 1, m)`."""
        return self._residuals(self._from_centre)[0]

    @cached_property
    def jacobian(self) -> Tensor:
        """The residuals' gradients `(runs, m, o)` at the centre, in local coordinates."""
        return self._slopes(self._solved.weights) * self._spread

    @property
    def variance(self) -> Tensor:
        """The variance `(runs, 1)` of one replication's residuals, averaged over them."""
        offset = self._seed_offset * self._spread[:, 0].square()
        return (self._variances.sum(-1, keepdim=True) + offset)[0]

    @property
    def centre_mean(self) -> Tensor:
        return dot(self.at_centre, self.at_centre)[None, ..., 0]

    @property
    def noise(self) -> Tensor:
        """The region must be so wide that the residuals change by about as much as their noise."""
        return self._variances * self._variances.sum(-1, keepdim=True) / self.unit.square()

    @property
    def unbeatable(self) -> Tensor:
        """In which runs `(runs, 1)` the fit is already within one replication's noise."""
        return self.centre_mean[0] < self.variance

    def information(self) -> Tensor:
        """JᵀJ `(runs, o, o)` in local coordinates, less what the noise in the slopes adds to it."""
        if self._exact:
            return self.jacobian.mT @ self.jacobian
        by_site = self._slopes(self._solved.precision) * self._spread
        noise = (self._components[..., None, NOISE] @ self._diagonals[..., :-1, :])[0]
        return self.jacobian.mT @ self.jacobian - (by_site.mT * noise) @ by_site

    def change(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Exact steps are not held back by the models' doubt, since each one mends the slopes."""
        located = self._around.locate(points)
        covariances = self._kernel.between(located).sub_(self._from_centre)
        moves = covariances @ self._solved.weights * self._spread
        change = dot(moves, 2 * self.at_centre + moves)[..., 0] / self.unit
        if self._exact:
            return change, torch.zeros_like(change)
        variance = self._kernel.of_change(located) - self._solved.explained(covariances)
        doubt = variance.clamp_min_(0.0).sqrt_() * self._spread[:, 0]
        return change, doubt * (2 * lengths(self.at_centre + moves)[..., 0] + doubt) / self.unit

    def gradients(self, points: LocalPoints) -> Tensor:
        pull = 2 * self._residuals(self._kernel.between(points)) * self._spread
        weights = self._solved.weights @ pull.mT / self.unit.unsqueeze(-1)
        return self._kernel.gradients(points, weights)

    def bends(self, points: LocalPoints) -> Tensor:
        """The gradients of the squared tangents, which have the Gauss-Newton curvature."""
        tangents = self.at_centre + points.z @ self.jacobian.mT
        return 2 * tangents @ self.jacobian / self.unit.unsqueeze(-1)

    @property
    def _variances(self) -> Tensor:
        return super().noise * self._spread[:, 0].square()

    def _slopes(self, weights: Tensor) -> Tensor:
        """The gradients `(runs, k, o)` at the centre, for each column of `weights`."""
        centre = self._around.at(self._around.basis.centre.local.expand(-1, weights.shape[-1], -1))
        return self._kernel.gradients(centre, weights)[0]

    def _residuals(self, covariances: Tensor) -> Tensor:
        solved = self._solved
        return self._usual + (solved.constant + covariances @ solved.weights) * self._spread

    def _solve(self, sites: Sites) -> None:
        self._sites, present = replace(sites, scatter=self._scatter[None]), sites.counts > 0
        self._solved = MixedModel(self._covariance(), self._columns[None, ..., 0], present, None)
        self._solved.share_with(self._columns)
