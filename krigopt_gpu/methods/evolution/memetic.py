"""A memetic algorithm: evolution among local optima (Moscato, 1989)."""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.methods.core.history import History, Status
from krigopt_gpu.methods.core.options import check_counts, check_kind, refuse_categories
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.core.stepwise import SMALLEST_STEP, Requests, Steps
from krigopt_gpu.methods.evolution.genome import MOST_BITS, Genome
from krigopt_gpu.methods.evolution.polishing import EVALUATIONS_PER_VARIABLE, polish
from krigopt_gpu.methods.evolution.recombination import Blend, Mating, Recombination
from krigopt_gpu.methods.evolution.selectors import Uniform
from krigopt_gpu.methods.local.rsm import RSM
from krigopt_gpu.methods.population import base as population
from krigopt_gpu.methods.population.stopping import Progress
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import take

_SAMPLE_PER_PARENT = 5
_CLEAR_CORRELATION = 0.15
_ONE_OPTIMUM = 1e-3
_RESTART_RATE = 0.25


@dataclass(frozen=True)
class Memetic(population.PopulationMethod):
    """A memetic algorithm: evolution in which a local search improves (polishes) every point.

    The first parents are the best fifth of a Latin hypercube. A child is polished after its
    recombination and again after its mutation, which flips bits of a Gray code. When all parents
    have reached one optimum, all but the best are mutated strongly and polished.

    Args:
        parents: how many survive a generation.
        children: how many are made in each.
        local: the descent. For an exact objective its box is no wider than the distance to the
            best parent, so that a converging population is polished ever more finely.
        evaluations: a descent ends with the step that uses up so many. By default the square
            root of the budget.
        recombination: an operator of `ko.methods.evolution`, or None.
        rate: the probability that a bit flips. One always does.
        schedule: how the rate changes.
            "fitness-distance": from the third generation on, it is 1.5 bits per child where value
            and distance to the best point correlate by at least 0.15, and a half below −0.15.
            "doubling": from one bit it doubles in each generation up to a half, and begins anew.
            "constant": it does not.
        patience: stop after this many generations without a gain above `least_gain`.
        least_gain: the improvement of the best value that counts as a gain.
        bits: how many code a real variable.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> method = ko.methods.Memetic(parents=2)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=100, method=method, seed=0).x.round(1)
        array([1., 1.])
    """

    parents: int = 3
    children: int = 1
    local: RSM = field(default_factory=RSM)
    evaluations: int | None = None
    recombination: Recombination | None = field(default_factory=Blend)
    rate: float = 0.1
    schedule: str = "fitness-distance"
    patience: int | None = None
    least_gain: float = 0.0
    bits: int = 6

    @classmethod
    def iterated(cls, **options: Any) -> "Memetic":
        """Iterated local search: mutate the one best point, polish, and keep the better."""
        return replace(cls(parents=1, recombination=None, schedule="doubling"), **options)

    def __post_init__(self) -> None:
        check_counts(self, "parents", "children", most=population.MOST_MEMBERS)
        check_counts(self, "evaluations", "patience")
        check_kind("local", self.local, RSM, "RSM()")
        check_kind("recombination", self.recombination, Recombination | None, "Blend()")
        check_number("rate", self.rate, 0, 0.5)
        check_choice("schedule", self.schedule, ("fitness-distance", "doubling", "constant"))
        check_number("least_gain", self.least_gain, 0)
        check_counts(self, "bits", least=2, most=MOST_BITS)

    def steps(self, task: Task) -> Steps:
        refuse_categories(self, task.space)
        size, genome = self.parents, Genome(task.space, self.bits, gray=True)
        progress = Progress(task, self.patience, self.least_gain)
        pool = yield from population.first_points(task, _SAMPLE_PER_PARENT * size)
        values = yield from population.evaluate(pool, progress.active)
        pool = take(pool, values.argsort(dim=1, stable=True)[:, :size])
        pool = yield from polish(task, self.local, pool, self._allowance(task))
        for generation in itertools.count():
            values = yield from population.evaluate(pool, progress.active)
            values = yield from population.recheck(task, pool, values, progress.active)
            progress.end_stagnant(values)
            if not progress.goes_on():
                break
            parents = take(pool, population.distinct_first(task.space, pool, values)[:, :size])
            streams = task.streams.at("memetic", generation)
            mating = Mating(Uniform(replace=False), size, self.children, genome, streams)
            rate = self._rate(task.history, generation, genome.length)
            children = yield from self._breed(task, parents, mating, rate, progress.active)
            parents = yield from self._restart(task, parents, mating, progress.active)
            pool = torch.cat([children, parents], 1)
        return progress.reason()

    def _breed(
        self, task: Task, parents: Tensor, mating: Mating, rate: Tensor | float, active: Tensor
    ) -> Requests[Tensor]:
        """The polished children, both before and after their mutation."""
        crossed = take(parents, mating.couples[..., 0])
        if self.recombination is not None:
            crossed = self.recombination.points(parents, mating)
            crossed = population.bring_inside(crossed, "mirror", mating.streams)
            crossed = yield from self._polish(task, crossed, parents[:, :1], active)
        mutants = flip_bits(crossed, rate, mating.genome, mating.streams.at("mutation"))
        mutants = yield from self._polish(task, mutants, parents[:, :1], active)
        return mutants if self.recombination is None else torch.cat([mutants, crossed], 1)

    def _restart(
        self, task: Task, parents: Tensor, mating: Mating, active: Tensor
    ) -> Requests[Tensor]:
        """The parents, all but the best restarted in the runs where they have converged."""
        best, others = parents[:, :1], parents[:, 1:]
        converged = active & ((parents - best).abs().amax((1, 2)) < _ONE_OPTIMUM)
        mutants = flip_bits(others, _RESTART_RATE, mating.genome, mating.streams.at("restart"))
        mutants = yield from self._polish(task, mutants, best, converged)
        return torch.cat([best, torch.where(converged[:, None, None], mutants, others)], 1)

    def _polish(self, task: Task, points: Tensor, best: Tensor, active: Tensor) -> Requests[Tensor]:
        least = self.local.width if task.noisy else SMALLEST_STEP
        widths = (points - best).abs().amax(-1).clamp(least, self.local.width)
        widths = widths * active.unsqueeze(1)
        return (yield from polish(task, self.local, points, self._allowance(task), widths))

    def _allowance(self, task: Task) -> float:
        if self.evaluations or not task.budget:
            return self.evaluations or EVALUATIONS_PER_VARIABLE * task.space.dimension
        return math.sqrt(task.budget)

    def _rate(self, history: History, generation: int, length: int) -> Tensor | float:
        """The probability of a flip, for all runs or as `(runs, 1, 1)`."""
        if self.schedule == "doubling":
            return 2 ** (generation % max(1, (length // 2).bit_length())) / length
        if self.schedule == "constant" or generation < 2:
            return self.rate
        correlation = fitness_distance_correlation(history)[:, None, None]
        rate = torch.full_like(correlation, self.rate)
        rate = torch.where(correlation <= -_CLEAR_CORRELATION, 0.5, rate)
        return torch.where(correlation >= _CLEAR_CORRELATION, min(0.5, 1.5 / length), rate)


def flip_bits(points: Tensor, rate: Tensor | float, genome: Genome, streams: Streams) -> Tensor:
    """Flip each bit of `points` `(runs, m, d)` with probability `rate`, but at least one."""
    draws = streams.uniform(points.shape[1], genome.length)
    flips = (draws < rate) | (draws == draws.amin(-1, keepdim=True))
    return genome.flip(points, genome.pack(flips))


def fitness_distance_correlation(history: History) -> Tensor:
    """Pearson's correlation of all values with their distance to the best point, `(runs,)`.

    It is NaN where either does not vary (Jones and Forrest, 1995).
    """
    done, values = history.status == Status.DONE, history.values[..., 0]
    best = take(history.points, torch.where(done, values, math.inf).argmin(1, keepdim=True))
    distances = torch.where(done, (history.points - best).norm(dim=-1), math.nan)
    a, b = ((each - each.nanmean(1, keepdim=True)).nan_to_num() for each in (values, distances))
    return (a * b).sum(1) / (a.norm(dim=1) * b.norm(dim=1))
