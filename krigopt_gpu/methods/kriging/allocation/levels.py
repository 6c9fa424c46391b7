"""The level at which to evaluate a point: the one that tells most for its cost."""

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.levels import Levels
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.visits import Visits, charges
from krigopt_gpu.methods.kriging.surrogates.cokriging import CoKrigingFitter
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import rough_distances, running_totals, take
from krigopt_gpu.space.fidelity import ROUNDING


def at_best_levels(
    task: Task, fitters: list[CoKrigingFitter], visits: Visits, alone: bool
) -> Visits:
    """The `visits`, which are planned for the last level, each moved to its best level.

    A cheap visit that runs `alone`, with nothing beside it, may get more replications.
    """
    levels = task.levels
    assert levels is not None
    others = levels.without(visits.points)
    points = torch.stack([levels.at(others, level) for level in range(levels.last + 1)], 2)
    counts = visits.replications.unsqueeze(-1).expand(-1, -1, levels.last + 1)
    if task.noisy and alone:
        counts = _visits(task, levels, counts)
    gains = sum(
        information(fitter, levels, points, counts, limited=output > 0)
        for output, fitter in enumerate(fitters)
    )
    rates = gains / (counts * levels.shares.clamp_min(TUNING.least_cost))
    rates = rates.nan_to_num(0.0).masked_fill(~is_open(task, levels, points, counts), -1.0)
    # A tie goes to the more expensive level.
    best = levels.last - rates.flip(-1).argmax(-1, keepdim=True)
    return Visits(levels.at(others, best[..., 0]), counts.gather(-1, best)[..., 0])


def while_waiting(task: Task, visits: Visits) -> Visits:
    """Workers that wait for the first results at the last level fill the space cheaply."""
    levels = task.levels
    assert levels is not None
    cheapest = levels.at(levels.without(visits.points), 0)
    allowed = is_open(task, levels, cheapest.unsqueeze(2), visits.replications.unsqueeze(2))[..., 0]
    allowed &= (task.history.status == Status.PENDING).any(1, keepdim=True)
    return visits._replace(points=cheapest.where(allowed.unsqueeze(-1), visits.points))


def information(
    fitter: CoKrigingFitter, levels: Levels, points: Tensor, counts: Tensor, limited: bool
) -> Tensor:
    """The variance at the last level that so many values at `points` `(runs, m, L, d)` remove.

    A `limited` output must be known at the point itself. Of the objective only differences matter:
    those among the point and the best sites. It is `(runs, m, L)`, over the output's variance.
    """
    joint, flat = fitter.joint, points.flatten(1, 2)
    assert joint.posterior is not None
    posterior, (_, count, size, _) = joint.posterior, points.shape
    sites = levels.at(levels.without(joint.sites.points))
    means = posterior.moments(sites).mean.masked_fill(joint.sites.counts == 0, torch.inf)
    rivals = 0 if limited else min(TUNING.rivals[0], sites.shape[1])
    best = take(sites, means.topk(rivals, largest=False).indices)
    found = posterior.against(flat, torch.cat([points[:, :, -1], best], 1))
    covariances = found.covariances.unflatten(1, (count, size))
    own = covariances[..., :count].diagonal(dim1=1, dim2=3).mT.unsqueeze(-1)
    targets = torch.cat([own, covariances[..., count:]], -1)
    if rivals:
        targets = targets - targets.mean(-1, keepdim=True)
    # Below this share of the process's variance, a predicted variance is rounding.
    floor = ((1e-12 + posterior.jitter) * posterior.variance[:, 0]).unsqueeze(1)
    variance = found.variance.clamp_min(0.0) + floor + fitter.noise_at(flat) / counts.flatten(1)
    gains = targets.square().sum(-1) / (variance * joint.sites.spread().square()).view_as(counts)
    return gains * ~fitter.dropped.unsqueeze(1)


def is_open(task: Task, levels: Levels, points: Tensor, counts: Tensor) -> Tensor:
    """Where `counts` `(runs, m, L)` evaluations at `points` may be made; always at the last level.

    The cheap levels never get far ahead of the last, which alone can show that they mislead, and
    leave it the end of the budget. A cheap level is also passed over where its nearest evaluation
    failed, or an exact result is known.
    """
    history, flat = task.history, points.flatten(1, 2)
    number, costs = levels.number(history.points), charges(task)
    cheap = (costs > 0) & (number < levels.last)
    spent = (costs.clamp_min(TUNING.least_cost) * cheap).sum(1, keepdim=True)
    extra = running_totals((counts * levels.cost(points)).mT).mT.flatten(1)
    allowed = spent + extra <= (costs * ~cheap).sum(1, keepdim=True)
    if task.budget is not None:
        room = task.room.unsqueeze(1)
        # What is left of an evaluation that has been begun is free.
        begun = (extra.T - task.slack - ROUNDING).T.ceil()
        allowed &= (begun <= 0) | (room - begun >= max(1.0, (1 - TUNING.endgame) * task.budget))
    if not task.noisy:
        allowed &= history.find(flat) < 0
    if history.has_failures:
        failed = history.status == Status.FAILED
        ended = (failed | (history.status == Status.DONE)).unsqueeze(1)
        same = ended & (number.unsqueeze(1) == levels.number(flat).unsqueeze(-1))
        nearest = rough_distances(flat, history.points).masked_fill(~same, torch.inf).argmin(-1)
        allowed &= ~failed.gather(1, nearest)
    return (allowed | (levels.number(flat) == levels.last)).view_as(counts)


def _visits(task: Task, levels: Levels, counts: Tensor) -> Tensor:
    """Replications `(runs, m, L)` that grow until a visit costs about the same at every level."""
    spent = charges(task).sum(1).view(-1, 1, 1)
    worth = counts * (spent / TUNING.evaluations_per_replication).clamp_max(1.0)
    return counts.maximum((worth / levels.shares.clamp_min(TUNING.least_cost)).round().long())
