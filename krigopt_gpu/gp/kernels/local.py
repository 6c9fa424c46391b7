"""The covariance of a model in a trust region: a sum of parts, each with its own variance.

The parts are fixed in the region's coordinates z, so the region takes the place of the ranges.
"""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.profiles import bell, matern52
from krigopt_gpu.numerics.tensors import as_float64

# The components in their order, each with its first value in units of the data's spread.
COMPONENTS = {
    # Polynomials and additive functions, as features.
    "slope": 1.0,
    "bowl": 0.3,  # |z|²: the curvature to which the region has been shaped
    "alike": 0.05,  # what all variables share, as the stations of a line do
    "squares": 0.05,
    "additive": 0.1,
    "additive, rough": 0.02,
    "choices": 0.3,
    # Functions of all variables at once.
    "products": 0.05,
    "smooth": 0.1,
    "rough": 0.01,
    # What a seed adds to every value that is drawn with it.
    "seed offset": 0.1,
    "seed scale": 0.01,
    "seed slope": 0.03,
    "seed, rough": 0.02,
    # Independent noise, which may grow with |z|² and |z|⁴ as the values rise.
    "noise": 0.1,
    "noise, rising": 0.02,
    "noise, steep": 0.02,
    # The remainder of a second-order model, which grows with |z|⁶ and which no replication lessens.
    "remainder": 1e-3,
}
FEATURES, JOINT, SEED, NOISE = slice(0, 7), slice(7, 10), slice(10, 14), slice(14, 17)

# In radii: the ranges of the smooth and the rough part. Then the slower additive frequency.
_SMOOTH_RANGE, _ROUGH_RANGE, _WAVE = 2.0, 0.8, 0.8


class LocalBasis:
    """What the covariances of all outputs share: the features, and the sites `(runs, n, D)`.

    Args:
        to_variables: the map `(runs, o, o)` from z to each variable's offset over its width.

    Attributes:
        owners: for each of the p features, its weight in each of their components, `(p, 7)`.
    """

    def __init__(self, to_variables: Tensor, sites: Tensor) -> None:
        self.size = size = to_variables.shape[-1]
        self.to_variables = to_variables
        self.to_angles = torch.cat([_WAVE * to_variables, 2 * _WAVE * to_variables], -1)
        self.counts = [size, 1, 1, 1, size, size, size, size, size, sites.shape[-1] - size]
        owners = np.eye(7)[[0, 1, 2, 2, 3, 4, 4, 5, 5, 6]]
        owners[2:9] *= np.array([0.09, 9, 1, 1, 1, 1, 1])[:, None] / size
        self.owners = as_float64(owners.repeat(self.counts, 0), sites.device)
        self.points = sites
        self.sites, self.centre = (LocalPoints(self, e) for e in (sites, 0 * sites[:, :1]))


class LocalPoints:
    """The parts of the covariance at `local` coordinates `(runs, m, D)`, each computed once."""

    def __init__(self, basis: LocalBasis, local: Tensor) -> None:
        self.local, self.z = local, local[..., : basis.size]
        self._sites, self._size = basis.points, basis.size
        self._to_variables, self._to_angles = basis.to_variables, basis.to_angles

    @cached_property
    def waves(self) -> tuple[Tensor, ...]:
        """Each variable's offset t, then the sines and the cosines of its slow and fast angle."""
        angles = self.z @ self._to_angles
        return self.z @ self._to_variables, *angles.sin().chunk(2, -1), *angles.cos().chunk(2, -1)

    @cached_property
    def features(self) -> Tensor:
        """`(runs, m, p)`. The additive ones follow the variables, however the region has turned."""
        t, slow_sine, fast_sine, slow_cosine, fast_cosine = self.waves
        skew = slow_sine.sub(t, alpha=_WAVE)
        alike = self.z.square().sum(-1, True), t.sum(-1, True), skew.sum(-1, True)
        additive = t.square(), skew, slow_cosine, fast_sine, fast_cosine
        return torch.cat([self.z, *alike, *additive, self.local[..., self._size :]], -1)

    @cached_property
    def squares(self) -> Tensor:
        """The squared distances from the centre, `(runs, m, 1)`."""
        return self.local.square().sum(-1, True)

    @cached_property
    def geometry(self) -> tuple[Tensor, Tensor]:
        """The inner products with the sites and the distances from them, each `(runs, m, n)`."""
        inner = self.local @ self._sites.mT
        squares = self.squares + self._sites.square().sum(-1).unsqueeze(1)
        return inner, squares.sub_(inner, alpha=2).clamp_min_(0.0).sqrt_()

    @cached_property
    def joint(self) -> tuple[Tensor, ...]:
        """`joint_parts` towards the sites."""
        return joint_parts(*self.geometry)


