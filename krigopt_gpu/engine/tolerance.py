"""Stopping a search once its headroom is within a tolerance."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Search, Task
from krigopt_gpu.number_texts import number_text

# Each look costs a fit, and is another chance for a headroom that is too small by luck.
_LOOK_GROWTH = 1.15


class ToleranceWatch:
    """Looks at the headroom at growing intervals. A run in which it is small enough is *settled*.

    Attributes:
        settled: which runs `(runs,)` make no further step.
    """

    saved = ("settled", "_seen", "_answer", "_headroom")

    def __init__(self, task: Task, tolerance: float | None) -> None:
        self._task, self.tolerance = task, tolerance
        self._seen = torch.zeros_like(task.room)
        self.settled, self._answer = self._seen > 0, task.origin()
        self._headroom = torch.full_like(task.room, math.nan, dtype=torch.float64)

    def look(self, search: Search, answer: Callable[[], Tensor]) -> None:
        """Judge the runs whose turn it is. Late results may change a settled one's `answer`."""
        if self.tolerance is None:
            return
        status = self._task.history.status
        results, waiting = (status == Status.DONE).sum(1), (status == Status.PENDING).any(1)
        due = torch.where(self.settled, ~waiting, results >= _LOOK_GROWTH * self._seen)
        if not (due := due & (results > self._seen)).any():
            return
        self._seen = results.where(due, self._seen)
        self._answer = answer().where(due.unsqueeze(1), self._answer)
        self._headroom = search.headroom(self._answer).where(due, self._headroom)
        self.settled = self._headroom <= self.tolerance

    def headroom(self, search: Search, answer: Tensor) -> Tensor:
        """The search's `(runs,)`, or the one that settled a run if its `answer` is the same."""
        stands = self.settled & (answer == self._answer).all(1)
        if stands.all():
            return self._headroom
        return self._headroom.where(stands, search.headroom(answer))

    def ending(self, search: Search, answer: Callable[[], Tensor]) -> str | None:
        """Why the search has stopped, if all runs are settled."""
        if self.tolerance is None or not self.settled.all():
            return None
        if (self.headroom(search, answer()) <= self.tolerance).all():
            return f"The tolerance of {number_text(self.tolerance)} was reached."
        return (
            f"The search stopped at the tolerance of {number_text(self.tolerance)}, but the "
            "confirmation chose another point, for which it may not hold."
        )
