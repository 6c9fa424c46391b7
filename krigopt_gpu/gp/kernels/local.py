"""The covariance of a model in a trust region: a sum of parts, each with its own variance.

The parts are fixed in the region's coordinates z, so the region takes the place of the ranges.
"""

import math

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.kernels.profiles import bell, matern52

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


class LocalKernel:
    """The covariance of the mean function, at given `components` `(runs, j)`.

    Its methods take local coordinates `(runs, m, D)`. The components of several outputs stand on
    a leading axis, which the results then have too; the outputs share features and distances.

    Args:
        to_variables: the map `(runs, o, o)` from z to each variable's offset over its width.
        indicators: how many of the D coordinates stand for choices.

    Attributes:
        owners: the component of each of the p features, `(p, 7)` in zeros and ones.
    """

    def __init__(self, to_variables: Tensor, indicators: int, components: Tensor) -> None:
        self._size = size = to_variables.shape[-1]
        self._to_variables = to_variables
        counts = [size, 1, 2, size, 2 * size, 2 * size, indicators]
        each = torch.eye(len(counts), dtype=components.dtype, device=components.device)
        self.owners = torch.cat([row.expand(n, -1) for row, n in zip(each, counts, strict=True)])
        self.scales = (components[..., FEATURES] @ self.owners.mT).unsqueeze(-2)
        self._counts, self._joint = counts, components[..., JOINT, None, None].unbind(-3)

    def features(self, local: Tensor) -> Tensor:
        """`(runs, m, p)`. The additive ones follow the variables, however the region has turned."""
        z, t = self._variables(local)
        slow, fast = _WAVE * t, 2 * _WAVE * t
        skew = slow.sin() - slow
        alike = [0.3 * t.sum(-1, True), 3 * skew.sum(-1, True)]
        additive = torch.cat([*alike, t.square(), skew, slow.cos(), fast.sin(), fast.cos()], -1)
        parts = [z, z.square().sum(-1, True), additive / math.sqrt(self._size)]
        return torch.cat([*parts, local[..., self._size :]], -1)

    def between(self, first: Tensor, second: Tensor, theirs: Tensor) -> Tensor:
        """The covariances `(runs, m, n)`, given the features `theirs` of the second points."""
        products, smooth, rough = joint_parts(*geometry(first, second))
        total = (products * self._joint[0]).addcmul_(smooth, self._joint[1])
        total.addcmul_(rough, self._joint[2])
        return total.add_((self.features(first) * self.scales) @ theirs.mT)

    def at(self, local: Tensor) -> Tensor:
        """The prior variance `(runs, m)` of the function at `local`."""
        products, smooth, rough = self._joint
        own = (self.features(local).square() * self.scales).sum(-1, True)
        return (own + products * local.square().sum(-1, True).square() + smooth + rough)[..., 0]

    def of_change(self, local: Tensor) -> Tensor:
        """The prior variance `(runs, m)` of the function at `local` less that at the centre."""
        features = self.features(torch.nn.functional.pad(local, (0, 0, 1, 0)))
        squares = local.square().sum(-1, True)
        products, smooth, rough = joint_parts(squares, squares.sqrt())
        parts = zip(self._joint, [products, 2 - 2 * smooth, 2 - 2 * rough], strict=True)
        own = ((features[:, 1:] - features[:, :1]).square() * self.scales).sum(-1, True)
        return sum((weight * part for weight, part in parts), own).squeeze(-1)

    def gradients(self, local: Tensor, sites: Tensor, theirs: Tensor, weights: Tensor) -> Tensor:
        """The gradients `(runs, m, o)` of `between` @ `weights` `(runs, n, 1)` at `local`."""
        (z, t), size = self._variables(local), self._size
        coefficients = (weights.mT @ theirs) * self.scales
        slope, bowl, alike, squares, long, short, _ = coefficients.split(self._counts, -1)
        slow, fast = _WAVE * t, 2 * _WAVE * t
        waves = (3 * alike[..., 1:] + long[..., :size]) * (slow.cos() - 1)
        waves -= long[..., size:] * slow.sin()
        waves += 2 * (short[..., :size] * fast.cos() - short[..., size:] * fast.sin())
        by_variable = (0.3 * alike[..., :1] + 2 * squares * t + _WAVE * waves) / math.sqrt(size)

        inner, distance = geometry(local, sites)
        stretch = math.sqrt(5) / _ROUGH_RANGE
        pull = bell(distance, 0.5 / _SMOOTH_RANGE**2) * self._joint[1] / _SMOOTH_RANGE**2
        pull.addcmul_(matern52(distance * stretch)[1], self._joint[2], value=stretch**2)
        pull *= weights.mT
        towards = torch.addcmul(pull, inner, 2 * self._joint[0] * weights.mT) @ sites[..., :size]
        return (
            slope
            + (2 * bowl - pull.sum(-1, True)) * z
            + by_variable @ self._to_variables.mT
            + towards
        )

    def _variables(self, local: Tensor) -> tuple[Tensor, Tensor]:
        """The ordered coordinates, and each variable's offset in units of its width."""
        z = local[..., : self._size]
        return z, z @ self._to_variables


def geometry(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """The inner products and the distances, each `(runs, m, n)`."""
    inner = first @ second.mT
    squares = first.square().sum(-1, True) + second.square().sum(-1).unsqueeze(1)
    return inner, squares.sub_(inner, alpha=2).clamp_min_(0.0).sqrt_()


def joint_parts(inner: Tensor, distance: Tensor) -> list[Tensor]:
    """The components "products", "smooth" and "rough", without their weights."""
    rough = matern52(distance * (math.sqrt(5) / _ROUGH_RANGE))[0]
    return [inner.square(), bell(distance, 0.5 / _SMOOTH_RANGE**2), rough]


def matrices_of(sites: Sites, seeds: Tensor | None) -> Tensor:
    """The components of all variables at once, then of any first `seeds`, `(runs, j, n, n)`.

    A seed adds a function of z. Its last part is as rough as a Brownian motion, like the sample
    path of a simulation in which events change their order.
    """
    inner, distance = geometry(sites.points, sites.points)
    parts = joint_parts(inner, distance)
    if seeds is not None:
        # Two means with one first seed share all the seeds of the one with fewer.
        counts, same = sites.counts.clamp_min(1.0), seeds.unsqueeze(1) == seeds.unsqueeze(2)
        shared = same / torch.maximum(counts.unsqueeze(1), counts.unsqueeze(2))
        squares = inner.diagonal(dim1=1, dim2=2)
        scale = shared * squares.unsqueeze(1) * squares.unsqueeze(2)
        parts += [shared, scale, shared * inner, distance.mul(-0.5).exp_().mul_(shared)]
    return torch.stack(parts, 1)
