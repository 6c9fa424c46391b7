"""Paths through the space, on which the factors move one after another.

Position p of a path is the point at which its first p factors have moved. The results at two
positions differ by the joint effect of the factors between them, so one more evaluation splits a
group of factors in two.
"""

import math
import statistics
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space


class Job(NamedTuple):
    """An evaluation to make. Those of one path and one replication may share a seed."""

    path: "Path"
    position: int
    replication: int


@dataclass(eq=False)
class Path:
    """A way from `start` to `end`, both `(d,)` in the unit cube, and the results along it.

    Attributes:
        order: the coordinates that move, in their order.
        unseen: those of them that are inactive when they move, so that the path says nothing.
        probe: whether it holds the important factors at chosen values, and moves all others.
        values: the results by position and replication, NaN where one failed.
    """

    number: int
    start: np.ndarray
    end: np.ndarray
    order: list[int]
    probe: bool = False
    unseen: set[int] = field(default_factory=set)
    values: dict[int, dict[int, float]] = field(default_factory=dict)

    def point(self, position: int) -> np.ndarray:
        """The coordinates `(d,)` at a position."""
        point, moved = self.start.copy(), self.order[:position]
        point[moved] = self.end[moved]
        return point

    def cuts(self, groups: int) -> list[int]:
        """The positions that divide it into so many groups of about equal size."""
        return sorted({len(self.order) * at // groups for at in range(groups + 1)})

    def record(self, position: int, replication: int, value: float) -> None:
        """Keep a result."""
        self.values.setdefault(position, {})[replication] = value
        vars(self).pop("steps", None)

    @cached_property
    def steps(self) -> list["Step"]:
        """The steps between neighbouring positions that were evaluated."""
        return [Step(self, *ends) for ends in pairwise(sorted(self.values))]


class Step:
    """The move of a group of factors, from one position of a path to a later one.

    Attributes:
        changes: the change of the result in each replication that succeeded at both ends.
        change: their mean; 0 if there is none.
        deviation: their standard deviation; 0 if there are fewer than two.
        tries: the replications that were made at both ends, failed ones included.
    """

    def __init__(self, path: Path, first: int, last: int) -> None:
        self.path, self.first, self.last = path, first, last
        self.factors = path.order[first:last]
        before, after = path.values[first], path.values[last]
        changes = {at: after[at] - before[at] for at in before if at in after}
        self.changes = {at: each for at, each in changes.items() if math.isfinite(each)}
        self.tries = len(changes)
        self.change = statistics.fmean(self.changes.values() or [0.0])
        squares = math.hypot(*(each - self.change for each in self.changes.values()))
        self.deviation = squares / math.sqrt(max(len(self.changes) - 1, 1))

    @property
    def alone(self) -> bool:
        """Whether it moves a single factor."""
        return len(self.factors) == 1

    @property
    def stranded(self) -> bool:
        """Whether every evaluation at both of its ends has failed."""
        before, after = self.path.values[self.first], self.path.values[self.last]
        return all(map(math.isnan, [*before.values(), *after.values()]))

    def split(self) -> list[Job]:
        """The evaluation that halves the group."""
        return [Job(self.path, (self.first + self.last) // 2, min(self.changes, default=0))]

    def repeat(self) -> list[Job]:
        """The one or two evaluations that complete another replication."""
        ends = {end: self.path.values[end] for end in (self.first, self.last)}
        lacking = next(at for at in count() if any(at not in made for made in ends.values()))
        return [Job(self.path, end, lacking) for end, made in ends.items() if lacking not in made]


def rising_path(signs: np.ndarray) -> Path:
    """The path on which every factor raises the result, given their directions `(d,)`."""
    return Path(0, (signs < 0).astype(float), (signs > 0).astype(float), list(range(len(signs))))


def directed_probe(number: int, rising: Path, held: set[int], anchor: np.ndarray) -> Path:
    """The `rising` path in the reverse order, with the factors in `held` as in `anchor` `(d,)`."""
    start, order = anchor.copy(), [each for each in rising.order[::-1] if each not in held]
    start[order] = rising.start[order]
    return Path(number, start, rising.end, order, probe=True)


def random_path(
    number: int,
    space: Space,
    factors: list[int],
    random: np.random.Generator,
    short: bool,
    anchor: np.ndarray | None = None,
) -> Path:
    """A trajectory of Morris's method, on which `factors` move in a random order and direction.

    It goes from bound to bound, where a monotone effect stands out most from the noise. A `short`
    one goes about half as far between inner points, and sees effects that rise and fall again.
    With an `anchor` `(d,)` it is a probe from there to the farthest bounds.
    """

    def snapped(unit: np.ndarray) -> np.ndarray:
        return space.on_steps(as_float64(unit, "cpu")).numpy()

    inner = np.array(space.categorical) | short
    start, end = np.zeros((2, space.dimension))
    while (same := start == end).any():  # both may round to one value
        here = random.uniform(size=space.dimension)
        jump = np.where(
            space.categorical,
            random.uniform(size=len(here)),
            random.uniform(1 / 3, 2 / 3, len(here)),
        )
        start = np.where(same, snapped(np.where(inner, here, here.round())), start)
        end = np.where(same, snapped(np.where(inner, (here + jump) % 1, 1 - here.round())), end)
    if anchor is not None:
        other = np.where(end == anchor, start, end)
        start, end = anchor, np.where(space.categorical, other, snapped(1 - anchor.round()))
    path = Path(number, start, end, random.permutation(factors).tolist(), anchor is not None)
    if space.rules and factors:
        inactive = space.inactive(as_float64([path.point(at) for at in range(len(factors))], "cpu"))
        path.unseen = {factor for at, factor in enumerate(path.order) if inactive[at, factor]}
    return path
