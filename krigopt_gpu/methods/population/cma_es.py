"""CMA-ES (Hansen and Ostermeier, 2001), with restarts (Auger and Hansen, 2005)."""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.checks import check_number
from krigopt_gpu.methods.core.options import check_counts, refuse_categories
from krigopt_gpu.methods.core.protocol import Request, Task
from krigopt_gpu.methods.core.stepwise import Requests, Steps, Stepwise
from krigopt_gpu.methods.population import base as population
from krigopt_gpu.methods.population.adaptation import LearningRates, SearchDistribution
from krigopt_gpu.methods.population.stopping import Progress
from krigopt_gpu.numerics.tensors import take
from krigopt_gpu.space import Space

# Steps and relative differences of values below this are lost in rounding, or soon will be.
_RESOLUTION = 1e-12
_MOST_GROWTH = 512
# The share of a range over which the bounds bend, and the widest deviation.
_BEND, _WIDEST = 0.05, 1 / 3
# Children may lie so far beyond a fold. Straying further by one deviation in every coordinate sets
# a child back by so many times the size of its generation.
_MARGIN, _SETBACK = 0.02, 10.0


@dataclass(frozen=True)
class CMAES(Stepwise):
    """The evolution strategy that learns the covariance matrix of its steps.

    When it has converged or stagnates, it starts again with twice as many children.

    Args:
        size: the children of a generation before any restart; by default 4 + 3 ln d.
        step: the first standard deviation, as a share of each variable's range.
        restarts: how often it may start again; None for as long as the budget lasts.

    Example:
        >>> def valley(x):
        ...     return (x[0] + x[1] - 2) ** 2 + 1000 * (x[0] - x[1]) ** 2
        >>> method = ko.methods.CMAES(restarts=0)
        >>> ko.minimize(valley, [(-5, 5)] * 2, budget=400, method=method, seed=0).x.round(2)
        array([1., 1.])
    """

    size: int | None = None
    step: float = 0.2
    restarts: int | None = None

    def __post_init__(self) -> None:
        check_counts(self, "size", least=2, most=population.MOST_MEMBERS)
        check_counts(self, "restarts", least=0)
        check_number("step", self.step, 0, 1, strict=True)

    def steps(self, task: Task) -> Steps:
        refuse_categories(self, task.space)
        space, d = task.space, task.space.dimension
        first = self.size or 4 + int(3 * math.log(d))
        most = min(first * _MOST_GROWTH, population.MOST_MEMBERS)
        start = yield from population.with_known_point(task, _anywhere(task, 0).unsqueeze(1))
        box, progress, stall = _Box(space, first, self.step), Progress(task), _Stall(start[:, 0])
        law = SearchDistribution.around(box.unfolded(start[:, 0]), self.step)
        sizes, restarts = torch.full_like(law.age, first), torch.zeros_like(law.age)
        rates = LearningRates.of(sizes, d)
        for generation in itertools.count():
            law = box.holding(law)
            draws = task.streams.at("cma", generation).normal(rates.weights.shape[1], d)
            children = law.children(draws)
            points = box.folded(children)
            present = torch.arange(draws.shape[1], device=space.device) < sizes
            seeds = torch.full_like(present, generation, dtype=torch.int64)
            wanted = present & progress.active.unsqueeze(1)
            values = yield Request(points, wanted, box.folded(law.mean), seeds)

            values, order = values.masked_fill(~present, math.nan).sort(dim=1, stable=True)
            if task.penalized:
                values, order = yield from _rechecked(task, points, values, order, first)
            strayed = box.overshoots(children) + (points - population.settle(space, points))
            order = _set_back(order, strayed / law.deviations.unsqueeze(1), sizes)
            cut_short = values.isinf().any(1, keepdim=True) & (task.room == 0).unsqueeze(1)
            law = law.adapted(take(draws, order), rates).unless(cut_short, law)
            over = stall.shows(values, sizes) | ~(law.deviations.amax(1, True) > _RESOLUTION)
            over &= (progress.active & (task.room > 0)).unsqueeze(1)
            if over.any():
                # Under noise it stalls for want of children, and the place is worth keeping.
                mean = law.mean if task.noisy else _anywhere(task, generation + 1)
                restarts = restarts + over
                if self.restarts is not None:
                    progress.end(restarts[:, 0] > self.restarts)
                law = law.unless(over, SearchDistribution.around(mean, self.step))
                sizes = sizes.where(~over | ~progress.active[:, None], 2 * sizes).clamp_max(most)
                rates = LearningRates.of(sizes, d)
                stall.forget(over)
            if not progress.goes_on():
                break
        return "The method converged or stagnated, and has no restart left."


