"""Methods written as generators: `values = yield points`."""

from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Method, Request, Search, Task
from krigopt_gpu.numerics.tensors import as_float64

SMALLEST_STEP = 1e-8
CONVERGED = "The method converged: its steps fell below 1e-8 of the range."

_Result = TypeVar("_Result")
Requests = Generator[Request, Tensor, _Result]
"""A part of a method that steps all runs at once, to be taken with `yield from`."""
Leg = Generator[np.ndarray, np.ndarray, _Result]
"""The same for a method that goes run by run."""
Steps = Requests[str]
Walk = Leg[str]


class Stepwise(Method):
    """A method written as a generator, `values = yield Request(points)`, for all runs at once.

    A subclass defines `steps(task)`. The library keeps the budget, so the generator may be endless.

    Example:
        >>> class Halving(ko.methods.Stepwise):
        ...     def steps(self, task):
        ...         x, step = task.origin()[:, None], 0.25
        ...         while step > 1e-3:
        ...             values = yield ko.methods.Request(torch.cat([x - step, x + step], 1))
        ...             x = x + step * torch.sign(values[:, :1, None] - values[:, 1:, None])
        ...             step /= 2
        ...         return "The step is small enough."
        >>> result = ko.minimize(lambda x: abs(x[0] - 3), [(0, 10)], budget=30, method=Halving())
        >>> print(f"{result.x[0]:.1f}")
        3.0
    """

    @abstractmethod
    def steps(self, task: Task) -> Steps:
        """Yield requests, receive their values `(runs, m)`, and return the reason to stop."""

    def start(self, task: Task) -> Search:
        return StepwiseSearch(task, self.steps(task))


class StepwiseSearch(Search):
    """Drives a generator of requests, one request at a time."""

    def __init__(self, task: Task, steps: Steps) -> None:
        super().__init__(task)
        self._steps = steps
        self._incumbent = task.origin()
        self._has_incumbent = False
        self._had_room = task.room > 0
        self._next: Request | None = None
        # The first step is taken now, so that a method refuses a task before any evaluation.
        self._advance(None)

    def ask(self, count: int) -> Request | None:
        request, self._next = self._next, None
        if request is not None:
            self._had_room = self.task.room > 0
        return request

    def tell(self, request: Request, values: Tensor) -> None:
        self._advance(values)

    def recommend(self) -> Tensor:
        return self._incumbent if self._has_incumbent else super().recommend()

    def _advance(self, values: Tensor | None) -> None:
        try:
            self._next = next(self._steps) if values is None else self._steps.send(values)
        except StopIteration as stop:
            self.ending = stop.value
            return
        if self._next.incumbent is not None:
            # A run that is out of budget sees only infinite values while the others go on.
            had_room = self._had_room.unsqueeze(1)
            self._incumbent = torch.where(had_room, self._next.incumbent, self._incumbent)
            self._has_incumbent = True


@dataclass
class Run:
    """One run of a task, for a method whose control flow differs from run to run.

    Attributes:
        incumbent: the answer if the run ended now, `(d,)`. It starts as the task's origin, and
            the method keeps it up to date.
    """

    task: Task
    index: int
    random: np.random.Generator
    incumbent: np.ndarray


class RunByRun(Stepwise):
    """A method with one generator per run. All runs' points are still evaluated together."""

    @abstractmethod
    def walk(self, run: Run) -> Walk:
        """Yield points `(m, d)`, receive their values `(m,)`, and return the reason to stop."""

    def steps(self, task: Task) -> Steps:
        generators, origins = task.streams.at("walk").generators(), task.origin().cpu().numpy()
        runs = [Run(task, at, generators[at], origins[at].copy()) for at in range(task.runs)]
        walks = [self.walk(run) for run in runs]
        asked = {at: next(walk) for at, walk in enumerate(walks)}
        reason = ""
        while asked:
            values = (yield _gather(runs, asked)).cpu().numpy()
            for at in list(asked):
                try:
                    asked[at] = walks[at].send(values[at, : len(asked[at])])
                except StopIteration as stop:
                    reason = stop.value
                    del asked[at]
        yield _gather(runs, asked)  # asks for nothing, but hands over the last incumbents
        return reason


def _gather(runs: list[Run], asked: dict[int, np.ndarray]) -> Request:
    space = runs[0].task.space
    width = max([1, *map(len, asked.values())])
    points = np.zeros((len(runs), width, space.dimension))
    wanted = np.zeros((len(runs), width), dtype=bool)
    for at, rows in asked.items():
        points[at, : len(rows)], wanted[at, : len(rows)] = rows, True
    return Request(
        as_float64(points, space.device),
        torch.from_numpy(wanted).to(space.device),
        as_float64([run.incumbent for run in runs], space.device),
    )
