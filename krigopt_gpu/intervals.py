"""95 % confidence intervals for a mean.

With several `looks`, each may miss only its share of the 5 %, so that it is safe to act on any one.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from krigopt_gpu.importing import deferred

special = deferred("scipy.special")

TAIL = 0.025
NORMAL_QUANTILE = 1.959963984540054
# Counts and passes often tie with their repeats, so it takes so many to rule out all noise.
TIES_FOR_EXACT = 6

# Fewer values than these can all be positive, or all below 1, by chance.
_ENOUGH_FOR_BOUNDS = 10
# Beside a noisy output, a count that ties so often is taken for exact.
_ENOUGH_TIES = 3
# Hall's arm is longest about where the bend times the quantile is this, and shrinks beyond.
_SHARPEST_BEND = 0.43
# Sums taken in another order differ by less than this; it is not noise.
ROUNDING = 1e-13
# A standard error that was estimated is taken to come from five observations.
_FREEDOM_OF_ERROR = 4
# Known errors are disbelieved if they give so wide a scatter with less than this chance.
_TOO_SCATTERED = 0.05
# Pairs share their noise if independent errors give so narrow a scatter with less than this chance.
_TOO_ALIKE = 0.01
# In standard errors, the distance at which four samples of five clear a bound.
_PROBABLY_CLEAR = 2.8


class Estimate(NamedTuple):
    """A mean and its 95 % interval."""

    mean: float
    low: float
    high: float


class Support(NamedTuple):
    """The values that an output can take, as far as all its results show.

    Attributes:
        least: 0 if it is never negative, and `greatest` 1 if it is a rate.
        binary: whether it is always 0 or 1.
        counted: whether it is a whole number that can differ between replications.
        jump: by how much a replication may differ from others that tie; 0 if it is exact.
    """

    least: float = -math.inf
    greatest: float = math.inf
    binary: bool = False
    counted: bool = False
    jump: float = 0.0

    @classmethod
    def of(
        cls, samples: Iterable[Sequence[float]], sems: Iterable[float] = (), noisy: bool = False
    ) -> Self:
        """Read it from the replications at each of several points, and any standard errors.

        An output that is known to be `noisy` stays so, even if all its repeats agree.
        """
        samples = [sample for sample in samples if len(sample)]
        values = np.concatenate([[], *samples])
        if np.isin(values, (0, 1)).all():
            return cls(0.0, 1.0, binary=True, counted=True, jump=1.0)
        repeated, whole = [s for s in samples if len(s) > 1], bool((values == values.round()).all())
        ranges = [*(np.ptp(s) for s in repeated if differ(s)), *(2 * each for each in sems if each)]
        ties = sum(len(s) - 1 for s in repeated if any(s))
        if ranges:
            jump = float(np.quantile(ranges, 0.25))
        elif ties >= (_ENOUGH_TIES if whole else 1) and not noisy:
            jump = 0.0  # zeros that repeat are what a rare event gives; any other number is exact
        elif len(values) == 1:
            jump = math.inf
        else:
            steps = np.diff(np.unique(values))
            jump = float(min(steps, default=1.0) if whole else steps.sum() / 4)
        kind = cls(counted=whole and 0 < jump < math.inf, jump=jump)
        if len(values) < _ENOUGH_FOR_BOUNDS or values.min() < 0:
            return kind
        return kind._replace(least=0.0, greatest=1.0 if values.max() <= 1 else math.inf)

    def unseen(self, count: float, looks: int = 1) -> float:
        """How far the mean may be moved by events so rare that `count` replications miss them."""
        return self.jump * -math.expm1(math.log(TAIL / looks) / count)

    def paired(self, differences: Sequence[float], side: Sequence[float]) -> Self:
        """The support of the `differences` from the values of one `side`.

        If that side varies and the pairs all differ, a tie among them is noise that has cancelled.
        """
        cancels = not self.counted and len(side) > 1 and differ(side) and all(differences)
        return self._replace(jump=0.0) if cancels else self

    def confine(self, estimate: Estimate) -> Estimate:
        """Move the mean within the bounds, and cut off what then lies beyond them."""
        mean = min(max(estimate.mean, self.least), self.greatest)
        shift = mean - estimate.mean
        low, high = estimate.low + shift, estimate.high + shift
        return Estimate(mean, max(low, self.least), min(high, self.greatest))


_ANY_NUMBER = Support()


def differ(values: Sequence[float]) -> bool:
    """Whether some replications are further apart than rounding can explain."""
    return max(values) - min(values) > ROUNDING * abs(values[0])


def is_mostly_tied(values: Sequence[float] | np.ndarray) -> bool:
    """Whether most replications are equal, so that their scatter says little of rare events."""
    return bool(2 * np.unique(values, return_counts=True)[1].max() > max(len(values), 2))


def student_quantile(count: float, looks: int = 1) -> float:
    """The half-width of Student's 95 % interval from `count` values, in standard errors."""
    return float(special.stdtrit(count - 1, 1 - TAIL / looks))


def trials_to_rule_out(chance: float) -> int:
    """How many trials without an event show that it has less than this `chance`."""
    return math.ceil(math.log(TAIL) / math.log1p(-chance))


def replications_to_clear(distance: float, deviation: float, support: Support) -> float:
    """How many probably give an interval that stays clear of a bound at `distance` from the mean.

    `deviation` is that of one replication. It is infinite for a mean on the bound.
    """
    if not distance > 0 or math.isnan(deviation):
        return math.inf + deviation
    rare = distance < support.jump and (support.counted or not deviation)
    least = trials_to_rule_out(distance / support.jump) if rare else 2
    return max(least, math.ceil(min(_PROBABLY_CLEAR * deviation / distance, 1e9) ** 2) + 2)


