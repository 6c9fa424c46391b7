"""The history as models see it: sites, each with a count, a mean and the scatter about that."""

from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.seed_effects import remove_seed_effects
from krigopt_gpu.gp.data.sites import Sites, collapse
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.numerics.tensors import as_float64, totals
from krigopt_gpu.space import Space

# A standard error of 0 would give a result all the weight.
_LEAST_NOISE = 1e-4


def features_of(space: Space) -> Features:
    """The features of a space's unit cube, in which choices lie at the centres of their cells."""
    categories = {
        column: as_float64([(choice + 0.5) / count for choice in range(count)], space.device)
        for column, count in enumerate(space.value_counts)
        if space.categorical[column]
    }
    return Features(space.dimension, categories=categories)


def sites_of(task: Task, output: int | slice, seed_effects: bool = True) -> Sites:
    """The finished evaluations of one output, or of several on a leading axis.

    With `seed_effects`, common seeds go by replication, and the offset of each is taken out.
    """
    history = task.history
    if plain := task.noisy is False and history.is_plain:
        sites = Sites.single(history.points, _columns(history.values, output))
    else:
        sites = grouped(task, output, history.site, seed_effects and task.common_seeds)
    if isinstance(output, slice):
        sites = replace(sites, points=sites.points.expand(len(sites.means), -1, -1, -1))
    return sites if plain else sites.compact()


def grouped(task: Task, output: int | slice, group: Tensor, seed_effects: bool = False) -> Sites:
    """One output collapsed into the first slot of each evaluation's `group` `(runs, length)`.

    Several outputs stand on a leading axis. The points have none.
    """
    history = task.history
    values = _columns(history.known, output)
    done, group = values == values, group.expand_as(values)
    weights = done.to(values.dtype)
    # Rows that do not count take a value of their run, which keeps the sums near the data.
    filler = values.gather(-1, weights.argmax(-1, keepdim=True)).nan_to_num()
    values = torch.where(done, values, filler)
    if seed_effects:
        site, seed = (each.expand_as(values) for each in (history.site, history.replication))
        values = remove_seed_effects(values, site, seed, weights)
    sites = collapse(history.points, values, group, weights)
    if task.noisy is False or not history.has_variances:
        return sites
    # Known errors set the noise of one site against another's; its size is still estimated.
    known = _columns(history.variances, output)
    relative = (known / known.nanmean(-1, keepdim=True)).nan_to_num(1.0).clamp_min(_LEAST_NOISE)
    noise = totals(weights * relative, group) / sites.counts
    return replace(sites, noise=noise.nan_to_num(1.0))


def _columns(table: Tensor, output: int | slice) -> Tensor:
    return table[..., output] if isinstance(output, int) else table[..., output].movedim(-1, 0)
