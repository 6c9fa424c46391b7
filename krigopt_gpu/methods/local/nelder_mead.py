"""Nelder and Mead's (1965) simplex method, and Schmied's (2009) variant with random segments."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from krigopt_gpu.checks import check_number
from krigopt_gpu.methods.core.options import check_counts, check_kind, refuse_categories
from krigopt_gpu.methods.core.stepwise import CONVERGED, SMALLEST_STEP, Leg, Run, RunByRun, Walk
from krigopt_gpu.methods.local.base import (
    MOST_REPLICATIONS,
    neighbours,
    repaired,
    step_sizes,
    working_start,
)
from krigopt_gpu.methods.local.simplex import Measure, Simplex, Vertex

# Barton and Ivey (1996): under noise a shrink is often a mistake, so it should be a small one.
_NOISY_SHRINK = 0.9
_MARGIN = 0.01


@dataclass(frozen=True)
class NelderMead(RunByRun):
    """The Nelder-Mead simplex method, with restarts and with replications under noise.

    A simplex can collapse away from any minimum. So the method converges only when a new simplex
    at the best point comes back to it, and no neighbouring value of an integer is better.

    Args:
        size: the edges of the start simplex, as a share of each variable's range.
        reflection: how far the worst vertex is mirrored, above 0 and at most 1.
        expansion: how much further a reflection that gave a new best is carried, above 1.
        contraction: how far a poor reflection is taken back, between 0 and 1.
        shrink: what is left of the edges when nothing helped, between 0 and 1. For None these
            three are 2, 0.5 and 0.5 up to four variables, and beyond that those of Gao and Han
            (2012) for half the dimension.
        replications: under noise, the evaluations of a vertex at first. Each shrink adds as many
            again, and measures every vertex afresh.
        jitter: the start moves at random by up to this share of each range.
        reset: after so many iterations a new simplex is built at the best point; None for never. It
            has the first size, so too few iterations stall the search.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> method = ko.methods.NelderMead(size=0.1)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=100, method=method, seed=0).x.round(1)
        array([1., 1.])
    """

    size: float = 0.25
    reflection: float = 1.0
    expansion: float | None = None
    contraction: float | None = None
    shrink: float | None = None
    replications: int = 2
    jitter: float = 0.0
    reset: int | None = None

    def __post_init__(self) -> None:
        check_number("size", self.size, SMALLEST_STEP, 1)
        check_number("reflection", self.reflection, SMALLEST_STEP, 1)
        if self.expansion is not None:
            check_number("expansion", self.expansion, 1, strict=True)
        for name in ("contraction", "shrink"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, 1, strict=True)
        check_counts(self, "replications", most=MOST_REPLICATIONS)
        check_number("jitter", self.jitter, 0, 1)
        check_counts(self, "reset")

    def walk(self, run: Run) -> Walk:
        refuse_categories(self, run.task.space)
        start, means = run.incumbent, _SampleMeans(run, self.replications)
        if self.jitter:
            start = (start + self.jitter * run.random.uniform(-1, 1, len(start))).clip(0, 1)
        start, value = yield from working_start(run, start)
        while True:
            simplex, collapsed = yield from self._descend(run, means, start)
            end = repaired(run, _mirrored(simplex.points[0]))
            gained = simplex.values[0] < value and np.abs(end - start).max() > 100 * SMALLEST_STEP
            start, value = end, simplex.values[0]
            if collapsed and not gained and not run.task.noisy:
                around = neighbours(run, end)
                values = yield around
                if not values.min() < values[0]:
                    return CONVERGED
                start, value = around[values.argmin()], values.min()

    def _segment(
        self, run: Run, measure: Measure, a: np.ndarray, b: np.ndarray, bar: float, lowest: float
    ) -> Leg[list[Vertex]]:
        """Further candidates between `a` and `b`. The plain method has none."""
        yield from ()
        return []

    def _descend(
        self, run: Run, means: "_SampleMeans", start: np.ndarray
    ) -> Leg[tuple[Simplex, bool]]:
        """Iterate from a new simplex until it has collapsed (True) or is due for a reset."""
        dimension = max(2, len(start) / 2)
        points = self._first_points(run, start)
        simplex = Simplex(
            points,
            (yield from means(points)),
            self.reflection,
            self.expansion or 1 + 2 / dimension,
            self.contraction or 0.75 - 1 / (2 * dimension),
        )
        segment = functools.partial(self._segment, run, means)
        for _ in itertools.count() if self.reset is None else range(self.reset):
            points = _mirrored(simplex.points)
            if simplex.values[0] < np.inf:
                run.incumbent = points[0]
            if _coincide(points) or _coincide(repaired(run, points)):
                return simplex, True
            if (yield from simplex.replace_worst(means, segment)):
                continue
            if run.task.noisy:
                means.count = min(means.count + self.replications, MOST_REPLICATIONS)
                simplex.values[0] = (yield from means(simplex.points[:1]))[0]
            usual = _NOISY_SHRINK if run.task.noisy else 1 - 1 / dimension
            yield from simplex.shrink(means, self.shrink or usual)
        return simplex, False

    def _first_points(self, run: Run, start: np.ndarray) -> np.ndarray:
        """The start and a step along each axis, backwards if need be. Integers always move."""
        edges = np.maximum(self.size, step_sizes(run.task.space))
        edges = np.where((start + edges > 1) & (start > 0.5), -edges, edges)
        return np.concatenate([start[None], start + np.diag(edges)])


@dataclass(frozen=True)
class NelderMeadNeumann(NelderMead):
    """Nelder-Mead that also samples each move's segment, by von Neumann's acceptance-rejection.

    The long, random moves let runs from one start end in different minima. A draw of value y is
    accepted with probability (bar - y) / (bar - floor), `bar` being the value it has to beat.

    Args:
        size: the edges of the start simplex, as a share of each variable's range.
        reflection, expansion, contraction, shrink: the coefficients of the simplex's moves.
        replications, jitter, reset: as for `NelderMead`.
        draws: the most points drawn on a segment.
        hits: sampling a segment ends once so many draws are accepted.
        floor: the value below which every draw is accepted. None takes the simplex's lowest, so
            that the objective's offset and scale do not matter. The published rule has 0.
        turn: whether each new simplex points in a random direction, and not along the axes.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> method = ko.methods.NelderMeadNeumann(draws=5, hits=2)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=200, method=method, seed=0).x.round(1)
        array([1., 1.])
    """

    size: float = 0.4
    expansion: float | None = 6.0
    contraction: float | None = 0.5
    shrink: float | None = 0.5
    draws: int = 20
    hits: int = 11
    floor: float | None = None
    turn: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_counts(self, "draws", least=0, most=100_000)
        check_counts(self, "hits")
        if self.floor is not None:
            check_number("floor", self.floor)
        check_kind("turn", self.turn, bool, "True")

    def _first_points(self, run: Run, start: np.ndarray) -> np.ndarray:
        points = super()._first_points(run, start)
        if self.turn:
            # With these signs, the factor is uniform among all rotations and reflections.
            axes, triangle = np.linalg.qr(run.random.normal(size=(len(start), len(start))))
            points[1:] = start + (axes * np.sign(triangle.diagonal())) @ (points[1:] - start)
        return points

    def _segment(
        self, run: Run, measure: Measure, a: np.ndarray, b: np.ndarray, bar: float, lowest: float
    ) -> Leg[list[Vertex]]:
        """The accepted draws between `a` and `b`."""
        floor = min(lowest, bar) if self.floor is None else self.floor
        accepted: list[Vertex] = []
        left = self.draws
        # Each round draws as many points at once as drawing one by one is sure to reach.
        while count := min(left, self.hits - len(accepted)):
            shares, chances = run.random.random((2, count))
            points = a + shares[:, None] * (b - a)
            values = yield from measure(points)
            hit = (values < floor) | (values < chances * floor + (1 - chances) * bar)
            accepted += zip(points[hit], values[hit], strict=True)
            left -= count
        return accepted


@dataclass
class _SampleMeans:
    """Evaluates vertices by the mean of `count` replications; infinite where all failed."""

    run: Run
    count: int

    def __call__(self, points: np.ndarray) -> Leg[np.ndarray]:
        if not self.run.task.noisy:
            return (yield _mirrored(points)).copy()
        values = (yield _mirrored(points).repeat(self.count, 0)).reshape(len(points), self.count)
        done = np.isfinite(values)
        means = (np.where(done, values, 0.0) / done.sum(1, keepdims=True).clip(1)).sum(1)
        return np.where(done.any(1), means, np.inf)


def _mirrored(points: np.ndarray) -> np.ndarray:
    """Map vertices `(..., d)` into the unit cube: clipped within a margin, mirrored beyond it.

    Clipping, rounding or repairing the vertices themselves would make the simplex degenerate. The
    margin lets a minimum on a bound be found exactly.
    """
    if points.min() >= 0 and points.max() <= 1:
        return points.copy()
    span = 1 + 2 * _MARGIN
    mirrored = np.abs((points + _MARGIN + span) % (2 * span) - span) - _MARGIN
    return np.where((points < 0) | (points > 1), mirrored.clip(0.0, 1.0), points)


def _coincide(points: np.ndarray) -> bool:
    return bool(np.abs(points - points[0]).max() < SMALLEST_STEP)
