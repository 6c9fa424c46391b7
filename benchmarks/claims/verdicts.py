"""Each claim is split into parts. A part compares two quantities over the same independent runs,
and names the range in which their ratio must lie; for shares of runs, their difference.

| Wording | Ratio | Difference of shares |
|---|---|---|
| lower, higher | below 1, above 1 | below 0, above 0 |
| far lower, far higher | below 0.5, above 2 | |
| not far lower | above 0.5 | |
| alike | 0.8 to 1.25 | −0.1 to 0.1 |
| no higher, no lower | below 1.25, above 0.8 | |

A part **holds** if its whole interval lies in that range, **does not hold** if the whole interval
lies outside, and is **undecided** otherwise. The intervals are Student's, on the paired differences
of the logarithms or of the shares, and cover all parts of one claim together with a probability of
at least 95 % (Bonferroni). One of shares is never narrower than an event that no run showed would
make it. A claim holds if every part holds, and does not hold if any part does not. Figures other
than shares are geometric means. Where a part spans several problems or variants, each run is first
averaged over them.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
RISK = 0.05
RATIOS = {
    "lower": (0, 1),
    "far lower": (0, 0.5),
    "no higher": (0, 1.25),
    "not far lower": (0.5, math.inf),
    "alike": (0.8, 1.25),
    "no lower": (0.8, math.inf),
    "higher": (1, math.inf),
    "far higher": (2, math.inf),
}
DIFFERENCES = {"lower": (-math.inf, 0), "alike": (-0.1, 0.1), "higher": (0, math.inf)}


@dataclass(frozen=True)
class Part:
    """That `first` is as `claimed` beside `second`. Both have one value for each run."""

    text: str
    first: pd.Series
    claimed: str
    second: pd.Series
    shares: bool = False

    def judge(self, risk):
        """Its row of the claim's table."""
        pairs = pd.concat([self.first, self.second], axis=1).to_numpy(float)
        pairs, back = (pairs, float) if self.shares else (np.log(pairs), math.exp)
        if len(pairs) < 2 or not np.isfinite(pairs).all():
            raise ValueError(f"{self.text!r} needs at least two runs, and both values of each.")
        differences = pairs[:, 0] - pairs[:, 1]
        mean = differences.mean()
        half = stats.t.isf(risk / 2, len(pairs) - 1) * stats.sem(differences)
        if self.shares:  # what never happened in n runs may still happen in a few of every n
            half = max(half, -math.log(risk / 2) / len(pairs))
        low, high = back(mean - half), back(min(mean + half, 700))
        return {
            "part": self.text,
            "claimed": self.claimed,
            "first": back(pairs[:, 0].mean()),
            "second": back(pairs[:, 1].mean()),
            "difference" if self.shares else "ratio": back(mean),
            "from": low,
            "to": high,
            "pairs": len(pairs),
            "verdict": place(low, high, *(DIFFERENCES if self.shares else RATIOS)[self.claimed]),
        }


def place(low, high, least, most):
    """The verdict on an interval that is claimed to lie strictly between `least` and `most`."""
    if least < low and high < most:
        return HOLDS
    return FAILS if high <= least or low >= most else UNDECIDED


def judge(parts):
    """The verdict on a claim, and the table of its parts."""
    parts = list(parts)
    table = pd.DataFrame([part.judge(RISK / len(parts)) for part in parts])
    verdicts = set(table["verdict"])
    return FAILS if FAILS in verdicts else UNDECIDED if UNDECIDED in verdicts else HOLDS, table


def rows_with(table, **where):
    """The rows in which each named column has the given value, or one of a list of them."""
    for column, wanted in where.items():
        wanted = wanted if isinstance(wanted, list) else [wanted]
        if missing := set(wanted) - set(table[column]):
            raise LookupError(f"There are no results for {column} {sorted(missing)}.")
        table = table[table[column].isin(wanted)]
    return table


def typical(table, measure, by="run", **where):
    """The geometric mean of a measure for each run, over the chosen rows."""
    rows = rows_with(table, **where)
    logs = rows.assign(log=np.log(rows[measure]))
    return np.exp(logs.groupby(by)["log"].agg(_mean))


def contrast(table, text, measure, first, claimed, second, by="run", **where):
    """The part that compares a measure between two variants, or two lists of them."""
    one, other = (typical(table, measure, by, variant=each, **where) for each in (first, second))
    return Part(text, one, claimed, other)


def contrast_shares(table, text, measure, first, claimed, second, **where):
    """The same for a measure that is 1 or 0."""
    one, other = (
        rows_with(table, variant=each, **where).groupby("run")[measure].agg(_mean)
        for each in (first, second)
    )
    return Part(text, one, claimed, other, shares=True)


def _mean(values):
    return values.mean(skipna=False)
