"""Evaluations for a chunk of runs, in which an exception ends only the run that met it."""

import math
from collections.abc import Callable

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

    def measure(self, numbers: Tensor, seeds: Tensor, wanted: Tensor) -> tuple[Tensor, ...]:
        """`sample`, and the variances that came with it."""
        problem = self.problem
        return self._fill(
            lambda at: problem.measurements(numbers[at], seeds[at]), wanted, 2, problem.goal.width
        ).unbind(2)

    def true_outputs(self, numbers: Tensor, wanted: Tensor) -> Tensor:
        """The exact means of `sample`."""
        return self._fill(
            lambda at: self.problem.true_outputs(numbers[at]), wanted, len(self.problem.goal.names)
        )

    def _fill(
        self, function: Callable[[tuple[Tensor, ...]], Tensor], wanted: Tensor, *axes: int
    ) -> Tensor:
        shape = (*wanted.shape, *axes)
        outputs = torch.full(shape, math.nan, dtype=torch.float64, device=wanted.device)
        at = (wanted & self.alive.unsqueeze(1)).nonzero().unbind(1)
        if self.problem.vectorized:
            try:
                outputs[at] = function(at)
                return outputs
            except Exception:
                pass  # the loop below finds the runs to blame
        for run in sorted(set(at[0].tolist())):
            own = tuple(index[at[0] == run] for index in at)
            try:
                outputs[own] = function(own)
            except Exception as error:
                self.errors[run], self.alive[run] = describe_error(error), False
        return outputs
