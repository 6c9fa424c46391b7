"""Pattern search after Hooke and Jeeves (1961)."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.checks import check_number
from krigopt_gpu.methods.core.options import check_counts, refuse_categories
from krigopt_gpu.methods.core.protocol import Request, Task
from krigopt_gpu.methods.core.stepwise import CONVERGED, SMALLEST_STEP, Requests, Steps, Stepwise
from krigopt_gpu.methods.local.base import DECIMALS, MOST_REPLICATIONS, step_sizes
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space


@dataclass(frozen=True)
class PatternSearch(Stepwise):
    """Hooke and Jeeves's pattern search.

    Exploratory moves try a step along each variable, and a pattern move repeats their net gain.
    If no move improves, the steps are halved.

    Args:
        step: the first step, as a share of each variable's range.
        replications: under noise, the evaluations of a point at first. Each halving adds as
            many again, because shorter steps make smaller differences.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> method = ko.methods.PatternSearch(step=0.25)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=100, method=method, seed=0).x.round(1)
        array([1., 1.])
    """

    step: float = 0.4
    replications: int = 1

    def __post_init__(self) -> None:
        check_number("step", self.step, SMALLEST_STEP, 1)
        check_counts(self, "replications", most=MOST_REPLICATIONS)

    def steps(self, task: Task) -> Steps:
        refuse_categories(self, task.space)
        start = yield from _working_starts(task)
        yield from pattern_steps(
            start,
            self.step,
            SMALLEST_STEP,
            space=task.space,
            replications=lambda: self.replications if task.noisy else 0,
        )
        return CONVERGED


def pattern_steps(
    start: Tensor,
    step: Tensor | float,
    smallest: float,
    active: Tensor | None = None,
    *,
    space: Space,
    replications: Callable[[], int],
) -> Requests[Tensor]:
    """Search from `start` `(runs, d)` until all steps are at most `smallest`.

    Each request holds one point per run, the first being the start. Runs never wait for each other.
    Points are repaired, and a step is never shorter than a discrete variable's own.

    Args:
        step: the first steps, `(runs, d)` or one for all.
        active: which runs take part, `(runs,)`; the others stay at their start.
        replications: tells, at each step, how often to evaluate a point before any halving;
            0 for an exact objective.

    Returns:
        The end points, `(runs, d)`.
    """
    runs, dimension = start.shape
    axes = torch.arange(dimension, device=start.device)
    spacing = as_float64(step_sizes(space), space.device)
    point = base = space.repair(start)
    step, pattern = torch.zeros_like(start) + step, torch.zeros_like(start)
    value = start.new_full((runs, 1), math.inf)
    going = torch.ones_like(value, dtype=torch.bool) if active is None else active.unsqueeze(1)
    # Move 0 measures the point itself, 2i + 1 and 2i + 2 step forth and back along axis i, and
    # the last repeats what the sweep before it has gained.
    move = halvings = torch.zeros_like(value, dtype=torch.int64)
    last = 2 * dimension + 1

    while going.any():
        measuring, repeating, forth = move == 0, move == last, move % 2 == 1
        along = (move + 1) // 2 == axes + 1
        offset = torch.where(repeating, pattern, torch.where(forth, step, -step) * along)
        trial = _trial(space, spacing, point, offset)
        wanted = going & (measuring | (trial != point).any(1, keepdim=True))
        if count := replications():
            found = yield from _mean(trial, wanted * count * (halvings + 1), point)
        else:
            found = yield Request(trial.unsqueeze(1), wanted, point)

        better = wanted & (found < torch.where(measuring, math.inf, value))
        point, value = torch.where(better, trial, point), torch.where(better, found, value)
        step = torch.where(along & better & ~forth, -step, step)
        move = move + torch.where(repeating, 0, 1 + (better & forth))

        swept = ~repeating & (move == last)
        pattern = torch.where(swept, point - base, pattern)
        stuck = swept & (pattern == 0).all(1, keepdim=True)
        step, halvings = torch.where(stuck, step / 2, step), halvings + stuck
        going = going & ~(stuck & (step.abs() <= smallest).all(1, keepdim=True))
        # Under noise the point won by luck in part, so each sweep measures it afresh.
        anew = stuck | (repeating & ~better)
        move, base = torch.where(anew, 0 if count else 1, move), torch.where(anew, point, base)
    return point


def _working_starts(task: Task) -> Requests[Tensor]:
    """The start points `(runs, d)`, or random points where their evaluation fails."""
    points, failed = task.origin(), torch.ones_like(task.room, dtype=torch.bool).unsqueeze(1)
    for attempt in itertools.count():
        values = yield Request(points.unsqueeze(1), failed)
        failed = failed & values.isinf() & (task.room > 0).unsqueeze(1)
        if not failed.any():
            break
        drawn = task.streams.at("start", attempt).uniform(task.space.dimension)
        points = torch.where(failed, drawn, points)
    return points


def _trial(space: Space, spacing: Tensor, point: Tensor, offset: Tensor) -> Tensor:
    """The feasible trial point for `point` plus `offset`, both `(runs, d)`."""
    moved = (point + offset.round(decimals=DECIMALS)).round(decimals=DECIMALS)
    trial = torch.where(offset == 0, point, moved.clamp(0.0, 1.0))
    if any(space.value_counts):
        trial = torch.where(space.snap(trial) == point, point + offset.sign() * spacing, trial)
    return space.repair(trial)


def _mean(trial: Tensor, counts: Tensor, incumbent: Tensor) -> Requests[Tensor]:
    """The mean `(runs, 1)` of `counts` `(runs, 1)` replications, failures left out."""
    width = max(1, int(counts.max()))
    wanted = torch.arange(width, device=trial.device) < counts
    values = yield Request(trial.unsqueeze(1).expand(-1, width, -1), wanted, incumbent)
    means = torch.where(values.isinf(), math.nan, values).nanmean(1, keepdim=True)
    return torch.where(means.isnan(), math.inf, means)
