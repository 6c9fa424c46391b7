"""The answer that each run had along its budget, and what that answer is truly worth."""

import math
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.experiments.evaluator import ChunkEvaluator
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import running_totals, take, totals
from krigopt_gpu.space.fidelity import ROUNDING


class Trail:
    """Each run's answer after at most so many evaluations as each of the `marks`.

    Attributes:
        points: `(runs, marks, d)`.
        known: whether the run had an answer then, `(runs, marks)`.
    """

    def __init__(self, batch: Batch, marks: list[int]) -> None:
        space = batch.task.space
        self._batch, self._marks = batch, torch.tensor(marks, device="cpu").to(space.device)
        shape = (batch.task.runs, len(marks))
        self.points = batch.history.points.new_zeros(*shape, space.dimension)
        self.known = torch.zeros(shape, dtype=torch.bool, device=space.device)
        self._looked = batch.spent, False
        self._goes_by_means = torch.ones_like(self.known[:, :1])

    def look(self) -> None:
        """Call after an ask: the marks that it passes get the answer from before its results."""
        before, self._looked = self._looked, (self._batch.spent, self._batch.confirming is not None)
        if self._batch.task.noisy:
            self._note(self._passed(*self._looked) & ~self._passed(*before))

    def _passed(self, spent: Tensor, confirming: bool) -> Tensor:
        passed = spent.unsqueeze(1) > self._marks
        # Without limits, only the last mark shows whether the confirmation has changed the answer.
        passed[:, :-1] |= confirming and not self._batch.task.utility.has_limits
        return passed

    def score(self, evaluator: ChunkEvaluator, streams: Streams, replications: int) -> Tensor:
        """The true outputs `(runs, marks, outputs)` of a finished batch; NaN without an answer."""
        task = self._batch.task
        seen = None
        if task.noisy:
            if self._batch.confirming is None:
                self._note(~self._passed(*self._looked))
            self._read_means()
            self._note(~self._passed(*self._looked) & (self._batch.confirming is not None))
        else:
            seen = self._read_history()
        if seen is not None and not evaluator.problem.knows_true_value:
            return torch.where(self.known.unsqueeze(-1), seen, math.nan)

        changed = self.known.clone()
        changed[:, 1:] &= (self.points.diff(dim=1) != 0).any(-1) | ~self.known[:, :-1]
        numbers = task.space.to_numbers(self.points)
        if evaluator.problem.knows_true_value:
            outputs = evaluator.true_outputs(numbers, changed)
        else:
            outputs = fresh_means(evaluator, numbers, changed, streams, replications)
        positions = torch.arange(len(self._marks), device=changed.device)
        return take(outputs, (changed * positions).cummax(1).values)

    def improvements(self, sign: float) -> list[list[list[float]]]:
        """For each exact run, its cost and `sign` × its value at each new best point."""
        values = self._best_so_far[0]
        falls = values < torch.nn.functional.pad(values[:, :-1], (1, 0), value=math.inf)
        rows = torch.stack([self._costs().ceil()[falls], sign * values[falls]], 1).cpu()
        return [own.tolist() for own in rows.split(falls.sum(1).tolist())]

    def _note(self, due: Tensor) -> None:
        due = due & (self._batch.history.status == Status.DONE).any(1, keepdim=True)
        if due.any():
            answer = self._batch.answer().unsqueeze(1)
            self.points = torch.where(due.unsqueeze(-1), answer, self.points)
            self.known |= due
            differs = (answer != self._batch.task.best_seen().unsqueeze(1)).any(-1)
            self._goes_by_means &= ~(differs & due).any(1, keepdim=True)

    def _read_means(self) -> None:
        """Where a run's answer always was its best mean, it is known between its asks too.

        Random and grid search ask for so much at once that their curves would lag otherwise.
        """
        passed = self._passed(*self._looked)
        task, history = self._batch.task, self._batch.history
        if task.utility.has_limits or task.levels is not None or not task.utility.is_plain:
            return
        usable = (history.status == Status.DONE) & task.space.feasible(history.points)
        values = torch.where(usable, history.values[..., 0], 0.0)
        searched = self._marks[:-1] <= (task.budget or 0)  # the rest confirms the answer
        for at, mark in enumerate(self._marks[:-1][searched].tolist()):
            sums, counts = (
                totals(each[:, :mark], history.site[:, :mark], history.length)
                for each in (values, usable.double())
            )
            best, slot = torch.where(counts > 0, sums / counts, math.inf).min(1, keepdim=True)
            found = self._goes_by_means & best.isfinite() & passed[:, at, None]
            self.points[:, at] = take(history.points, slot)[:, 0].where(found, self.points[:, at])
            self.known[:, at] |= found[:, 0]

    def _read_history(self) -> Tensor:
        """An exact run's answer is its best point so far. Returns the outputs seen there."""
        history, (values, slots) = self._batch.history, self._best_so_far
        last = self._within_marks() - 1
        self.known, slots = values.gather(1, last).isfinite(), slots.gather(1, last)
        # A run that never met the limits still ends with an answer.
        slots[:, -1:] = history.find(self._batch.answer().unsqueeze(1)).clamp_min(0)
        self.known[:, -1] = (history.status == Status.DONE).any(1)
        self.points = take(history.points, slots)
        return take(history.values, slots)

    @cached_property
    def _best_so_far(self) -> tuple[Tensor, Tensor]:
        """After each evaluation of a finished batch, the least feasible value and its slot."""
        task, history = self._batch.task, self._batch.history
        usable = (history.status == Status.DONE) & task.eligible(history.points)
        usable &= task.utility.met(history.values)
        return torch.where(usable, history.values[..., 0], math.inf).cummin(1)

    def _costs(self) -> Tensor:
        """What has been spent after each evaluation, `(runs, n)`."""
        levels, history = self._batch.task.levels, self._batch.history
        if levels is None:
            return torch.ones_like(history.status).cumsum(1).double()
        return running_totals(levels.cost(history.points)) - ROUNDING

    def _within_marks(self) -> Tensor:
        """How many evaluations each mark pays for, `(runs, marks)`."""
        task, history = self._batch.task, self._batch.history
        if task.levels is None:
            return self._marks.clamp_max(history.length).expand(task.runs, -1)
        return (self._costs().unsqueeze(1) <= self._marks.unsqueeze(1)).sum(-1)


def fresh_means(
    evaluator: ChunkEvaluator, numbers: Tensor, wanted: Tensor, streams: Streams, replications: int
) -> Tensor:
    """Means of replications that no search has seen. All methods share their seeds."""
    index = torch.arange(replications, device=numbers.device).expand(len(numbers), -1)
    seeds = streams.at("scoring").seeds(index)
    means, utility = [], evaluator.problem.goal.utility(numbers.device)
    for points, due in zip(numbers.split(1, 1), wanted.split(1, 1), strict=True):
        outputs = evaluator.sample(points.expand(-1, replications, -1), seeds, due.expand_as(seeds))
        done = outputs.isfinite().all(-1, keepdim=True)
        outputs = outputs.where(done, math.nan)
        if not utility.is_plain:
            outputs = utility.working(outputs, points.expand(-1, replications, -1), 0 * index, 1)
        means.append(outputs.nanmean(1))
    return torch.stack(means, 1)
