"""The first design: where evaluations go before there is a model."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from krigopt_gpu.designs.latin import draw_latin
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.observations import features_of
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.nesting import first_point, nested_points
from krigopt_gpu.methods.kriging.allocation.visits import Visits, least_replications
from krigopt_gpu.methods.kriging.choices import SearchParts
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.methods.kriging.turns import opening, region_leads


class Design:
    """A Latin hypercube, and then the choices that it has missed.

    Noise needs a smaller design. So where it may yet show, the rest of the hypercube waits.
    """

    saved = ("_stage", "_rest")

    def __init__(self, task: Task, parts: SearchParts) -> None:
        self._task, self._parts = task, parts
        self._stage, self._rest = 0, task.origin().unsqueeze(1)[:, :0]

    def visits(self) -> Visits | None:
        """The next part of it; None when all have been given."""
        stages: list[Callable[[], Visits | None]] = [self._first_points, self._other_points]
        if (levels := self._task.levels) is not None:
            stages = [partial(self._at_level, level) for level in range(-1, levels.last + 1)]
        stages.append(self._untried_choices)
        while self._stage < len(stages):
            self._stage += 1
            if (visits := stages[self._stage - 1]()) is not None and visits.points.shape[1]:
                return visits
        return None

    def _first_points(self) -> Visits:
        """Earlier results and the start point count towards them."""
        task, parts = self._task, self._parts
        known = int(
            ((task.history.visits > 0).sum(1, True) + task.history.incomplete_sites()).min()
        )
        missing, first = (max(0, self._size(noisy) - known) for noisy in (task.noisy, True))
        if not missing:
            return Visits.once(self._rest)
        points = draw_latin(task.streams.at("design"), missing, task.dimension)
        if parts.has_region:
            points, self._rest = self._near_start(points).tensor_split([first], 1)
        return Visits.once(points.repeat(1, (parts.replications or 1) if task.noisy else 1, 1))

    def _near_start(self, points: Tensor) -> Tensor:
        """Beyond a few variables they go halfway to a start point, which outweighs a few draws."""
        task = self._task
        if task.start is None or task.dimension <= TUNING.few_variables:
            return points
        choices = torch.tensor(task.space.categorical, device=points.device)
        return points.where(choices, (points + task.start.unsqueeze(1)) / 2)

    def _other_points(self) -> Visits | None:
        rest, self._rest = self._rest, self._rest[:, :0]
        return None if self._task.noisy else Visits.once(rest)

    def _at_level(self, level: int) -> Visits:
        if level < 0:
            return Visits.once(first_point(self._task))
        return Visits.once(nested_points(self._task, level, self._parts.design))

    def _size(self, noisy: bool | None) -> int:
        task, parts = self._task, self._parts
        if parts.design is not None:
            return parts.design
        size = least = 2 * task.dimension + 2
        small = (noisy or (noisy is None and parts.has_region)) and task.utility.objectives == 1
        if task.budget is not None:
            each = least_replications(task, parts.has_region)
            share = int(TUNING.design_share * task.budget)
            wish = least if small else min(max(least, share), int(TUNING.largest_design * least))
            size = max(TUNING.least_sites, min(wish, task.budget // (2 * each)))
        if parts.has_region and task.utility.residuals:
            return min(size, opening(task, noisy))
        if parts.has_region and (noisy or region_leads(task)):
            return min(size, max(TUNING.least_sites, opening(task, noisy)))
        return size

    def _untried_choices(self) -> Visits | None:
        """The best point with each choice that no evaluation has had, in half the room left."""
        task, history = self._task, self._task.history
        if not (choices := features_of(task.space).categories):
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
