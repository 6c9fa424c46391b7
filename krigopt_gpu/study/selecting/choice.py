"""What a selection found."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from krigopt_gpu.checks import check_count
from krigopt_gpu.intervals import Estimate, Support, from_differences, from_replications
from krigopt_gpu.released.pickling import PlainAttributes

_NONE = Estimate(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Choice(PlainAttributes):
    """The result of `select_best`.

    Attributes:
        index: the position of the best candidate in the list.
        best: that candidate.
        nfev: the calls of `simulate`.
        success: whether the procedure came to its end, and the chosen have results.
        guaranteed: whether the confidence is proven for this choice, given normal noise.
        indices: the positions of the `keep` chosen, the best first.
        contenders: those, and any others that the procedure did not tell from them.
        values: each candidate's replications in order, NaN where one failed.
        common_random_numbers: whether equal places in `values` share a seed.
        seed: gives the same selection again.
    """

    index: int
    best: Any
    nfev: int
    success: bool
    guaranteed: bool
    message: str
    indices: list[int]
    contenders: list[int] = field(repr=False)
    candidates: list[Any] = field(repr=False)
    values: list[list[float]] = field(repr=False)
    common_random_numbers: bool = field(repr=False)
    seed: int = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """A row per candidate: its results and failures, and its mean with a 95 % interval."""
        results = [_results(row) for row in self.values]
        support = Support.of(results)
        table = pd.DataFrame([from_replications(row, support) if row else _NONE for row in results])
        table.insert(0, "candidate", pd.Series(self.candidates, dtype=object))
        table["results"] = [len(row) for row in results]
        table["failures"] = [len(row) for row in self.values] - table["results"]
        table["chosen"] = table.index.isin(self.indices)
        return table

    def difference(self, first: int, second: int) -> Estimate:
        """One candidate's mean less another's, by their positions, with a 95 % interval.

        Replications are compared in pairs, so common random numbers narrow the interval.
        """
        last = len(self.values) - 1
        left = self.values[check_count("first", first, 0, last)]
        right = self.values[check_count("second", second, 0, last)]
        differences = _results([a - b for a, b in zip(left, right, strict=False)])
        support = Support.of(map(_results, self.values)).paired(differences, _results(left))
        return from_differences(differences, support) if differences else _NONE


def _results(values: list[float]) -> list[float]:
    return [value for value in values if math.isfinite(value)]
