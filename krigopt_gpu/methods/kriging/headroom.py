"""How much is left to gain at most, by the models."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.kriging.recommending import Beliefs
from krigopt_gpu.methods.kriging.regions.newton import LocalStep
from krigopt_gpu.methods.kriging.regions.trust_region import TrustRegion
from krigopt_gpu.methods.kriging.searches.gradient import scatter
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.methods.kriging.turns import global_standing
from krigopt_gpu.numerics.factorization import cholesky


def headroom(beliefs: Beliefs, answer: Tensor) -> Tensor:
    """The bound `(runs, 1)` for the `answer` `(runs, d)`; NaN where the models cannot know.

    Without noise the trust region shrinks to a point, and only the global model can tell.
    """
    state, region, models = beliefs
    if region is None or models is None or not state.task.noisy:
        return _global_bound(state, answer)
    bound = _local_bound(state, region, models, answer)
    if global_standing(state.task, noisy=True) == 1:
        return bound.maximum(_global_bound(state, answer).nan_to_num())
    return bound


def _global_bound(state: StepState, answer: Tensor) -> Tensor:
    """The 90 % quantile of how far the lowest of many points lies below the answer, widened."""
    task, fitted, streams = state.task, state.fitted, state.streams.at("headroom")
    wide, near = 2 * TUNING.wide_points, TUNING.nearby_points
    points = task.repair(scatter(state.weighted(), streams, wide, near))
    mean, covariance = fitted.model.joint(torch.cat([answer.unsqueeze(1), points], 1))
    scale = covariance.diagonal(dim1=1, dim2=2).amax(1).clamp_min(1e-300).view(-1, 1, 1)
    factor = cholesky(covariance / scale)[0] * scale.sqrt()
    draws = mean.unsqueeze(1) + streams.at("draws").normal(wide + near, mean.shape[1]) @ factor.mT
    gains = draws[..., :1] - draws[..., 1:]
    # One number a draw decides for all points, since neighbours are feasible or not together.
    luck = streams.at("feasible").uniform(wide + near, 1).log()
    for term in state.feasibility_terms:
        gains = gains * (term(points).values.unsqueeze(1) > luck)
    bound = gains.amax(-1).clamp_min(0.0).quantile(TUNING.safe_chance, 1, keepdim=True)
    sites = fitted.sites.counts.count_nonzero(1).unsqueeze(1)
    # It takes about as many as the largest first design.
    needed = min(2 * TUNING.largest_design * task.dimension, task.space.size)
    bound = TUNING.global_headroom * bound * fitted.unit
    return bound.where(state.found & (sites >= needed), math.nan)


def _local_bound(
    state: StepState, region: TrustRegion, models: LocalModels, answer: Tensor
) -> Tensor:
    """What each axis of the region may yet give, added up, and what the margins cost."""
    task, ellipsoid, answer = state.task, models.ellipsoid, answer.unsqueeze(1)
    step, size = LocalStep(task, models), ellipsoid.kinds.size
    reaches = 1.5 * torch.linspace(-1, 1, 14, dtype=answer.dtype, device=answer.device) ** 3
    local = (reaches.view(-1, 1, 1) * step.directions.mT.unsqueeze(1)).flatten(1, 2)
    mean, deviation = step.change(torch.cat([answer, ellipsoid.to_points(local, 1.0)], 1))
    # The gains are about the squares of normal numbers, so their sum is χ².
    deviations = math.sqrt(1 + 1.3 * math.sqrt(2 / size))
    hopes = (deviations * deviation - mean)[:, 1:].unflatten(1, (-1, size))
    near = hopes.amax(1).clamp_min(0.0).sum(1, keepdim=True) + mean[:, :1].clamp_min(0.0)
    made, unit = task.history.size.unsqueeze(1).double(), models.unit
    variables = min(size, TUNING.headroom_variables)
    near *= unit * TUNING.local_headroom * math.sqrt(variables) * made**TUNING.averaging_power
    # The pace lags behind a run that converges fast, so it may at most double the bound.
    bound = near + (region.gain * made).minimum(near)
    bound += TUNING.global_headroom * unit * step.slack(answer)
    # A region that its steps still widen is on its way, and cannot tell.
    return bound.masked_fill(TUNING.radius_over_step * region.step_length > 1, math.nan)
