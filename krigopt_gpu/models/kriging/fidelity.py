"""The fidelity column of a co-Kriging model: which it is, and the order of its levels."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from krigopt_gpu.checks import check_count
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.models.kriging.data import Data
from krigopt_gpu.models.reading import Columns
from krigopt_gpu.space.fidelity import MOST_LEVELS

# Each level adds n × n matrices of its own.
MOST_SITES = 3_000


class _Default(str):
    """Tells the default of an argument from the same word given by the caller."""


DEFAULT_KERNEL: str = _Default("matern52")
DEFAULT_CRITERION: str = _Default("ml")


def kernel_for(kernel: Any, fidelity: int | str | None) -> Any:
    """The kernel to use. By default co-Kriging fits the smoothness, which decides much there."""
    if fidelity is not None and (kernel is DEFAULT_KERNEL or kernel == "auto"):
        return "blend"
    return str(kernel) if kernel is DEFAULT_KERNEL else kernel


def criterion_for(criterion: str, fidelity: int | str | None) -> str:
    """Plain ML charges a smooth difference of levels for its mean, which the trend takes up."""
    if criterion is not DEFAULT_CRITERION:
        return criterion
    return "ml" if fidelity is None else "reml"


def read_columns(
    points: Any, categorical: Sequence[int | str], when: Any, fidelity: int | str | None
) -> tuple[Columns, int | None]:
    """The columns of `train_X`, with the fidelity among the categorical, and its position."""
    if fidelity is None:
        return Columns.of(points, categorical, when), None
    plain = Columns.numeric("train_X", points)
    names, count = plain.names or [], plain.dimension
    if count < 2:
        raise ValueError(f"fidelity={fidelity!r} leaves train_X no input. Add the other columns.")
    if isinstance(fidelity, str) and fidelity not in names:
        raise ValueError(f"fidelity names {fidelity!r}, but train_X has only {plain.titles}.")
    at = names.index(fidelity) if fidelity in names else fidelity
    at = check_count("fidelity", at, -count, count - 1) % count
    listed = np.array(() if categorical is None else categorical, dtype=object).ravel()
    columns = Columns.of(points, [*listed, names[at] if names else at], when)
    if at in columns.labels:
        words = _in_order(points.iloc[:, at], points.drop_duplicates().iloc[:, at])
        columns = replace(columns, labels=columns.labels | {at: words})
    return columns, at


def _in_order(column: pd.Series, distinct: pd.Series) -> list[Any]:
    """The words for the levels, with the truth last. Without an order, the rarest is the truth."""
    counts = distinct.value_counts()
    words = [each for each in counts.index if counts[each]]
    if isinstance(kind := column.dtype, pd.CategoricalDtype) and kind.ordered:
        return [each for each in kind.categories if each in words]
    words.sort(key=lambda each: (-counts[each], str(each)))
    if 1 < len(words) <= MOST_LEVELS:
        tied = counts[words].duplicated().any()
        why = "by their numbers of points" + ", and where those are equal by the alphabet" * int(
            tied
        )
        warnings.warn(
            f"The levels of {column.name!r} have no order. They were taken as {words}, {why}, so "
            f"{words[-1]!r} is the truth. To state the order, make the column "
            f"pd.Categorical(column, {words}, ordered=True).",
            stacklevel=4,
        )
    return words


def with_fidelity(options: KrigingOptions, at: int | None, data: Data) -> KrigingOptions:
    """The options for the levels in column `at` of the data, if those suit co-Kriging."""
    if at is None:
        return options
    if data.noise in ("varying", "nugget"):
        raise ValueError(
            f"noise={data.noise!r} does not go with a fidelity. Use 'fit', which is by level."
        )
    column = data.rows.points[..., at]
    if not 2 <= len(levels := column.unique()) <= MOST_LEVELS:
        raise ValueError(
            f"fidelity must name a column with 2 to {MOST_LEVELS} levels, but it has "
            f"{len(levels)}. Leave fidelity out to treat the column as any other."
        )
    if not (column.unsqueeze(-1) == levels).any(-2).all():
        raise ValueError(f"Each run of train_X needs all levels of fidelity, {levels.tolist()}.")
    if (size := data.sites.counts.shape[-1]) > MOST_SITES:
        raise ValueError(
            f"train_X has {size:,} distinct points, and co-Kriging takes at most {MOST_SITES:,}. "
            "Leave some of the cheap ones out."
        )
    return replace(options, fidelity=at)
