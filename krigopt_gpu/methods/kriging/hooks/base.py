"""Work that the loop does between its steps, such as a local search or a selection."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from torch import Tensor

from krigopt_gpu.methods.core.protocol import Request, Task
from krigopt_gpu.methods.core.stepwise import Requests
from krigopt_gpu.methods.kriging.hooks.selection_schedule import SelectionSchedule
from krigopt_gpu.methods.kriging.step.objective import Term
from krigopt_gpu.methods.kriging.step.state import StepState


class StepHook(ABC):
    """A part of the loop that makes evaluations of its own."""

    saved: tuple[str, ...] = ()

    @abstractmethod
    def steps(self, step: int, fit: Callable[[], StepState]) -> Requests[None]:
        """Yield requests after the loop's `step`-th step, perhaps none.

        `fit` fits the models to the data as they are now. What it returns holds until the
        next request is yielded.
        """

    def terms(self) -> list[Term]:
        """What it adds to the log criterion of the loop's next step."""
        return []


class SelectionHook(StepHook):
    """Ranking and selection among the best sites, whenever it is due."""

    def __init__(self, schedule: SelectionSchedule, task: Task) -> None:
        self._schedule, self._task = schedule, task

    def steps(self, step: int, fit: Callable[[], StepState]) -> Requests[None]:
        if self._schedule.due(step):
            yield from self._schedule.steps(self._task, step)


class Hooks:
    """Runs the hooks after each step, one request at a time.

    Attributes:
        due: whether a step was made since they last ran.
    """

    saved = ("due", "_each")

    def __init__(self, each: list[StepHook]) -> None:
        self._each, self.due = each, False
        self._steps: Requests[None] | None = None
        self._awaited: Request | None = None
        self._reply: Tensor | None = None

    @property
    def under_way(self) -> bool:
        return self._steps is not None

    def request(self, step: int, fit: Callable[[], StepState]) -> Request | None:
        """The next request of the hooks; None if they have none, or wait for results."""
        if self._steps is None and self.due and self._each:
            self._steps, self.due = self._all_steps(step, fit), False
        if self._steps is None or self._awaited is not None:
            return None
        reply, self._reply = self._reply, None
        try:
            self._awaited = next(self._steps) if reply is None else self._steps.send(reply)
        except StopIteration:
            self._steps = None
        return self._awaited

    def tell(self, request: Request, values: Tensor) -> None:
        if request is self._awaited:
            self._awaited, self._reply = None, values

    def _all_steps(self, step: int, fit: Callable[[], StepState]) -> Requests[None]:
        for hook in self._each:
            yield from hook.steps(step, fit)
