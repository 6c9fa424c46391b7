"""How the global search and the trust region share the budget."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.visits import (
    Visits,
    charges,
    least_replications,
    seeds_per_visit,
)
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING


def global_standing(task: Task, noisy: bool | None) -> float:
    """How far the global model is trusted. Under noise that falls fast beyond a few variables."""
    return min(1.0, (TUNING.few_variables / task.dimension) ** 3) if noisy else 1.0


def region_leads(task: Task) -> bool:
    """Whether on exact results the global search only opens, and helps out where the region stalls.

    Its model cannot follow many variables, nor land on the corner where limits meet, and it sees
    no residuals.
    """
    hard = has_many_variables(task) or task.utility.has_limits or task.utility.residuals > 0
    return hard and region_suffices(task)


def region_suffices(task: Task) -> bool:
    """Whether the trust region could do without the global search, as for one plain optimum."""
    return task.utility.objectives == 1 and task.levels is None


def has_many_variables(task: Task) -> bool:
    return task.space.categorical.count(False) >= 2 * TUNING.few_variables


def opening(task: Task, noisy: bool | None) -> int:
    """How many evaluations the global search makes before the trust region begins."""
    if task.utility.residuals and region_suffices(task):
        return (2 * task.dimension + 2) * (task.start is None or bool(noisy))
    if noisy:
        most = TUNING.opening // 10 if task.common_seeds else TUNING.opening
        return int(global_standing(task, noisy) * most)
    if not region_leads(task):
        return TUNING.most_sites
    # The fewer ordered variables, the sooner it has seen all the space. Each choice is another.
    size, half = task.space.categorical.count(False), (task.budget or TUNING.most_sites) // 2
    design = (2 * task.dimension + 2) * (task.start is None)
    return min(half, design + TUNING.opening * (1 + task.dimension - size) // size**2)


class Turns:
    """The global search opens. After that it gets a turn whenever it promises more than the region.

    Evaluations count by their cost, and given results count as made.
    """

    saved = ("_credit", "_used", "_next_review")

    def __init__(self, task: Task) -> None:
        self._task, self._next_review = task, 0
        self._credit = self._used = torch.zeros_like(task.room, dtype=torch.float64).unsqueeze(1)

    def credit(self, doubtful: Tensor) -> Tensor:
        """How many evaluations `(runs, 1)` the global search may still make in its present turn.

        In the runs `(runs, 1)` with a `doubtful` noisy limit, the trust region needs more time.
        But a round of passes and failures tells too little, so in few variables those stay global.
        """
        task, usual = self._task, opening(self._task, self._task.noisy)
        made, room = charges(task).sum(1, keepdim=True), task.room.unsqueeze(1)
        early = doubtful & (bool(task.noisy) and region_suffices(task))
        first = torch.where(early, min(usual, TUNING.opening // 3), usual).double()
        if task.noisy and task.utility.has_limits and global_standing(task, noisy=True) == 1:
            first = first.masked_fill(early & _has_passes(task), math.inf)
        # What little a small budget would leave the region could not even find its shape.
        left = torch.where(made + room <= TUNING.least_after_opening * first, room, first - made)
        return left.maximum(self._credit)

    def are_opening(self, count: int) -> bool:
        """Whether `count` more exact evaluations plainly belong to the opening, in all runs."""
        task = self._task
        return not task.noisy and task.history.length + count <= opening(task, noisy=False)

    def are_past_opening(self) -> bool:
        """Whether a noisy search with so many results would have begun its trust region."""
        least = TUNING.least_after_opening * opening(self._task, noisy=True)
        return bool((charges(self._task).sum(1) > least).all())

    def spend(self, visits: Visits) -> None:
        """Count the global search's visits."""
        costs, levels = visits.replications, self._task.levels
        if levels is not None:
            costs = costs * levels.cost(visits.points)
        spent = costs.sum(1, keepdim=True)
        self._credit, self._used = self._credit - spent, self._used + spent

    def grant(self, winning: Tensor) -> None:
        """Give a turn to the `winning` runs `(runs, 1)`, as long as their share allows."""
        made, share = charges(self._task).sum(1, keepdim=True), self._share
        unused = (share * made - self._used) / (1 - share)
        self._credit = unused.minimum(TUNING.longest_turn * made).floor() * winning

    def insist(self, runs: Tensor, evaluations: int = 1) -> None:
        """Give the `runs` `(runs, 1)` a turn of so many `evaluations`, whatever their share."""
        self._credit = self._credit.clamp_min(evaluations).where(runs, self._credit)

    def review(self, rounds: int) -> bool:
        """Whether to consult the global model after so many rounds. If so, schedule the next."""
        if rounds < self._next_review:
            return False
        self._next_review = rounds + max(2, round(0.3 / self._share), rounds // 6)
        return True

    @property
    def _share(self) -> float:
        """The global search's greatest share. It is less where only rounds can share seeds."""
        task = self._task
        return TUNING.global_share * global_standing(task, task.noisy) / seeds_per_visit(task)


def _has_passes(task: Task) -> Tensor:
    """In which runs `(runs, 1)` a limited output has only ever been 0 or 1."""
    values = task.utility.limited(task.history.values).nan_to_num()
    return ((values == 0) | (values == 1)).all(1).any(1, keepdim=True)


def trust_in_global(
    state: StepState, models: LocalModels, point: Tensor, odds: float = 1.0
) -> Tensor:
    """The global model's share `(runs, 1)` of the precision with which `point` is compared.

    Its precision counts `odds` times.
    """
    local = odds * (models.objectives.change(point)[1][0] * models.unit).square()
    other = _global_change(state, models.ellipsoid.centre, point[:, 0])[1].square()
    return (local / (local + other)).nan_to_num(0.0)


def is_better(state: StepState, point: Tensor, than: Tensor, deviations: float) -> Tensor:
    """Whether by the global model `point` `(runs, d)` leads by so many deviations, `(runs, 1)`."""
    mean, deviation = _global_change(state, than, point)
    return state.found & (mean + deviations * deviation < 0)


def is_better_elsewhere(state: StepState, point: Tensor, models: LocalModels) -> Tensor:
    """Whether `point` `(runs, d)` lies outside the trust region, and clearly below its centre.

    The global model cannot resolve what the region can, so the nearest results must bear it out.
    """
    task, ellipsoid, history = state.task, models.ellipsoid, state.task.history
    outside = ellipsoid.radius_of(point.unsqueeze(1)) > TUNING.nearby_radius
    values = task.utility.values(history.values)[..., 0]
    usable = values.isfinite() & ~task.is_cheap(history.points)
    distances = (history.points - point.unsqueeze(1)).square().sum(-1).where(usable, math.inf)
    count = (TUNING.least_sites + 1) * least_replications(task)
    nearest = distances.topk(min(count, history.length), largest=False).indices
    borne_out = (
        values.gather(1, nearest).nanmean(1, keepdim=True) < models.objectives.centre_mean[0]
    )
    clear = is_better(state, point, ellipsoid.centre, TUNING.relocation_deviations)
    return outside & clear & borne_out


def _global_change(state: StepState, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and deviation `(runs, 1)` of the objective's change, in its own units."""
    fitted, task = state.fitted, state.task
    mean, covariance = fitted.model.joint(torch.stack([start, end], 1))
    variance = covariance[:, 0, :1] + covariance[:, 1, 1:] - 2 * covariance[:, 0, 1:]
    deviation = variance.clamp_min(0.0).sqrt() / global_standing(task, task.noisy is not False)
    return mean.diff() * fitted.unit, deviation * fitted.unit