class _Box:
    """Folds all of space onto the unit cube, so that the distribution need not know of bounds.

    The fold is a parabola near each bound, which makes an optimum there an ordinary smooth one.
    A discrete coordinate is clipped instead. Its deviation keeps a least size, or the rounding
    would hide all differences and leave it at a wrong value for good (Hamano and others, 2022).
    """

    def __init__(self, space: Space, children: int, step: float) -> None:
        counts = torch.tensor(space.value_counts, dtype=torch.float64, device=space.device)
        self._real, self._whole = counts == 0, any(space.value_counts)
        self._half = (0.5 / counts).masked_fill(self._real, 0.0)
        # From the middle of a step, about one child in a generation leaves it in some coordinate.
        chance = counts.new_full((), 0.5 / (children * max(1, sum(map(bool, space.value_counts)))))
        self._least, self._most = self._half / -torch.special.ndtri(chance), max(step, _WIDEST)

    def folded(self, points: Tensor) -> Tensor:
        """The points `(..., d)` of the cube that these stand for."""
        inner = _from_fold(points).abs() - _BEND
        bent = (_BEND - inner).relu().square() - (inner - 1 + _BEND).relu().square()
        inner = inner.add_(bent, alpha=0.25 / _BEND)
        return inner.where(self._real, points) if self._whole else inner

    def overshoots(self, points: Tensor) -> Tensor:
        """How far `points` `(..., d)` lie well beyond the first fold."""
        return (points - points.clamp(-_BEND - _MARGIN, 1 + _BEND + _MARGIN)) * self._real

    def unfolded(self, points: Tensor) -> Tensor:
        """The inverse of `folded`."""
        near = torch.minimum(points, 1 - points).clamp(0, _BEND)
        outwards = (near.sqrt() - math.sqrt(_BEND)).square() * (points - 0.5).sign()
        return points + outwards * self._real

    def holding(self, law: SearchDistribution) -> SearchDistribution:
        """The distribution, neither too wide for the cube nor too narrow for its steps.

        One whose mean has crossed a fold gives way to its mirror image, with the same children.
        """
        offset = _from_fold(law.mean)
        mirrored = self._real & (offset < 0)
        mean = (offset.abs() - _BEND).where(mirrored, law.mean)
        mean = mean.where(self._real, mean.clamp(self._half, 1 - self._half))
        law = law._replace(mean=mean, steps=law.steps.where(~mirrored, -law.steps))
        return law.within(self._least, self._most)


class _Stall:
    """Notices the runs whose values have long been flat, or have long stopped falling."""

    def __init__(self, start: Tensor) -> None:
        self._dimension = start.shape[1]
        self._record = torch.full_like(start[:, :1], math.inf)
        self._flat = self._waited = torch.zeros_like(self._record)

    def shows(self, values: Tensor, sizes: Tensor) -> Tensor:
        """Take a generation's sorted `values` `(runs, m)`; which runs `(runs, 1)` have stalled?"""
        best, median = values[:, :1], values.gather(1, (sizes // 2).long())
        self._flat = (self._flat + 1) * (median - best <= _RESOLUTION * best.abs())
        self._waited = (self._waited + 1) * (median >= self._record)
        self._record = torch.minimum(self._record, median)
        patience = 10 + 30 * self._dimension / sizes
        return (self._flat > patience / 4) | (self._waited > 4 * patience)

    def forget(self, runs: Tensor) -> None:
        """Begin to count anew in the `runs` `(runs, 1)` that are marked."""
        self._record = self._record.masked_fill(runs, math.inf)
        self._flat, self._waited = self._flat * ~runs, self._waited * ~runs


def _from_fold(points: Tensor) -> Tensor:
    """The signed distance to the nearest image of the lower fold; negative in a mirror image."""
    width = 1 + 2 * _BEND
    return (points + _BEND + width) % (2 * width) - width


def _anywhere(task: Task, number: int) -> Tensor:
    """A random start `(runs, d)` that keeps clear of the bounds."""
    return 0.1 + 0.8 * task.streams.at("start", number).uniform(task.space.dimension)


def _rechecked(
    task: Task, points: Tensor, values: Tensor, order: Tensor, count: int
) -> Requests[tuple[Tensor, Tensor]]:
    """The sorted `values` and their `order`, after the best of the first `count` were repeated.

    Under noise, only a point with replications can show that it meets a limit.
    """
    leaders, active = take(points, order[:, :count]), values[:, 0].isfinite()
    means = yield from population.recheck(task, leaders, values[:, :count], active)
    values, again = torch.cat([means, values[:, count:]], 1).sort(dim=1, stable=True)
    return values, order.gather(1, again)


def _set_back(order: Tensor, strayed: Tensor, sizes: Tensor) -> Tensor:
    """The `order` `(runs, m)`, with the children set back by how far they `strayed` `(runs, m, d)`.

    Beyond a constraint all points share the values on it, and the mean would drift away. Beyond a
    fold a valley runs in its mirror image, which spoils what the covariance has learned.
    """
    places = torch.arange(order.shape[1], device=order.device)
    setbacks = _SETBACK * sizes * strayed.square().mean(-1).gather(1, order)
    standing = (places + setbacks).masked_fill(places >= sizes, math.inf)
    return order.gather(1, standing.argsort(dim=1, stable=True))