class LocalKernel:
    """The covariance of the mean function, at given `components` `(runs, j)`.

    The components of several outputs stand on a leading axis, which the results then have too.
    """

    def __init__(self, basis: LocalBasis, components: Tensor) -> None:
        self._basis = basis
        self.scales = (components[..., FEATURES] @ basis.owners.mT).unsqueeze(-2)
        self._joint = components[..., JOINT, None, None].unbind(-3)

    def between(self, points: LocalPoints) -> Tensor:
        """The covariances with the sites, `(runs, m, n)`."""
        total = (points.features * self.scales) @ self._basis.sites.features.mT
        for part, weight in zip(points.joint, self._joint, strict=False):
            total.addcmul_(part, weight)
        return total

    def at(self, points: LocalPoints) -> Tensor:
        """The prior variance `(runs, m)` of the function there."""
        products, smooth, rough = self._joint
        own = (points.features.square() * self.scales).sum(-1, True)
        return own.addcmul_(products, points.squares.square()).add_(smooth + rough)[..., 0]

    def of_change(self, points: LocalPoints) -> Tensor:
        """The prior variance `(runs, m)` of the function there less that at the centre."""
        products, smooth, rough, _ = joint_parts(points.squares, points.squares.sqrt())
        changes = points.features - self._basis.centre.features
        own = (changes.square_() * self.scales).sum(-1, True).addcmul_(products, self._joint[0])
        own.addcmul_(smooth.sub_(1.0), self._joint[1], value=-2)
        return own.addcmul_(rough.sub_(1.0), self._joint[2], value=-2)[..., 0]

    def gradients(self, points: LocalPoints, weights: Tensor) -> Tensor:
        """The gradients `(runs, m, o)` of `between` @ `weights` `(runs, n, 1)`."""
        basis, weights = self._basis, weights.mT
        coefficients = ((weights @ basis.sites.features) * self.scales).split(basis.counts, -1)
        slope, bowl, linear, alike, squares, skew, slow, sine, cosine, _ = coefficients
        t, slow_sine, fast_sine, slow_cosine, fast_cosine = points.waves
        waves = ((alike + skew) * (slow_cosine - 1.0)).addcmul_(slow, slow_sine, value=-1)
        waves.addcmul_(sine, fast_cosine, value=2).addcmul_(cosine, fast_sine, value=-2)
        by_variable = torch.addcmul(linear, squares, t, value=2).add_(waves, alpha=_WAVE)

        _, smooth, _, bend = points.joint
        pull = smooth * (self._joint[1] / _SMOOTH_RANGE**2)
        pull.addcmul_(bend, self._joint[2], value=5 / _ROUGH_RANGE**2).mul_(weights)
        towards = torch.addcmul(pull, points.geometry[0], self._joint[0] * weights, value=2)
        total = (towards @ basis.sites.z).add_(by_variable @ basis.to_variables.mT).add_(slope)
        return total.addcmul_(torch.rsub(pull.sum(-1, True), 2 * bowl), points.z)


def joint_parts(inner: Tensor, distance: Tensor) -> tuple[Tensor, ...]:
    """The components "products", "smooth" and "rough" without weights, and the last one's slope."""
    rough = matern52(distance * (math.sqrt(5) / _ROUGH_RANGE))
    return inner.square(), bell(distance, 0.5 / _SMOOTH_RANGE**2), *rough


def matrices_of(basis: LocalBasis, counts: Tensor, seeds: Tensor | None) -> Tensor:
    """The components of all variables at once, then of any first `seeds`, `(runs, j, n, n)`.

    A seed adds a function of z. Its last part is as rough as a Brownian motion, like the sample
    path of a simulation in which events change their order.
    """
    inner, distance = LocalPoints(basis, basis.points).geometry  # which the basis need not keep
    parts = [*joint_parts(inner, distance)[:3]]
    if seeds is not None:
        # Two means with one first seed share all the seeds of the one with fewer.
        counts, same = counts.clamp_min(1.0), seeds.unsqueeze(1) == seeds.unsqueeze(2)
        shared = same / torch.maximum(counts.unsqueeze(1), counts.unsqueeze(2))
        squares = inner.diagonal(dim1=1, dim2=2)
        scale = shared * squares.unsqueeze(1) * squares.unsqueeze(2)
        parts += [shared, scale, shared * inner, distance.mul(-0.5).exp_().mul_(shared)]
    return torch.stack(parts, 1)
