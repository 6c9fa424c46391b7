"""The shape of the trust region, and the coordinates in which it is a ball."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.observations import features_of
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.eigen import eigen
from krigopt_gpu.numerics.tensors import as_float64, lengths

# So near to a bound, a point may go all the way.
_AT_BOUND = 1e-6


class VariableKinds:
    """How a space's coordinates divide into o ordered ones, which the region spans, and choices.

    Attributes:
        ordered: a matrix `(d, o)` that picks the ordered coordinates.
        spacing: the distance `(o,)` between neighbouring values of each, 0 for a continuum.
        least_widths: those at which the region still reaches these neighbours, `(o,)`.
        choices: which of the d coordinates are categorical, `(d,)`.
    """

    def __init__(self, task: Task) -> None:
        space, self.features = task.space, features_of(task.space)
        columns, counts = self.features.numeric, space.value_counts
        rows = [[at == column for column in columns] for at in range(space.dimension)]
        self.size, self.ordered = len(columns), as_float64(rows, space.device)
        self.spacing = as_float64([counts[at] and 1 / counts[at] for at in columns], space.device)
        self.least_widths, self.choices = self.spacing / 2, self.ordered.sum(1) == 0
        self.discrete = any(counts[at] for at in columns)
        self.has_choices = task.dimension > self.size

    def first_shape(self, width: Tensor | float) -> Tensor:
        """The shape of a new region, `(o, o)`, or `(runs, o, o)` for a `width` `(runs, 1)`."""
        return torch.diag_embed(self.least_widths.clamp_min(width).square())

    def widened(self, shape: Tensor) -> Tensor:
        """`shape` `(runs, o, o)`, wide enough to reach a whole number's next value on its own."""
        if not self.discrete:
            return shape
        held = torch.linalg.inv_ex(shape).inverse.diagonal(dim1=1, dim2=2).reciprocal()
        missing = self.least_widths.square() - held.nan_to_num()
        return shape + torch.diag_embed(missing.clamp_min(0.0) * (self.spacing > 0))

    def with_other_choices(self, points: Tensor, draws: Tensor, chance: float) -> Tensor:
        """`points` `(runs, m, d)`, a share `chance` of them with one choice drawn anew.

        `draws` are uniform numbers in the shape of `points`.
        """
        if not self.has_choices:
            return points
        each = chance / len(self.features.categories)
        return torch.where(self.choices & (draws < each), draws / each, points)


class Ellipsoid:
    """Each run's trust region. The points of a round lie around its surface.

    Its *local coordinates* are the o ordered ones, centred and scaled to the unit ball, followed
    by an indicator for each value of each choice, less the centre's own.

    Args:
        centre: `(runs, d)`. It may lie between two whole numbers.
        shape: the covariance `(runs, o, o)` of points on its surface.

    Attributes:
        point: the centre as `(runs, 1, d)`.
        axes: the symmetric map `(runs, o, o)` from the unit ball to the region, and `inverse`.
        widths: the standard deviations `(runs, o)` of those points.
    """

    def __init__(self, kinds: VariableKinds, centre: Tensor, shape: Tensor) -> None:
        self.kinds, self.centre, self.point = kinds, centre, centre.unsqueeze(1)
        squares, directions = eigen(shape)
        resolved = (1e-13 * squares[:, -1:]).clamp_min(1e-26)
        squares = squares.maximum(resolved).clamp_max(1 / 12)  # the variance of the whole cube
        radii = (squares * kinds.size).sqrt().unsqueeze(1)
        self.axes = (directions * radii) @ directions.mT
        self.inverse = (directions / radii) @ directions.mT
        self.widths = lengths(self.axes)[..., 0] / math.sqrt(kinds.size)
        self._origin = kinds.features(self.point)

    def to_local(self, points: Tensor) -> Tensor:
        """The local coordinates `(runs, m, D)` of `points` `(runs, m, d)`."""
        offsets, size = self.kinds.features(points) - self._origin, self.kinds.size
        local = offsets[..., :size] @ self.inverse
        return local if offsets.shape[-1] == size else torch.cat([local, offsets[..., size:]], -1)

    def to_points(self, local: Tensor, approach: Tensor | float) -> Tensor:
        """The points `(runs, m, d)` at `local` `(runs, m, o)`, with the centre's choices.

        They go at most the share `approach` of the way to a bound, where many simulations
        explode; the outermost value of a whole number is always within reach.
        """
        ordered, centre = self.kinds.ordered, self.point
        moves = (local @ self.axes).clamp_(*self.reach(approach))
        return (centre + moves @ ordered.mT).clamp_(0, 1)

    def reach(self, approach: Tensor | float) -> tuple[Tensor, Tensor]:
        """How far down and up `(runs, 1, o)` each ordered variable may move from the centre."""
        own, spacing = self.point @ self.kinds.ordered, self.kinds.spacing + _AT_BOUND
        down, up = -approach * own - spacing, approach * (1 - own) + spacing
        return down.maximum(-own), up.minimum(1 - own)

    def radius_of(self, points: Tensor) -> Tensor:
        """How many times the region's radius `points` `(runs, m, d)` lie out, `(runs, m)`."""
        return lengths(self.to_local(points))[..., 0]

    def curvature_of_bounds(self, gradient: Tensor) -> Tensor:
        """A bound that blocks the way down counts as curvature (Coleman and Li, 1996).

        Both the `gradient` `(runs, 1, o)` and the result `(runs, o, o)` are in local coordinates.
        """
        slopes, centre = (gradient @ self.inverse)[:, 0], self.centre @ self.kinds.ordered
        room = torch.where(slopes > 0, centre, 1 - centre) / self.widths
        blocked = slopes.abs() / (self.widths * (room + 0.3)) * (room < 2)
        return self.axes @ (blocked.unsqueeze(-1) * self.axes)

    def stretched(self, stretch: Tensor, factors: Tensor) -> Tensor:
        """The shape whose ball is this one's, mapped by `stretch` `(runs, o, o)`.

        Each variable's width is then multiplied by its one of the `factors` `(runs, o)`.
        """
        axes = factors.unsqueeze(-1) * self.axes @ stretch
        return self.kinds.widened(axes @ axes.mT / self.kinds.size)

    def narrowing(self, centre: Tensor) -> Tensor:
        """Factors `(runs, o)` by which it narrows on its way to a new `centre` `(runs, d)`.

        A width that overlaps a bound falls with the distance from it, as in affine scaling. It
        keeps a quarter of the usual width, or a variable could never leave a bound again.
        """
        before, after = (
            0.5 - (each @ self.kinds.ordered - 0.5).abs() + self.kinds.spacing + _AT_BOUND
            for each in (self.centre, centre)
        )
        least = (2 * after).maximum(self.widths.mean(1, keepdim=True) / 4)
        return (after / before).maximum(least / self.widths).clamp_max(1.0)
