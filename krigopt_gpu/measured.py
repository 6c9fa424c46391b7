"""Results that come with their error. Worker processes import this module, so it stays light."""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

LARGEST_SEM = 1e150  # its square is still a float


@dataclass(frozen=True)
class Measured:
    """A result, or one output of it, with its known standard error.

    Return it or tell it in place of a number. A positive `sem` makes the objective noisy. The
    history keeps it in a column such as `value_sem`, and `data` reads that column back.

    Args:
        mean: the result. None, NaN and infinities count as a failed evaluation.
        sem: the standard error of `mean`: the standard deviation of the observations over the
            root of their number. With `vectorized=True` both may hold a number for each point.

    Example:
        >>> study = ko.Study([(0, 1)], method="random", seed=0)
        >>> study.tell(study.ask(), ko.Measured(118.4, sem=0.6))
        >>> study.result().history[["value", "value_sem"]]
           value  value_sem
        0  118.4        0.6
    """

    mean: Any
    sem: Any

    def __post_init__(self) -> None:
        means, sems = _numbers("mean", self.mean), _numbers("sem", self.sem)
        if sems.shape not in ((), means.shape):
            raise ValueError(
                f"Measured: sem has the shape {sems.shape}, and mean {means.shape}. "
                "Give one standard error for each mean."
            )
        # The mean of no observations has no error either; it is a failure, and no mistake.
        wrong = np.isfinite(means) & ~((sems >= 0) & (sems <= LARGEST_SEM))
        if wrong.any():
            raise ValueError(
                f"Measured: sem must be a number from 0 to {LARGEST_SEM:g}, not "
                f"{reprlib.repr(self.sem)}. Where the error is unknown, give the mean alone."
            )

    def __float__(self) -> float:
        return _numbers("mean", self.mean).item()

    def rows(self) -> list["Measured"]:
        """One `Measured` of plain numbers for each mean."""
        pairs = np.broadcast(_numbers("mean", self.mean), _numbers("sem", self.sem))
        return [Measured(float(mean), float(sem)) for mean, sem in pairs]


class Reading(float):
    """A `Measured` on its way to the journal: its mean to all who do not ask for the `sem`."""

    sem: float

    @classmethod
    def of(cls, mean: float, sem: float) -> "Reading":
        """The number `mean`, which carries `sem` along."""
        reading = cls(mean)
        reading.sem = sem
        return reading


def as_floats(value: Any) -> np.ndarray | None:
    """A number, an array or a tensor as floats, NaN for None and what is masked; None for text."""
    if type(value) is np.ndarray and value.dtype.kind in "fiu":
        return value.astype(np.float64)
    plain = value.tolist() if hasattr(value, "tolist") else value
    cells = np.array(plain, dtype=object)
    if not all(cell is None or hasattr(type(cell), "__float__") for cell in cells.flat):
        return None
    return np.reshape([math.nan if e is None else float(e) for e in cells.flat], cells.shape)


def _numbers(name: str, value: Any) -> np.ndarray:
    if (numbers := as_floats(value)) is None:
        raise TypeError(
            f"Measured: {name} must be a number, not {reprlib.repr(value)}. "
            "For several outputs, give a dict with a Measured for each."
        )
    return numbers
