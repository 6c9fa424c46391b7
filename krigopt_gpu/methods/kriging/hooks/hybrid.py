"""Hybrid Kriging optimization: pattern searches from the minima that the data show."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.core.protocol import Request, Task
from krigopt_gpu.methods.core.stepwise import Requests
from krigopt_gpu.methods.kriging.hooks.base import StepHook
from krigopt_gpu.methods.kriging.step.objective import Term
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.methods.local.pattern_search import pattern_steps
from krigopt_gpu.numerics.tensors import exact_distances, rough_distances, take


@dataclass(frozen=True)
class Hybrid:
    """After each step, a pattern search from the lowest local minimum that is not marked.

    The start and the end of the search are then marked. Distances are those of the unit cube.

    Args:
        on: "model" searches the predicted mean and evaluates only the end point; "function"
            evaluates every trial, which informs the model too.
        radius: how far a mark reaches. The first step is half of it.
        age: for how many further steps a mark counts.
        avoid_marks: whether the criterion, too, is 0 within the reach of a mark.
        tolerance: the step length at which a pattern search ends.
        trials: the most points it tries; None for 60 per variable on the model, 10 on the function.

    Example:
        >>> method = ko.methods.EGO(hybrid=ko.methods.Hybrid(radius=0.1))
        >>> bowl = lambda x: (x[0] - 0.3) ** 2
        >>> ko.minimize(bowl, [(0, 1)], budget=12, method=method, seed=0).x.round(1)
        array([0.3])
    """

    on: str = "model"
    radius: float = 0.15
    age: int = 5
    avoid_marks: bool = False
    tolerance: float = 1e-3
    trials: int | None = None

    def __post_init__(self) -> None:
        check_choice("on", self.on, ["model", "function"])
        check_number("radius", self.radius, 0, 100, strict=True)
        check_number("tolerance", self.tolerance, 0, 1, strict=True)
        check_counts(self, "age", least=0, most=10_000)
        check_counts(self, "trials", least=2)

    def start(self, task: Task) -> StepHook:
        """The searches of one task."""
        return _PatternSearchHook(self, task)


class _PatternSearchHook(StepHook):
    """Runs the pattern searches, and keeps two marks `(runs, m, d)` per recent step."""

    saved = ("_marks",)

    def __init__(self, options: Hybrid, task: Task) -> None:
        self._options, self._task = options, task
        # A mark far from every point stands for none.
        self._marks = torch.full_like(task.origin(), 1e3).unsqueeze(1)

    def steps(self, step: int, fit: Callable[[], StepState]) -> Requests[None]:
        state = fit()
        start, active = self._lowest_free_minimum(state)
        end = start
        if active.any():
            end = yield from self._search(state, start, active)
        new = torch.stack([start, end], 1).masked_fill(~active.view(-1, 1, 1), 1e3)
        marks = torch.cat([self._marks, new], 1)
        self._marks = marks[:, max(0, marks.shape[1] - 2 * self._options.age) :]
        moved = (end != start).any(1, keepdim=True)
        if self._options.on == "model" and moved.any():
            yield Request(end.unsqueeze(1), moved)

    def terms(self) -> list[Term]:
        def rate(points: Tensor) -> Rating:
            return Rating(-1e6 * self._marked(points).double(), lambda: 0 * points)

        return [rate] if self._options.avoid_marks else []

    def _marked(self, points: Tensor) -> Tensor:
        distances = exact_distances(points, self._marks)
        return (distances <= self._options.radius).any(-1)

    def _lowest_free_minimum(self, state: StepState) -> tuple[Tensor, Tensor]:
        """A start `(runs, d)`, and which runs `(runs,)` have one.

        A minimum is a feasible site with no lower one within √(d / n).
        """
        sites = state.fitted.sites
        means = state.fitted.means.masked_fill(~state.feasible, math.inf)
        reach = (sites.points.shape[-1] / sites.counts.count_nonzero(1).double()).sqrt()
        near = rough_distances(sites.points, sites.points) <= reach.view(-1, 1, 1)
        dominated = (near & (means.unsqueeze(1) < means.unsqueeze(2))).any(-1)
        lowest, index = means.masked_fill(dominated | self._marked(sites.points), math.inf).min(1)
        start = self._task.space.repair(take(sites.points, index.unsqueeze(1))[:, 0])
        return start, lowest.isfinite() & (self._task.room > 0)

    def _search(self, state: StepState, start: Tensor, active: Tensor) -> Requests[Tensor]:
        options, task = self._options, self._task
        on_model = options.on == "model"
        search = pattern_steps(
            start,
            options.radius / 2,
            options.tolerance,
            active,
            space=task.space,
            replications=lambda: int(bool(task.noisy) and not on_model),
        )
        request = next(search)
        usual = TUNING.pattern_trials[options.on != "model"] * task.space.dimension
        for _ in range(options.trials or usual):
            if on_model:
                values = _predicted(state, request.points)
            else:
                values = yield from _measured(task, request)
            try:
                request = search.send(values)
            except StopIteration as stop:
                return stop.value
        assert request.incumbent is not None
        return request.incumbent


@torch.no_grad()
def _predicted(state: StepState, points: Tensor) -> Tensor:
    """The mean `(runs, m)`, infinite where a limit or a failure is more likely hit than not."""
    means = state.fitted.model.moments(points).mean
    for feasibility in state.feasibility_terms:
        means = means.masked_fill(feasibility(points).values < math.log(0.5), math.inf)
    return means


def _measured(task: Task, request: Request) -> Generator[Request, Tensor, Tensor]:
    """The values `(runs, m)`, infinite where the outputs' means break a limit."""
    values = yield request
    if not task.utility.has_limits:
        return values
    outputs = take(task.history.site_means()[1], task.history.find(request.points).clamp_min(0))
    return values.masked_fill((task.utility.violation(outputs) > 0).any(-1), math.inf)
