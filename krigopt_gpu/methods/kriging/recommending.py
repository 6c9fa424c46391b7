"""The answer under noise: the best point or the front by the models, never the best draws."""

import math
from collections.abc import Callable
from functools import cache, partial

import torch
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.methods.core.fronts import spread_rows
from krigopt_gpu.methods.kriging.allocation.visits import seeds_per_visit
from krigopt_gpu.methods.kriging.criteria.limited import limits_in_doubt
from krigopt_gpu.methods.kriging.criteria.planning import candidates
from krigopt_gpu.methods.kriging.regions.newton import LocalStep
from krigopt_gpu.methods.kriging.regions.trust_region import TrustRegion
from krigopt_gpu.methods.kriging.searches.breeding import offspring
from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch
from krigopt_gpu.methods.kriging.step.feasibility import failed_sites
from krigopt_gpu.methods.kriging.step.objective import best_of
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.methods.kriging.turns import global_standing, is_better_elsewhere, trust_in_global
from krigopt_gpu.numerics.pareto import front_rows
from krigopt_gpu.numerics.tensors import lengths, take

# From points `(runs, m, d)` to their cautious objectives `(runs, m, k)`, and whether they are safe.
_Judge = Callable[[Tensor], tuple[Tensor, Tensor]]


class Beliefs:
    """The global models, and those of the trust region if there is one.

    Attributes:
        answers: from a margin to the answer that keeps it and its `rival`, each `(runs, d)`.
    """

    def __init__(
        self, state: StepState, region: TrustRegion | None = None, models: LocalModels | None = None
    ) -> None:
        self.state, self.region, self.models = state, region, models
        self.answers = cache(partial(_joint_answer, state, region, models))


def best_points(beliefs: Beliefs, margins: tuple[float, ...]) -> Tensor:
    """The answers `(runs, m, d)` that keep each of these `margins` from the limits."""
    return torch.stack([beliefs.answers(margin)[0] for margin in margins], 1)


def rival(beliefs: Beliefs) -> Tensor | None:
    """The other region's answer `(runs, 1, d)` where the two disagree, else the answer."""
    if beliefs.models is None or beliefs.region is None:
        return None
    answer, other = beliefs.answers(TUNING.margins[0])
    return None if answer.equal(other) else other.unsqueeze(1)


def _joint_answer(
    state: StepState, region: TrustRegion | None, models: LocalModels | None, margin: float
) -> tuple[Tensor, Tensor]:
    """Where both regions' answers lie in the trust region, it is nearer to the more precise one.

    Near a limit, in a calibration, and for a statistic under shared seeds it is the trust
    region's. If repeats have shown no noise after all, the best result is certain.
    """
    if region is None or models is None:
        return (answer := global_answer(state, margin)), answer
    near, is_site = _local_answer(state, models, margin)
    task, ellipsoid = state.task, models.ellipsoid
    alone = region.doubtful | (task.utility.residuals > 0 or seeds_per_visit(task) > 1)
    far = near if alone.all() else near.where(alone, global_answer(state, margin))
    inside = ellipsoid.radius_of(far.unsqueeze(1)) < TUNING.nearby_radius
    weight = trust_in_global(state, models, far.unsqueeze(1), TUNING.global_odds)
    between = near + weight * (inside & ~is_site) * (far - near) * ~ellipsoid.kinds.choices
    overruled, certain = is_better_elsewhere(state, far, models), region.exact() & bool(task.noisy)
    answer = task.best_seen().where(certain, far.where(overruled, between))
    believed = overruled | (~inside & (global_standing(task, noisy=True) == 1))
    apart = believed & ~certain & (lengths(far - near) > TUNING.first_width)
    return answer, near.where(overruled, far).where(apart, answer)


def global_answer(state: StepState, margin: float) -> Tensor:
    """The point `(runs, d)` with the lowest cautious mean. After failures it is a site."""
    fitted, task, barriers = state.fitted, state.task, state.barriers(margin)
    moments, spread = fitted.model.moments, fitted.sites.spread()
    # The search resolves a share of the doubt at the incumbent, or near a limit of all values.
    unit = TUNING.resolution * moments(state.centre.unsqueeze(1)).deviation + 1e-6 * spread
    if barriers:
        doubtful = limits_in_doubt(state, candidates(state))
        unit = (TUNING.limited_resolution * spread).where(doubtful, unit)

    def lowness(points: Tensor) -> Rating:
        mean, deviation, vjp = moments(points)
        slope = -1 / unit.expand_as(mean)
        return Rating(
            (mean - state.best + TUNING.answer_deviations * deviation) * slope,
            lambda: vjp(slope, TUNING.answer_deviations * slope),
        )

    objective, sites = state.weighted(lowness, within=barriers), fitted.sites.points
    values = objective.rate(sites).values.nan_to_num(-1e300, 1e300, -1e300)
    site, site_value = best_of(sites, values.where(state.feasible, -math.inf))
    point, value = GradientSearch(samples=256, steps=25).maximize(objective, state.streams)
    trusted = (value > site_value) & ~failed_sites(task)[0].any(1, keepdim=True)
    return torch.where(state.found, point[:, 0].where(trusted, site[:, 0]), state.centre)


