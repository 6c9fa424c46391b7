"""Intervals and paired tests on the gaps of independent runs, infinite for the infeasible."""

import math

import numpy as np
from scipy import stats

from krigopt_gpu.intervals import from_replications

RISK = 0.05
_RESAMPLES = 2000


def describe_gaps(gaps: np.ndarray) -> dict[str, float]:
    """The mean and the median of the gaps that are known, each with its 95 % interval."""
    gaps = np.sort(gaps[~np.isnan(gaps)])
    names = ["mean", "mean_low", "mean_high", "median", "median_low", "median_high"]
    if not len(gaps):
        return dict.fromkeys(names, math.nan)
    # The number of gaps below the median is binomial, whatever their distribution.
    rank = int(stats.binom.ppf(0.025, len(gaps), 0.5))
    ends = (gaps[rank - 1], gaps[-rank]) if rank else (-math.inf, math.inf)
    mean = [math.inf] * 3 if gaps[-1] == math.inf else from_replications(gaps.tolist())
    return dict(zip(names, map(float, [*mean, np.median(gaps), *ends]), strict=True))


def quartiles(gaps: np.ndarray) -> list[float]:
    """The lower and the upper quartile. Interpolation towards an infinite gap gives infinity."""
    beyond = np.quantile(np.isinf(gaps).astype(float), [0.25, 0.75]) > 0
    return np.where(beyond, math.inf, np.quantile(np.nan_to_num(gaps), [0.25, 0.75])).tolist()


def describe_pairs(gaps: np.ndarray, others: np.ndarray) -> tuple[dict[str, float], int]:
    """Compare two methods' gaps run by run. The number is −1 if the test leans to the first.

    A sign test first asks whether one of them is infeasible, with an infinite gap, more often.
    If that is not clear, Wilcoxon's signed-rank test decides, in which an infeasible answer loses
    by more than any other. Where those are two different tests, the p-value is doubled.

    The number is 1 for the second, and 0 for one that is infeasible more often than the other.
    """
    known = ~np.isnan(gaps) & ~np.isnan(others)
    gaps, others = gaps[known], others[known]
    feasible = np.isfinite(gaps) & np.isfinite(others)
    differences = gaps[feasible] - others[feasible]
    won, lost = (int((each & ~feasible).sum()) for each in (gaps < others, gaps > others))
    mean, low, high = from_replications(differences.tolist()) if feasible.any() else [math.nan] * 3

    unequal = differences[differences != 0]
    tests = 2 if won + lost and len(unequal) else 1
    p_value = stats.binomtest(won, won + lost).pvalue if won + lost else 1.0
    leaning = int(np.sign(lost - won))
    clear = tests * p_value < RISK
    if won != lost:
        mean = math.copysign(math.inf, lost - won)
        low, high = (mean, mean) if clear else (-math.inf, math.inf)
    if not clear and len(unequal):
        beyond = 2 * np.abs(unequal).max()
        signed = np.concatenate([unequal, [-beyond] * won, [beyond] * lost])
        p_value = stats.wilcoxon(signed).pvalue
        by_ranks = int(np.sign(stats.rankdata(np.abs(signed)) @ np.sign(signed)))
        leaning = 0 if by_ranks == -leaning else by_ranks
    return {
        "pairs": len(gaps),
        "wins": int((gaps < others).sum()),
        "losses": int((gaps > others).sum()),
        "difference": mean,
        "low": low,
        "high": high,
        "p_value": min(1.0, tests * float(p_value)) if len(gaps) else math.nan,
    }, leaning


def describe_running_time(costs: np.ndarray, solved: np.ndarray) -> dict[str, float]:
    """The costs of all runs over the number that are `solved`, with a bootstrap's 95 % interval."""
    if not len(costs):
        return dict.fromkeys(["ert", "low", "high"], math.nan)
    random = np.random.default_rng(0)
    picks = (random.integers(len(costs), size=len(costs)) for _ in range(_RESAMPLES))
    with np.errstate(divide="ignore", invalid="ignore"):
        ert = costs.sum() / solved.sum()
        others = [costs[at].sum() / solved[at].sum() for at in picks]
    low, high = np.quantile(others, [0.025, 0.975], method="inverted_cdf")
    if not solved.any():  # a chance of 3.7 / runs still leaves all unsolved once in 40 times
        low = costs.sum() / 3.7
    return {"ert": float(ert), "low": float(low), "high": float(high)}


def holm(p_values: np.ndarray) -> np.ndarray:
    """P-values adjusted for the number of tests, after Holm (1979). NaNs are not counted."""
    count = int(np.isfinite(p_values).sum())
    order = np.argsort(p_values)[:count]
    adjusted = np.full(len(p_values), math.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(count, 0, -1))
    return adjusted.clip(max=1.0)
