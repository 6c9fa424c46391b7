"""Response surfaces: polynomials fitted to a designed experiment, and their analysis."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from torch import Tensor

from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.designs.factors import MOST_NUMBERS
from krigopt_gpu.designs.optimal import model_matrix, term_count
from krigopt_gpu.models.polynomial.quadratic import LackOfFit, Quadratic, lack_of_fit
from krigopt_gpu.models.reading import Columns, read_column, read_numbers
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.released.pickling import Pickled, Plain, fields_of, pack, unpack, with_categories

_MOST_TERMS = 5000


class Canonical(NamedTuple):
    """A quadratic along its principal axes.

    Attributes:
        point: the stationary point `(k,)`, in the units of X.
        value: the prediction there.
        eigenvalues: the curvature along each axis in coded units, `(k,)`, greatest first.
        axes: the axes in coded units, one per column, `(k, k)`.
        kind: "minimum", "maximum", "saddle", or "ridge" if an eigenvalue counts as zero.
    """

    point: np.ndarray
    value: float
    eigenvalues: np.ndarray
    axes: np.ndarray
    kind: str


class ResponseSurface:
    """A plane or a quadratic, fitted by least squares as soon as it is made.

    Coefficients, directions and distances are in coded units, (X - centre) / scale. Points are
    in the units of X.

    Args:
        X: the settings `(n, k)`: an array, a tensor, or a DataFrame, whose columns name them.
        y: the responses, `(n,)`. Repeated rows of X are replications.
        order: 1 for a plane, 2 for a quadratic.
        centre, scale: the coding, for all factors or for each. By default X is taken as it is.
        blocks: a label for each row. Each block after the first gets a constant of its own;
            predictions are for the first.

    Attributes:
        coefficients: a row for each term, with its estimate, standard_error, t and p_value.
        r_squared, adjusted_r_squared: the share of the variance that the fit explains.
        residual_sd: the estimated standard deviation of a response; NaN if nothing is left over.
        lack_of_fit: the F test against the replications.

    Example:
        >>> surface = ko.ResponseSurface([[-1], [0], [1], [2]], [4, 1, 0, 1])
        >>> surface.coefficients["estimate"].round(6).tolist()
        [1.0, -2.0, 1.0]
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        order: int = 2,
        *,
        centre: Any = 0.0,
        scale: Any = 1.0,
        blocks: Any = None,
    ) -> None:
        self.order = check_count("order", order, 1, 2)
        self._columns = Columns.numeric("X", X)
        table = self._columns.read_table("X", X, "cpu")
        points, values = table.numpy(), read_column("y", y, table).detach().numpy()
        (rows, factors), self.names = points.shape, self._columns.titles
        terms = term_count(factors, self.order)
        check_count("the number of terms", terms, 1, min(_MOST_TERMS, MOST_NUMBERS // rows))
        self.centre = _coding("centre", centre, factors)
        self.scale = _coding("scale", scale, factors)
        if (self.scale <= 0).any():
            raise ValueError(f"scale must be positive, not {scale!r}.")
        self._fit((points - self.centre) / self.scale, values, *_blocks(blocks, rows))

    def __repr__(self) -> str:
        heading = f"ResponseSurface of order {self.order}, R² = {self.r_squared:.4f}"
        return f"{heading}, lack of fit p = {self.lack_of_fit.p_value:.4g}\n{self.coefficients}"

    def __getstate__(self) -> Pickled:
        parts = {"_columns": fields_of(self._columns), "_surface": fields_of(self._surface)}
        return pack(vars(self) | parts | {"lack_of_fit": tuple(self.lack_of_fit)})

    def __setstate__(self, state: Pickled | Plain) -> None:
        vars(self).update(plain := unpack("ResponseSurface", state))
        self._columns = Columns(**with_categories(plain["_columns"]))
        self._surface = Quadratic(**plain["_surface"])
        self.lack_of_fit = LackOfFit(*plain["lack_of_fit"])

    def predict(self, Z: Any) -> tuple[Any, Any]:
        """The mean and its standard error at `Z` `(m, k)`, each `(m,)`; tensors for a tensor."""
        points = self._columns.read_table("Z", Z, "cpu").numpy()
        terms = self._terms((points - self.centre) / self.scale)
        mean = terms @ self._estimates
        sd = self.residual_sd * np.linalg.norm(terms @ self._root, axis=1)
        if isinstance(Z, Tensor):
            return as_float64(mean, Z.device), as_float64(sd, Z.device)
        return mean, sd

    def steepest_descent(self, distances: Any, *, maximize: bool = False) -> pd.DataFrame:
        """The best predicted point at each coded distance from the centre, a row each.

        For a plane this is the straight path of steepest descent, or with `maximize` of ascent.
        For a quadratic it is the curved path of ridge analysis.
        """
        given = read_numbers("distances", distances).flatten().tolist()
        radii = [check_number("distances", radius, 0) for radius in given]
        sign = -1 if maximize else 1
        surface = Quadratic(sign * self._surface.slope, sign * self._surface.curvature)
        coded = np.reshape([surface.lowest_on_sphere(r) for r in radii], (-1, len(self.names)))
        points = self.centre + self.scale * coded
        return pd.DataFrame(
            np.column_stack([points, *self.predict(points)]),
            index=pd.Index(radii, name="distance"),
            columns=[*self.names, "mean", "sd"],
        )

    def canonical(self, threshold: float = 0.0) -> Canonical:
        """The stationary point of a quadratic, and its shape there.

        Eigenvalues within `threshold` of zero count as zero. The point is then the one on the
        ridge that lies closest to the centre.
        """
        if self.order == 1:
            raise ValueError("A plane has no stationary point. Use order=2, or steepest_descent.")
        threshold = check_number("threshold", threshold, 0)
        values, axes = np.linalg.eigh(self._surface.curvature)
        # The signs do not depend on the coding, and the design's own tells them from rounding.
        own = Quadratic.from_coefficients(self._estimates, len(values))
        bends = np.linalg.eigvalsh(own.curvature)
        flat = (np.abs(bends) <= self._rounding) | (np.abs(values) < threshold)
        if flat.any():
            kind, coded = "ridge", self._surface.stationary(np.abs(values[flat]).max())
        else:
            kind = "minimum" if bends[0] > 0 else "maximum" if bends[-1] < 0 else "saddle"
            coded = self._middle + self._reach * own.stationary()
        point = self.centre + self.scale * coded
        value = float(self.predict(point[None])[0][0])
        return Canonical(point, value, values[::-1].copy(), axes[:, ::-1].copy(), kind)

    def _terms(self, coded: np.ndarray) -> np.ndarray:
        """The terms of the design's own coding, which is well conditioned whatever the units."""
        return model_matrix((coded - self._middle) / self._reach, self.order)

    def _fit(self, coded: np.ndarray, values: np.ndarray, block: np.ndarray, labels: list) -> None:
        self._middle, self._reach = coded.mean(0), np.ptp(coded, axis=0).clip(1e-300) / 2
        terms = np.column_stack([self._terms(coded), block[:, None] == np.arange(1, len(labels))])
        rows, count = terms.shape
        left, singular, right = np.linalg.svd(terms, full_matrices=False)
        if rows < count or singular[-1] < 1e-9 * singular[0]:
            raise ValueError(
                f"X cannot determine the {count} coefficients of order={self.order}. It needs as "
                f"many distinct rows, and {self.order + 1} levels of each factor that vary "
                "independently of the others and of the blocks. See ko.designs."
            )
        offset, values = values.mean(), values - values.mean()
        root = right.T / singular
        estimates = root @ (left.T @ values)
        fitted = terms @ estimates
        estimates[0] += offset

        residual, total = np.sum((values - fitted) ** 2), np.sum(values**2)
        variance = residual / (rows - count) if rows > count else np.nan
        self.residual_sd = float(np.sqrt(variance))
        self.r_squared = float(1 - residual / total) if total else np.nan
        self.adjusted_r_squared = float(1 - variance * (rows - 1) / total) if total else np.nan
        sites = np.unique(np.column_stack([coded, block]), axis=0, return_inverse=True)[1]
        self.lack_of_fit = lack_of_fit(sites.ravel(), values, fitted, count)

        own = count - len(labels) + 1
        self._estimates, self._root = estimates[:own], root[:own]
        self._rounding = 1e-10 * np.ptp(values) + 1e-14 * abs(offset)
        both = np.column_stack([estimates, root])
        both[:own] = np.apply_along_axis(self._recoded, 0, both[:own])
        self._surface = Quadratic.from_coefficients(both[:own, 0], len(self.names))
        errors = self.residual_sd * np.linalg.norm(both[:, 1:], axis=1)
        names = _term_names(self.names, self.order) + [f"block {label}" for label in labels[1:]]
        table = pd.DataFrame({"estimate": both[:, 0], "standard_error": errors}, index=names)
        t = table["estimate"] / table["standard_error"]
        self.coefficients = table.assign(t=t, p_value=2 * special.stdtr(rows - count, -t.abs()))

    def _recoded(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of `_terms` as those of the user's coding."""
        own, reach = Quadratic.from_coefficients(coefficients, len(self.names)), self._reach
        origin = -self._middle / reach
        first = np.append(coefficients[0] + own(origin), own.around(origin).slope / reach)
        curvature = own.curvature / np.outer(reach, reach)
        second = [2 * curvature[np.triu_indices(len(reach), 1)], curvature.diagonal()]
        return np.concatenate([first, *second])[: len(coefficients)]


def _coding(name: str, given: Any, factors: int) -> np.ndarray:
    numbers = read_numbers(name, given, "cpu").detach().numpy()
    if numbers.shape not in ((), (factors,)) or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be one finite number or {factors} of them, not {given!r}.")
    return numbers + np.zeros(factors)


def _blocks(given: Any, rows: int) -> tuple[np.ndarray, list]:
    """Each row's block `(n,)`, numbered as they appear, and the labels."""
    if given is None:
        return np.zeros(rows, dtype=int), [None]
    listed = given.tolist() if isinstance(given, Tensor) else given
    block, labels = pd.factorize(np.array(listed, dtype=object).ravel())
    if len(block) != rows or (block < 0).any():
        raise ValueError(
            f"blocks must give a label to each of the {rows} rows, not to {(block >= 0).sum()}."
        )
    return block, list(labels)


def _term_names(names: list[str], order: int) -> list[str]:
    products = [f"{a}:{b}" for at, a in enumerate(names) for b in names[at + 1 :]]
    second = products + [f"{name}^2" for name in names]
    return ["intercept", *names, *(second if order == 2 else [])]
