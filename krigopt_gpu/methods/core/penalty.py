"""The penalty for missing a limit, which methods without a model are told with the objective."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import History, Status
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.numerics.tensors import quantile, take

# Missing a limit by its typical distance costs so many times the objective's spread.
_PENALTY = 100.0
# Methods keep the values they were told, so the penalty's weights rest on the first results only.
_SCALING_RESULTS = 10


def penalized(history: History, utility: Utility) -> Tensor:
    """Each evaluation's objective plus an exact penalty, `(runs, length)`; NaN unless done.

    A limit holds for the mean. So it is the site's mean that decides whether there is a penalty,
    and each replication then bears its own excess, which may be negative. Their mean is the
    penalty of the site's mean, and their scatter tells a selection how doubtful that is.
    """
    if not history.length:
        return history.values[..., 0]
    (low, high), outputs = utility.limits.unbind(-1), utility.limited(history.values)
    means = utility.limited(take(history.site_means()[1], history.site))
    excess = torch.where(means > high, outputs - high, torch.where(means < low, low - outputs, 0.0))
    return history.values[..., 0] + (_weights(history, utility) * excess).sum(-1)


def _weights(history: History, utility: Utility) -> Tensor:
    """The penalty for a unit of each limited output, `(runs, 1, c)`."""
    order = (history.status != Status.DONE).long().argsort(dim=1, stable=True)
    first = take(history.values, order[:, :_SCALING_RESULTS])
    objective, limits = first[..., :1], utility.limits
    spread = _typical(objective - quantile(objective, 0.5, 1))
    spread = torch.where(spread.isnan(), _typical(objective), spread).nan_to_num(1.0)
    # An output that explodes, as a wait does, lies far from a limit that small changes decide.
    distance = _typical((utility.limited(first).unsqueeze(-1) - limits).abs().amin(-1))
    size = torch.where(limits == 0, math.inf, limits.abs()).amin(-1)
    return _PENALTY * spread / torch.fmin(distance, size).nan_to_num(posinf=1.0)


def _typical(numbers: Tensor) -> Tensor:
    """The median size `(runs, 1, k)` of those `numbers` `(runs, n, k)` that are not 0, or NaN."""
    return quantile(torch.where(numbers == 0, math.nan, numbers.abs()), 0.5, 1)
