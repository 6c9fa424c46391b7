"""The first design: where evaluations go before there is a model."""

import math

import torch
from torch import Tensor

from krigopt_gpu.designs.latin import draw_latin
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.levels import Levels
from krigopt_gpu.methods.core.observations import features_of
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.visits import Visits
from krigopt_gpu.methods.kriging.choices import SearchParts
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import take


class Design:
    """A Latin hypercube, and then the choices that it has missed.

    Noise needs a smaller design. So where it may yet show, the rest of the hypercube waits.
    """

    saved = ("_stage", "_rest")

    def __init__(self, task: Task, parts: SearchParts, opening: int) -> None:
        self._task, self._parts, self._opening = task, parts, opening
        self._stage, self._rest = 0, task.origin().unsqueeze(1)[:, :0]

    def visits(self) -> Visits | None:
        """The next part of it; None when all have been given."""
        stages = (self._first_points, self._other_points, self._untried_choices)
        while self._stage < len(stages):
            self._stage += 1
            if (visits := stages[self._stage - 1]()) is not None and visits.points.shape[1]:
                return visits
        return None

    def _first_points(self) -> Visits:
        """Earlier results and the start point count towards them."""
        task, parts = self._task, self._parts
        if task.levels is not None:
            return Visits.once(_nested(task, task.levels, parts.design))
        known = int((task.history.visits > 0).sum(1).min())
        missing, first = (max(0, self._size(noisy) - known) for noisy in (task.noisy, True))
        if not missing:
            return Visits.once(self._rest)
        points = draw_latin(task.streams.at("design"), missing, task.dimension)
        if parts.has_region:
            points, self._rest = points[:, :first], points[:, first:]
        return Visits.once(points.repeat(1, (parts.replications or 1) if task.noisy else 1, 1))

    def _other_points(self) -> Visits | None:
        rest, self._rest = self._rest, self._rest[:, :0]
        return None if self._task.noisy else Visits.once(rest)

    def _size(self, noisy: bool | None) -> int:
        task, parts = self._task, self._parts
        if parts.design is not None:
            return parts.design
        size = least = 2 * task.dimension + 2
        small = (noisy or (noisy is None and parts.has_region)) and task.utility.objectives == 1
        if task.budget is not None:
            share = int(TUNING.design_share * task.budget)
            wish = least if small else min(max(least, share), int(TUNING.largest_design * least))
            size = max(TUNING.least_sites, min(wish, task.budget // 2))
        if noisy and parts.has_region:
            return min(size, max(TUNING.least_sites, self._opening))
        return size

    def _untried_choices(self) -> Visits | None:
        """The best point with each choice that no evaluation has had, in half the room left."""
        task, history = self._task, self._task.history
        if not (choices := features_of(task.space).levels):
            return None
        best, known = task.best_seen().unsqueeze(1), history.status != Status.EMPTY
        points, wanted = [], []
        for column, values in choices.items():
            tried = (history.points[..., column, None] - values).abs() < 0.5 / len(values)
            wanted.append(~(tried & known.unsqueeze(-1)).any(1))
            points.append(best.repeat(1, len(values), 1))
            points[-1][..., column] = values
        untried, every = torch.cat(wanted, 1), torch.cat(points, 1)
        untried &= ~task.is_cheap(every)
        untried &= 2 * untried.cumsum(1) <= task.room.unsqueeze(1)
        return Visits(every, untried.long()) if untried.any() else None


def _nested(task: Task, levels: Levels, size: int | None) -> Tensor:
    """Each level repeats the points of the next, where they can be compared, and adds more."""
    history, dimension = task.history, task.dimension
    number = levels.number(history.points)
    allowance = TUNING.design_share * (task.budget or math.inf)
    least = size or max(TUNING.least_sites, int(min(dimension + 2, allowance)))
    sites = (history.visits > 0) & (number == levels.last)
    first = (~sites).long().argsort(dim=1, stable=True)[:, : int(sites.sum(1).min())]
    points, parts = take(history.points, first), []
    for level, share in reversed([*enumerate(levels.shares.tolist())]):
        wish = max(least, (dimension + 1) * min(TUNING.cheap_design, 0.6 / share))
        size = least if level == levels.last else int(min(wish, allowance / levels.last / share))
        if (missing := size - points.shape[1]) > 0:
            more = levels.at(draw_latin(task.streams.at("design", level), missing, dimension))
            points = torch.cat([points, task.repair(more)], 1)
        known = int(((history.visits > 0) & (number == level)).sum(1).min())
        parts.append(levels.at(levels.without(points[:, known:size]), level))
    return torch.cat(parts, 1)
