"""Points with their replications and seeds, and how many replications pay."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Request, Task
from krigopt_gpu.methods.kriging.tuning import TUNING

# The trust region needs about so many to find its way.
_LEAST_SIMPLEXES = 16


class Visits(NamedTuple):
    """What a region proposes.

    Attributes:
        points: `(runs, m, d)`.
        replications: how often to evaluate each, `(runs, m)`; 0 leaves it out.
        seeds: under common random numbers, the number of each point's first seed `(runs, m)`,
            from which its replications count on.
    """

    points: Tensor
    replications: Tensor
    seeds: Tensor | None = None

    @classmethod
    def once(cls, points: Tensor) -> "Visits":
        """One evaluation of each point."""
        return cls(points, torch.ones_like(points[..., 0], dtype=torch.int64))

    def only(self, wanted: Tensor) -> "Visits":
        """The visits that are `wanted`, `(runs, m)` or `(runs, 1)`."""
        return self._replace(replications=self.replications * wanted)

    def at_least(self, replications: int) -> "Visits":
        """The same visits, none with fewer `replications`."""
        if replications == 1:
            return self
        raised = self._replace(replications=self.replications.clamp_min(replications))
        return raised.only(self.replications > 0)

    def then(self, other: "Visits") -> "Visits":
        """These visits, followed by the others."""
        pairs: Iterable[Any] = zip(self, other, strict=True)
        return Visits._make(None if one is None else torch.cat([one, two], 1) for one, two in pairs)

    def where(self, chosen: Tensor, other: "Visits") -> "Visits":
        """These visits in the `chosen` runs `(runs, 1)`, and the `other` in the rest."""
        return self.only(chosen).then(other.only(~chosen))

    def request(self, task: Task, own_seeds: bool) -> Request:
        """A point for each replication. Without `seeds`, each may have its `own_seeds`."""
        points, replications, seeds = self
        most = max(1, int(replications.max())) if task.noisy else 1
        wanted = replications > 0
        if most > 1:
            numbers = torch.arange(most, device=points.device)
            wanted = (numbers < replications.unsqueeze(-1)).flatten(1)
            points = points.repeat_interleave(most, 1)
            seeds = None if seeds is None else (seeds.unsqueeze(-1) + numbers).flatten(1)
        if seeds is None and own_seeds and task.common_seeds:
            seeds = torch.full_like(wanted, -1, dtype=torch.int64)
        return Request(points.clone(), wanted, seeds=seeds)  # out of inference mode


def least_replications(task: Task, has_region: bool = True) -> int:
    """The fewest replications per visit. A goal that is no plain mean needs their scatter.

    The trust region models residuals themselves, which needs none. Under shared seeds, a simplex
    whose few seeds miss the tail says nothing about it, so a larger budget buys it more.
    """
    utility, (least, most) = task.utility, TUNING.tail_replications
    if not (task.noisy and (utility.composites or (utility.residuals and not has_region))):
        return 1
    if not (utility.statistics and task.common_seeds):
        return least if utility.statistics else 2
    affordable = (task.budget or math.inf) / (_LEAST_SIMPLEXES * (task.dimension + 2))
    return round(min(max(affordable, least), most))


def seeds_per_visit(task: Task) -> int:
    """How many seeds the points of a simplex share at least; 1 if they share none."""
    return least_replications(task) if task.common_seeds else 1


def visit_size(task: Task, known: Tensor, count: int = 1) -> Tensor:
    """The replications `(runs, 1)` at a point where the model is worth `known` values already.

    Replicating pays where one value would tell little beside what the model knows. A visit stays
    small against all evaluations, the `count` that start now included, so that the search can still
    turn. But it grows with them, so that the noise gets measured and the model stays small.
    """
    made = task.history.size.unsqueeze(1).to(known.dtype) + (count - 1)
    visit, wish = made / TUNING.evaluations_per_replication, TUNING.replication_share * known
    return 1 + wish.nan_to_num(0.0).clamp(visit / task.dimension, visit).long()


def round_size(task: Task, crowding: Tensor, points: int) -> Tensor:
    """The replications `(runs, 1)` of the `points` of a round in the trust region.

    `crowding` is how many times the results there would fill the local model. Nearly all
    evaluations thus stay in that model, and a long run takes few rounds.
    """
    affordable, least = (task.room.unsqueeze(1) + points - 1) // points, least_replications(task)
    return (1 + crowding / TUNING.crowded).long().minimum(affordable).clamp_min(least)


def charges(task: Task) -> Tensor:
    """What each evaluation so far has cost, `(runs, length)`, were it given or asked for.

    One that was withdrawn or is incomplete counts for nothing.
    """
    status = task.history.status
    made = ((status != Status.EMPTY) & (status < Status.WITHDRAWN)).double()
    return made if task.levels is None else made * task.levels.cost(task.history.points)
