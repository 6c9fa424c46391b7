"""95 % intervals for what is no plain mean: a statistic, a formula of several, a misfit."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from krigopt_gpu.engine.statistics import StatisticFormula
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import (
    TAIL,
    Estimate,
    Support,
    from_replications,
    is_mostly_tied,
    student_quantile,
)
from krigopt_gpu.numerics.statistics import Statistic

special = deferred("scipy.special")

# A tail is taken to go on beyond the highest value by so many times its recent mean excess, and by
# the second number over the sample's size more. Both were set on normal to log-normal laws.
_BEYOND, _BEYOND_FEW = 2.0, 10.0


class Doubt(NamedTuple):
    """A source of error: the arms that it gives an interval, and each replication's part in it."""

    below: float
    above: float
    influence: np.ndarray

    def turned(self) -> "Doubt":
        """The doubt about the negative of the value."""
        return Doubt(self.above, self.below, -self.influence)


class Doubtful(NamedTuple):
    """A `value` from n replications, with its `doubts`."""

    value: float
    doubts: list[Doubt]

    def estimate(self) -> Estimate:
        """Joins the arms by the method of variance estimates recovery (Zou and Donner, 2008)."""
        if not self.doubts:
            return Estimate(self.value, self.value, self.value)
        *arms, influences = map(np.array, zip(*self.doubts, strict=True))
        sizes = np.abs(influences).max(1, keepdims=True)
        unit = influences / np.where(sizes > 0, sizes, 1.0)
        unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1.0)
        correlations = unit @ unit.T
        np.fill_diagonal(correlations, 1.0)
        below, above = (_joined(each, correlations) for each in arms)
        return Estimate(self.value, self.value - below, self.value + above)

    def less(self, other: "Doubtful", share: float = 1.0) -> "Doubtful":
        """The difference from a value whose replications have the same seeds, as far as both go.

        Only a `share` of the correlation between the two is counted on.
        """
        count = max((len(each.influence) for each in self.doubts + other.doubts), default=0)

        def spread(doubt: Doubt, apart: float) -> Doubt:
            influence = np.pad(doubt.influence, (0, count - len(doubt.influence)))
            return doubt._replace(influence=np.append(influence, apart * influence))

        theirs = [spread(each.turned(), math.sqrt(share**-2 - 1)) for each in other.doubts]
        return Doubtful(self.value - other.value, [spread(e, 0.0) for e in self.doubts] + theirs)


def of_formula(
    own: StatisticFormula,
    samples: Mapping[str, np.ndarray],
    supports: Mapping[str, Support],
    looks: int = 1,
) -> Doubtful:
    """A formula on `samples` `(n,)` of its parts. Its means count as one, by the delta method."""
    found = [each.of(samples[each.part]) for each in own.statistics]

    def moved(at: int, to: float) -> float:
        operands = [*found[:at], to, *found[at + 1 :]]
        value = own.formula(dict(zip(own.formula.names, operands, strict=True)))
        return math.nan if value is None else value

    value, doubts, tangents = moved(0, found[0]), [], []
    for at, statistic in enumerate(own.statistics):
        values, support = samples[statistic.part], supports[statistic.part]
        if not support.jump:
            continue
        step = 1e-6 * (abs(found[at]) + float(np.ptp(values))) or 1e-6
        slope = (moved(at, found[at] + step) - value) / step
        if statistic.kind == "mean" and not is_mostly_tied(values):
            tangents.append(slope * (values - found[at]))
            continue
        ends, influence = _interval(statistic, values, support, looks)
        changes = [moved(at, end) - value for end in ends]
        # Where the formula has no value at an end, it is taken to go on as it began.
        changes = [
            math.copysign(math.inf, slope * side) if math.isnan(change) else change
            for change, side in zip(changes, (-1, 1), strict=True)
        ]
        doubts.append(Doubt(-min(*changes, 0.0), max(*changes, 0.0), np.sign(slope) * influence))
    if tangents:
        tangent = np.sum(tangents, 0)
        tangent *= 1 + len(tangents) / len(tangent)  # the slopes were fitted to the same sample
        mean, low, high = from_replications(tangent.tolist(), looks=looks)
        doubts.append(Doubt(mean - low, high - mean, tangent))
    return Doubtful(value, doubts)


