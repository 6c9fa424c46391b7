"""Where the trust region begins."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.criteria.limited import safe_incumbent
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.methods.kriging.turns import has_many_variables, is_better
from krigopt_gpu.numerics.tensors import quantile


def leading_centre(task: Task) -> Tensor:
    """Where a trust region that leads begins, `(runs, d)`: at the best exact result.

    A start point keeps its place against a few results, in which noise may not have shown yet. In
    many variables even the best point of a design is far off, and the mean of the best is nearer.
    """
    history, best = task.history, task.best_seen()
    few = history.size.unsqueeze(1) <= 4 * task.dimension
    if task.start is not None or not has_many_variables(task):
        return best if task.start is None else task.start.where(few, best)
    done = history.status == Status.DONE
    ranks = task.utility.order(history.values, done).argsort(1)
    elite = done & (ranks <= TUNING.elite_share * done.sum(1, keepdim=True))
    return _middle(task, elite, best).where(few, best)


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

    Each of them was lucky, but their errors cancel.
    """
    history, utility = task.history, task.utility
    values = utility.values(history.values)[..., 0]
    values = values.where(utility.met(history.values) & task.eligible(history.points), math.nan)
    elite = values <= quantile(values, TUNING.elite_share)
    enough = elite.sum(1, keepdim=True) > task.dimension + 1
    return _middle(task, elite, best), enough & bool(task.noisy) & (utility.objectives == 1)


def _middle(task: Task, elite: Tensor, best: Tensor) -> Tensor:
    """The mean `(runs, d)` of the `elite` slots `(runs, length)`, with the choices of `best`."""
    count = elite.sum(1, keepdim=True).clamp_min(1)
    middle = (task.history.points * elite.unsqueeze(-1)).sum(1) / count
    choices = torch.tensor(task.space.categorical, device=best.device)
    return task.at_last_level(best.where(choices, middle))
