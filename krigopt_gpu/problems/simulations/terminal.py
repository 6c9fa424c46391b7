"""Two freight terminals that choose how often to maintain their forklifts. Times are in minutes."""

import bisect
import math

import numpy as np
from torch import Tensor

from krigopt_gpu.problems.problem import Arguments
from krigopt_gpu.problems.simulations.replications import enough_events, replicate_on_host

DAY = 24 * 60
HORIZON = 100 * DAY
RAMPS = 5
# The means of exponential times.
TRUCK_GAPS = (24, 19)
WALK, UNLOADING, CLEANING = 2.4, 36, 12
REPAIR, MAINTENANCE = 6 * DAY, 1 * DAY
LIFE, LIFE_DEVIATION = 30 * DAY, 5 * DAY


def problem() -> Arguments:
    """The problem of choosing the maintenance intervals; its optimum is unknown."""
    space = {"interval1": (10, 40), "interval2": (10, 40)}
    return {"fun": throughput, "space": space, "maximize": True}


def throughput(x: Tensor, seed: Tensor) -> Tensor:
    """Trucks per minute `(m,)` in one replication of each pair of intervals in days `(m, 2)`."""
    return replicate_on_host(_throughput, x, seed)


def _throughput(random: np.random.Generator, *intervals: float) -> float:
    if not min(intervals) > 0:
        raise ValueError(f"Maintenance intervals must be positive, not {list(intervals)}.")
    terminals = zip(random.spawn(len(TRUCK_GAPS)), TRUCK_GAPS, intervals, strict=True)
    return sum(_trucks(own, gap, DAY * days) for own, gap, days in terminals) / HORIZON


class _Forklift:
    """A forklift that fails or is maintained, whichever is due first. Both renew it."""

    def __init__(self, random: np.random.Generator, interval: float) -> None:
        self._random, self._interval = random, interval
        self._free = self._due = self._outage = 0.0
        self._renew(0.0)

    def unload(self, now: float, work: float) -> float:
        """When work that could begin `now` is done. Only a failure interrupts it."""
        while self._due <= now or (self._fails and self._due < now + work):
            work -= max(self._due - now, 0.0)
            back = max(self._due, self._free) + self._outage
            now = max(now, back)
            self._renew(back)
        self._free = now + work
        return self._free

    def _renew(self, now: float) -> None:
        life = max(self._random.normal(LIFE, LIFE_DEVIATION), 0.0)
        self._fails = life < self._interval
        self._free, self._due = now, now + min(life, self._interval)
        self._outage = self._random.exponential(REPAIR if self._fails else MAINTENANCE)
        if now > HORIZON:
            self._due = math.inf


def _trucks(random: np.random.Generator, gap: float, interval: float) -> int:
    """The trucks that one terminal finishes."""
    count = enough_events(HORIZON / gap)
    arrivals = [*random.exponential(gap, count).cumsum().tolist(), math.inf]
    times = random.exponential([WALK, WALK, UNLOADING, CLEANING], (count, 4)).T.tolist()
    forklift = _Forklift(random, interval)
    now, arrived, at_ramps, finished = 0.0, 0, 0, 0
    for back, there, unloading, cleaning in zip(*times, strict=True):
        if not at_ramps:
            now = max(now + back, arrivals[arrived]) + there
        now = forklift.unload(now, unloading) + cleaning
        if now > HORIZON:
            break
        before, arrived = arrived, bisect.bisect(arrivals, now, arrived)
        at_ramps, finished = min(RAMPS, at_ramps + arrived - before) - 1, finished + 1
    return finished
