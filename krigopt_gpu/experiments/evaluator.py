"""Evaluations for a chunk of runs, in which an exception ends only the run that met it."""

import math
from collections.abc import Callable
from contextlib import suppress

import torch
from torch import Tensor

from krigopt_gpu.problems import Problem
from krigopt_gpu.study.evaluation.calls import MOST_ERROR_CHARACTERS


def describe_error(error: Exception) -> str:
    """An exception in one text of bounded length."""
    return f"{type(error).__name__}: {error}"[:MOST_ERROR_CHARACTERS]


class ChunkEvaluator:
    """Evaluates points `(runs, m, D)` where they are `wanted` `(runs, m)`; NaN elsewhere.

    Attributes:
        errors: what ended a run, by its position in the chunk. It is evaluated no further.
    """

    def __init__(self, problem: Problem, runs: int, device: torch.device) -> None:
        self.problem = problem
        self.errors: dict[int, str] = {}
        self.alive = torch.ones(runs, dtype=torch.bool, device=device)

    def sample(self, numbers: Tensor, seeds: Tensor, wanted: Tensor) -> Tensor:
        """One replication of each point, `(runs, m, outputs)`."""
        return self.measure(numbers, seeds, wanted)[0]

    def measure(self, numbers: Tensor, seeds: Tensor, wanted: Tensor | None) -> tuple[Tensor, ...]:
        """`sample`, and the variances that came with it. For None all points are `wanted`."""
        problem, points, seeds = self.problem, numbers.flatten(0, 1), seeds.flatten()
        shape = (*numbers.shape[:2], 2, problem.goal.width)
        both = self._fill(lambda at: problem.measurements(points[at], seeds[at]), wanted, shape)
        return both.unbind(2)

    def true_outputs(self, numbers: Tensor, wanted: Tensor) -> Tensor:
        """The exact means of `sample`."""
        points, shape = numbers.flatten(0, 1), (*wanted.shape, len(self.problem.goal.names))
        return self._fill(lambda at: self.problem.true_outputs(points[at]), wanted, shape)

    def _fill(
        self,
        function: Callable[[Tensor | slice], Tensor],
        wanted: Tensor | None,
        shape: tuple[int, ...],
    ) -> Tensor:
        """The `function` takes rows of the flattened points. To list them is to wait for a GPU."""
        outputs = self.alive.new_full(shape, math.nan, dtype=torch.float64)
        rows, whole = outputs.flatten(0, 1), wanted is None and not self.errors

        def listed() -> Tensor:
            alive = self.alive.unsqueeze(1).expand(shape[:2])
            return (alive if wanted is None else wanted & alive).flatten().nonzero()[:, 0]

        if self.problem.vectorized:
            with suppress(Exception):  # the loop below finds the runs to blame
                at = slice(None) if whole else listed()
                rows[at] = function(at)
                return outputs
        runs = (at := listed()) // max(1, shape[1])
        for run in sorted(set(runs.tolist())):
            own = at[runs == run]
            try:
                rows[own] = function(own)
            except Exception as error:
                self.errors[run], self.alive[run] = describe_error(error), False
        return outputs
