"""The predictions of a global model and its local models, blended by their influence."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.diagnostics import left_out
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.predictor import Moments, Predictor
from krigopt_gpu.models.hierarchical.fitting import Block, FittedHierarchy
from krigopt_gpu.models.hierarchical.influence import INFLUENCES, LEAST_DISTANCE
from krigopt_gpu.models.hierarchical.layout import Layout
from krigopt_gpu.numerics.derivatives import squared_distances
from krigopt_gpu.numerics.tensors import exact_distances, take, totals

# The weight with which the global model takes over where no other model has any.
_LAST_RESORT = 1e-60
# Solving a model again costs about as much as so many predictions for each of its sites. Where
# few models of a block are asked, that is cheaper than asking the others along with them.
_SOLVING_COST = 3


class _WeightedPredictions(NamedTuple):
    """The predictions and weights of b models, each at t of the points.

    Attributes:
        rows: the numbers of those points, `(..., b, t)`.
        weight: `(..., b, t)`.
        slope: the gradient of the weight in the features, `(..., b, t, D)`.
    """

    rows: Tensor
    moments: Moments
    weight: Tensor
    slope: Tensor


class Mixture:
    """Predicts Σaᵢŷᵢ / Σaᵢ with the deviation Σaᵢsᵢ / Σaᵢ, for the models' influences aᵢ.

    Attributes:
        centres: the features of the local models' centres, `(..., m, D)`.
        exists: which of the m are no padding, `(..., m)`.
    """

    def __init__(self, hierarchy: FittedHierarchy, features: Tensor, layout: Layout) -> None:
        """`features` `(..., n, D)` are those of all sites."""
        self.hierarchy = hierarchy
        self.layout = layout
        self._influence = INFLUENCES[layout.influence]
        self._embedding, blocks = hierarchy.top.prepared.embedding, hierarchy.blocks
        centres = [take(features, block.centres) for block in blocks]
        nothing = features[..., :0, 0]
        self._extents = torch.cat([nothing.unsqueeze(-1), *map(_extent, blocks, centres)], -2)
        self.centres = torch.cat([features[..., :0, :], *centres], -2)
        self.exists = torch.cat([nothing.bool(), *(block.own[..., 0] for block in blocks)], -1)
        count = self.exists.sum(-1, keepdim=True).clamp_min(1)
        self._usual_extent = (self._extents[..., 0] * self.exists).sum(-1, keepdim=True) / count

    @property
    def footprint(self) -> int:
        """About how many numbers each kind of temporary in a prediction takes for one point."""
        blocks = [block.own.numel() for block in self.hierarchy.blocks]
        if self.layout.neighbours is not None:
            blocks = sorted(blocks)[-1:]
        return max(self.exists.numel(), self.hierarchy.top.means.numel(), sum(blocks))

    @cached_property
    def noise(self) -> Tensor:
        """The variance of one replication `(..., 1)`, pooled over the local models."""
        top = self.hierarchy.top
        sums = _LAST_RESORT * _noise_sums(top, top.prepared.present)
        for posterior, _, own in self.hierarchy.blocks:
            sums = sums + _noise_sums(posterior, own).sum(-2)
        return sums[..., :1] / sums[..., 1:]

    @property
    def correlating(self) -> Predictor:
        """The model that gives the correlations between points, as the blend defines none."""
        return self.hierarchy.top.predictor

    @property
    def error(self) -> Tensor:
        """For one run, the mean square error to expect at new sites."""
        return self.cross_validated[0]

    @cached_property
    def cross_validated(self) -> Tensor:
        """For one run, the mean square of the leave-one-out errors, and their latent variance."""
        top, blocks = self.hierarchy.top, self.hierarchy.blocks
        sums = top.means.new_zeros(3)
        for posterior, own in [(b.posterior, b.own) for b in blocks] or [
            (top, top.means < math.inf)
        ]:
            errors, variances = left_out(posterior)
            if posterior.noise is not None:
                variances = variances - posterior.noise * posterior.variance
            terms = torch.stack([errors.square(), variances, torch.ones_like(errors)])
            sums += terms.where(own, 0.0).flatten(1).sum(1)
        return sums[:2] / sums[2]

    def moments(self, points: Tensor) -> Moments:
        """Predict at `points` `(..., q, d)`, whose batch shape is that of the models."""
        top = self.hierarchy.top.moments(points)
        if not self.hierarchy.blocks:
            return top
        features = self._embedding(points)
        votes = list(self._votes(points, features))

        def total(term: Callable[[_WeightedPredictions], Tensor]) -> Tensor:
            result = torch.zeros_like(top.mean)
            for vote in votes:
                result += totals(term(vote).flatten(-2), vote.rows.flatten(-2), result.shape[-1])
            return result

        local = total(lambda vote: vote.weight)
        own, own_slope, by_local = self._global_weight(features, local)
        whole = local + own
        mean = top.mean + total(lambda v: v.weight * (v.moments.mean - _at(top.mean, v))) / whole
        deviation = (own * top.deviation + total(lambda v: v.weight * v.moments.deviation)) / whole

        def vjp(by_mean: Tensor, by_deviation: Tensor) -> Tensor:
            by_mean, by_deviation = by_mean / whole, by_deviation / whole
            by_own = by_mean * (top.mean - mean) + by_deviation * (top.deviation - deviation)
            gradient = top.vjp(by_mean * own, by_deviation * own)
            gradient += self._embedding.vjp(by_own.unsqueeze(-1) * own_slope)
            for vote in votes:
                first, second = _at(by_mean, vote), _at(by_deviation, vote)
                by_weight = (
                    first * (vote.moments.mean - _at(mean, vote))
                    + second * (vote.moments.deviation - _at(deviation, vote))
                    + _at(by_own * by_local, vote)
                )
                part = vote.moments.vjp(first * vote.weight, second * vote.weight)
                part += self._embedding.vjp(by_weight.unsqueeze(-1) * vote.slope)
                gradient += totals(part.flatten(-3, -2), vote.rows.flatten(-2), mean.shape[-1])
            return gradient

        return Moments(mean, deviation, vjp)

    def _votes(self, points: Tensor, features: Tensor) -> Iterator[_WeightedPredictions]:
        """Predict with each local model at the points where it is one of the nearest."""
        fading = _Fading(self.centres, self.exists, features, self.layout.neighbours)
        asked = (fading.shares > 0).sum(-1).reshape(-1, self.exists.shape[-1]).amax(0).tolist()
        done = 0
        for block in self.hierarchy.blocks:
            count, size = block.own.shape[-2:]
            part: slice | list[int] = slice(done, done + count)
            used = [at for at in range(count) if asked[done + at]]
            width = max(asked[done : done + count])
            if used and (count - len(used)) * width > _SOLVING_COST * len(used) * size:
                block, part = block.only(self.hierarchy.prior, used), [done + at for at in used]
            done += count
            if not used:
                continue
            share, index = fading.shares[..., part, :].topk(width, sorted=False)
            here, extent = _rows(features, index), self._extents[..., part, :]
            gap = offset = here - self.centres[..., part, :].unsqueeze(-2)
            if self._influence.from_members:
                gap = _from_nearest(block.posterior, block.own, here)
            weight, slope = self._weigh(block.posterior, gap, extent)
            slope = slope * share.unsqueeze(-1)
            slope += weight.unsqueeze(-1) * fading.slope(share, index, offset)
            yield _WeightedPredictions(
                index, block.posterior.moments(_rows(points, index)), weight * share, slope
            )

    def _global_weight(self, features: Tensor, local: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """a₀ `(..., q)`, its gradient in the features, and its slope in the `local` weights.

        Having no centre, the global model counts from its nearest member.
        """
        none, flat = torch.zeros_like(local), torch.zeros_like(features)
        if self.layout.models == "local":
            return none + _LAST_RESORT, flat, none
        if self._influence.global_fills:
            return (1 - local).clamp_min(0), flat, none.masked_fill(local < 1, -1.0)
        top = self.hierarchy.top
        gap = _from_nearest(top, top.prepared.present > 0, features)
        weight, slope = self._weigh(top, gap, self._usual_extent)
        return weight + _LAST_RESORT, slope, none

    def _weigh(self, posterior: Posterior, gap: Tensor, extent: Tensor) -> tuple[Tensor, Tensor]:
        """A model's influence `(..., t)` at offsets `gap` `(..., t, D)`, and its gradient."""
        scale = _scale(posterior)
        distance = (gap * scale).square().sum(-1) + LEAST_DISTANCE
        weight, slope = self._influence.rule(distance, extent)
        return weight, 2 * slope.unsqueeze(-1) * gap * scale.square()


