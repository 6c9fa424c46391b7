"""How the global search and the trust region share the budget."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.visits import Visits, charges
from krigopt_gpu.methods.kriging.criteria.limited import safe_incumbent
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import quantile


def global_standing(task: Task, noisy: bool | None) -> float:
    """How far the global model is trusted. Under noise that falls fast beyond a few variables."""
    return min(1.0, (TUNING.few_variables / task.dimension) ** 3) if noisy else 1.0


def global_leads(task: Task) -> bool:
    """Whether the global model has its full standing under noise, and no shared seeds to miss."""
    return task.dimension <= TUNING.few_variables and not task.common_seeds


def opening(task: Task, noisy: bool | None) -> int:
    """How many evaluations the global search makes before the trust region begins."""
    most = TUNING.opening_with_seeds if task.common_seeds else TUNING.opening
    return int(global_standing(task, noisy) * most) if noisy else TUNING.most_sites


class Turns:
    """The global search opens. After that it gets a turn whenever it promises more than the region.

    Evaluations count by their cost, and given results count as made.
    """

    saved = ("_credit", "_used", "_next_review")

    def __init__(self, task: Task) -> None:
        self._task, self._next_review = task, 0
        self._credit = self._used = torch.zeros_like(task.room, dtype=torch.float64).unsqueeze(1)

    def credit(self) -> Tensor:
        """How many evaluations `(runs, 1)` the global search may still make in its present turn."""
        task, first = self._task, opening(self._task, self._task.noisy)
        made, room = charges(task).sum(1, keepdim=True), task.room.unsqueeze(1)
        # What little a small budget would leave the region could not even find its shape.
        left = torch.where(made + room <= TUNING.least_after_opening * first, room, first - made)
        return left.maximum(self._credit)

    def are_past_opening(self) -> bool:
        """Whether a noisy search with so many results would have begun its trust region."""
        least = TUNING.least_after_opening * opening(self._task, noisy=True)
        return bool((charges(self._task).sum(1) > least).all())

    def spend(self, visits: Visits) -> None:
        """Count the global search's visits."""
        levels = self._task.levels
        costs = visits.replications * (1.0 if levels is None else levels.cost(visits.points))
        spent = costs.sum(1, keepdim=True)
        self._credit, self._used = self._credit - spent, self._used + spent

    def grant(self, winning: Tensor) -> None:
        """Give a turn to the `winning` runs `(runs, 1)`, as long as their share allows."""
        made, share = charges(self._task).sum(1, keepdim=True), self._share
        unused = (share * made - self._used) / (1 - share)
        self._credit = unused.minimum(TUNING.longest_turn * made).floor() * winning

    def insist(self, runs: Tensor) -> None:
        """Give the `runs` `(runs, 1)` a step, whatever their share."""
        self._credit = self._credit.clamp_min(1).where(runs, self._credit)

    def review(self, rounds: int) -> bool:
        """Whether to consult the global model after so many rounds. If so, schedule the next."""
        if rounds < self._next_review:
            return False
        self._next_review = rounds + max(1, round(0.3 / self._share), rounds // 6)
        return True

    @property
    def _share(self) -> float:
        return TUNING.global_share * global_standing(self._task, self._task.noisy)


def first_centre(state: StepState) -> Tensor:
    """Where the trust region begins, `(runs, d)`: at the best guess that the results bear out.

    The guesses are the task's origin, the middle of the best results and the global model's best
    site. A model of a few results is often sure and wrong.
    """
    task, best = state.task, safe_incumbent(state)
    origin, has_start = task.at_last_level(task.origin()), task.start is not None
    middle, takes_middle = _middle_of_best(task, best)
    if has_start:
        takes_middle &= is_better(state, middle, origin, 0.0)
    guess = middle.where(takes_middle, origin)

    # Nothing speaks for the mere centre of the space, so only the other guesses need beating.
    clear_lead = is_better(state, best, guess, TUNING.answer_deviations)
    takes_best = clear_lead.where(takes_middle | has_start, state.found)
    enough = task.history.size.unsqueeze(1) > 2 * task.dimension + 4
    return best.where(takes_best & enough, guess)


def _middle_of_best(task: Task, best: Tensor) -> tuple[Tensor, Tensor]:
    """The mean `(runs, d)` of the best noisy results, and where `(runs, 1)` they are enough for it.

    Each of them was lucky, but their errors cancel. The choices are those of `best`.
    """
    history, utility = task.history, task.utility
    values = utility.values(history.values)[..., 0]
    values = values.where(utility.met(history.values) & task.eligible(history.points), math.nan)
    elite = values <= quantile(values, TUNING.elite_share)
    count = elite.sum(1, keepdim=True)
    middle = (history.points * elite.unsqueeze(-1)).sum(1) / count.clamp_min(1)
    choices = torch.tensor(task.space.categorical, device=best.device)
    enough = (count > task.dimension + 1) & bool(task.noisy) & (utility.objectives == 1)
    return task.at_last_level(best.where(choices, middle)), enough


def trust_in_global(
    state: StepState, models: LocalModels, point: Tensor, odds: float = 1.0
) -> Tensor:
    """The global model's share `(runs, 1)` of the precision with which `point` is compared.

    Its precision counts `odds` times.
    """
    model = models.objectives[0]
    local = odds * (model.change(point)[1] * model.unit).square()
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
    nearest = distances.topk(min(TUNING.least_sites + 1, history.length), largest=False).indices
    borne_out = values.gather(1, nearest).nanmean(1, keepdim=True) < models.objectives[0].level
    clear = is_better(state, point, ellipsoid.centre, TUNING.relocation_deviations)
    return outside & clear & borne_out


def _global_change(state: StepState, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and deviation `(runs, 1)` of the objective's change, in its own units."""
    fitted, task = state.fitted, state.task
    mean, covariance = fitted.model.joint(torch.stack([start, end], 1))
    variance = covariance[:, 0, :1] + covariance[:, 1, 1:] - 2 * covariance[:, 0, 1:]
    deviation = variance.clamp_min(0.0).sqrt() / global_standing(task, task.noisy is not False)
    return mean.diff() * fitted.unit, deviation * fitted.unit
