"""Filling the space, for runs whose model can tell nothing."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.step.objective import best_of
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import rough_distances


def far_from_all(task: Task, streams: Streams, count: int) -> Tensor:
    """Random points `(runs, count, d)`, each the farthest of a few from all before it."""
    history, dimension = task.history, task.space.dimension
    known = task.at_last_level(history.points)
    known = known.masked_fill((history.status == Status.EMPTY).unsqueeze(-1), 1e3)
    known = torch.cat([known.new_full((task.runs, 1, dimension), 1e3), known], 1)
    for number in range(count):
        points = task.repair(streams.at(number).uniform(TUNING.wide_points, dimension))
        known = torch.cat([known, best_of(points, rough_distances(points, known).amin(-1))[0]], 1)
    return known[:, -count:]


def on_plateau(task: Task) -> Tensor:
    """Which runs `(runs, 1)` have just found their lowest value again, at yet another point.

    A model sees no slope there and expects no step, so it would search worse than chance.
    """
    history, values = task.history, task.history.values[..., 0]
    if history.is_plain and task.levels is None and not task.utility.has_limits:
        latest = (tied := values == values.amin(1, keepdim=True))[:, -1:]
    else:
        own = (history.replication == 0) & ~task.is_cheap(history.points)
        values = values.where(own & task.utility.met(history.values), math.nan)
        tied = values == values.nan_to_num(math.inf).amin(1, keepdim=True)
        latest = tied.gather(1, (history.size - 1).clamp_min(0).unsqueeze(1))
    return latest & (tied.sum(1, keepdim=True) >= TUNING.least_sites)


def shows_only_noise(state: StepState) -> Tensor:
    """Which runs `(runs, 1)` are on a plateau under noise: no site stands out from it yet."""
    fitted, task = state.fitted, state.task
    means = fitted.means.where(fitted.sites.counts > 0, fitted.means[:, :1])
    lowest, highest = means.aminmax(dim=1, keepdim=True)
    noise = fitted.sites.noise.amin(1, keepdim=True).sqrt()
    early = task.history.size.unsqueeze(1) < TUNING.opening
    return early & (highest - lowest <= 2 * noise)