def of_misfit(residuals: np.ndarray, looks: int = 1) -> Doubtful:
    """The mean square of the true means of `residuals` `(n, m)`, without the bias of their noise.

    The estimate's variance grows with the true value, so the ends solve a quadratic equation.
    """
    count, scaled = len(residuals), residuals / math.sqrt(residuals.shape[1])
    mean, deviations = scaled.mean(0), scaled - scaled.mean(0)
    if count < 2:
        return Doubtful(float(mean @ mean), [Doubt(math.inf, math.inf, np.zeros(1))])
    value = float(mean @ mean - np.sum(deviations**2) / (count * (count - 1)))
    along = deviations @ mean / (np.linalg.norm(mean) or 1.0)
    square = student_quantile(count, looks) ** 2
    slope = 4 * square * along.var(ddof=1) / count
    variances = np.linalg.svd(deviations, compute_uv=False) ** 2 / (count - 1)
    floor = 4 * square * np.sum(variances**2) / (count * (count - 1))
    value = max(value, 0.0)
    reach = math.sqrt(slope * value + slope**2 / 4 + floor)
    return Doubtful(value, [Doubt(min(reach - slope / 2, value), reach + slope / 2, along)])


def _joined(arms: np.ndarray, correlations: np.ndarray) -> float:
    if not 0 < (longest := float(arms.max())) < math.inf:
        return longest if longest == 0 else math.inf
    return longest * math.sqrt(max(arms / longest @ correlations @ (arms / longest), 0.0))


def _interval(
    statistic: Statistic, values: np.ndarray, support: Support, looks: int
) -> tuple[Sequence[float], np.ndarray]:
    """The two ends, and each replication's influence `(n,)`."""
    ends: Sequence[float]
    if statistic.kind == "mean":
        ends, influence = from_replications(values.tolist(), support, looks=looks)[1:], values
    elif statistic.kind == "quantile":
        ends = _order_statistics(values, statistic.level, looks)
        influence = (values >= statistic.of(values)).astype(float)
    else:
        ends, influence = _of_tail(statistic, values, support, looks), _influence(statistic, values)
    if statistic.kind == "cvar":  # it is no less than its quantile
        ends = max(ends[0], _order_statistics(values, statistic.level, looks)[0]), ends[1]
    least, greatest = (0.0, math.inf) if statistic.kind == "sd" else support[:2]
    return [max(ends[0], least), min(ends[1], greatest)], influence - influence.mean()


def _order_statistics(values: np.ndarray, level: float, looks: int) -> list[float]:
    """The two values between which the quantile lies, whatever the law; infinite if too few."""
    count = len(values)
    at_most = special.bdtr(np.arange(count + 1), count, level)  # so many lie below the quantile
    ordered = np.concatenate([[-math.inf], np.sort(values), [math.inf]])
    ranks = np.sum(at_most <= TAIL / looks), np.sum(at_most < 1 - TAIL / looks) + 1
    return [float(ordered[rank]) for rank in ranks]


def _of_tail(statistic: Statistic, values: np.ndarray, support: Support, looks: int) -> list[float]:
    """The interval of a cvar or an sd. Its upper end allows for one more extreme value."""
    count, power = len(values), 2 if statistic.kind == "sd" else 1
    if count < max(3, 1 / statistic.tail):
        return [-math.inf, math.inf]
    way = -1 if power == 2 and values.max() + values.min() < 2 * values.mean() else 1
    ordered, recent = np.sort(way * values), max(2, round(math.sqrt(count)))
    excess = (ordered[-recent:].mean() - ordered[-recent - 1]) or support.jump
    if math.isinf(beyond := way * (ordered[-1] + (_BEYOND + _BEYOND_FEW / count) * excess)):
        return [-math.inf, math.inf]
    ends = []
    for sample, side in ((values, -1), (np.append(values, beyond), 1)):
        influence = _influence(statistic, sample)
        arm = student_quantile(count, looks) * influence.std(ddof=1) / math.sqrt(len(sample))
        if power == 2 and side > 0:  # squares are skewed, whatever the law
            arm = from_replications(influence.tolist(), looks=looks).high - influence.mean()
        end = statistic.of(sample) ** power + side * arm
        ends.append(math.sqrt(max(end, 0.0)) if power == 2 else end)
    return ends


def _influence(statistic: Statistic, values: np.ndarray) -> np.ndarray:
    """Numbers `(n,)` whose mean varies as the variance does, or as the mean of the tail."""
    if statistic.kind == "sd":
        return (values - values.mean()) ** 2
    start = np.sort(values)[max(0, len(values) - 1 - math.ceil(len(values) * statistic.tail))]
    return np.maximum(values - start, 0.0) / statistic.tail
