"""The automated response surface method, after Box and Wilson (1951) and Müller (2010)."""

import math
from dataclasses import dataclass

import numpy as np

from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.methods.core.options import check_kind, refuse_categories
from krigopt_gpu.methods.core.replicating import select_alone
from krigopt_gpu.methods.core.stepwise import CONVERGED, SMALLEST_STEP, Leg, Run, RunByRun, Walk
from krigopt_gpu.methods.local.base import (
    MOST_REPLICATIONS,
    neighbours,
    repaired,
    step_sizes,
    working_start,
)
from krigopt_gpu.methods.local.rsm_box import AXIAL, Box, Fit, Observations
from krigopt_gpu.selection.procedure import Procedure

# With more variables a composite design has over 500 points, and planes are more economical.
_MOST_FOR_QUADRATICS = 17
_LONGEST_LINE = 50


@dataclass(frozen=True)
class RSM(RunByRun):
    """The response surface method: steepest descent on local polynomial models.

    The first phase fits planes to factorial designs in a box, and searches along their gradient.
    When that fails, the second fits quadratics to central composite designs and tries their minima.

    Args:
        width: the box's first half-width, as a share of each variable's range.
        replications: under noise, the first evaluations of (the incumbent, a design point).
            Both double when noise, not lack of fit, has made a second-order step fail.
        planes: how many first-order steps must fail before the second phase begins.
        zigzag: a first-order step also counts as failed if it ends within so many half-widths
            of where the step before it began. 0 turns this check off.
        selection: under noise, a procedure of `ko.selection` that decides the line search's
            comparisons in place of plain means.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> method = ko.methods.RSM(width=0.1)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=60, method=method, seed=0).x.round(1)
        array([1., 1.])
    """

    width: float = 0.2
    replications: tuple[int, int] = (3, 1)
    planes: int = 1
    zigzag: float = 0.5
    selection: Procedure | None = None

    def __post_init__(self) -> None:
        check_number("width", self.width, SMALLEST_STEP, 0.5)
        if not isinstance(self.replications, tuple | list) or len(self.replications) != 2:
            raise TypeError(
                "replications must be a pair for (the incumbent, a design point), such as (3, 1), "
                f"not {self.replications!r}."
            )
        pair = [check_count("replications", n, 1, MOST_REPLICATIONS) for n in self.replications]
        object.__setattr__(self, "replications", tuple(pair))
        check_count("planes", self.planes, 0)
        check_number("zigzag", self.zigzag, 0)
        check_kind("selection", self.selection, Procedure | None, "ISS(0.5)")

    def walk(self, run: Run) -> Walk:
        refuse_categories(self, run.task.space)
        start, value = yield from working_start(run, run.incumbent)
        descent = _Descent(self, run, start, leads=True)
        descent.observations.add(descent.point, value)
        yield from descent.go(math.inf)
        return CONVERGED

    def descend(self, run: Run, start: np.ndarray, evaluations: float) -> Leg[np.ndarray]:
        """Run a local search from `start` `(d,)` for another method; the run's incumbent stays.

        It ends on convergence, or with the step that uses up `evaluations`.
        """
        descent = _Descent(self, run, start, leads=False)
        yield from descent.go(evaluations)
        return descent.point


