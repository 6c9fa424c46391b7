"""Ranking and selection for the optimizers: `best, means = yield from select(...)`."""

import math
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Request, Task
from krigopt_gpu.methods.core.stepwise import Leg, Requests, Run
from krigopt_gpu.numerics.hashing import earlier_equals, row_keys
from krigopt_gpu.numerics.tensors import as_float64, take
from krigopt_gpu.selection.procedure import Procedure
from krigopt_gpu.selection.samples import Draws, Samples

_Result = TypeVar("_Result")


def select(
    task: Task, procedure: Procedure, points: Tensor, keep: int, present: Tensor | None = None
) -> Requests[tuple[Tensor, Tensor]]:
    """Choose the best `keep` of `points` `(runs, k, d)`, reusing the history's replications.

    Equal points are one candidate, chosen twice only if too few differ. An exact objective is
    evaluated once per point. Under noise, a run that needs no replication makes one of its best
    point, so that a search which has stopped moving still comes to the end of its budget.

    Args:
        present: which points take part, `(runs, k)`; None for all.

    Returns:
        The indices `(runs, keep)`, best first, and the sample means `(runs, k)`, which are
        infinite for a point that is absent or has no result.
    """
    points = task.space.repair(points)
    if present is None:
        present = torch.ones(points.shape[:2], dtype=torch.bool, device=points.device)
    known = task.history.samples(points, task.scores())
    samples = Samples(*known, present, task.room, task.common_seeds)
    return (yield from _select(task, procedure, points, keep, samples, slice(None)))


def select_alone(
    run: Run, procedure: Procedure, points: np.ndarray, keep: int
) -> Leg[tuple[np.ndarray, np.ndarray]]:
    """`select` for one run: `points` is `(k, d)`, the indices `(keep,)` and the means `(k,)`."""
    task, row = run.task, slice(run.index, run.index + 1)
    candidates = task.space.repair(as_float64(points, task.space.device)).unsqueeze(0)
    steps = _select(task, procedure, candidates, keep, _samples_alone(run, candidates[0]), row)
    try:
        request = next(steps)
        while True:
            assert request.wanted is not None
            wanted = request.wanted[0].cpu().numpy()
            values = np.full(len(wanted), math.inf)
            values[wanted] = yield request.points[0].cpu().numpy()[wanted]
            request = steps.send(as_float64(values[None], task.space.device))
    except StopIteration as stop:
        best, means = stop.value
    return best[0].cpu().numpy(), means[0].cpu().numpy()


def replicate(
    task: Task, points: Tensor, samples: Samples, draws: Draws[_Result], rows: slice = slice(None)
) -> Requests[_Result]:
    """Turn a procedure's `draws` on `samples` into requests for `points`, in the runs `rows`."""
    try:
        draw = next(draws)
        while True:
            before = task.history.size[rows]
            values = yield Request(take(points, draw.candidate), draw.wanted)
            # What lay beyond the budget was never made, and must not count as a failure.
            made = task.history.size[rows] - before
            refused = made < draw.wanted.sum(1)
            samples.room = torch.where(refused, made, samples.room)
            draw.wanted.logical_and_(draw.wanted.cumsum(1) <= made.unsqueeze(1))
            draw = draws.send(values)
    except StopIteration as stop:
        return stop.value


def _select(
    task: Task, procedure: Procedure, points: Tensor, keep: int, samples: Samples, rows: slice
) -> Requests[tuple[Tensor, Tensor]]:
    present = samples.present
    keys = torch.where(present, row_keys(points), 0)
    distinct = present & (earlier_equals(keys) == 0)
    if task.noisy is False:
        means = torch.where(present, (yield Request(points, present)), math.inf)
        return _with_repeats(means, distinct, present, keep), means

    samples.present, asked = distinct, samples.asked
    verdict = yield from replicate(task, points, samples, procedure.select(samples, keep), rows)
    ordered, order = keys.sort(dim=1, stable=True)
    original = order.gather(1, torch.searchsorted(ordered, keys))
    means = torch.where(present, samples.mean.gather(1, original), math.inf)
    chosen = torch.zeros_like(present).scatter_(1, verdict.chosen, True) & distinct
    best = _with_repeats(means, chosen, present, keep)
    # Every run passes this request, so one whose budget has ended stops here, alone or not.
    idle = (samples.asked == asked).all(1, keepdim=True) & present.any(1, keepdim=True)
    yield Request(take(points, best[:, :1]), idle)
    return best, means


def _with_repeats(means: Tensor, preferred: Tensor, present: Tensor, keep: int) -> Tensor:
    """The best `keep` of the `preferred`, filled up with the others, in the order of `means`."""
    order = means.argsort(dim=1, stable=True)
    tier = (~present).long() * 2 + (~(preferred & means.isfinite())).long()
    places = tier.gather(1, order).argsort(dim=1, stable=True)[:, :keep]
    return order.gather(1, places.sort(dim=1).values)


def _samples_alone(run: Run, points: Tensor) -> Samples:
    """The samples of one run at `points` `(k, d)`, at a cost that ignores the other runs."""
    task, history, at = run.task, run.task.history, run.index
    hits = row_keys(points).unsqueeze(1) == row_keys(history.points[at])
    hits = hits & (history.status[at] != Status.EMPTY)
    asked = hits.sum(1)
    width = int(asked.max())
    values = points.new_full((len(points), width + 1), math.nan)
    columns = torch.where(hits, history.replication[at], width)
    values.scatter_(1, columns, task.scores()[at].expand_as(columns))
    present = torch.ones_like(asked, dtype=torch.bool)
    return Samples(
        values[None, :, :width], asked[None], present[None], task.room[at, None], task.common_seeds
    )
