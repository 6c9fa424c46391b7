"""The settings of one method on one problem, and the record of a finished run."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch

from krigopt_gpu.engine.stopping import Stopping
from krigopt_gpu.experiments.outside import OutsideOptimizer
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import ROOM_PER_RUN
from krigopt_gpu.problems import Problem
from krigopt_gpu.space import Space

# A fit holds so many n × n matrices for each start, the differences of the points included. It has
# up to four starts for an objective, and two for a limited output.
_MATRICES_PER_START = 12
# The local models share so many such matrices, and each has as many of its own.
_LOCAL_MATRICES = 8
_CANDIDATE_MATRICES, _CANDIDATES = 4, 500
# So many temporaries of the size `ROOM_PER_RUN` are held at once, and more for the hypervolume.
_TEMPORARIES, _FRONT_TEMPORARIES = 4, 16
# The history doubles its capacity, and its hash table has up to 16 cells of two words per slot.
_HISTORY_COPIES, _HISTORY_WORDS = 4, 12

# Larger chunks gain a CPU nothing, and smaller ones are stored and spread more finely.
_CPU_MODEL_RUNS, _CPU_RUNS, _POINTWISE_RUNS = 100, 1000, 10
# Beyond this budget, the matrices of so many models outgrow the memory that the allocator reuses.
_SMALL_BUDGET = 70


@dataclass(frozen=True, eq=False)
class Pairing:
    """Everything that fixes the runs of one method on one problem."""

    problem_name: str
    method_name: str
    problem: Problem
    method: Method
    budget: int
    seed: int
    common_seeds: bool
    checkpoints: int | None
    replications: int
    device: torch.device
    stopping: Stopping = field(default_factory=Stopping)

    @property
    def marks(self) -> list[int]:
        """The numbers of evaluations after which the answer is scored; the last is the budget."""
        free = self.problem.noisy is False and not self.problem.knows_true_value
        free = free and not self.problem.goal.others
        count = min(self.checkpoints or (100 if free else 10), self.budget)
        return [step * self.budget // count for step in range(1, count + 1)]

    def space(self) -> Space:
        """The problem's space on the device."""
        problem, listed = self.problem, self.problem._space.candidates
        space = Space(problem.space, problem.constraints, self.device, problem.x0)
        return space.only(None if listed is None else listed.numbers.tolist())

    def bytes_per_run(self) -> int:
        """An upper estimate of the memory that one run takes."""
        width = self.problem.dimension + self.problem.goal.width
        fidelity = self.problem._space.fidelity
        shares = [1.0] if fidelity is None else fidelity.variable.shares
        evaluations = math.ceil(self.budget / max(shares[0], TUNING.least_cost))
        numbers = evaluations * _HISTORY_COPIES * (width + _HISTORY_WORDS)
        numbers += 4 * width * (len(self.marks) + self.replications + width)
        if self.method.uses_model:
            numbers += self._numbers_of_models(evaluations, len(shares))
        return 8 * numbers

    def _numbers_of_models(self, evaluations: int, levels: int) -> int:
        problem, outputs = self.problem, len(self.problem.goal.names)
        merges = problem.noisy and getattr(self.method, "model", None) == "auto"
        sites = min(evaluations, TUNING.most_merged_sites if merges else TUNING.most_sites)
        columns = 2 * (outputs + 1) * _MATRICES_PER_START * sites
        columns += outputs * _CANDIDATE_MATRICES * _CANDIDATES
        nearby = TUNING.local_sites + TUNING.local_sites_per_variable * problem.dimension
        local = (outputs + 1) * _LOCAL_MATRICES * min(evaluations, nearby) ** 2
        temporaries = _FRONT_TEMPORARIES if problem.goal.others else _TEMPORARIES
        return levels * sites * columns + local + temporaries * ROOM_PER_RUN

    def chunks(
        self, runs: int, memory: float, most: int | None, devices: int = 1
    ) -> list[list[int]]:
        """The run numbers in chunks of about equal size, and enough of them for all `devices`."""
        if isinstance(self.method, OutsideOptimizer):
            most = 1
        elif most is None and not self.problem.vectorized:
            most = _POINTWISE_RUNS
        elif most is None and self.device.type == "cpu":
            models = _CPU_MODEL_RUNS if self.budget <= _SMALL_BUDGET else _CPU_MODEL_RUNS // 2
            most = models if self.method.uses_model else _CPU_RUNS
        size = max(
            1, min(most or runs, math.ceil(runs / devices), int(memory // self.bytes_per_run()))
        )
        return [part.tolist() for part in np.array_split(range(runs), math.ceil(runs / size))]


@dataclass(frozen=True)
class FinishedRun:
    """A finished run in plain numbers.

    Attributes:
        x: the numbers of its answer.
        values: the true objective of its answer at each mark, NaN while it had none.
        feasible: whether that answer truly meets the limits.
        failures: how many of its evaluations failed.
        seconds: its share of its chunk's time, without the scoring.
        error: why the run failed, or None.
        fronts: for several objectives, at each mark the true values of the front's points that
            truly meet the limits, as something to minimize. `values` are then their hypervolumes.
        front_points: the numbers of the last front's points.
        improvements: if it was exact, the evaluations spent and the value at each new best point
            that meets the limits.
    """

    run: int
    x: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    feasible: list[bool] = field(default_factory=list)
    nfev: int = 0
    failures: int = 0
    seconds: float = math.nan
    error: str | None = None
    fronts: list[list[list[float]]] = field(default_factory=list)
    front_points: list[list[float]] = field(default_factory=list)
    improvements: list[list[float]] = field(default_factory=list)
