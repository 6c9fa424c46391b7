"""Expected hypervolume improvement over the front of the models' means."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu.acquisition.hypervolume import LogEHVI
from krigopt_gpu.acquisition.pointwise import Score
from krigopt_gpu.methods.core.fronts import reference_point
from krigopt_gpu.methods.kriging.criteria.limited import proving_terms, safe_sites
from krigopt_gpu.methods.kriging.searches.breeding import offspring
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, best_of
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.heights import quantile_of
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.pareto import front_rows, nondominated
from krigopt_gpu.numerics.tensors import ROOM_PER_RUN, quantile, take


class _TemperedEHVI(LogEHVI):
    """EHVI with a smaller deviation. With the full one, the corners would take much budget."""

    _room_per_run = ROOM_PER_RUN

    def _score(self, mean: Tensor, deviation: Tensor) -> Score:
        value, by_gain, by_deviation = super()._score(mean, deviation * TUNING.sd_factor)
        return Score(value, by_gain, by_deviation * TUNING.sd_factor)


def hypervolume_improvement(state: StepState) -> AcquisitionObjective:
    """Log EHVI on the models' own scales, on which an output that explodes is tamed."""
    task, sites = state.task, state.fitted.sites
    models = [each.model for each in state.objectives]
    means = _means(state, sites.points)
    usable = safe_sites(state) if task.noisy else state.feasible
    rows, present = front_rows(means, usable, TUNING.front_points[task.utility.objectives - 2])
    front = take(means, rows).where(present.unsqueeze(-1), math.inf)
    members = take(sites.points, rows).where(present.unsqueeze(-1), state.centre.unsqueeze(1))
    near = offspring(task, members, TUNING.nearby_points, state.streams.at("offspring"))

    # The models see the front go on beyond its sites, which alone would only creep outwards.
    expected = _means(state, near).where(_allowed(state, near).unsqueeze(-1), math.inf)
    doubts = torch.stack([quantile(each.moments(near).deviation, 0.5)[:, 0] for each in models], -1)
    reference = _reference(state, means, torch.cat([front, expected], 1), doubts)
    criterion = _TemperedEHVI(models, front, reference, maximize=False)
    objective = state.weighted(criterion.rate, within=proving_terms(state) if task.noisy else ())
    centre = best_of(*objective.judge(near))[0]
    return replace(objective, centre=centre[:, 0], valley=None)


def _means(state: StepState, points: Tensor) -> Tensor:
    """The predicted objectives, `(runs, m, k)`."""
    return torch.stack([each.model.moments(points).mean for each in state.objectives], -1)


def _allowed(state: StepState, points: Tensor) -> Tensor:
    """Which points `(runs, m)` are likelier than not to be feasible."""
    allowed = state.task.space.feasible(points)
    for term in state.feasibility_terms:
        allowed = allowed & (term(points).values > math.log(0.5))
    return allowed


def _reference(state: StepState, means: Tensor, front: Tensor, doubts: Tensor) -> Tensor:
    """A point `(runs, k)` that starts far out, so that the front's ends are found, and draws near.

    A point that is barely best in one objective and far off in the others would hold it out there.
    So it follows only the points with bounded trade-offs (Ikeda, Kita and Kobayashi, 2001).
    In some steps it lies far out, where each objective's own optimum and detached parts count.

    Both cautions are against the models' errors. They fade as the objectives' usual deviations near
    the front, the `doubts` `(runs, k)`, become too small to matter.
    """
    known, present = state.fitted.sites.counts > 0, front[..., 0].isfinite()
    least, usual = (
        torch.cat([quantile_of(column, known, share) for column in means.unbind(-1)], 1)
        for share in (0.0, 0.75)
    )
    heights = (front - least.unsqueeze(1)) / (usual - least).clamp_min(1e-12).unsqueeze(1)
    unsure = _unsure(doubts / (usual - least).clamp_min(1e-12))
    bounded = nondominated(
        heights + TUNING.least_trade_off * unsure.unsqueeze(-1) * heights.sum(-1, True), present
    )
    ends = front.where(bounded.unsqueeze(-1), math.inf)
    near = reference_point(means, known, ends)
    near = near.lerp(near.maximum(usual), (1 - state.progress).square())
    outward = state.streams.at("outward").uniform(1) < TUNING.outward_share * (3 - 2 * unsure)
    return near + outward * TUNING.outward_reach * (near - least)


def _unsure(doubts: Tensor) -> Tensor:
    """From 0 to 1, `(runs, 1)`, for `doubts` `(runs, k)` as shares of the objectives' heights."""
    return (doubts.mean(1, keepdim=True) / TUNING.resolution).clamp_max(1.0)
