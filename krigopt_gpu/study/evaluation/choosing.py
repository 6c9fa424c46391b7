"""Which evaluator the arguments of `minimize` call for."""

from dataclasses import replace
from typing import Any

from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.space import Space
from krigopt_gpu.study.evaluation.calls import Call
from krigopt_gpu.study.evaluation.cluster import OnCluster
from krigopt_gpu.study.evaluation.evaluators import Evaluator, OneByOne, Vectorized
from krigopt_gpu.study.evaluation.executors import check_executor, is_dask_client
from krigopt_gpu.study.evaluation.workers import MOST_WORKERS, OnExecutor, Processes
from krigopt_gpu.study.programs.command import Command


def choose_evaluator(
    call: Call,
    space: Space,
    workers: int | None,
    executor: Any,
    limit: float | None,
    vectorized: bool,
    vectors: bool = False,
) -> Evaluator:
    """Check the arguments, and make their evaluator. `limit` is the `evaluation_timeout`.

    `vectors` says whether an output may be one.
    """
    if workers is not None:
        workers = check_count("workers", workers, 1, MOST_WORKERS)
    if limit is not None:
        limit = check_number("evaluation_timeout", limit, 0, strict=True)
    check_executor(executor)
    if vectorized and (executor is not None or limit is not None or isinstance(call.fun, Command)):
        raise ValueError(
            "vectorized=True calls a function in this process, so it goes with neither "
            "executor=, evaluation_timeout= nor a Command."
        )
    if isinstance(call.fun, Command):  # it keeps the time itself, wherever it runs
        call, limit = replace(call, fun=call.fun._within(limit)), None
    count = workers or 1
    if is_dask_client(executor):
        return OnCluster(call, space, workers, limit, executor)
    if executor is not None:
        return OnExecutor(call, space, workers, limit, executor)
    if vectorized:
        return Vectorized(call, space, workers, vectors)
    if count == 1 and limit is None:
        return OneByOne(call, space)
    return Processes(call, space, count, limit)