def _local_answer(state: StepState, models: LocalModels, margin: float) -> tuple[Tensor, Tensor]:
    """The local models' answer, and the runs `(runs, 1)` in which failures make it a site."""
    task, streams = state.task, state.task.streams.at("answer")
    step, points = LocalStep(task, models), task.history.points
    pushed = (step.prices != 0).any(1).view(-1, 1, 1)
    point = step.lowest(streams, 1 - (1 - TUNING.wall_approach) * pushed.double(), margin)[0]
    point = step.rounded(point, streams.at("rounding"), margin)
    failed, done = failed_sites(task)
    failing = (failed & (models.ellipsoid.radius_of(points) < TUNING.nearby_radius)).any(1, True)
    if failing.any():
        known, works = take(points, models.index), (done & task.eligible(points))
        merits = step.merit(known, margin, strict=True)
        site = best_of(known, merits.where(works.gather(1, models.index), -math.inf))[0]
        point = site.where(failing.unsqueeze(-1), point)
    return point[:, 0], failing


def best_front(beliefs: Beliefs, count: int) -> Tensor:
    """`count` points `(runs, count, d)` along the front of the cautious means.

    A few generations on the models move them off the sites, unless evaluations have failed.
    If no point seems to meet the limits, all are the one that is most likely to.
    """
    state, models = beliefs.state, beliefs.models
    task, works = state.task, ~failed_sites(state.task)[0].any(1, keepdim=True)
    if models is None or (task.dimension <= TUNING.few_variables and not task.common_seeds):
        points, usable, judged = state.fitted.sites.points, state.feasible, _globally(state)
    else:
        points, usable, judged = _locally(state, models, works)
    values, safe = judged(points)
    usable = usable & safe & task.space.feasible(points)
    trusted = usable.any(1, keepdim=True) & works
    for generation in range(2 * TUNING.newton_steps):
        rows, usable = front_rows(values, usable, 100)
        rows = rows.where(usable, rows[:, :1])
        points, values = take(points, rows), take(values, rows)
        children = offspring(task, points, 128, state.streams.at("front", generation))
        new, safe = judged(children)
        points, values = torch.cat([points, children], 1), torch.cat([values, new], 1)
        usable = torch.cat([usable, safe & trusted & task.space.feasible(children)], 1)
    front = take(points, spread_rows(values, usable, count))
    return front.where(usable.any(1)[:, None, None], state.centre.unsqueeze(1))


def _globally(state: StepState) -> _Judge:
    barriers = state.barriers(TUNING.margins[0])

    def judged(points: Tensor) -> tuple[Tensor, Tensor]:
        moments = [each.model.moments(points) for each in state.objectives]
        values = [mean + TUNING.answer_deviations * deviation for mean, deviation, _ in moments]
        safe = torch.ones_like(values[0], dtype=torch.bool)
        for barrier in barriers:  # it is about log ½ where a mean just keeps its margin
            safe &= barrier(points).values > -0.7
        return torch.stack(values, -1), safe

    return judged


def _locally(state: StepState, models: LocalModels, works: Tensor) -> tuple[Tensor, Tensor, _Judge]:
    """The sites and the optima of some weighted sums, which of them may be used, and the judge."""
    task, streams, margin = state.task, state.streams.at("front"), TUNING.margins[0]
    count, points = task.utility.objectives, take(task.history.points, models.index)
    usable = (task.history.site_counts() > 0).gather(1, models.index)
    ends = torch.eye(count, dtype=points.dtype, device=points.device)
    for weights in (ends.unsqueeze(1) + ends).flatten(0, 1).unique(dim=0):
        step = LocalStep(task, models, weights.expand(task.runs, -1))
        point = task.repair(step.lowest(streams, 1.0, margin)[0])
        points, usable = torch.cat([points, point], 1), torch.cat([usable, works], 1)

    def judged(points: Tensor) -> tuple[Tensor, Tensor]:
        mean, deviation = models.objectives.change(points)
        safe = torch.ones_like(mean[0], dtype=torch.bool)
        if models.limited:
            safe = (step.excess(points, margin) <= 0).all(-1)
        return (mean + TUNING.step_deviations * deviation).movedim(0, -1), safe

    return points, usable, judged
