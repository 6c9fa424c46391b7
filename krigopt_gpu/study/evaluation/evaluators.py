"""Ways to evaluate proposals in this process: one by one, or many in one tensor."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from krigopt_gpu.engine.vectorized import read_column, read_sems
from krigopt_gpu.measured import Measured, as_floats
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.study.evaluation.calls import Call, Outcome, Unusable
from krigopt_gpu.study.journal.ledger import Proposal

Finished = tuple[Proposal, Outcome | BaseException]


class Evaluator(ABC):
    """Starts evaluations and collects them.

    Attributes:
        takes_all: whether it takes all points that the method has ready, however many.
    """

    takes_all = False

    @property
    @abstractmethod
    def free(self) -> int:
        """How many evaluations could start now."""

    @property
    @abstractmethod
    def busy(self) -> bool:
        """Whether there is something to collect."""

    @abstractmethod
    def start(self, points: list[Proposal]) -> None:
        """Begin to evaluate the points."""

    @abstractmethod
    def collect(self, wait: bool = True) -> list[Finished]:
        """The evaluations that have finished, each with its outcome or the exception it raised."""

    @abstractmethod
    def close(self) -> None:
        """End what is still running."""


class OneByOne(Evaluator):
    """Calls the objective here, on one point. `count` is how many to ask the method for."""

    def __init__(self, call: Call, space: Space, count: int = 1) -> None:
        self.call, self.space, self.count = call, space, count
        self._points: list[Proposal] = []

    @property
    def free(self) -> int:
        return 0 if self._points else self.count

    @property
    def busy(self) -> bool:
        return bool(self._points)

    def start(self, points: list[Proposal]) -> None:
        self._points = points

    def collect(self, wait: bool = True) -> list[Finished]:
        points, self._points = self._points, []
        if not wait:
            return []
        try:
            return list(zip(points, self._evaluate(points), strict=True))
        except Exception as error:
            return [(points[0], error)]

    def close(self) -> None:
        self._points = []

    def _evaluate(self, points: list[Proposal]) -> list[Outcome]:
        return [self.call(self.space.to_user(point.x), point.seed) for point in points]


class Vectorized(OneByOne):
    """Calls the objective here, on a tensor `(m, D)` of points: at most `workers`, if given."""

    def __init__(
        self, call: Call, space: Space, workers: int | None, vectors: bool = False
    ) -> None:
        super().__init__(call, space, workers or 1)
        self.takes_all, self._vectors = workers is None, vectors

    def _evaluate(self, points: list[Proposal]) -> list[Outcome]:
        device, count = self.space.device, len(points)
        x = as_float64([point.x for point in points], device)
        outcome = self.call(x, as_float64([point.seed for point in points], device).long())
        rows = split_rows(outcome.returned, count, self._vectors)
        seconds = (outcome.seconds or 0.0) / count
        return [Outcome(row, seconds, outcome.error) for row in rows]


def split_rows(returned: Any, count: int, vectors: bool = False) -> list[Any]:
    """What a vectorized objective `returned`, as it would have for each of `count` points alone.

    Outputs may be `vectors` `(count, k)` if the goal has a use for them.
    """
    if not isinstance(returned, Mapping):
        return _rows(returned, count, vectors)
    columns = {name: _rows(each, count, vectors) for name, each in returned.items()}
    return [{name: each[at] for name, each in columns.items()} for at in range(count)]


def _rows(returned: Any, count: int, vectors: bool) -> list[Any]:
    if returned is None:
        return [None] * count
    if vectors and (table := as_floats(returned)) is not None and table.shape[:-1] == (count,):
        return list(table)
    try:
        means = read_column(returned, count).tolist()
    except ValueError as error:
        raise Unusable(str(error)) from None
    if (sems := read_sems(returned)) is None:
        return means
    pairs = zip(means, sems, strict=True)
    return [mean if math.isnan(sem) else Measured(mean, sem) for mean, sem in pairs]
