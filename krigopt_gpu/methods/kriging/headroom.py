"""How much is left to gain at most, by the models. docs/auto.md explains it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.regions.newton import LocalStep
from krigopt_gpu.methods.kriging.regions.trust_region import TrustRegion
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.factorization import cholesky

TOO_FEW = "too few points have been tried"


class Bound(NamedTuple):
    """The `value` `(runs, 1)`, and for each reason against it the runs `(runs, 1)` that it hits."""

    value: Tensor
    doubts: dict[str, Tensor]

    def where_known(self) -> Tensor:
        """The value `(runs,)`, NaN in those runs."""
        return self.value.masked_fill(torch.stack([*self.doubts.values()]).any(0), math.nan)[:, 0]


def headroom(state: StepState, answer: Tensor) -> Bound:
    """The bound for the `answer` `(runs, d)`.

    The global and the local model are each far too sure at times, but seldom both at once. So
    their bounds are added.
    """
    task, size = state.task, float(min(state.task.space.size, 2**53))
    sites = task.history.site_counts().count_nonzero(1).unsqueeze(1)
    # It takes about as many as the largest first design.
    needed = min(2 * TUNING.largest_design * task.dimension, size)
    doubts = {TOO_FEW: sites < needed, "no point is known to meet the limits": ~state.found}
    bound, factor = _global_bound(state, answer), TUNING.headroom * (task.dimension + 1)
    if all(task.space.categorical):
        return Bound(2 * factor * bound, doubts)
    region = TrustRegion(task)
    region.relocate(torch.ones_like(state.found), answer)
    models = region.fit(TUNING.headroom_refits if task.noisy else None)
    step, unseen = LocalStep(task, models), sites < size
    bound = factor * (bound + _local_bound(state, answer, step, models))
    bound += models.unit * step.slack(answer.unsqueeze(1))
    if not task.noisy and task.dimension > TUNING.few_variables:
        bound += _recent_gain(task)
    doubts["most results near x are equal, so they show no slope"] = models.flat & unseen
    return Bound(bound * (unseen | bool(task.noisy)), doubts)


def _global_bound(state: StepState, answer: Tensor) -> Tensor:
    """The 90 % quantile of how far the lowest of many points lies below the answer."""
    task, fitted, streams = state.task, state.fitted, state.streams.at("headroom")
    wide, near, size = 2 * TUNING.wide_points, TUNING.nearby_points, answer.shape[1]
    radii = torch.logspace(-2.5, -0.3, near, dtype=answer.dtype, device=answer.device)
    steps = radii.unsqueeze(-1) * streams.at("near").normal(near, size) / math.sqrt(size)
    around = (answer.unsqueeze(1) + steps).clamp(0, 1)
    points = task.repair(torch.cat([around, streams.uniform(wide, size)], 1))
    mean, covariance = fitted.model.joint(torch.cat([answer.unsqueeze(1), points], 1))
    scale = covariance.diagonal(dim1=1, dim2=2).amax(1).clamp_min(1e-300).view(-1, 1, 1)
    factor = cholesky(covariance / scale)[0] * scale.sqrt()
    draws = mean.unsqueeze(1) + streams.at("draws").normal(wide + near, mean.shape[1]) @ factor.mT
    heights = fitted.unwarped(draws)
    gains = (heights[..., :1] - heights[..., 1:]) * task.space.feasible(points).unsqueeze(1)
    # One number a draw decides for all points, since neighbours are feasible or not together.
    luck = streams.at("feasible").uniform(wide + near, 1).log()
    for term in state.feasibility_terms:
        gains = gains * (term(points).values.unsqueeze(1) > luck)
    return gains.amax(-1).clamp_min(0.0).quantile(TUNING.safe_chance, 1, True) * fitted.unit


def _local_bound(state: StepState, answer: Tensor, step: LocalStep, models: LocalModels) -> Tensor:
    """What each principal axis through the `answer` may yet give, added up."""
    ellipsoid, like = models.ellipsoid, models.unit
    reaches = 1.5 * torch.linspace(-1, 1, 14, dtype=like.dtype, device=like.device) ** 3
    local = (reaches.view(-1, 1, 1) * step.directions.mT.unsqueeze(1)).flatten(1, 2)
    points = state.task.repair(ellipsoid.to_points(local, 1.0))
    mean, deviation = step.change(points)
    # The gains are about the squares of normal numbers, so their sum is χ².
    deviations = math.sqrt(1 + 1.3 * math.sqrt(2 / ellipsoid.kinds.size))
    hopes = deviations * deviation - mean
    if state.task.levels is None:  # co-Kriging is too sure to be asked
        hopes = hopes * _may_be_better(state, answer, points)
    hopes = hopes.unflatten(1, (-1, ellipsoid.kinds.size))
    return hopes.amax(1).clamp_min(0.0).sum(1, keepdim=True) * models.unit


def _may_be_better(state: StepState, answer: Tensor, points: Tensor) -> Tensor:
    """Which `points` `(runs, m)` the global model does not take for worse than the `answer`.

    The local model is unsure at its rim, where the global one has often seen the values rise.
    """
    mean, covariance = state.fitted.model.joint(torch.cat([answer.unsqueeze(1), points], 1))
    variances = covariance.diagonal(dim1=1, dim2=2)
    deviation = (variances + variances[:, :1] - 2 * covariance[:, 0]).clamp_min(0.0).sqrt()
    return (mean - TUNING.answer_deviations * deviation <= mean[:, :1])[:, 1:]


def _recent_gain(task: Task) -> Tensor:
    """What the second half of an exact run has gained.

    In many variables the search creeps along valleys whose end neither model sees.
    """
    history, utility = task.history, task.utility
    usable = utility.met(history.values) & task.eligible(history.points)
    values = utility.values(history.values)[..., 0].where(usable, math.inf)
    best = values.nan_to_num(math.inf, math.inf).cummin(1).values
    first = best.where(best.isfinite(), -math.inf).amax(1, keepdim=True)
    halfway = best.gather(1, history.size.unsqueeze(1) // 2).minimum(first)
    return (halfway - best[:, -1:]).clamp_min(0.0)
