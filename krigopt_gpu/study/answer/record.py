"""What a result is made of. With a stored verdict, that can be shown without torch."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Domain
from krigopt_gpu.study.journal.ledger import Evaluation

# Of a long study, the models behind the verdict hold the results at no more points than these.
MOST_MODEL_POINTS = 500


class Headroom(NamedTuple):
    """The `bound` on what is left to gain, or `why` there is none."""

    bound: float | None = None
    why: str = ""


class Exploring(NamedTuple):
    """A study without an optimum. `within` is its space if that is `constrained` and at hand."""

    threshold: float | None = None
    constrained: bool = False
    within: Any = None


@dataclass(frozen=True)
class Record:
    """The evaluations of a study, and what the search says of them.

    Attributes:
        noisy: None if a model is to decide.
        confirming: the ids of the confirmation's replications.
        answer: the numbers of the search's own answer under noise, if it is at hand.
        start: the numbers of x0, if there is one.
        headroom: what the search thinks is left to gain.
        dropped: the levels of fidelity that the search has given up.
        confirmations: how many the study has begun. Each was a look at a verdict.
        exploring: None unless the study seeks an accurate model.
    """

    space: Domain
    goal: Goal
    evaluations: Sequence[Evaluation]
    noisy: bool | None
    confirming: Sequence[int]
    answer: list[float] | None = None
    start: list[float] | None = None
    headroom: Headroom = field(default_factory=Headroom)
    dropped: Sequence[int] = ()
    confirmations: int = 1
    exploring: Exploring | None = None

    def successes(self) -> list[Evaluation]:
        """The evaluations that did not fail."""
        return self._good(self.evaluations)

    def at_last_level(self, evaluations: Iterable[Evaluation]) -> list[Evaluation]:
        """Those `evaluations` that were not made at a cheaper level of fidelity."""
        return [each for each in evaluations if not self.space.is_cheap(each.point.x)]

    def _good(self, evaluations: Iterable[Evaluation]) -> list[Evaluation]:
        return [each for each in evaluations if self.goal.succeeded(each.outputs)]


def column(evaluations: Sequence[Evaluation], name: str) -> np.ndarray:
    """One output of each evaluation, NaN where it is missing."""
    return np.array([each.outputs.get(name) for each in evaluations], dtype=np.float64)


def sem_column(evaluations: Sequence[Evaluation], name: str) -> np.ndarray:
    """The standard error of one output in each evaluation, NaN where it is unknown."""
    return np.array([each.sems.get(name) for each in evaluations], dtype=np.float64)


def shared_seeds(evaluations: Sequence[Evaluation]) -> np.ndarray | None:
    """A number `(n,)` from 0 for each result's seed; None if all have their own."""
    numbers: dict[int, int] = {}
    keys = (-1 - at if each.seed is None else each.seed for at, each in enumerate(evaluations))
    seeds = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return seeds if len(numbers) < len(seeds) else None


def present(evaluations: Iterable[Evaluation], name: str) -> list[float]:
    """One output of those evaluations that have it."""
    return [value for each in evaluations if (value := each.outputs.get(name)) is not None]


def by_point(evaluations: Iterable[Evaluation]) -> dict[tuple[float, ...], list[Evaluation]]:
    """The evaluations at each distinct point."""
    sites = defaultdict(list)
    for each in evaluations:
        sites[tuple(each.point.x)].append(each)
    return dict(sites)


def repeats(evaluations: Sequence[Evaluation]) -> int:
    """How many evaluations are at the point of an earlier one."""
    return len(evaluations) - len(by_point(evaluations))


def nearest_results(results: list[Evaluation], centre: np.ndarray) -> list[Evaluation]:
    """The results at the points that lie nearest to the `centre` `(d,)` in the unit cube."""
    distances = ((np.array([each.point.unit for each in results]) - centre) ** 2).sum(1)
    reach = np.unique(distances)[:MOST_MODEL_POINTS][-1]
    return [each for each, near in zip(results, distances <= reach, strict=True) if near]


def spaced_results(results: list[Evaluation]) -> list[Evaluation]:
    """The results at points that are spaced evenly through the run, back from its end."""
    sites = [*by_point(results).values()]
    step = math.ceil(len(sites) / MOST_MODEL_POINTS) or 1
    return [each for there in sites[::-step] for each in there]
