"""The observations that a calibration fits, and a simulation's vectors beside them."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from krigopt_gpu.checks import nearest
from krigopt_gpu.measured import Measured, as_floats

MISFIT = "mean squared residual"

# For each output its "observed" values and their "scale": two numbers, or two lists with None for
# a gap.
Series = dict[str, dict[str, Any]]


class Observed:
    """Each *entry* of a vector output is an output of its own, such as `cases[3]`.

    Attributes:
        entries: their names by output. An output that is one number is its only entry.
        all_entries: those of all outputs, in their order.
        names: the entries that were observed.
        values, scales: theirs, `(m,)`.
    """

    def __init__(self, series: Series) -> None:
        self.series = series
        self.entries = {
            name: [f"{name}[{at}]" for at in range(len(each["observed"]))]
            if isinstance(each["observed"], list)
            else [name]
            for name, each in series.items()
        }
        values, scales = (
            np.hstack([[], *(np.array(each[key], dtype=np.float64) for each in series.values())])
            for key in ("observed", "scale")
        )
        seen = ~np.isnan(values)
        self.all_entries = [name for own in self.entries.values() for name in own]
        self.names = [name for name, known in zip(self.all_entries, seen, strict=True) if known]
        self.values, self.scales = values[seen], scales[seen]
        self.of_vectors = frozenset(self.all_entries) - series.keys()

    def read(self, returned: Mapping[str, Any]) -> dict[str, float | None]:
        """The entries in what a simulation returned, and their `MISFIT`."""
        outputs: dict[str, float | None] = {}
        gave_up = any(returned.get(name, 0) is None for name in self.entries)
        for name, entries in self.entries.items():
            if name not in returned and any(each in returned for each in entries):
                numbers = _numbers(name, [*map(returned.get, entries)], len(entries))
            elif name in returned or gave_up:
                numbers = _numbers(name, returned.get(name), len(entries))
            else:
                raise ValueError(
                    f"There are observations of {name!r}, but the objective returned only the keys "
                    f"{list(returned)[:20]}.{nearest(name, returned)} Give each output the name of "
                    "its observations."
                )
            outputs |= zip(entries, with_gaps(numbers), strict=True)
        with np.errstate(over="ignore"):
            misfit = float(np.mean(self.residuals(outputs) ** 2))
        return {MISFIT: misfit if np.isfinite(misfit) else None} | outputs

    def residuals(self, outputs: Mapping[str, float | None]) -> np.ndarray:
        """The residuals `(m,)` of one replication over their scales; NaN where it has no value."""
        found = np.array([*map(outputs.get, self.names)], dtype=np.float64)
        return (found - self.values) / self.scales


def with_gaps(numbers: np.ndarray) -> Any:
    """A number or a vector as plain floats, with None for what is not finite."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()


def _numbers(name: str, value: Any, count: int) -> np.ndarray:
    """An output as floats `(count,)`. One None or NaN in place of a vector is a failure."""
    numbers = as_floats(value.mean if isinstance(value, Measured) else value)
    if numbers is None:
        raise ValueError(f"The output {name!r} must hold numbers, not {reprlib.repr(value)}.")
    if numbers.size == 1 and not np.isfinite(numbers).any():
        return np.full(count, np.nan)
    if numbers.size != count or numbers.squeeze().ndim > 1:
        raise ValueError(
            f"The output {name!r} has the shape {numbers.shape}, but its observations have the "
            f"length {count}. Return a vector of that length every time, with None in the "
            "observations where nothing was observed."
        )
    return numbers.ravel()
