"""Working values: a number for each replication whose mean at a point is the goal's statistic.

With them, every model and every comparison of means serves a quantile as it serves a mean.
"""

import functools
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.numerics.statistics import Statistic
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64, rough_distances, take, totals

# A group borrows from so many others, which are among those with the most replications.
NEIGHBOURS, _MOST_LENDERS = 16, 512
# The pooled law is held as so many quantiles, from which at least so many groups are made up.
_GRID, _LEAST_GROUPS = 4096, 16
# Without its extreme value, a group of this size would hold nothing of a tail.
_SMALL_GROUP = 4
# Gaps between neighbours count as noise up to this multiple of its variance, which is a guess too.
_SHRINKING = 3.0


class Groups:
    """The replications that were made together at one point, and the groups near each.

    A group is known by the first of its n slots, and tensors `(runs, n)` by group are 0 elsewhere.

    Args:
        points: `(runs, n, d)`.
        group: each slot's, `(runs, n)`.
        present: which slots count, `(runs, n)`.
    """

    def __init__(self, points: Tensor, group: Tensor, present: Tensor, neighbours: int) -> None:
        self.group, self.present = group, present
        self.counts = totals(present.long(), group)
        slots = torch.arange(group.shape[1], device=group.device)
        self._heads = self.counts.topk(max(1, int(self.counts.count_nonzero(1).max()))).indices
        width = min(_MOST_LENDERS, self._heads.shape[1])
        lenders = (self.counts * len(slots) + slots).topk(width).indices
        distances = rough_distances(take(points, self._heads), take(points, lenders))
        distances.masked_fill_(self.counts.gather(1, lenders).unsqueeze(1) < 2, math.inf)
        nearest = distances.topk(min(neighbours, width), largest=False).indices
        self._near = lenders.gather(1, nearest.flatten(1))

    def means(self, values: Tensor) -> Tensor:
        """The mean of each group, `(runs, n)` or `(runs, n, m)` like the `values`."""
        present, counts = self.present, self.counts.clamp_min(1)
        if values.dim() == 3:
            present, counts = present.unsqueeze(-1), counts.unsqueeze(-1)
        return totals(values.where(present, 0.0), self.group) / counts

    def spread(self, by_group: Tensor) -> Tensor:
        """For each slot its group's number, `(runs, n)`."""
        return by_group.gather(1, self.group)

    def nearby(self, by_group: Tensor) -> Tensor:
        """The average over the nearest groups that have several replications; 0 without any."""
        shape = (*self._heads.shape, -1)
        weights = (self.counts - 1).clamp_min(0).gather(1, self._near).view(shape)
        sums = (by_group.gather(1, self._near).view(shape) * weights).sum(-1)
        average = sums / weights.sum(-1).clamp_min(1)
        return torch.zeros_like(by_group).scatter(1, self._heads, average)

    def variances(self, squares: Tensor) -> Tensor:
        """The variance of each group, from the squared deviations `(runs, n)` from its mean."""
        return self.means(squares) * self.counts / (self.counts - 1).clamp_min(1)

    def or_nearby(self, by_group: Tensor) -> Tensor:
        """Each group's measure of scatter; a single replication takes that of its neighbours."""
        return by_group.where(self.counts > 1, self.nearby(by_group))


def of_formula(
    formula: Callable[[Sequence[Tensor]], Tensor], operands: Sequence[Tensor], groups: Groups
) -> Tensor:
    """The working values `(runs, n)` of a `formula`, from those of its `operands`.

    This is the delta method. A few replications can put a denominator near 0, so the tangent is
    taken at each group's means drawn towards its neighbours', as far as noise explains the gap.
    """
    centres = []
    for values in operands:
        means = groups.means(values)
        errors = groups.nearby(groups.variances((values - groups.spread(means)).square()))
        around = groups.nearby(means)
        squares = (means - around).square()
        gaps = groups.nearby(squares).maximum(squares / _SHRINKING)
        share = _SHRINKING * errors / groups.counts.clamp_min(1) / gaps
        centres.append(groups.spread(means.lerp(around, share.nan_to_num().clamp(0.0, 1.0))))
    step = 1e-4
    ahead, behind = (
        formula([centre.lerp(each, way) for centre, each in zip(centres, operands, strict=True)])
        for way in (step, -step)
    )
    return formula(centres) + ((ahead - behind) / (2 * step)).nan_to_num(0.0, 0.0, 0.0)


def of_squares(residuals: Tensor, groups: Groups) -> Tensor:
    """The working values `(runs, n)` of the mean square of mean `residuals` `(runs, n, m)`.

    Noise adds its variance to the square of a group's mean, so that is taken off.
    """
    means = take(groups.means(residuals), groups.group)
    deviations = residuals - means
    excess = groups.or_nearby(groups.variances(deviations.square().mean(-1))) / groups.counts
    return (means * (means + 2 * deviations)).mean(-1) - groups.spread(excess)


