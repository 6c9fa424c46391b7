"""Several noisy visits from one fit, each chosen in view of what those before it will tell."""

import math

import torch
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import expected_rise, per_deviation
from krigopt_gpu.methods.kriging.allocation.visits import Visits, visit_size
from krigopt_gpu.methods.kriging.searches.gradient import draw_points
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import take


def candidates(state: StepState) -> Tensor:
    """Wide points, near ones and the incumbent, `(runs, c, d)`.

    A narrow valley holds too few random points for a whole plan. So each candidate is the best by
    EI of several draws at about its distance.
    """
    group = TUNING.draws_per_visit
    counts = group * TUNING.wide_points, group * sum(TUNING.rivals)
    drawn = state.task.repair(draw_points(state.weighted(smooth=False), state.streams, *counts))
    gains = state.improvement(state.best)(drawn).values.nan_to_num(-1e300)
    firsts = torch.arange(0, drawn.shape[1], group, device=drawn.device)
    best = take(drawn, firsts + gains.unflatten(1, (-1, group)).argmax(-1))
    return torch.cat([best, state.centre.unsqueeze(1)], 1)


def planned_visits(state: StepState, points: Tensor, count: int) -> Visits:
    """Visits to some of `points` `(runs, c, d)` by the knowledge gradient, for `count` workers.

    One more result changes a model of many little, so the plan grows with the evaluations so far.
    What a visit will tell does not depend on its values: it takes a matrix of rank one off the
    covariance. But a long plan cannot foresee how the means will move, and would pile its visits
    on the few points that are best now. So there a point's gain counts little once it is chosen.
    """
    task, fitted = state.task, state.fitted
    rivals = slice(TUNING.wide_points - TUNING.rivals[0], None)
    mean, covariance = fitted.model.joint(points)
    noise = fitted.noise_at(points)
    log_chance = sum((term(points).values for term in state.feasibility_terms), 0 * noise)
    log_chance = log_chance.masked_fill(~task.space.feasible(points), -torch.inf)
    theirs = mean[:, None, rivals].expand(-1, mean.shape[1], -1)
    heights = torch.cat([mean.unsqueeze(-1), theirs], -1).neg_()

    least = min(1 + task.history.length // TUNING.evaluations_per_visit, TUNING.most_visits)
    chosen: list[Tensor] = []
    sizes, planned = [], torch.zeros_like(task.room).unsqueeze(1)
    # A run's plan goes by its own evaluations, however far the others have come.
    due = (task.history.size.unsqueeze(1) // TUNING.evaluations_per_visit).clamp_max(least - 1)
    ahead = noise / TUNING.lookahead
    while len(chosen) < least or (count > least and (planned < count).any()):
        variance = covariance.diagonal(dim1=1, dim2=2).clamp_min(0.0)
        slopes = torch.cat([variance.unsqueeze(-1), covariance[..., rivals]], -1)
        slopes *= per_deviation(variance + ahead)
        gain = expected_rise(heights, slopes, TUNING.outcomes)[0].clamp_min_(1e-300)
        index = (gain.log_() + log_chance).nan_to_num_(-1e300).argmax(1, keepdim=True)
        own_variance, own_noise = variance.gather(1, index), noise.gather(1, index)
        size = visit_size(task, own_noise / own_variance, count)
        change = take(covariance, index) * per_deviation(own_variance + own_noise / size)
        covariance.addcmul_(change.mT, change, value=-1)
        sizes.append(size * ((due >= len(chosen)) | (planned < count)))
        if count > least:
            log_chance.scatter_add_(1, index, torch.full_like(own_noise, math.log(TUNING.revisit)))
        chosen.append(index)
        planned = planned + sizes[-1]
    return Visits(take(points, torch.cat(chosen, 1)), torch.cat(sizes, 1))
