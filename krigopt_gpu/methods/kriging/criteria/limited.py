"""The default criterion under noisy limits: the gain at points that can be shown to be safe."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.kriging.step.feasibility import provably_within
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, Term, best_of
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.tuning import TUNING


def provable_improvement(state: StepState) -> AcquisitionObjective:
    """EI over the best safe site, times the chance that more replications make a point safe.

    A point that is barely feasible could never be told from one that is not, so the replications
    go to the cheapest points whose doubt the budget can still settle.
    """
    fitted = state.fitted
    worst = fitted.means.masked_fill(fitted.sites.counts == 0, -math.inf).amax(1, keepdim=True)
    best = fitted.means.where(safe_sites(state), worst).amin(1, keepdim=True)
    return state.weighted(state.improvement(best), within=proving_terms(state))


def limits_in_doubt(state: StepState, points: Tensor) -> Tensor:
    """In which runs `(runs, 1)` the lowest of `points` `(runs, m, d)` is not plainly safe."""
    if not state.limited:
        return torch.zeros_like(state.found)
    lowest = best_of(points, -state.fitted.model.moments(points).mean)[0]
    heights = [barrier(lowest).values for barrier in state.barriers(TUNING.margins[-1])]
    return ~(torch.stack(heights).amin(0) > math.log(0.5))


def safe_incumbent(state: StepState) -> Tensor:
    """The best safe site `(runs, d)`, or without one the incumbent."""
    safe = safe_sites(state)
    best = best_of(state.fitted.sites.points, -state.fitted.means.where(safe, math.inf))[0]
    return best[:, 0].where(safe.any(1, keepdim=True), state.centre)


def safe_sites(state: StepState) -> Tensor:
    """Which sites `(runs, n)` are very likely to meet the limits."""
    if not state.limited:
        return state.feasible
    return state.feasible & (state.log_chance > math.log(TUNING.safe_chance))


def proving_terms(state: StepState) -> list[Term]:
    """For each limit, the log chance that a share of the budget left can show a point is safe."""
    task = state.task
    made, left = task.history.size.unsqueeze(1), task.room.unsqueeze(1)
    replications = (TUNING.confirming_share * torch.minimum(left, 3 * made).double()).clamp_min(3.0)
    return [
        provably_within(model, limits, model.noise_at(state.centre.unsqueeze(1)) / replications)
        for model, limits in state.limited
    ]
