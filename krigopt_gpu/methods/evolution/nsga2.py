"""NSGA-II: the evolutionary algorithm for several objectives."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.core.stepwise import Requests
from krigopt_gpu.methods.evolution.algorithm import Evolution
from krigopt_gpu.methods.evolution.recombination import Blend, Recombination
from krigopt_gpu.methods.evolution.selectors import Selector, Tournament
from krigopt_gpu.methods.population import base as population
from krigopt_gpu.numerics.pareto import crowding, nondominated
from krigopt_gpu.numerics.tensors import take


@dataclass(frozen=True)
class NSGA2(Evolution):
    """The non-dominated sorting genetic algorithm (Deb, Pratap, Agarwal and Meyarivan, 2002).

    It is `Evolution` with another order of merit: by front, and within one by crowding distance.
    Points that miss a limit come last, by their violation. Under noise it goes by the means seen.

    Args:
        parents: the size of the population. By default the square root of the budget, but from
            12 to 100.
        children: how many are made in a generation; by default as many.
        mating: chooses each child's parents; by default a tournament of two.
        recombination: makes a child of them; by default a blend.

    The other arguments are as in `Evolution`: `plus`, `elite`, `initial`, `recombination_rate`,
    `mutation`, `survival`, `bounds`, `least_gain`, `generations`, `bits`, `gray`. `procedure` and
    `patience` need a single order of values, and are refused.

    Example:
        >>> def trade(x):
        ...     return {"cost": x[0] ** 2, "wait": (x[0] - 2) ** 2}
        >>> result = ko.minimize(trade, [(-5, 5)], budget=200, objective=["cost", "wait"],
        ...                      method=ko.methods.NSGA2(parents=20), seed=0)
        >>> result.front["x0"].agg(["min", "max"]).round().abs().tolist()
        [0.0, 2.0]
    """

    mating: Selector = field(default_factory=lambda: Tournament(2))
    recombination: Recombination | None = field(default_factory=Blend)

    finds_fronts = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("procedure", "patience"):
            if (given := getattr(self, name)) is not None:
                raise ValueError(f"NSGA2 takes no {name}, and got {given!r}. Leave it out.")

    def _sizes(self, task: Task) -> tuple[int, int]:
        size = self.parents or max(population.default_size(task, 12, 100), self.elite)
        return size, self.children or size * (1 if self.plus else 3)

    def _rank(
        self, task: Task, points: Tensor, known: Tensor, keep: int, active: Tensor
    ) -> Requests[tuple[Tensor, Tensor]]:
        new = yield from population.evaluate(points[:, : points.shape[1] - known.shape[1]], active)
        values = yield from population.recheck(task, points, torch.cat([new, known], 1), active)
        sites = task.history.find(task.space.repair(points)).clamp_min(0)
        outputs = take(task.history.site_means()[1], sites).nan_to_num(math.inf)
        misses = task.utility.violation(outputs).nan_to_num(posinf=0.0)
        misses = (misses / misses.amax(1, keepdim=True)).nan_to_num().sum(-1)
        objectives = task.utility.values(outputs)
        fronts = _front_numbers(objectives, values.isfinite() & (misses == 0))
        order = crowding(objectives, fronts).argsort(dim=1, descending=True, stable=True)
        for key in (fronts, misses.masked_fill(values.isinf(), math.inf)):
            order = order.gather(1, key.gather(1, order).argsort(dim=1, stable=True))
        return order, values


def _front_numbers(objectives: Tensor, usable: Tensor) -> Tensor:
    """How many fronts `(runs, m)` lie before each row; rows that are not `usable` come last."""
    numbers, left = torch.zeros_like(usable, dtype=torch.int64), usable
    while left.any():
        left = left & ~nondominated(objectives, left)
        numbers = numbers + left
    return numbers.masked_fill(~usable, usable.shape[1])
