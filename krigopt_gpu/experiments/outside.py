"""Other people's optimizers in a comparison. They own their loop, and call the objective."""

import inspect
import math
import random
from collections.abc import Callable, Iterator, Sized
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.methods.core.protocol import Method, Request, Search, Task
from krigopt_gpu.numerics.streams import SEED_LIMIT
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.process_state import kept_filters
from krigopt_gpu.space import Space


class _BudgetSpent(BaseException):
    """Ends an optimizer from within its objective, even one that catches every `Exception`."""


@dataclass(frozen=True)
class OutsideOptimizer(Method):
    """`function(fun, bounds, budget, seed)` as a method, for one run at a time."""

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.function).bind(*[None] * 4, **self._optional(None))
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"methods holds {self.function!r}, which cannot be called with (fun, bounds, "
                f"budget, seed): {error}. Wrap it in a function of these four."
            ) from None

    def start(self, task: Task) -> Search:
        return _Relay(task)

    def lead(self, batch: Batch, advance: Callable[[], bool]) -> None:
        """Let the function search. `advance` evaluates what the batch asks for, if anything."""
        relay = None
        # If noise shows only after a search has ended, the batch starts another.
        while relay is not batch.search and isinstance(batch.search, _Relay):
            relay = batch.search
            while advance():  # the start point, and any probe for noise
                pass
            if batch.task.room.any():
                self._search(batch, relay, advance)
            relay.ending = "The optimizer has returned."
            while advance():
                pass

    def _search(self, batch: Batch, relay: "_Relay", advance: Callable[[], bool]) -> None:
        task, space = batch.task, batch.task.space

        def fun(x: Any) -> float:
            if not task.room.any():
                raise _BudgetSpent
            relay.request, relay.value = Request(_in_cube(space, x)[:, None]), None
            while relay.value is None:
                went_on = advance()
                # The next ask would deliver it too, but might begin to confirm an answer.
                batch.intake.deliver(relay)
                if relay.value is None and not went_on:
                    raise _BudgetSpent
            return relay.value

        seed = int(task.streams.at("outside").integers(SEED_LIMIT - 1)) + 1  # cma takes 0 for none
        x0 = None if task.start is None else space.to_numbers(task.start)[0].cpu().numpy()
        with suppress(_BudgetSpent), _generators_seeded(seed), kept_filters():
            found = self.function(fun, [*space.bounds], int(task.room), seed, **self._optional(x0))
            found = getattr(found, "x", found)
            with suppress(ValueError):  # it may return anything else, such as its best value
                relay.answer = _in_cube(space, found) if isinstance(found, Sized) else None

    def _optional(self, x0: np.ndarray | None) -> dict[str, Any]:
        return {"x0": x0} if "x0" in inspect.signature(self.function).parameters else {}


class _Relay(Search):
    """Passes one request to the batch, and keeps its value."""

    request: Request | None = None
    value: float | None = None
    answer: Tensor | None = None

    def ask(self, count: int) -> Request | None:
        request, self.request = self.request, None
        return request

    def tell(self, request: Request, values: Tensor) -> None:
        self.value = float(values)

    def recommend(self) -> Tensor:
        return super().recommend() if self.answer is None else self.answer


def _in_cube(space: Space, x: Any) -> Tensor:
    """The optimizer's point as `(1, d)`, clipped to the bounds."""
    count, numbers = len(space.variables), None
    with suppress(TypeError, ValueError):
        numbers = as_float64(x, space.device).detach().reshape(1, -1)
    if numbers is None or numbers.shape[1] != count or not math.isfinite(numbers.sum()):
        raise ValueError(f"fun needs one point of {count} finite numbers, not {x!r}.")
    return space.to_unit(numbers.clamp(*as_float64(space.bounds, space.device).T))


@contextmanager
def _generators_seeded(seed: int) -> Iterator[None]:
    """Many optimizers seed the global generators, or draw from them. They are put back after."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng([]):
            for set_seed in (random.seed, np.random.seed, torch.default_generator.manual_seed):
                set_seed(seed)
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