def of_statistic(statistic: Statistic, values: Tensor, groups: Groups) -> Tensor:
    """The working values `(runs, n)` of a `statistic` of the `values` `(runs, n)`.

    A small group seldom reaches far into a tail. What its statistic falls short by is taken to be
    a multiple of its own scatter, and the multiple follows from the shape of all groups' residuals.
    So points share a shape, as sites do in regional frequency analysis (Hosking and Wallis, 1997),
    and the larger a group is, the less it rests on that.
    """
    if statistic.kind == "mean":
        return values
    samples = _Samples(values, groups)
    law = samples.pooled_law()
    whole, scatter = _value(statistic, law), _gini(law).clamp_min(1e-300)
    shortfall, stretch = torch.zeros_like(values), torch.ones_like(values)
    for size in samples.sizes:
        made_up = law[:, _resampled(size, law.device)]
        own = _value(statistic, made_up)
        multiple = (whole - own.mean(1)) / scatter
        noise = (own + multiple.unsqueeze(1) * _gini(made_up)).std(1) / law.std(1)
        of_size = groups.counts == size
        shortfall = multiple.unsqueeze(1).where(of_size, shortfall)
        stretch = (math.sqrt(size) * noise).nan_to_num(1.0).unsqueeze(1).where(of_size, stretch)
    found = samples.each(functools.partial(_value, statistic))
    found = found + shortfall * groups.or_nearby(samples.scatter)
    deviations = values - groups.spread(groups.means(values))
    return groups.spread(found) + groups.spread(stretch) * deviations


class _Samples:
    """The `values` `(runs, n)` of each group in rising order."""

    def __init__(self, values: Tensor, groups: Groups) -> None:
        self._groups, counts = groups, groups.counts
        values, order = values.nan_to_num().sort(dim=1, stable=True)
        group = groups.group.where(groups.present, counts.shape[1]).gather(1, order)
        self._group, order = group.sort(dim=1, stable=True)
        self._values, self._firsts = values.gather(1, order), counts.cumsum(1) - counts
        self.sizes = [size for size in counts.unique().tolist() if size]

    def each(self, measure: Callable[[Tensor], Tensor]) -> Tensor:
        """By group `(runs, n)`, a `measure` that takes sorted samples `(k, r)` to `(k,)`."""
        found = torch.zeros_like(self._values)
        for size in self.sizes:
            run, head = (self._groups.counts == size).nonzero().unbind(1)
            places = self._firsts[run, head].unsqueeze(1) + torch.arange(size, device=run.device)
            found[run, head] = measure(self._values[run.unsqueeze(1), places])
        return found

    @cached_property
    def scatter(self) -> Tensor:
        return self.each(_gini)

    def pooled_law(self) -> Tensor:
        """Evenly spaced quantiles `(runs, g)` of the noise, in units of its scatter.

        A residual also holds the error of what it is taken from, which blurs the shape. Groups that
        are made up from the residuals are blurred once more, and so show what to undo.
        """
        groups, last = self._groups, self._values.shape[1] - 1
        group = self._group.clamp_max(last)
        counts, firsts = groups.counts.gather(1, group), self._firsts.gather(1, group)
        unit = groups.nearby(self.scatter).gather(1, group)
        residuals = _residuals(self._values, firsts, counts) / unit
        usable = (self._group <= last) & (counts > 1) & residuals.isfinite()
        law = sharper = _law(residuals.where(usable, math.nan))
        for size in (each for each in self.sizes if 1 < each <= _LEAST_GROUPS):
            made_up = law[:, _resampled(size, law.device)].flatten(1)
            places = torch.arange(made_up.shape[1], device=law.device).expand_as(made_up)
            again = _law(_residuals(made_up, places // size * size, 0 * places + size))
            share = (usable & (counts == size)).sum(1, True) / usable.sum(1, True).double()
            sharper = sharper + share.nan_to_num() * (law - again)
        return sharper.sort(1).values


def _residuals(ordered: Tensor, firsts: Tensor, counts: Tensor) -> Tensor:
    """Each value less the median of the others in its group, which a rare value leaves alone."""
    places, last = torch.arange(ordered.shape[1], device=ordered.device), ordered.shape[1] - 1
    middles = (firsts + (counts - each).clamp_min(0) // 2 for each in (2, 1))
    low, high = (ordered.gather(1, (each + (each >= places)).clamp_max(last)) for each in middles)
    return ordered - (low + high) / 2


def _law(values: Tensor) -> Tensor:
    """The grid's quantiles of `values` `(runs, n)` without NaN, over their own scatter."""
    shares = (torch.arange(_GRID, dtype=values.dtype, device=values.device) + 0.5) / _GRID
    picks = (shares * values.isfinite().sum(1, keepdim=True)).long()
    law = values.sort(1).values.gather(1, picks)
    return (law / _gini(law).unsqueeze(1)).nan_to_num(0.0, 0.0, 0.0)


def _value(statistic: Statistic, ordered: Tensor) -> Tensor:
    size = ordered.shape[-1]
    if statistic.kind == "sd":
        return ordered.std(-1, correction=int(size > 1))
    if statistic.kind == "quantile" and size > _SMALL_GROUP:
        # The extreme value alone is too noisy, so this goes no further than halfway to it.
        edge = (7 / 6) / (size + 1 / 3)
        statistic = statistic._replace(level=min(max(statistic.level, edge), 1 - edge))
    return ordered @ as_float64(statistic.weights(size), ordered.device)


def _gini(ordered: Tensor) -> Tensor:
    """The mean distance between two values. A sample of any size estimates it without bias."""
    size = ordered.shape[-1]
    ranks = torch.arange(size, dtype=ordered.dtype, device=ordered.device)
    return (ordered - ordered[..., :1]) @ (4 * ranks - 2 * (size - 1)) / max(1, size * (size - 1))


@functools.lru_cache(maxsize=64)
def _resampled(size: int, device: torch.device) -> Tensor:
    """The places `(k, size)` in the grid of made-up groups, which together cover it evenly."""
    count = max(_LEAST_GROUPS, _GRID // size) * size
    ranks = Streams.for_runs(0, device=device).uniform(count)[0].argsort()
    return ((2 * ranks + 1) * _GRID // (2 * count)).view(-1, size).sort(1).values
