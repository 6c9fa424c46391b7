"""The criterion of `method="auto"`."""

from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu import acquisition
from krigopt_gpu.acquisition.closed_forms import Rating, rate_knowledge
from krigopt_gpu.methods.kriging.criteria.basins import other_basin
from krigopt_gpu.methods.kriging.searches.gradient import draw_points
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.base import is_endgame
from krigopt_gpu.methods.kriging.tuning import TUNING


def automatic(state: StepState) -> AcquisitionObjective:
    """Tempered EI until noise has shown, and then the knowledge gradient."""
    if not state.task.noisy:
        return _tempered_improvement(state)
    return knowledge_gradient(state, polished=False)  # polishing is left to the trust region


def _tempered_improvement(state: StepState) -> AcquisitionObjective:
    early = state.progress < TUNING.endgame
    basin = None if is_endgame(state.task) else other_basin(state, early)
    best = state.best if basin is None else basin.best
    # The smooth model takes its variance from the high sites, and overstates it in a valley.
    bold = early if state.fitted.smooth is None else early & ~state.fitted.smooth
    sd_factor = torch.full_like(best, TUNING.sd_factor**2).masked_fill_(bold, TUNING.sd_factor)
    objective = state.weighted(state.improvement(best, sd_factor))
    if basin is None:
        return objective
    valley = objective.valley
    if valley is not None:
        valley = valley.masked_fill(basin.leaving.unsqueeze(-1), 0.0)
    return replace(objective.plus([basin.barrier]), centre=basin.centre, valley=valley)


def rivals(state: StepState) -> Tensor:
    """The centre and other points `(runs, c, d)` that may well be the best."""
    points = draw_points(state.weighted(smooth=False), state.streams.at("rivals"), *TUNING.rivals)
    return torch.cat([state.centre.unsqueeze(1), state.task.repair(points)], 1)


def knowledge_gradient(state: StepState, polished: bool = True) -> AcquisitionObjective:
    """The logarithm of the knowledge gradient over the `rivals`."""
    fitted, candidates = state.fitted, rivals(state)

    def rate(points: Tensor) -> Rating:
        noise = fitted.noise_at(points) / TUNING.lookahead
        if fitted.posterior is None:
            rating = acquisition.KnowledgeGradient(
                fitted.model, candidates, noise, outcomes=TUNING.outcomes, maximize=False
            ).rate(points)
        else:
            moments = fitted.posterior.against(points, candidates)
            rating = rate_knowledge(moments, noise, TUNING.outcomes, sign=-1)
        return rating.logarithm()

    return state.weighted(rate, smooth=polished and fitted.posterior is not None)