class _Fading:
    """Keeps the blend continuous where the nearest models change.

    A model's share of its weight falls linearly with the squared distance of its centre: from 1
    for the nearest centre to 0 for the first one that is left out.

    Attributes:
        shares: `(..., m, q)`.
    """

    def __init__(
        self, centres: Tensor, exists: Tensor, features: Tensor, neighbours: int | None
    ) -> None:
        missing = ~exists.unsqueeze(-1)
        squares = squared_distances(centres, features)
        count = min((neighbours or 0) + 1, exists.shape[-1])
        nearest, index = squares.masked_fill(missing, math.inf).topk(count, dim=-2, largest=False)
        first, last = nearest[..., :1, :], nearest[..., -1:, :]
        # The margin leaves a say to centres that are all equally near.
        width = (last * (1 + 1e-12) - first).nan_to_num(math.inf, math.inf)
        if neighbours is None or count <= neighbours:
            width = torch.full_like(width, math.inf)
        shares = squares.sub_(first).div(-width).add_(1)
        self.shares = shares.masked_fill_(missing, 0.0).relu_()
        self._width = width.mT
        self._from_first = features - take(centres, index[..., 0, :])
        self._from_last = features - take(centres, index[..., -1, :])

    def slope(self, share: Tensor, index: Tensor, offset: Tensor) -> Tensor:
        """The gradient of the shares `(..., b, t)` at the points `index`, `offset` from centres."""
        share, first = share.unsqueeze(-1), _rows(self._from_first, index)
        slope = torch.lerp(_rows(self._from_last, index), first, share) - offset
        return 2 * slope * (share > 0) / _rows(self._width, index)