class _Descent:
    """The state of one RSM search. If it `leads`, its current point is the run's incumbent."""

    def __init__(self, options: RSM, run: Run, start: np.ndarray, leads: bool) -> None:
        self.options, self.run, self.leads = options, run, leads
        self.observations = Observations(run)
        self.spacing = step_sizes(run.task.space)
        self.point = repaired(run, start)
        self.before_last: np.ndarray | None = None
        self.width, self.effort, self.failures = float(options.width), 1, 0

    def go(self, evaluations: float) -> Leg[None]:
        """Take steps until the box has vanished and no neighbouring value is better."""
        while self.observations.spent < evaluations:
            if self.width > SMALLEST_STEP and (box := self._box()).free.any():
                second = self.failures >= self.options.planes
                quadratic = second and box.free.sum() <= _MOST_FOR_QUADRATICS
                yield from self._second_order(box) if quadratic else self._first_order(box)
            elif not (yield from self._scan_neighbours()):
                return

    def _box(self) -> Box:
        """The next box. An integer spans whole steps; without noise it is fixed far below one."""
        stepped = self.spacing > 0
        steps = np.round(self.width / np.where(stepped, self.spacing, 1)).clip(1)
        held = (self.width < self.spacing / 4) & (not self.run.task.noisy) & (self.failures > 0)
        half_widths = np.where(stepped, (steps * self.spacing).clip(0, 0.5), self.width)
        return Box(self.run, self.point, np.where(held, 0.0, half_widths))

    def _first_order(self, box: Box) -> Leg[None]:
        design, fit = yield from self._experiment(box, 1)
        if fit is not None:
            yield from self._line_search(box, box.steepest(fit.surface))
        self._take_best(design)
        earlier, self.before_last = self.before_last, box.point
        back = earlier is not None and (
            np.abs(box.code(self.point) - box.code(earlier)).max() < self.options.zigzag
        )
        if back or np.array_equal(self.point, box.point):
            self.failures, self.before_last = self.failures + 1, None
            # The first composite design keeps the box, and so reuses the factorial's corners.
            if self.failures != self.options.planes:
                self._refine(box, fit if self.failures > self.options.planes else None)

    def _second_order(self, box: Box) -> Leg[None]:
        design, fit = yield from self._experiment(box, 2)
        if fit is not None:
            step = box.lowest(fit.surface)
            if np.abs(step).max() >= 1:
                yield from self._line_search(box, step)
            else:
                yield from self._try_minimum(box.place(step), fit.noise)
        self._take_best(design)
        moved = np.abs(box.code(self.point)).max()
        if moved >= 2:
            self.width = min(2 * self.width, self.options.width)
        elif moved < 1 - 1e-9:
            self.failures += 1
            self._refine(box, fit)

    def _experiment(self, box: Box, order: int) -> Leg[tuple[np.ndarray, Fit | None]]:
        points = design = box.design(order)
        yield from self.observations.measure(box.point[None], self._replications)
        yield from self.observations.measure(design, self.effort * self.options.replications[1])
        if self.run.task.noisy and order == 2:
            known = self.observations.points()
            points = np.concatenate([design, known[np.abs(box.code(known)).max(1) <= AXIAL]])
        return design, box.fit(self.observations, np.concatenate([box.point[None], points]), order)

    def _line_search(self, box: Box, step: np.ndarray) -> Leg[None]:
        """Repeat a coded step until it brings no improvement."""
        for length in range(1, _LONGEST_LINE + 1):
            trial = box.place(length * step)
            if np.array_equal(trial, self.point) or not (yield from self._beats_point(trial)):
                return
            self._move(trial)

    def _beats_point(self, trial: np.ndarray) -> Leg[bool]:
        pair = np.stack([self.point, trial])
        if self.options.selection is not None and self.run.task.noisy:
            best, _ = yield from select_alone(self.run, self.options.selection, pair, 1)
            self.observations.spent += self.options.selection.first_stage
            return bool(best[0])
        yield from self.observations.measure(pair, self._replications)
        return self.observations.mean(trial) < self.observations.mean(self.point)

    def _try_minimum(self, trial: np.ndarray, noise: float) -> Leg[None]:
        """Accept the fitted minimum unless it is significantly worse, as the fit has more data."""
        count = self._replications
        yield from self.observations.measure(trial[None], count)
        doubt = 2 * noise * math.sqrt(2 / count)
        if self.observations.mean(trial) < self.observations.mean(self.point) + doubt:
            self._move(trial)

    def _take_best(self, points: np.ndarray) -> None:
        """Move to a better design point, if its value is exact or the current one has failed."""
        mean = self.observations.mean
        if not self.run.task.noisy or mean(self.point) == math.inf:
            self._move(min([self.point, *points], key=mean))

    def _refine(self, box: Box, fit: Fit | None) -> None:
        """Halve the box, or double the replications if the fit is adequate or the box minimal."""
        smallest = self.run.task.noisy and (box.half_widths <= self.spacing).all()
        # A run that is out of budget goes on beside the others, and must not swell their requests.
        affordable = self.effort < min(MOST_REPLICATIONS, int(self.run.task.room[self.run.index]))
        if fit is not None and (fit.adequate or smallest) and affordable:
            self.effort *= 2
        else:
            self.width /= 2

    def _scan_neighbours(self) -> Leg[bool]:
        """Try the next value of each integer, and begin again from there if one is better."""
        before, around = self.point, neighbours(self.run, self.point)
        yield from self.observations.measure(around, 1)
        self._take_best(around)
        self.width = float(self.spacing.max()) / 2
        return not np.array_equal(self.point, before)

    @property
    def _replications(self) -> int:
        """The replications of the current point, and of one that may replace it."""
        return self.effort * self.options.replications[0]

    def _move(self, point: np.ndarray) -> None:
        self.point = point
        if self.leads:
            self.run.incumbent = point
