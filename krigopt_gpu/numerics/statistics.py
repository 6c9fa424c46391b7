"""The statistics that a goal can take over replications. It needs no torch."""

import functools
from typing import NamedTuple

import numpy as np

WITH_LEVEL = ("quantile", "cvar")


class Statistic(NamedTuple):
    """The "mean", "sd", "quantile" or "cvar" of a *part*: a number that each replication gives.

    A probability is the mean of a part that is 0 or 1.
    """

    kind: str
    part: str
    level: float = 0.0

    @property
    def tail(self) -> float:
        """The share of the replications on which it rests."""
        if self.kind == "quantile":
            return min(self.level, 1 - self.level)
        return 1 - self.level

    def of(self, values: np.ndarray) -> float:
        """Its value on a sample `(n,)`."""
        if self.kind == "sd":
            return float(values.std(ddof=len(values) > 1))
        ordered = np.sort(values)
        return float(ordered[0] + (ordered - ordered[0]) @ self.weights(len(values)))

    def weights(self, count: int) -> np.ndarray:
        """The weights `(count,)` of a sample's sorted values, for any kind but "sd"."""
        return _weights(self.kind, self.level, count)


@functools.lru_cache(maxsize=256)
def _weights(kind: str, level: float, count: int) -> np.ndarray:
    ranks = np.arange(1, count + 1)
    if kind == "quantile":  # as often above the true one as below (Hyndman and Fan, 1996, type 8)
        position = np.clip((count + 1 / 3) * level + 1 / 3, 1, count)
        return np.maximum(1 - np.abs(ranks - position), 0.0)
    return np.clip(ranks - count * level, 0.0, 1.0) / (count * (1 - level))