def _noise_sums(posterior: Posterior, members: Tensor) -> Tensor:
    """The summed noise variance of the `members`' observations and their number, `(..., 2)`."""
    counts = posterior.prepared.sites.counts * members
    of_means = 0.0 if posterior.noise is None else posterior.noise * posterior.variance
    return torch.stack([of_means * counts.square(), counts], -1).sum(-2)


def _scale(posterior: Posterior) -> Tensor:
    return posterior.kernel.inverse_ranges(posterior.parameters)


def _extent(block: Block, centres: Tensor) -> Tensor:
    """The greatest Kriging distance of a member from its centre, `(..., b, 1)`."""
    gaps = (block.posterior.prepared.features - centres.unsqueeze(-2)) * _scale(block.posterior)
    return (gaps.square().sum(-1) * block.own).amax(-1, keepdim=True) + LEAST_DISTANCE


def _from_nearest(posterior: Posterior, members: Tensor, features: Tensor) -> Tensor:
    """The offsets `(..., t, D)` of `features` from the `members` nearest in Kriging distance."""
    sites, scale = posterior.prepared.features, _scale(posterior)
    distances = exact_distances(features.detach() * scale, sites * scale)
    nearest = distances.masked_fill_(~members.unsqueeze(-2), math.inf).argmin(-1)
    return features - take(sites, nearest)


def _rows(rows: Tensor, index: Tensor) -> Tensor:
    """`(..., q, d)` and `(..., b, t)` give `(..., b, t, d)`."""
    return take(rows, index.flatten(-2)).unflatten(-2, index.shape[-2:])


def _at(values: Tensor, vote: _WeightedPredictions) -> Tensor:
    """`(..., q)` at the points of a vote, `(..., b, t)`."""
    return values.gather(-1, vote.rows.flatten(-2)).view(vote.rows.shape)
