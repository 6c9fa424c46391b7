"""Answers under noise that allow for the error of each site's means."""

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import History
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.tensors import take, totals

_STANDARD_ERRORS = 2.0


def margins(history: History, counts: Tensor, means: Tensor) -> Tensor:
    """Two standard errors `(runs, length, outputs)` of the `history`'s site means.

    A site's variance counts as at least the pooled one; it is 0 in a run without repeats.
    """
    residuals = (history.values - take(means, history.site)).nan_to_num()
    squares = totals(residuals.square(), history.site)
    freedom = (counts - 1).clamp_min(0).unsqueeze(-1)
    pooled = squares.sum(1, keepdim=True) / freedom.sum(1, keepdim=True).clamp_min(1)
    variance = torch.maximum(squares / freedom.clamp_min(1), pooled)
    return _STANDARD_ERRORS * (variance / counts.unsqueeze(-1)).sqrt()


def cautious_answer(task: Task, point: Tensor) -> Tensor:
    """`point` `(runs, d)` if its means meet the limits by a margin, else the best site that does.

    If none does, it is the site that comes closest.
    """
    history, utility = task.history, task.utility
    if not history.length:
        return point
    counts, means = history.site_means()
    margin = margins(history, counts, means)
    worst = utility.worse(means - margin, means + margin)
    usable = (counts > 0) & task.space.feasible(history.points)
    safe = usable & utility.met(worst)
    site = history.find(point.unsqueeze(1))
    stays = ((site >= 0) & safe.gather(1, site.clamp_min(0))) | ~usable.any(1, keepdim=True)
    return point.where(stays, take(history.points, utility.best_row(worst, usable))[:, 0])