def from_replications(
    values: Sequence[float], support: Support = _ANY_NUMBER, *, wary: bool = False, looks: int = 1
) -> Estimate:
    """The interval that fits the `support`: a proportion's, or Student's with a longer arm.

    A small sample often hides its long tail. A `wary` interval allows for that of a log-normal
    law which starts at a bound of the support, and has the sample's mean and variance.
    """
    count, mean = len(values), float(np.mean(values))
    if support.binary:
        return from_successes(round(sum(values)), count, looks)
    if count < 2:
        return Estimate(mean, -math.inf, math.inf)
    unseen = support.unseen(count, looks) * is_mostly_tied(values)
    if not (spread := float(np.ptp(values))):
        return support.confine(Estimate(values[0], values[0] - unseen, values[0] + unseen))
    residuals = (np.asarray(values) - mean) / spread  # their powers can neither vanish nor overflow
    deviation = spread * float(residuals.std(ddof=1))
    skewness = float(np.mean(residuals**3) / residuals.std() ** 3)
    chance = math.sqrt(6 * (count - 2) / ((count + 1) * (count + 3)))
    if count == 2 or abs(skewness) <= NORMAL_QUANTILE * chance:
        skewness = 0.0
    quantile, error = student_quantile(count, looks), deviation / math.sqrt(count)
    below, above = _arm(-skewness, count, quantile), _arm(skewness, count, quantile)
    if wary:
        below = max(below, _wary_arm(deviation, support.greatest - mean, count, quantile))
        above = max(above, _wary_arm(deviation, mean - support.least, count, quantile))
    below, above = max(below * error, unseen), max(above * error, unseen)
    return support.confine(Estimate(mean, mean - below, mean + above))


def from_successes(successes: int, count: int, looks: int = 1) -> Estimate:
    """A proportion with the interval of Clopper and Pearson, which covers at any true rate."""
    failures, tail = count - successes, TAIL / looks
    low = special.betaincinv(successes, failures + 1, tail) if successes else 0.0
    high = special.betaincinv(successes + 1, failures, 1 - tail) if failures else 1.0
    return Estimate(successes / count, float(low), float(high))


def from_known_errors(
    values: np.ndarray, sems: np.ndarray, estimated: bool = False, looks: int = 1
) -> Estimate | None:
    """The interval of a mean of `values` with these standard errors, both `(n,)`.

    Errors that differ among themselves were `estimated`, and so are uncertain too. It is None if
    an error is unknown, if all are 0, or if the values scatter more than they allow.
    """
    count, mean, variance = len(values), float(values.mean()), float(np.mean(sems**2))
    if not variance > 0:
        return None
    if count > 1 and count * values.var() > variance * special.chdtri(count - 1, _TOO_SCATTERED):
        return None
    informative = np.count_nonzero(sems) if estimated or np.ptp(sems) else math.inf
    arm = student_quantile(_FREEDOM_OF_ERROR * informative + 1, looks) * math.sqrt(variance / count)
    return Estimate(mean, mean - arm, mean + arm)


def from_known_pairs(differences: np.ndarray, sems: np.ndarray, looks: int = 1) -> Estimate | None:
    """`from_known_errors` for paired `differences`, whose `sems` assume independent sides.

    It is also None if shared seeds have cancelled noise, which only the scatter can show.
    """
    count = len(differences)
    if count * differences.var() < np.mean(sems**2) * special.chdtri(count - 1, 1 - _TOO_ALIKE):
        return None
    return from_known_errors(differences, sems, looks=looks)


def from_differences(differences: Sequence[float], support: Support, looks: int = 1) -> Estimate:
    """The mean of paired differences of an output that has this `support`.

    For 0/1 results, the intervals of the shares of wins and of losses are joined by the method
    of variance estimates recovery (Zou and Donner, 2008).
    """
    if not support.binary:
        span = support.greatest - support.least
        return from_replications(differences, Support(-span, span, jump=support.jump), looks=looks)
    wins, losses = (
        from_successes(sum(each == sign for each in differences), len(differences), looks)
        for sign in (1, -1)
    )
    both = wins.mean * losses.mean  # a pair that wins cannot lose, so the shares are correlated
    correlation = both and math.sqrt(both / ((1 - wins.mean) * (1 - losses.mean)))

    def joined(first: float, second: float) -> float:
        return math.sqrt(first**2 + second**2 + 2 * correlation * first * second)

    mean = wins.mean - losses.mean
    below = joined(wins.mean - wins.low, losses.high - losses.mean)
    above = joined(wins.high - wins.mean, losses.mean - losses.low)
    return Support(-1.0, 1.0).confine(Estimate(mean, mean - below, mean + above))


def _arm(skewness: float, count: int, quantile: float) -> float:
    """An arm in standard errors, on the side where a positive `skewness` has its long tail.

    It comes from the cubic transformation of Hall (1992): Student's interval alone lies too often
    on the short side of the true mean.
    """
    bend = skewness / (3 * math.sqrt(count))
    if bend < 1e-8:
        return quantile
    return max(quantile, (1 - math.cbrt(1 - 3 * bend * (quantile + bend / 2))) / bend)


def _wary_arm(deviation: float, distance: float, count: int, quantile: float) -> float:
    """The arm for a log-normal law whose mean lies at this `distance` from its bound."""
    variation = deviation / distance if distance > 0 else 0.0
    most = 3 * math.sqrt(count) * _SHARPEST_BEND / quantile
    return _arm(min(3 * variation + variation**3, most), count, quantile)
