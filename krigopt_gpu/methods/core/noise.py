"""What the results say about noise: repeats that differ or agree, and a test without repeats."""

import math

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import estimate
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.intervals import ROUNDING, TIES_FOR_EXACT
from krigopt_gpu.methods.core.history import History, Status
from krigopt_gpu.methods.core.observations import features_of
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.tensors import quantile, take

# The test sees this share of the sites, the nearest to the best, but from the least to the most.
_NEAR_SHARE, _LEAST_SITES, _MOST_SITES = 0.75, 20, 200
# In log likelihood. Without noise, chance gives as much in about one case in forty.
_CLEARLY_BETTER = 2.0
# As a share of the usual difference from the best point. A smooth model takes a kink for as much.
_FAINT = 0.02


def differing(history: History, slots: Tensor | None = None) -> Tensor:
    """Which of `slots` `(runs, m)`, or of all, differ in an output from the first at their site."""
    values, sites = history.told, history.site
    if slots is not None:
        values, sites = take(values, slots), sites.gather(1, slots)
    first = take(history.told, sites)
    return ((values - first).abs() > ROUNDING * first.abs()).any(-1)


def repeats_agree(history: History) -> Tensor:
    """Which runs `(runs, 1)` have repeated points, and so shown that no output is noisy."""
    done = history.status == Status.DONE
    repeats = done & (history.replication > 0) & done.gather(1, history.site)
    firsts = history.values.where((done & ~repeats).unsqueeze(-1), math.nan)
    coarse = (firsts.sort(1).values.diff(dim=1) == 0).flatten(1).any(1, keepdim=True)
    enough = repeats.sum(1, keepdim=True) >= torch.where(coarse, TIES_FOR_EXACT, 1)
    return enough & ~differing(history).any(1, keepdim=True)


def shows_noise(task: Task) -> bool:
    """Whether a model with noise explains some output clearly better than one without.

    Far from the best point, the objective's own changes would hide the noise that matters.
    """
    history, space = task.history, task.space
    (counts, means), best = history.site_means(), task.best_seen().unsqueeze(1)
    usable = counts > 0
    size = int(usable.sum(1).min())
    if size < task.dimension + 2:
        return False
    size = min(size, max(_LEAST_SITES, min(math.ceil(_NEAR_SHARE * size), _MOST_SITES)))
    distances = (history.points - best).square().sum(-1).where(usable, math.inf)
    nearest = distances.topk(size, largest=False).indices
    values = take(means, nearest).mT
    if _passes_and_fails(means[..., 0].where(usable, 0.0)):
        return True
    changes = (values - values[..., :1]).abs()
    usual = quantile(changes.where(changes > 0, math.nan), 0.5)
    points = take(history.points, nearest).unsqueeze(1).expand(-1, values.shape[1], -1, -1)
    sites, features = Sites.single(points, values), features_of(space)
    losses = []
    for noise in ("none", "fitted"):
        prior = KrigingOptions().prior(features, noise, space.device)
        posterior = prior.solve(prior.prepare(sites), estimate(prior, sites, tolerance=3e-3))
        losses.append(prior.criterion.slopes(posterior).loss.unsqueeze(-1))
    deviation = (posterior.ratio * posterior.variance).sqrt()
    # Differences between levels of fidelity hide noise, so there any lead counts.
    lead = 0.0 if (usable & task.is_cheap(history.points)).any() else _CLEARLY_BETTER
    return bool(((deviation > _FAINT * usual) & (losses[0] > losses[1] + lead)).any())


def _passes_and_fails(values: Tensor) -> bool:
    """An objective `(runs, n)` that is only ever 0 or 1 is a matter of chance."""
    ones = values.abs() == 1
    return bool(((ones | (values == 0)).all(1) & ones.any(1)).any())
