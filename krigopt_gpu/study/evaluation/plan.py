"""Where the objective is called, from the arguments of `minimize`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch

from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.space import Space
from krigopt_gpu.study.evaluation.calls import Call
from krigopt_gpu.study.evaluation.command import Command
from krigopt_gpu.study.evaluation.evaluators import Evaluator, OneByOne, Vectorized
from krigopt_gpu.study.evaluation.workers import OnExecutor, Processes

MOST_WORKERS = 10_000


@dataclass(frozen=True)
class Plan:
    """How to evaluate. It is checked before a study begins, so that a mistake costs nothing."""

    call: Call
    workers: int | None
    executor: Any
    limit: float | None
    vectorized: bool

    @classmethod
    def checked(
        cls,
        fun: Callable[..., Any],
        catch: Any,
        variables: Any,
        workers: int | None,
        executor: Any,
        limit: float | None,
        vectorized: bool,
    ) -> "Plan":
        """The plan that a user's arguments describe."""
        if workers is not None:
            workers = check_count("workers", workers, 1, MOST_WORKERS)
        if limit is not None:
            limit = check_number("evaluation_timeout", limit, 0, strict=True)
        check_executor(executor)
        if vectorized and (executor is not None or limit is not None or isinstance(fun, Command)):
            raise ValueError(
                "vectorized=True calls a function in this process, so it goes with neither "
                "executor=, evaluation_timeout= nor a Command."
            )
        if isinstance(fun, Command):  # it keeps the time itself, wherever it runs
            fun, limit = fun._prepared(_centre(Space(variables)), limit), None
        return cls(Call.checked(fun, catch), workers, executor, limit, bool(vectorized))

    def evaluator(self, space: Space) -> Evaluator:
        """What carries out the plan."""
        call, count = self.call, self.workers or 1
        if self.executor is not None:
            return OnExecutor(call, space, self.workers, self.limit, self.executor)
        if self.vectorized:
            return Vectorized(call, space, count)
        if count == 1 and self.limit is None:
            return OneByOne(call, space)
        return Processes(call, space, count, self.limit)


def check_executor(executor: Any) -> None:
    """Refuse what is neither None nor something to submit calls to."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )


def _centre(space: Space) -> Any:
    unit = torch.full((space.dimension,), 0.5, dtype=torch.float64, device=space.device)
    return space.to_user(space.to_numbers(unit).tolist())
