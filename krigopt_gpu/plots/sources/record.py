"""A result's evaluations as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Space
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.answer.record import column
from krigopt_gpu.study.answer.result import Result


@dataclass(frozen=True)
class HistoryRows:
    """The rows of a result's history.

    Attributes:
        numbers: the points `(n, D)`, with choices by their position.
        values: the objective `(n,)`, NaN where an evaluation failed.
        limited: the outputs that have a limit, each `(n,)` like `values`.
        admissible: whether each succeeded, met the constraints, and lies at a point whose means
            meet the limits.
        cheap: whether each succeeded below the last level of fidelity, and so is not admissible.
        confirming: whether each is one of the confirmation's replications.
        answer: the numbers of `result.x`, if there is one.
    """

    space: Space
    goal: Goal
    numbers: np.ndarray
    values: np.ndarray
    limited: dict[str, np.ndarray]
    admissible: np.ndarray
    cheap: np.ndarray
    confirming: np.ndarray
    answer: np.ndarray | None

    @classmethod
    def of(cls, result: Result) -> Self:
        """Read a result."""
        if not isinstance(result, Result):
            raise TypeError(
                "This plot needs the result of ko.minimize, ko.maximize or study.result(), "
                f"not a {type(result).__name__}."
            )
        evidence, answer = result._evidence, result._verdict.x
        goal, rows, variables = evidence.goal, evidence.evaluations, evidence.space.variables
        succeeded = np.array([goal.succeeded(row.outputs) for row in rows], dtype=bool)
        cheap = succeeded & np.array([evidence.space.is_cheap(row.point.x) for row in rows], bool)
        admissible = succeeded & ~cheap & np.array([row.point.feasible for row in rows], bool)
        numbers = np.array([row.point.x for row in rows], np.float64).reshape(-1, len(variables))
        limited = {name: np.where(succeeded, column(rows, name), np.nan) for name in goal.limits}
        for name in goal.limits:
            means = pd.Series(limited[name]).groupby(sites(numbers)[1]).transform("mean")
            admissible &= means.between(*goal.ends(name)).to_numpy()
        return cls(
            evidence.space,
            goal,
            numbers,
            np.where(succeeded, column(rows, goal.objective), np.nan),
            limited,
            admissible,
            cheap,
            np.isin([row.point.id for row in rows], list(evidence.confirming)),
            None if answer is None else np.array(answer),
        )

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables of the space."""
        return self.space.variables

    @property
    def shown(self) -> np.ndarray:
        """The `numbers` with NaN for what is inactive."""
        return np.where(self.space.inactive_numbers(self.numbers), np.nan, self.numbers)

    @property
    def shown_answer(self) -> np.ndarray | None:
        """The `answer` with NaN for what is inactive."""
        answer = self.answer
        return (
            answer
            if answer is None
            else np.where(self.space.inactive_numbers(answer), np.nan, answer)
        )

    @property
    def failed(self) -> np.ndarray:
        """Whether each evaluation failed."""
        return np.isnan(self.values)

    @property
    def infeasible(self) -> np.ndarray:
        """Whether each evaluation succeeded at a point that breaks a constraint or a limit."""
        return ~self.failed & ~self.admissible & ~self.cheap

    @property
    def order(self) -> np.ndarray:
        """The evaluations' numbers, from 1."""
        return np.arange(1, len(self.values) + 1)

    def drawn(self, name: str) -> np.ndarray:
        """The objective or a limited output `(n,)`. A statistic is shown as that of each point."""
        values = self.limited.get(name, self.values)
        if name not in self.goal.statistics:
            return values
        means = pd.Series(values).groupby(sites(self.numbers)[1]).transform("mean")
        return np.where(self.failed, np.nan, means)

    def check_enough(self) -> None:
        """Raise a `ValueError` if too few points have results for a model that is worth showing."""
        found = len(sites(self.numbers[~self.failed])[0])
        if found < (needed := 2 + self.space.dimension):
            raise ValueError(f"A model needs results at {needed} points, and there are {found}.")

    def best_so_far(self) -> np.ndarray:
        """The best admissible value up to each evaluation; NaN before the first."""
        sign = self.goal.sign
        return sign * np.fmin.accumulate(np.where(self.admissible, sign * self.values, np.nan))


def sites(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each distinct point its first row, for each row its point, and each point's count."""
    _, first, site, counts = np.unique(
        numbers, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    return first, site.ravel(), counts
