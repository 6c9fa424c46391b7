"""`LeastSquares`: a user's observations as the objective."""

import os
import re
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from krigopt_gpu.checks import nearest
from krigopt_gpu.engine.observations import Observed, with_gaps
from krigopt_gpu.measured import as_floats
from krigopt_gpu.study.tables.series import SeriesTable

MOST_OBSERVATIONS = 10_000

_LABELS = re.compile(r"(?i)(|unnamed.*|index|t|(time|date|hour|day|week|month|year|step)s?(\W.*)?)")


class LeastSquares(Observed):
    """The objective of a calibration: bring the simulation's mean outputs close to observations.

    `fun` is then the mean of ((mean output - observed) / scale)², and `result.residuals` shows the
    fit. An output may be a vector of fixed length, such as a time series.

    Args:
        observed: for each output a number, a vector with None or NaN for a gap, or a file with a
            column of that name. A DataFrame, a CSV file or a workbook stands for all its columns
            but a first one of times or labels. There are at most 10,000 observations.
        scale: how far off an observation may well be: one number, or for each output a number or a
            vector. By default it is a table's column NAME_sd, or else 1.

    Example:
        >>> def decay(x):
        ...     return {"amount": [x["start"] * x["rate"] ** day for day in range(4)]}
        >>> goal = ko.LeastSquares({"amount": [8, 4, None, 1]})
        >>> space = {"start": (1, 20), "rate": (0, 1)}
        >>> result = ko.minimize(decay, space, objective=goal, budget=25, seed=0)
        >>> {name: round(value, 2) for name, value in result.x.items()}
        {'start': 8.0, 'rate': 0.5}
    """

    def __init__(self, observed: Any, scale: Any = None) -> None:
        values, scales = _read_observed(observed)
        if isinstance(scale, Mapping):
            for name in scale.keys() - values.keys():
                raise ValueError(
                    f"scale names {name!r}, which has no observations.{nearest(name, values)} "
                    f"The observed outputs are {list(values)[:20]}."
                )
            scales |= scale
        elif scale is not None:
            scales = dict.fromkeys(values, scale)
        if (count := sum(each.size for each in values.values())) > MOST_OBSERVATIONS:
            raise ValueError(
                f"observed has {count:,} values; the limit is {MOST_OBSERVATIONS:,}. Average them "
                "over longer periods."
            )
        super().__init__({n: _series(n, each, scales.get(n, 1.0)) for n, each in values.items()})

    def __repr__(self) -> str:
        return f"<LeastSquares: {len(self.names)} observations of {', '.join(self.series)}>"

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any], ...]]:
        keys = ("observed", "scale")
        return type(self), tuple({n: each[key] for n, each in self.series.items()} for key in keys)


def _read_observed(observed: Any) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The values of each output, and any scales that stand beside them."""
    if isinstance(observed, str | os.PathLike) or hasattr(observed, "columns"):
        return _from_table(observed, [])
    if not isinstance(observed, Mapping) or not observed:
        raise TypeError(
            "observed must name the outputs, as {'cases': [12, 30, 41]} does, or be a table or its "
            f"path, not {reprlib.repr(observed)}."
        )
    values: dict[str, np.ndarray] = {}
    scales: dict[str, Any] = {}
    for name, each in observed.items():
        if not isinstance(name, str):
            raise TypeError(f"observed must name its outputs by strings, not by {name!r}.")
        if isinstance(each, str | os.PathLike):
            own, beside = _from_table(each, [name])
            values, scales = values | own, scales | beside
        else:
            values[name] = _numbers(f"observed[{name!r}]", each)
    return values, scales


def _from_table(given: Any, names: list[str]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The values and scales in a table's columns of these `names`; without names, in all."""
    table = SeriesTable(given, names)
    first, *others = table.titles
    labelled = bool(others) and bool(_LABELS.fullmatch(first) or table.has_only_labels(first))
    titles = table.titles[labelled:]
    titles = names or [*filter(table.has_digits, titles)] or titles
    titles = [e for e in titles if not (e.endswith("_sd") and e.removesuffix("_sd") in titles)]
    scales = {e: table.numbers(f"{e}_sd", labelled) for e in titles if f"{e}_sd" in table.titles}
    return {title: table.numbers(title, labelled) for title in titles}, scales


def _numbers(argument: str, given: Any) -> np.ndarray:
    given = given.astype(object).where(given.notna(), None) if hasattr(given, "notna") else given
    numbers = as_floats(given)
    if numbers is None or numbers.squeeze().ndim > 1 or np.isinf(numbers).any():
        raise ValueError(
            f"{argument} must be a finite number or a vector of such, not {reprlib.repr(given)}. "
            "Mark a gap with None, and give each series a name of its own."
        )
    return numbers.ravel() if numbers.ndim else numbers


def _series(name: str, values: np.ndarray, given: Any) -> dict[str, Any]:
    if not (seen := ~np.isnan(values)).any():
        raise ValueError(f"observed[{name!r}] holds no number. Leave that output out.")
    scale = _numbers(f"scale[{name!r}]", given)
    if scale.size != 1 and scale.shape != values.shape:
        raise ValueError(
            f"scale[{name!r}] has {scale.size} values, and its observations have {values.size}. "
            "Give one for each, or one for all."
        )
    scale = np.resize(scale, values.shape)
    if len(wrong := scale[seen & ~(scale > 0)]):
        raise ValueError(
            f"scale[{name!r}] must be above 0 for every observation, not {wrong[0]:g}. Where it "
            "follows the observed value, add a constant."
        )
    plain = (with_gaps(np.where(seen, each, np.nan)) for each in (values, scale))
    return dict(zip(("observed", "scale"), plain, strict=True))
