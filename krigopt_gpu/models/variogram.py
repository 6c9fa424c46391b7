"""The empirical semivariogram (Matheron's estimator) and its weighted least-squares fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar, nnls
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_count, check_number
from krigopt_gpu.gp.kernels.profiles import PROFILES
from krigopt_gpu.models.reading import Columns, read_column
from krigopt_gpu.numerics.tensors import (
    Device,
    as_float64,
    check_device,
    chunks,
    exact_distances,
    totals,
)
from krigopt_gpu.released.pickling import PlainAttributes

_MOST_POINTS = 100_000
_KERNELS = [*PROFILES, "power-exponential", "spherical"]
# The range is sought from this share of the shortest lag to its reciprocal times the longest.
_RANGE_MARGIN = 0.01


@dataclass(frozen=True)
class VariogramFit(PlainAttributes):
    """γ(δ) = nugget + variance × (1 − correlation(δ / range)) for δ > 0. Call it for values.

    Attributes:
        nugget: the variance of the noise.
        variance: that of the process, also called the partial sill.
        range: in the units of the points, and in the convention of `Kriging`.
        exponent: of the power-exponential kernel; None for the others.
        loss: the weighted sum of squared errors.
    """

    kernel: str
    nugget: float
    variance: float
    range: float
    exponent: float | None
    loss: float

    @property
    def sill(self) -> float:
        """The height that γ approaches."""
        return self.nugget + self.variance

    def __call__(self, distance: Any) -> NDArray:
        lags = as_float64(distance, "cpu").detach().abs().numpy()
        rise = _rise(self.kernel, lags / self.range, self.exponent)
        return (self.nugget + self.variance * rise) * (lags > 0)


@dataclass(frozen=True, eq=False)
class Variogram(PlainAttributes):
    """An empirical semivariogram, with an entry for each bin that holds a pair of points.

    Attributes:
        distance: the mean distance of the pairs.
        gamma: half the mean squared difference of their values.
        pairs: their number.
    """

    distance: NDArray
    gamma: NDArray
    pairs: NDArray

    @property
    def table(self) -> pd.DataFrame:
        """The three as columns."""
        return pd.DataFrame(vars(self))

    def fit(
        self, kernel: str = "matern52", *, weights: str = "pairs", nugget: float | None = None
    ) -> VariogramFit:
        """Fit a kernel by weighted least squares. No start values are needed.

        Args:
            kernel: one of `Kriging`'s by name, or "spherical".
            weights: "pairs" weighs each bin by its pairs; "near" by pairs / distance², as gstat.
            nugget: a value to keep; None estimates it.
        """
        check_choice("kernel", kernel, _KERNELS)
        check_choice("weights", weights, ["pairs", "near"])
        nugget = None if nugget is None else check_number("nugget", nugget, 0)
        lags, shaped = self.distance[self.distance > 0], kernel == "power-exponential"
        needed = 2 + (nugget is None) + shaped
        if len(lags) < needed:
            raise ValueError(
                f"This fit needs {needed} bins with pairs, but there are {len(lags)}. "
                "Give more points, more bins or a larger cutoff."
            )
        nearness = self.distance.clip(lags.min()) ** (-2.0 if weights == "near" else 0.0)
        roots = np.sqrt(self.pairs * nearness)
        ends = math.log(lags.min() * _RANGE_MARGIN), math.log(lags.max() / _RANGE_MARGIN)

        def best_range(exponent: float | None) -> VariogramFit:
            return _least(
                lambda log: self._linear_fit(kernel, math.exp(log), exponent, nugget, roots),
                np.linspace(*ends, 60),
            )

        return _least(best_range, np.linspace(1, 2, 5)) if shaped else best_range(None)

    def _linear_fit(
        self, kernel: str, reach: float, exponent: Any, nugget: float | None, roots: NDArray
    ) -> VariogramFit:
        """The best variances of at least 0 for a given shape."""
        rise = _rise(kernel, self.distance / reach, exponent)
        columns = np.stack([rise, np.ones_like(rise)][: 1 + (nugget is None)], -1)
        found, norm = nnls(columns * roots[:, None], (self.gamma - (nugget or 0.0)) * roots)
        nugget = float(found[1]) if nugget is None else nugget
        return VariogramFit(kernel, nugget, float(found[0]), reach, exponent, float(norm) ** 2)


def variogram(
    points: Any, values: Any, *, bins: Any = 15, cutoff: float | None = None, device: Device = None
) -> Variogram:
    """The empirical semivariogram of `values` `(n,)` at up to 100,000 `points` `(n, d)`.

    Args:
        bins: the number of equal bins up to `cutoff`, or their rising edges. A bin includes its
            upper edge, and one that begins at 0 also the pairs of repeated points.
        cutoff: the greatest distance; None for a third of the diagonal of the points' box.
        device: where the pairs are summed; by default where `points` are.

    Example:
        >>> found = ko.variogram([[0], [1], [2], [3]], [0, 1, 0, 1], bins=[0.5, 1.5, 2.5])
        >>> found.gamma.tolist()
        [0.5, 0.0]
    """
    place = check_device(device) if device else None
    where = Columns.numeric("points", points).read_table("points", points, place)
    check_count("The number of points", len(where), 2, _MOST_POINTS)
    heights = read_column("values", values, where).detach()
    pairs, distances, squares = _sums(where, heights, _edges(bins, cutoff, where)).cpu().numpy()
    if not pairs.any():
        raise ValueError("No two points are as close as the bins reach. Give a larger cutoff.")
    used = pairs > 0
    pairs = pairs[used]
    return Variogram(distances[used] / pairs, squares[used] / (2 * pairs), pairs.astype(np.int64))


def _edges(bins: Any, cutoff: float | None, points: Tensor) -> Tensor:
    if np.ndim(bins) == 0:
        count = check_count("bins", bins, 1, 100_000)
        if cutoff is None:
            cutoff = float((points.amax(0) - points.amin(0)).norm()) / 3
        else:
            cutoff = check_number("cutoff", cutoff, 0, strict=True)
        return as_float64(np.linspace(0, cutoff, count + 1), points.device)
    if cutoff is not None:
        raise ValueError(f"cutoff={cutoff!r} does not go with edges as bins. Leave one out.")
    edges = as_float64(bins, points.device)
    if edges.dim() != 1 or len(edges) < 2 or edges[0] < 0 or not (edges.diff() > 0).all():
        raise ValueError(f"bins must be a count, or rising edges from 0 or above, not {bins!r}.")
    return edges


def _sums(points: Tensor, values: Tensor, edges: Tensor) -> Tensor:
    """Each bin's count of pairs and its sums of distances and squared differences, `(3, bins)`."""
    edges = edges.masked_fill(edges == 0, -1.0) if edges[-1] > 0 else edges
    sums = points.new_zeros(3, len(edges) + 1)
    for part in chunks(len(points), len(points), points.device):
        later = slice(part.start, None)
        distances = exact_distances(points[part], points[later])
        # Pairs on or below the diagonal go to the bin before the first edge.
        index = torch.bucketize(distances, edges).triu_(1).flatten()
        squares = (values[part, None] - values[later]).square_()
        for total, terms in zip(sums, (torch.ones_like(squares), distances, squares), strict=True):
            total += totals(terms.flatten(), index, len(total))
    return sums[:, 1:-1]


def _rise(kernel: str, lags: NDArray, exponent: Any) -> NDArray:
    """1 − correlation, at `lags` in units of the range."""
    if kernel == "spherical":
        lags = np.minimum(lags, 1.0)
        return 1.5 * lags - 0.5 * lags**3
    if kernel == "power-exponential":
        return -np.expm1(-(lags**exponent))
    profile = PROFILES[kernel]
    return 1 - profile.evaluate(as_float64(lags * profile.stretch))[0].numpy()


def _least(fit: Callable[[float], VariogramFit], grid: NDArray) -> VariogramFit:
    """The fit of least loss: the best of a grid, refined between its neighbours."""
    at = int(np.argmin([fit(float(value)).loss for value in grid]))
    ends = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
    found = minimize_scalar(lambda value: fit(value).loss, bounds=ends, options={"xatol": 1e-8})
    return min(fit(float(found.x)), fit(float(grid[at])), key=lambda each: each.loss)
