"""The response surface method's region of interest: its designs, observations and polynomial."""

import math
from dataclasses import dataclass

import numpy as np

from krigopt_gpu.designs.factorial import composite, fraction
from krigopt_gpu.designs.optimal import exchange, model_matrix
from krigopt_gpu.methods.core.stepwise import Leg, Run
from krigopt_gpu.methods.local.base import repaired, shifted
from krigopt_gpu.models.polynomial.quadratic import Quadratic, lack_of_fit
from krigopt_gpu.numerics.tensors import as_float64

AXIAL = math.sqrt(2)
_MISFIT_RISK = 0.05


class Observations:
    """The results of one descent by point, so that replications accumulate.

    Attributes:
        spent: how many evaluations it has asked for.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.spent = 0
        self._values: dict[bytes, list[float]] = {}

    def measure(self, points: np.ndarray, replications: int) -> Leg[None]:
        """Bring each of `points` `(m, d)` up to so many results; to one if it is exact."""
        count = replications if self.run.task.noisy else 1
        distinct = {point.tobytes(): point for point in points}
        due = [key for key in distinct for _ in range(count - len(self._values.get(key, ())))]
        if due:
            self.spent += len(due)
            values = yield np.array([distinct[key] for key in due])
            for key, value in zip(due, values, strict=True):
                self.add(distinct[key], value)

    def add(self, point: np.ndarray, value: float) -> None:
        """Record one result."""
        self._values.setdefault(point.tobytes(), []).append(float(value))

    def results(self, point: np.ndarray) -> list[float]:
        """The results at a point, without failures."""
        return [value for value in self._values.get(point.tobytes(), ()) if value < math.inf]

    def mean(self, point: np.ndarray) -> float:
        """The mean at a point; infinite if it has no result."""
        results = self.results(point)
        return sum(value / len(results) for value in results) if results else math.inf

    def points(self) -> np.ndarray:
        """Every point measured, `(n, d)`."""
        return np.frombuffer(b"".join(self._values)).reshape(len(self._values), -1)


@dataclass(frozen=True)
class Fit:
    """A polynomial in coded units whose origin is the box's point.

    Attributes:
        noise: the standard deviation of replications; 0 if there are none.
        adequate: whether there is pure error, and the lack-of-fit test does not reject.
    """

    surface: Quadratic
    noise: float
    adequate: bool


@dataclass(frozen=True)
class Box:
    """The region of interest: `half_widths` `(d,)` around `point` `(d,)`. A width of 0 is fixed."""

    run: Run
    point: np.ndarray
    half_widths: np.ndarray

    @property
    def free(self) -> np.ndarray:
        """Which variables move, `(d,)`. Coded units leave out the others."""
        return self.half_widths > 0

    def code(self, points: np.ndarray) -> np.ndarray:
        """Points `(..., d)` as half-widths away from the box's point, `(..., k)`."""
        return (points - self.point)[..., self.free] / self.half_widths[self.free]

    def place(self, coded: np.ndarray) -> np.ndarray:
        """The feasible points `(..., d)` for `coded` `(..., k)`."""
        return repaired(self.run, self._decode(coded))

    def design(self, order: int) -> np.ndarray:
        """A factorial or a central composite design `(n, d)`, moved inside the bounds.

        Where constraints cut off some of its points, an exchange design stands in for it.
        """
        count, space = int(self.free.sum()), self.run.task.space
        middle = self.code(self.point.clip(self.half_widths, 1 - self.half_widths))
        coded = middle + (fraction(count, 3) if order == 1 else composite(count, AXIAL, 1))
        points = self.place(coded)
        if not space.constrained:
            return points
        if space.feasible(space.snap(as_float64(self._decode(coded), space.device))).all():
            return points
        drawn = middle + self.run.random.uniform(-1, 1, (2 * len(coded), count))
        candidates = np.concatenate([points, self.place(drawn)])
        terms = model_matrix(self.code(candidates), order)
        return candidates[exchange(terms, len(coded), self.run.random)]

    def fit(self, observations: Observations, points: np.ndarray, order: int) -> Fit | None:
        """Least squares on all results at `points` `(n, d)`; None if they show no difference."""
        found = {point.tobytes(): (point, observations.results(point)) for point in points}
        sites = [(point, results) for point, results in found.values() if results]
        values = np.array([value for _, results in sites for value in results])
        if len(sites) < 2 or values.min() == values.max():
            return None
        # Scaled first, since a penalty may be as large as a float can be.
        scale = float(np.abs(values).max())
        values = values / scale - values[0] / scale
        rows = np.repeat(np.arange(len(sites)), [len(results) for _, results in sites])
        terms = model_matrix(self.code(np.array([point for point, _ in sites])), order)[rows]
        coefficients, _, rank, _ = np.linalg.lstsq(terms, values, rcond=1e-7)
        test = lack_of_fit(rows, values, terms @ coefficients, int(rank))
        noise = scale * math.sqrt(test.pure_error / max(1, test.pure_degrees))
        surface = Quadratic.from_coefficients(coefficients, int(self.free.sum()))
        return Fit(surface, noise, noise > 0 and not test.p_value < _MISFIT_RISK)

    def steepest(self, surface: Quadratic) -> np.ndarray:
        """The steepest descent step -b / max|b| in coded units `(k,)`, projected on the bounds."""
        slope = np.where(self._blocked(surface), 0.0, surface.slope)
        return -slope / (np.abs(slope).max() or 1.0)

    def lowest(self, surface: Quadratic) -> np.ndarray:
        """The step `(k,)` to where a quadratic is lowest in the sphere through the corners."""
        moving, step = ~self._blocked(surface), np.zeros_like(surface.slope)
        if moving.any():
            part = Quadratic(surface.slope[moving], surface.curvature[np.ix_(moving, moving)])
            step[moving] = part.lowest_in_ball(math.sqrt(len(step)))
        # Rounding and repair can spoil that step, so shorter and steeper ones compete with it.
        shares = 0.5 ** np.arange(6)[:, None]
        steps = np.concatenate([shares * step, shares * self.steepest(surface)])
        steps = self.code(self.place(steps))
        return steps[surface(steps).argmin()]

    def _decode(self, coded: np.ndarray) -> np.ndarray:
        offsets = np.zeros((*coded.shape[:-1], len(self.point)))
        offsets[..., self.free] = coded * self.half_widths[self.free]
        return shifted(self.point, offsets)

    def _blocked(self, surface: Quadratic) -> np.ndarray:
        """Which variables `(k,)` stand at the bound towards which the surface falls."""
        space, ends = self.run.task.space, np.array([[0.0], [1.0]])
        if any(space.value_counts):
            corners = as_float64(ends.repeat(space.dimension, 1), space.device)
            ends = space.snap(corners).cpu().numpy()
        at_low, at_high = (np.abs(self.point - ends) < 1e-12)[:, self.free]
        return np.where(surface.slope > 0, at_low, at_high)
