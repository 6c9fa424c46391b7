"""A chunk of runs, from the first ask to their records."""

import math
import time
from collections.abc import Callable
from typing import Any

from torch import Tensor

from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.engine.goal_arguments import check_statistics
from krigopt_gpu.experiments.evaluator import ChunkEvaluator, describe_error
from krigopt_gpu.experiments.fronts import FrontTrail
from krigopt_gpu.experiments.outside import OutsideOptimizer
from krigopt_gpu.experiments.pairing import FinishedRun, Pairing
from krigopt_gpu.experiments.scoring import Trail
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64

# Told how many evaluations the chunk has made so far.
Report = Callable[[int], None]
# The fields of a `FinishedRun` that describe a run's answer; None if it has none.
Answer = dict[str, Any] | None

_NO_VALUE = "Every evaluation failed, or the answer has no finite value."


def run_chunk(pairing: Pairing, runs: list[int], report: Report | None = None) -> list[FinishedRun]:
    """Make the runs with these numbers as one batch. Whatever fails becomes a record too."""
    goal, records = pairing.problem.goal, _attempt(pairing, runs, report)
    # The first results may show that what looked like a statistic is the name of an output.
    return records if pairing.problem.goal is goal else _attempt(pairing, runs, report)


def _attempt(pairing: Pairing, runs: list[int], report: Report | None) -> list[FinishedRun]:
    streams = Streams.for_runs(pairing.seed, runs, pairing.device)
    try:
        batch = _start(pairing, streams)
    except Exception as error:  # the method refuses the problem
        return [FinishedRun(run, error=describe_error(error)) for run in runs]
    try:
        return _finish(pairing, runs, batch, streams, report)
    except Exception as error:
        if len(runs) == 1:
            return [FinishedRun(runs[0], nfev=int(batch.spent), error=describe_error(error))]
    # One run broke the method, or the chunk did not fit. Halving spares the other runs.
    del batch
    middle = len(runs) // 2
    return run_chunk(pairing, runs[:middle]) + run_chunk(pairing, runs[middle:])


def _start(pairing: Pairing, streams: Streams) -> Batch:
    problem, space, start = pairing.problem, pairing.space(), None
    check_statistics(problem.goal, pairing.budget)
    if problem.x0 is not None:
        start = space.to_unit(as_float64(space.from_user(problem.x0), space.device))
    return Batch(
        space,
        pairing.method,
        streams,
        budget=pairing.budget,
        noisy="probe" if problem.noisy is None else problem.noisy,
        start=start,
        utility=problem.goal.utility(space.device),
        common_seeds=pairing.common_seeds,
        stopping=pairing.stopping,
    )


def _seconds_of(work: Callable[[], None]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _finish(
    pairing: Pairing, runs: list[int], batch: Batch, streams: Streams, report: Report | None
) -> list[FinishedRun]:
    start = time.perf_counter()
    evaluator = ChunkEvaluator(pairing.problem, len(runs), pairing.device)
    trail = (FrontTrail if batch.task.utility.objectives > 1 else Trail)(batch, pairing.marks)
    made = batch.spent

    def advance() -> bool:
        """Evaluate what the batch asks for next, if anything."""
        nonlocal start, made
        if len(evaluator.errors) == len(runs) or (slots := batch.ask()) is None:
            return False
        start += _seconds_of(trail.look)
        made = batch.spent.where(evaluator.alive, made)
        numbers = batch.task.space.to_numbers(batch.points(slots))
        wanted = None if batch.history.outstanding == slots.numel() else slots >= 0
        batch.tell(slots, *evaluator.measure(numbers, batch.seeds(slots), wanted))
        if report is not None:
            report(int(batch.spent.sum()))
        return True

    if isinstance(pairing.method, OutsideOptimizer):
        pairing.method.lead(batch, advance)
    while advance():
        pass
    seconds = (time.perf_counter() - start) / len(runs)

    if isinstance(trail, FrontTrail):
        answers = _fronts(*trail.fronts(evaluator, streams, pairing.replications))
    else:
        answers = _answers(
            pairing, batch, trail, trail.score(evaluator, streams, pairing.replications)
        )
    failed = (batch.history.status == Status.FAILED).sum(1)
    records = []
    for at, (nfev, failures) in enumerate(zip(made.tolist(), failed.tolist(), strict=True)):
        if at in evaluator.errors:
            records.append(FinishedRun(runs[at], nfev=nfev, error=evaluator.errors[at]))
        elif (answer := answers[at]) is None or failures == nfev:
            records.append(FinishedRun(runs[at], nfev=nfev, failures=failures, error=_NO_VALUE))
        else:
            records.append(
                FinishedRun(runs[at], nfev=nfev, failures=failures, seconds=seconds, **answer)
            )
    return records


def _answers(pairing: Pairing, batch: Batch, trail: Trail, outputs: Tensor) -> list[Answer]:
    """Each run's answer, from its true `outputs` `(runs, marks, outputs)`."""
    task, sign = batch.task, pairing.problem.goal.sign
    columns = {
        "x": task.space.to_numbers(trail.points[:, -1]).tolist(),
        "values": (sign * outputs[..., 0]).tolist(),
        "feasible": (task.utility.met(outputs) & outputs[..., 0].isfinite()).tolist(),
    }
    if not (task.noisy or pairing.problem.knows_true_value):
        columns["improvements"] = trail.improvements(sign)
    answers = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return [answer if math.isfinite(answer["values"][-1]) else None for answer in answers]


def _fronts(fronts: list[Any], points: list[Any]) -> list[Answer]:
    return [
        {"fronts": own, "front_points": last, "feasible": [*map(bool, own)]}
        for own, last in zip(fronts, points, strict=True)
    ]
