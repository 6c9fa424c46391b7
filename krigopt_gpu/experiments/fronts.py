"""The front that each run had along its budget, and its true hypervolume."""

import math
from dataclasses import replace

import moocore
import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.experiments.evaluator import ChunkEvaluator
from krigopt_gpu.experiments.pairing import FinishedRun, Pairing
from krigopt_gpu.experiments.scoring import fresh_means
from krigopt_gpu.gp.data.sites import first_equals
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.numerics.streams import Streams

Records = dict[Pairing, dict[int, FinishedRun]]

# An unknown reference point lies this share of the range beyond the worst of the best points.
_MARGIN = 0.1


class FrontTrail:
    """Each run's front after at most so many evaluations as each of the `marks`."""

    def __init__(self, batch: Batch, marks: list[int]) -> None:
        self._batch, self._marks = batch, marks
        self._noted: list[tuple[Tensor, Tensor]] = []

    def look(self) -> None:
        """Call after an ask: the marks that it passes get the front from before its results."""
        spent = int(self._batch.spent.max())
        self._note(sum(mark < spent for mark in self._marks))

    def fronts(
        self, evaluator: ChunkEvaluator, streams: Streams, replications: int
    ) -> tuple[list[list[list[list[float]]]], list[list[list[float]]]]:
        """For each run of the batch, the `fronts` and the `front_points` of its `FinishedRun`."""
        task, history = self._batch.task, self._batch.history
        self._note(len(self._marks))
        fronts: list[list[list[list[float]]]] = [[] for _ in range(task.runs)]
        for at, mark in enumerate(self._marks):
            if task.noisy:
                points, wanted = self._noted[at]
                numbers = task.space.to_numbers(points)
                if evaluator.problem.knows_true_value:
                    outputs = evaluator.true_outputs(numbers, wanted)
                else:
                    outputs = fresh_means(evaluator, numbers, wanted, streams, replications)
            else:
                points, outputs = history.points[:, :mark], history.values[:, :mark]
                numbers = task.space.to_numbers(points)
            allowed = task.utility.met(outputs) & task.space.feasible(points)
            values = task.utility.values(outputs).cpu().numpy()
            rows = [*map(_front_rows, values, allowed.cpu().numpy())]
            for front, own, kept in zip(fronts, values, rows, strict=True):
                front.append(own[kept].tolist())
        return fronts, [
            x[kept].tolist() for x, kept in zip(numbers.cpu().numpy(), rows, strict=True)
        ]

    def _note(self, passed: int) -> None:
        """Give the front of now to those of the first `passed` marks that have none."""
        if passed <= len(self._noted):
            return
        batch = self._batch
        points = batch.task.origin().unsqueeze(1)
        wanted = torch.zeros_like(points[..., 0], dtype=torch.bool)
        if batch.task.noisy:
            points = batch.front()
            wanted = first_equals(points) == torch.arange(points.shape[1], device=points.device)
            wanted &= (batch.history.status == Status.DONE).any(1, keepdim=True)
        self._noted += [(points, wanted)] * (passed - len(self._noted))


def with_hypervolumes(records: Records) -> Records:
    """The records, with the hypervolumes of any fronts as their `values`."""
    scored, references = dict(records), {}
    for pairing, by_number in records.items():
        if not pairing.problem.goal.others:
            continue
        if (name := pairing.problem_name) not in references:
            references[name] = _reference(pairing, records)
        scored[pairing] = {
            run: replace(record, values=[_volume(f, references[name]) for f in record.fronts])
            for run, record in by_number.items()
        }
    return scored


def _front_rows(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(allowed & np.isfinite(values).all(1))
    return rows[moocore.is_nondominated(values[rows])] if len(rows) else rows


def _reference(pairing: Pairing, records: Records) -> np.ndarray:
    """The problem's reference point as the methods see it, or one beyond all runs' joint front."""
    problem = pairing.problem
    if problem.reference is not None:
        return np.multiply(problem.reference, problem.goal.signs[: len(problem.reference)])
    own = [runs for each, runs in records.items() if each.problem_name == pairing.problem_name]
    rows = [row for runs in own for r in runs.values() if r.error is None for row in r.fronts[-1]]
    if not rows:
        return np.full(len(problem.goal.objectives), math.nan)
    best = moocore.filter_dominated(np.array(rows))
    spans = np.where(np.ptp(best, axis=0) > 0, np.ptp(best, axis=0), np.ptp(rows, axis=0))
    return best.max(0) + _MARGIN * np.where(spans > 0, spans, 1.0)


def _volume(front: list[list[float]], reference: np.ndarray) -> float:
    return float(moocore.hypervolume(front, ref=reference)) if front else 0.0
