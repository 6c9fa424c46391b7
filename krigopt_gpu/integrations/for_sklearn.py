"""The Kriging model as a scikit-learn estimator."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import (
    _check_sample_weight,
    check_is_fitted,
    check_random_state,
    validate_data,
)

from krigopt_gpu.gp.penalties import RangePenalty
from krigopt_gpu.models.kriging import Kriging, adapting
from krigopt_gpu.models.reading import read_rows
from krigopt_gpu.numerics.tensors import Device, as_float64


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """`ko.Kriging` for scikit-learn's pipelines, cross-validation and searches.

    It scales its data itself. Unlike `ko.Kriging` it estimates the noise by default.

    Args:
        kernel, trend, criterion, penalty, form, isotropic, guard, ranges: as for `ko.Kriging`.
        noise: "fit", "varying" or "nugget"; None to interpolate.
        categorical: the columns, by position or name, whose numbers are codes without an order.
            Columns of text need no mention. A category that `fit` did not see counts as a new
            one, as unlike each of the others as they are to each other.
        device: where the model lives. Predictions are NumPy arrays.

    Attributes:
        model_: the fitted `ko.Kriging`, with its `estimates` and its `summary`.
        categories_: for each column of text, by its position, the words that `model_` knows as 0,
            1 and so on.

    Example:
        >>> X = np.linspace(0, 3, 8)[:, None]
        >>> regressor = ko.integrations.KrigingRegressor().fit(X, np.sin(X[:, 0]))
        >>> mean, sd = regressor.predict([[1.0]], return_std=True)
        >>> print(f"{mean[0]:.2f}", sd[0] < 0.05)
        0.84 True
    """

    def __init__(
        self,
        kernel: Any = "matern52",
        *,
        trend: str = "constant",
        criterion: str = "ml",
        penalty: RangePenalty | None = None,
        noise: str | None = "fit",
        form: str | None = None,
        isotropic: bool = False,
        guard: bool = True,
        ranges: Any = None,
        categorical: Sequence[int | str] = (),
        device: Device = None,
    ) -> None:
        self.kernel, self.trend, self.criterion, self.penalty = kernel, trend, criterion, penalty
        self.noise, self.form, self.isotropic, self.guard = noise, form, isotropic, guard
        self.ranges, self.categorical, self.device = ranges, categorical, device

    def fit(self, X: Any, y: Any, sample_weight: Any = None, variances: Any = None) -> Self:
        """Estimate the parameters from the points `X` `(n, d)` and the values `y` `(n,)`.

        Args:
            sample_weight: `(n,)`. A value of twice the weight has half the noise variance, as the
                mean of twice as many replications has. One of weight 0 is left out.
            variances: the known noise variance of each value, or one number for all.
        """
        names = [each if isinstance(each, str) else None for each in getattr(X, "columns", ())]
        listed = [names.index(each) if each in names else each for each in self.categorical]
        self.categories_ = _text_columns(X, listed)
        X, y = validate_data(
            self, self._coded(X), y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        weights = _check_sample_weight(sample_weight, X, dtype=np.float64, ensure_non_negative=True)
        used, options = weights > 0, self.get_params(deep=False)
        options["categorical"] = list(dict.fromkeys([*listed, *self.categories_]))
        if not used.any():
            raise ValueError("sample_weight is zero for every row. Give some a positive weight.")
        if variances is not None:
            known = read_rows(as_float64(X, "cpu"), y, variances, ("y", "variances")).noise.numpy()
            options["train_Yvar"], weights = known[used] / weights[used], np.ones(len(X))
            options["noise"] = None if self.noise == "fit" else self.noise
        X, y, weights = X[used], y[used].astype(np.float64), weights[used]
        if options["noise"] == "fit":
            X, y, weights = _without_copies(X, y, weights)
        model = Kriging(X, y, **options)
        if np.ptp(weights):
            if self.noise == "varying":
                raise ValueError(
                    "sample_weight sets the noise that noise='varying' fits. Use 'fit'."
                )
            adapting.weigh(model, weights)
        self.model_ = model.fit()
        return self

    def predict(
        self,
        X: Any,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        observation_noise: bool = False,
    ) -> Any:
        """The means `(m,)` at `X` `(m, d)`, with their deviations `(m,)` or covariance `(m, m)`.

        Those are the latent function's, or with `observation_noise` those of new observations.
        """
        if return_std and return_cov:
            raise ValueError("return_std and return_cov exclude each other. Ask for one.")
        model, points = self._read(X)
        mean, deviation = model.predict(points, observation_noise)
        if not return_cov:
            return (mean, deviation) if return_std else mean
        with torch.no_grad():
            moved = torch.from_numpy(points).to(model.process.device)
            normal = model.posterior(moved, observation_noise=observation_noise).distribution
            return mean, normal.covariance_matrix.cpu().numpy()

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> np.ndarray:
        """Joint draws of the latent function at `X` `(m, d)`, `(m, n_samples)`."""
        (model, points), seed = self._read(X), check_random_state(random_state).randint(2**31)
        return model.sample_paths(points, n_samples, seed=seed).T

    def _read(self, X: Any) -> tuple[Kriging, np.ndarray]:
        """The points as numbers, and a model that takes all their categories."""
        check_is_fitted(self)
        points = validate_data(self, self._coded(X), dtype=np.float64, copy=True, reset=False)
        for at, categories in self.model_.process.features.categories.items():
            if (new := ~np.isin(points[:, at], categories.tolist())).any():
                first = np.asarray(X, dtype=object)[new.argmax(), at]
                warnings.warn(
                    f"X holds {first!r} in column {at}, which fit did not see. It is taken for a "
                    "new category, so that prediction is less certain.",
                    stacklevel=3,
                )
                return adapting.open_to_new_categories(self.model_), points
        return self.model_, points

    def _coded(self, X: Any) -> Any:
        """The table with numbers for its words, and -1 for a new one."""
        categories = getattr(self, "categories_", {})  # pickles from release 0.1.0 lack them
        if not categories or np.ndim(X) != 2 or np.shape(X)[1] <= max(categories):
            return X
        cells = np.array(X, dtype=object)
        for at, words in categories.items():
            codes = pd.Index(words, dtype=object).get_indexer(pd.Index(cells[:, at], dtype=object))
            cells[:, at] = np.where(pd.isna(cells[:, at]), np.nan, codes)
        return pd.DataFrame(cells, columns=list(X.columns)) if hasattr(X, "columns") else cells


def _text_columns(X: Any, listed: list[Any]) -> dict[int, list[Any]]:
    """The words of each column that is mostly text. A stray word among numbers is a mistake."""
    if (given := np.asarray(X)).dtype.kind not in "OU" or given.ndim != 2:
        return {}
    found = {}
    for at, column in enumerate(np.array(X, dtype=object).T):
        values = pd.Series(column).dropna()
        texts = values[[isinstance(each, str) for each in values]].astype(str)
        words = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").isna().sum()
        if (at in listed and len(texts)) or words > len(values) / 2:
            found[at] = sorted(values.unique(), key=str)
    return found


def _without_copies(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Copies of rows as weights, unless some point has two values, and so true replications.

    scikit-learn takes a repeated row for a weight. As replications, copies would deny all noise.
    """
    rows, row_of = np.unique(np.column_stack([X, y]), axis=0, return_inverse=True)
    is_plain = len(rows) == len(X) and not np.ptp(weights)
    if is_plain or len(np.unique(X, axis=0)) < len(rows):
        return X, y, weights
    return rows[:, :-1], rows[:, -1], np.bincount(row_of.ravel(), weights)
