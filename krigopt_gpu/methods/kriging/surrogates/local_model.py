"""Kriging of some outputs near the trust region, in the region's coordinates."""

import math
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.kernels.local import (
    JOINT,
    NOISE,
    SEED,
    LocalBasis,
    LocalKernel,
    LocalPoints,
    matrices_of,
)
from krigopt_gpu.gp.mixed_model import MixedModel, improved
from krigopt_gpu.methods.kriging.regions.ellipsoid import Ellipsoid
from krigopt_gpu.methods.kriging.surrogates.links import LogLink
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import quantile


class Surroundings:
    """What the models of all outputs share: the sites' places around the `ellipsoid`.

    Args:
        local: their coordinates `(runs, n, D)`.
        counts, seeds: for `matrices_of`.
    """

    def __init__(
        self, ellipsoid: Ellipsoid, local: Tensor, counts: Tensor, seeds: Tensor | None
    ) -> None:
        self.basis = LocalBasis(ellipsoid.axes / ellipsoid.widths.unsqueeze(1), local)
        self.matrices = matrices_of(self.basis, counts, seeds)
        self._ellipsoid, self._latest = ellipsoid, (ellipsoid.point, self.basis.centre)

    def at(self, local: Tensor) -> LocalPoints:
        """`local` coordinates `(runs, m, o or D)` for the kernel; the choices are the centre's."""
        missing = self.basis.points.shape[-1] - local.shape[-1]
        return LocalPoints(self.basis, torch.nn.functional.pad(local, (0, missing)))

    def locate(self, points: Tensor) -> LocalPoints:
        """Like `at`, for `points` `(runs, m, d)`. It keeps the latest, since each output asks."""
        if points is self._ellipsoid.point:
            return self.basis.centre
        if points is not self._latest[0]:
            self._latest = points, LocalPoints(self.basis, self._ellipsoid.to_local(points))
        return self._latest[1]


