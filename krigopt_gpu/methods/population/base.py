"""What the population methods and annealing share: starts, bounds and noise."""

import math

import torch
from torch import Tensor

from krigopt_gpu.designs.latin import draw_latin
from krigopt_gpu.methods.core.caution import margins
from krigopt_gpu.methods.core.protocol import Request, Search, Task
from krigopt_gpu.methods.core.stepwise import Requests, Stepwise, StepwiseSearch
from krigopt_gpu.numerics.hashing import earlier_equals, row_keys
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import take, totals
from krigopt_gpu.space import Space

MOST_MEMBERS = 100_000
REPAIRS = ("mirror", "wrap", "random", "clip")

_LEADER_VISITS = 4
_MOST_LEADER_CHECKS = 6


class PopulationMethod(Stepwise):
    """A method that re-evaluates its best points under noise, and recommends a replicated one."""

    def start(self, task: Task) -> Search:
        return _UpperBoundSearch(task, self.steps(task))


class _UpperBoundSearch(StepwiseSearch):
    def recommend(self) -> Tensor:
        """The replicated site whose mean plus two standard errors is lowest."""
        history, fallback = self.task.history, self.task.best_seen()
        if not history.length:
            return fallback
        counts, means = history.site_means()
        replicated = (counts > 1) & self.task.space.feasible(history.points)
        bound = torch.where(replicated, (means + margins(history, counts, means))[..., 0], math.inf)
        best = take(history.points, bound.argmin(1, keepdim=True))[:, 0]
        return torch.where(replicated.any(1, keepdim=True) & rechecks(self.task), best, fallback)


def first_points(task: Task, count: int) -> Requests[Tensor]:
    """A Latin hypercube `(runs, count, d)` that includes `x0` or the best earlier result."""
    points = draw_latin(task.streams.at("first points"), count, task.space.dimension)
    return (yield from with_known_point(task, points))


def with_known_point(task: Task, points: Tensor) -> Requests[Tensor]:
    """Put the start point, or else the best of any earlier results, in the place of point 0."""
    # Earlier results arrive after the search has started, so let one empty request pass.
    yield Request(points[:, :1], torch.zeros_like(points[:, :1, 0], dtype=torch.bool))
    if task.start is not None or task.history.length:
        known = task.best_seen() if task.start is None else task.start
        points = torch.cat([known.unsqueeze(1), points[:, 1:]], 1)
    return settle(task.space, points)


def bring_inside(points: Tensor, repair: str, streams: Streams) -> Tensor:
    """Move coordinates `(runs, m, d)` that left the unit cube back in, by one of `REPAIRS`."""
    if repair == "clip":
        return points.clamp(0.0, 1.0)
    if repair == "mirror":
        return (points - 2 * (points / 2).round()).abs()
    moved = points % 1 if repair == "wrap" else streams.uniform(*points.shape[1:])
    return torch.where((points < 0) | (points > 1), moved, points)


def settle(space: Space, points: Tensor) -> Tensor:
    """Repair the points of the unit cube that violate a constraint.

    They are not rounded to their steps, so that small steps can add up to a whole one.
    """
    if not space.constrained:
        return points
    repaired = space.repair(points)
    return torch.where((repaired == space.snap(points)).all(-1, keepdim=True), points, repaired)


def evaluate(points: Tensor, active: Tensor) -> Requests[Tensor]:
    """The values `(runs, m)` of points `(runs, m, d)`; infinite in runs that are not `active`."""
    return (yield Request(points, active.unsqueeze(1).expand(points.shape[:2])))


def rechecks(task: Task) -> bool:
    """Whether to re-evaluate good points: under noise, unless all points share their seeds."""
    return bool(task.noisy) and not task.common_seeds


def recheck(task: Task, points: Tensor, values: Tensor, active: Tensor) -> Requests[Tensor]:
    """Under noise, evaluate the best quarter again; return each point's mean `(runs, m)`.

    The best point gets more evaluations while it has had few. Otherwise selection bias would draw
    the population to where the noise is greatest.
    """
    if not rechecks(task):
        return values
    leaders = values.argsort(dim=1, stable=True)[:, : math.ceil(points.shape[1] / 4)]
    for _ in range(1 + _MOST_LEADER_CHECKS):
        yield from evaluate(take(points, leaders), active)
        sites = task.history.find(task.space.repair(points))
        sums = totals(task.scores().nan_to_num(), task.history.site)
        means = (sums / task.history.site_counts()).gather(1, sites.clamp_min(0))
        values = torch.where((sites < 0) | means.isnan(), math.inf, means)
        leaders = values.argmin(1, keepdim=True)
        visits = task.history.visits.gather(1, sites.gather(1, leaders).clamp_min(0))
        active = active & (visits[:, 0] < _LEADER_VISITS)
        if not active.any():
            break
    return values


def distinct_first(space: Space, points: Tensor, values: Tensor) -> Tensor:
    """The order `(runs, m)` by value, ties as they stand, with repeated points moved last."""
    order = values.argsort(dim=1, stable=True)
    repeated = earlier_equals(row_keys(space.snap(points)).gather(1, order)) > 0
    return order.gather(1, repeated.long().argsort(dim=1, stable=True))


def default_size(task: Task, least: int, most: int) -> int:
    """About as many members as the budget allows generations, within these limits."""
    return max(least, min(most, math.isqrt(task.budget) if task.budget else most))
