"""What the confirmation's replications say: which point stands, and which should replace it."""

import math

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import first_equals
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.numerics.tensors import take, totals
from krigopt_gpu.selection.comparisons import paired_differences
from krigopt_gpu.selection.constants import t_table

# The risk of each step that cannot be taken back: preferring a rival, and refuting the last choice.
_RISK = 0.05


class Tally:
    """The replications of the k points that were tried, in the order of their first ones.

    The *candidate* is replicated under seeds of its own. A *rival* repeats some of those seeds.

    Args:
        values: `(runs, r, columns)`, NaN where there is no result.
        point: the number of each replication's point, `(runs, r)`; −1 is padding.
        partner: the first replication with the same seed, `(runs, r)`.

    Attributes:
        candidate: the latest, `(runs, 1)`.
        chance: that each point's means meet all limits, `(runs, k)`; NaN without a result.
    """

    def __init__(self, values: Tensor, point: Tensor, partner: Tensor, utility: Utility) -> None:
        place = torch.arange(point.shape[1], device=point.device)
        latest = (place * ((partner == place) & (point >= 0))).amax(1, keepdim=True)
        self.candidate, self._utility = point.gather(1, latest).clamp_min(0), utility
        self._numbers = torch.arange(max(0, int(point.max())) + 1, device=point.device)
        own = point.unsqueeze(1) == self._numbers.unsqueeze(-1)
        in_pairs = values
        if not utility.is_plain:
            values, in_pairs = _working(values, point, partner, utility)
        values = values.unsqueeze(1).where(own.unsqueeze(-1), math.nan)

        # A second pass removes the rounding, so that an exact output can lie on its limit.
        rough = values.nanmean(2, keepdim=True)
        means = rough + (values - rough).nanmean(2, keepdim=True)
        self._means, self._counts = means[:, :, 0], values.isfinite().sum(2)
        self._squares = (values - means).square().nansum(2)
        self.chance = self._chance(self._squares / (self._counts - 1))

        objective = utility.values(in_pairs)[..., 0].unsqueeze(1).where(own, math.nan)
        columns = partner.where(point >= 0, place).unsqueeze(1).where(own, len(place))
        by_seed = torch.nn.functional.pad(objective, (0, 1)).fill_(math.nan)
        self._pairs = paired_differences(by_seed.scatter(2, columns, objective)[..., :-1])

    def paired(self, point: Tensor, other: Tensor) -> Tensor:
        """Whether two points `(runs, 1)` have results under the same seeds, `(runs, 1)`."""
        return take(self._pairs.count, point)[:, 0].gather(1, other) > 0

    def best(self) -> Tensor:
        """The candidate `(runs, 1)`, unless a rival clearly meets the limits and beats it.

        That is screening by paired differences (Nelson, Swann, Goldsman and Song, 2001), in which
        the candidate wins a tie: the whole search speaks for it.
        """
        pairs = self._pairs.count, self._pairs.mean, self._pairs.variance
        count, lead, variance = (take(each, self.candidate)[:, 0] for each in pairs)
        rivals = (count > 1) & (self._numbers != self.candidate)
        quantile = t_table(_RISK / rivals.sum(1).clamp_min(1).double())(count - 1)
        # A few results that all pass a test show no scatter, which does not make them certain.
        pooled = self._squares.sum(1, True) / (self._counts - 1).clamp_min(0).sum(1, True)
        safe = self._chance(pooled.fmax(self._squares / (self._counts - 1))) > 1 - _RISK
        better = rivals & safe & (lead > quantile * (variance / count).sqrt())
        ahead = lead.where(better, -math.inf).argmax(1, keepdim=True)
        return ahead.where(better.any(1, keepdim=True), self.candidate)

    def answer(self) -> Tensor:
        """The `best` `(runs, 1)`. If that clearly misses a limit, `closest` takes its place."""
        best = self.best()
        return best.where(self.chance.gather(1, best) >= _RISK, self.closest())

    def closest(self) -> Tensor:
        """The first point `(runs, 1)` that is likely to meet the limits, else the nearest miss."""
        likely = self.chance >= 0.5
        nearest = self._utility.best_row(self._means, self._means.isfinite().all(-1))
        return likely.long().argmax(1, keepdim=True).where(likely.any(1, keepdim=True), nearest)

    def _chance(self, variances: Tensor) -> Tensor:
        return self._utility.chance(self._means, (variances / self._counts).sqrt())


def _working(told: Tensor, point: Tensor, partner: Tensor, utility: Utility) -> list[Tensor]:
    """The working values of all replications at each point, and those of its pairs by themselves.

    Shared luck cancels only between statistics of the very same seeds.
    """
    told = told.where((point >= 0).unsqueeze(-1), math.nan)
    paired = totals((point >= 0).long(), partner).gather(1, partner) > 1
    keys = (each.double().unsqueeze(-1) for each in (point, 2 * point + paired))
    return [utility.working(told, each, first_equals(each), 1) for each in keys]
