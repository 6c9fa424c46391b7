"""The first design with levels of fidelity, from the cheapest up.

Each level repeats some points of the one below, where the two can be compared. It takes the best
of them first, so that even a budget of a few expensive runs profits from the cheap ones.
"""

import math

import torch
from torch import Tensor

from krigopt_gpu.designs.latin import draw_latin
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import take


def first_point(task: Task) -> Tensor:
    """A first point `(runs, 1, d)` at the last level; empty if the history has a point."""
    assert task.levels is not None
    point = task.levels.at(task.streams.at("design", "first").uniform(1, task.dimension))
    return point[:, : int(task.history.length == 0)]


def nested_points(task: Task, level: int, least: int | None) -> Tensor:
    """What a `level` still lacks, `(runs, m, d)`. The last has `least` sites, if that is given."""
    levels, history = task.levels, task.history
    assert levels is not None
    missing = _size(task, level, least) - int(_sites(task, level).sum(1).min())
    if missing <= 0:
        return history.points[:, :0]
    if level > 0:
        points = _promising(task, level - 1, missing)
    else:  # such as the start point
        above = _sites(task, levels.last)
        first = (~above).long().argsort(dim=1, stable=True)[:, : int(above.sum(1).min())]
        points = take(history.points, first[:, : (missing + 1) // 2])
    points = levels.without(points)
    if (more := missing - points.shape[1]) > 0:
        drawn = draw_latin(task.streams.at("design", level), more, task.dimension)
        points = torch.cat([points, drawn], 1)
    return levels.at(points, level)


def _size(task: Task, level: int, least: int | None) -> int:
    levels, dimension = task.levels, task.dimension
    assert levels is not None
    allowance = TUNING.design_share * (task.budget or math.inf)
    # Two sites tell a level's offset and its scale.
    least = least or max(2, int(min(dimension + 2, allowance)))
    if level == levels.last:
        return least
    share = levels.shares.tolist()[level]
    wish = max(least, (dimension + 1) * min(TUNING.cheap_design, 0.6 / share))
    return int(min(wish, allowance / levels.last / share))


def _sites(task: Task, level: int) -> Tensor:
    assert task.levels is not None
    return (task.history.visits > 0) & (task.levels.number(task.history.points) == level)


def _promising(task: Task, level: int, count: int) -> Tensor:
    """The best site of a `level` and others at even ranks behind it, up to `count` of them.

    Pending sites come last, and those that the level above has already not at all.
    """
    history, utility, levels = task.history, task.utility, task.levels
    assert levels is not None
    means = history.site_means()[1]
    above = history.find(levels.at(levels.without(history.points), level + 1)) >= 0
    usable = _sites(task, level) & ~above & (history.status != Status.FAILED)
    order = utility.order(means, usable)
    known = int(usable.sum(1).min())
    step = max(1, known // count)
    return take(history.points, order[:, :known:step][:, :count])