class LocalModel:
    """Some outputs around each run's ellipsoid. Its methods speak in units of `unit`.

    Each output has a model of its own. They stand on a leading axis, which the shapes leave out.

    Args:
        sites: in local coordinates, the nearest first.
        link: for limited outputs, the scale on which they are modelled.
        fewest: how many of the nearest sites set the unit.

    Attributes:
        unit: the spread of the nearest values, `(runs, 1)`.
        flat: whether most of those values are equal, `(runs, 1)`.
        limits: a limited output's, on the model's scale, `(runs, 1, 2)`.
    """

    def __init__(
        self,
        around: Surroundings,
        sites: Sites,
        components: Tensor,
        link: LogLink | None,
        fewest: int,
        exact: bool,
    ) -> None:
        self._around, self._matrices, self._components = around, around.matrices, components
        self._kernel = LocalKernel(around.basis, components)
        self._features = around.basis.sites.features
        self._outlier: Tensor | float | None = None if exact else TUNING.outlier_deviations
        self._noise_unit: Tensor | float = 1.0
        latent = sites.means if link is None else link.first_guess(sites)
        self._set_unit(latent.where(sites.counts > 0, math.nan)[..., :fewest], latent, sites)
        if link is not None:
            limits = (link.limits - self._middle.unsqueeze(-1)) / self.unit.unsqueeze(-1)
            # A constant output has hardly any unit, and the price of its limit would overflow.
            self.limits = limits.where(limits.isinf(), limits.clamp(-1e50, 1e50))
        if link is None or exact:
            self._solve(replace(sites, means=latent))
        else:
            self._outlier = torch.where(link.counts, math.inf, TUNING.outlier_deviations)
            for number in range(TUNING.newton_steps - 1):
                if number:
                    latent = link.bounded(self._middle + self.unit * self._site_means(), sites)
                self._solve(link.linearized(sites, latent))
        self._from_centre = self._kernel.between(around.basis.centre)
        if link is not None and not exact:
            self._noise_unit = link.relative_noise(self.centre_mean)

    @property
    def centre_mean(self) -> Tensor:
        """The mean `(runs, 1)` at the centre, in the output's own units or those of its link."""
        return self._middle + self.unit * self._at_centre[0]

    @property
    def noise(self) -> Tensor:
        """The three variances `(runs, 3)` that blur a comparison within the region, for one value.

        They are the independent noise, and the slope and the rough part of a shared seed.
        """
        constant, rising, steep = self._components[..., NOISE].split(1, -1)
        own = (constant + rising / 2 + steep / 4) * self._noise_unit
        return torch.cat([own, self._components[..., SEED][..., 2:] * self._shares_seeds], -1)

    @property
    def unbeatable(self) -> Tensor | bool:
        """In which runs `(runs, 1)` no other part of the space can be clearly better."""
        return False

    @cached_property
    def one_value(self) -> Tensor:
        """The variance `(runs, 1)` of one value near the centre, with a seed of its own."""
        return self.noise.sum(-1, keepdim=True) + self._seed_offset

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and deviation `(runs, m)` at `points` `(runs, m, d)`."""
        if (located := self._around.locate(points)) is self._around.basis.centre:
            return self._at_centre
        return self._predict(located, self._kernel.between(located))

    def change(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and deviation `(runs, m)` of the change from the centre to `points`."""
        located = self._around.locate(points)
        covariances = self._kernel.between(located).sub_(self._from_centre)
        variance = self._kernel.of_change(located) - self._solved.explained(covariances)
        return (covariances @ self._solved.weights)[..., 0], variance.clamp_min_(0.0).sqrt_()

    def gradients(self, points: LocalPoints) -> Tensor:
        """The mean's gradients `(runs, m, o)` in local coordinates."""
        return self._kernel.gradients(points, self._solved.weights)

    def bends(self, points: LocalPoints) -> Tensor:
        """The gradients whose differences count as curvature."""
        return self.gradients(points)

    def next_components(self) -> Tensor:
        """The variance components `(runs, j)` after one more step, for the next round."""
        sites, solved, components = self._sites, self._solved, self._components
        by_features = self._around.basis.owners.mT @ solved.of_features(self._features)
        missing = NOISE.start - JOINT.start - self._matrices.shape[1]
        by_matrices = torch.nn.functional.pad(
            solved.of_matrices(self._matrices), (0, 0, 0, missing)
        )
        sums = torch.cat([by_features, by_matrices, solved.of_diagonals(self._diagonals)], -2)
        if not self._shares_seeds:  # the scatter of replications tells of their noise too
            noises = self._diagonals[..., :-1, :] * sites.counts.clamp_min(1.0).unsqueeze(-2)
            variances = (components[..., None, NOISE] @ noises).squeeze(-2)
            freedom = (sites.counts - 1).clamp_min(0.0)
            within = torch.stack([sites.scatter / variances.square(), freedom / variances], -1)
            sums[..., NOISE, :] += noises @ within
        found = improved(components, sums, TUNING.component_freedom)
        return found.where(sums[..., 1] > 0, components)

    @property
    def _shares_seeds(self) -> bool:
        return self._matrices.shape[1] > JOINT.stop - JOINT.start

    @property
    def _seed_offset(self) -> Tensor:
        """The variance `(runs, 1)` of what a shared seed adds to all points alike."""
        return self._components[..., SEED][..., :1] * self._shares_seeds

    @cached_property
    def _at_centre(self) -> tuple[Tensor, Tensor]:
        return self._predict(self._around.basis.centre, self._from_centre)

    def _predict(self, points: LocalPoints, covariances: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self._solved.predict(covariances, self._kernel.at(points))
        return mean, variance.clamp_min_(0.0).sqrt_()

    def _set_unit(self, nearest: Tensor, values: Tensor, sites: Sites) -> None:
        self._middle = quantile(nearest, 0.5).nan_to_num()
        spread = (nearest - self._middle).abs().nanquantile(0.8, -1, keepdim=True)
        self.flat = ~(spread > 0)
        widest = (values - self._middle).where(sites.counts > 0, 0.0).abs().amax(-1, keepdim=True)
        self.unit = widest.where(self.flat, spread).clamp_min(1e-150)

    def _solve(self, sites: Sites) -> None:
        present = sites.counts > 0
        means = ((sites.means - self._middle) / self.unit).where(present, 0.0).clamp(-1e6, 1e6)
        scatter = (sites.scatter / self.unit.square()).where(present, 0.0)
        self._sites = replace(sites, means=means, scatter=scatter)
        self._solved = MixedModel(self._covariance(), means, present, self._outlier)

    def _covariance(self) -> Tensor:
        """The covariance of the sites' means, `(runs, n, n)`."""
        sites, (_, count, size, _) = self._sites, self._matrices.shape
        squares = sites.points.square().sum(-1).expand_as(sites.counts)
        noises = torch.stack([torch.ones_like(squares), squares, squares.square()], -2)
        of_means = noises * (sites.noise / sites.counts.clamp_min(1.0)).unsqueeze(-2)
        self._diagonals = torch.cat([of_means, squares.pow(3).unsqueeze(-2)], -2)

        components, features = self._components, self._features
        weights = components[..., JOINT.start : JOINT.start + count].transpose(0, 1)
        covariance = (weights @ self._matrices.flatten(2)).unflatten(2, (size, size))
        covariance = ((features * self._kernel.scales) @ features.mT).add_(
            covariance.transpose(0, 1)
        )
        own = components[..., None, NOISE.start :] @ self._diagonals
        covariance.diagonal(dim1=-2, dim2=-1).add_(own.squeeze(-2))
        return covariance

    def _site_means(self) -> Tensor:
        """The mean `(runs, n)` at the sites, over all seeds."""
        weights, features, components = self._solved.weights, self._features, self._components
        parts = self._matrices[:, : JOINT.stop - JOINT.start] @ weights.permute(1, 3, 2, 0)
        joint = (components[..., JOINT, None] * parts.movedim(-1, 0)).sum(-2)
        means = joint + ((features * self._kernel.scales) @ (features.mT @ weights))[..., 0]
        remainder = components[..., -1:] * self._diagonals[..., -1, :] * weights[..., 0]
        return self._solved.constant + means + remainder
