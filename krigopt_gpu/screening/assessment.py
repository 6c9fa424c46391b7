"""What the steps so far show: the noise, each factor's effect, and which factors matter."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy import special

from krigopt_gpu.screening.paths import Path, Step

# The chance that any idle factor is called important, and that one factor's bound is too low.
_FALSE_ALARM, _MISS = 0.05, 0.025
# The default threshold, as a share of the largest effect. It is a hundredth of its variance.
_SHARE_OF_LARGEST = 0.1
# As a share of the largest result.
_ROUNDING = 1e-13
# Without directions an effect can cancel in a group, but seldom this often.
_LEAST_RANDOM_PATHS = 4
# The probes that every verdict of unimportant needs: at the highest result, and at the lowest.
EXTREMES = 2


class Assessment:
    """The evidence on `count` factors. With `directed`, all should raise the result.

    Attributes:
        threshold: the least effect that matters; if it is not given, 0 until one is found.
        important: the factors that clearly changed the result alone, by half of that or more.
        proofs: the steps on which they did.
        probes: those that held all of them. A probe that finds another has to be made again.
    """

    def __init__(
        self, paths: list[Path], count: int, directed: bool, noisy: bool, threshold: float | None
    ) -> None:
        self.steps = [step for path in paths for step in path.steps]
        self._count, self._directed, self._noisy = count, directed, noisy
        self._rounding, self._ties_count = _resolution(paths)
        self._noise, freedom = _noise(paths, self._ties_count) if noisy else (0.0, math.inf)
        self._clearly = -special.stdtrit(freedom, _FALSE_ALARM / 2 / count)
        self._arm = -special.stdtrit(freedom, _MISS)
        proven = [step for step in self.steps if step.alone and self._is_proven(step)]
        largest = max((abs(step.change) for step in proven), default=0.0)
        self.threshold = _SHARE_OF_LARGEST * largest if threshold is None else threshold
        self.proofs = [step for step in proven if self.is_large(step)]
        self.important = {step.factors[0] for step in self.proofs}
        self.probes = [
            path
            for path in paths
            if path.probe and path.steps and self.important.isdisjoint(path.order)
        ]

    def error(self, step: Step) -> float:
        """The standard error of a step's change; infinite if nothing is known."""
        if not step.changes:
            return math.inf
        if self._ties_count and not any(step.changes.values()):
            return self._rounding
        return max(self._noise, step.deviation) / math.sqrt(len(step.changes)) + self._rounding

    def score(self, step: Step) -> float:
        """The size of a step's change in standard errors."""
        return abs(step.change) / self.error(step) if step.change else 0.0

    def bound(self, step: Step) -> float:
        """The upper confidence bound of the size of a step's change."""
        return abs(step.change) + self._arm * self.error(step)

    def is_large(self, step: Step) -> bool:
        """Whether a step's change seems large enough to hold an important factor."""
        return abs(step.change) >= self.threshold / 2

    def may_clear(self, factors: list[int]) -> bool:
        """Whether the mean change of any of these factors is shown to be below the threshold."""
        return bool((self._mean_bounds[factors] < self.threshold).any())

    @cached_property
    def contradicted(self) -> list[int]:
        """The factors of the steps that clearly went against their directions."""
        wrong = [step for step in self._clear if self._directed and step.change < 0]
        return sorted({factor for step in wrong for factor in step.factors})

    @cached_property
    def effects(self) -> np.ndarray:
        """Each factor's mean absolute change `(d,)` where it moved alone; NaN if it never did."""
        sizes = [[abs(step.change) for step in steps if step.alone] for steps in self._by_factor]
        return np.array([sum(each) / len(each) if each else math.nan for each in sizes])

    @cached_property
    def bounds(self) -> np.ndarray:
        """An upper confidence bound `(d,)` of each factor's effect; infinite if there is none.

        A factor of a product or a bottleneck does nothing at most points, so that a small mean
        does not clear it. It must also be quiet at both extremes, and wherever else it moved.
        """
        extremes = self.probes[:EXTREMES]
        # The factor behind a change there may have partners, which look idle until it is held.
        steps = [step for path in extremes for step in path.steps]
        left = [self.bound(step) for step in steps if step in self._clear or step.stranded]
        finished = len(extremes) == EXTREMES and max(left, default=0.0) < self.threshold
        bounds = self._mean_bounds.copy()
        for factor, steps in enumerate(self._by_factor):
            there = [self.bound(step) for step in steps if step.path in extremes]
            if self._directed and len(there) == EXTREMES:
                bounds[factor] = 0.0  # the extremes need no random paths beside them
            if not finished and factor not in self.important:
                bounds[factor] = math.inf
            seen = [abs(step.change) for step in steps if step in self._clear]
            bounds[factor] = max([bounds[factor], *there, *seen])
        return bounds

    @cached_property
    def verdicts(self) -> list[str]:
        """For each factor "important", "unimportant" or "undecided"."""
        rest = ["unimportant" if bound < self.threshold else "undecided" for bound in self.bounds]
        return ["important" if at in self.important else each for at, each in enumerate(rest)]

    @property
    def hidden(self) -> bool:
        """Whether failures that no further evaluation gets around leave a factor undecided."""
        steps = [step for path in self.probes[:EXTREMES] for step in path.steps]
        lost = (s.tries > 1 and not s.changes and (s.alone or s.stranded) for s in steps)
        return self._directed and any(lost)

    @cached_property
    def _clear(self) -> set[Step]:
        """The steps whose change is large, and more than noise explains."""
        return {s for s in self.steps if self.is_large(s) and self.score(s) > self._clearly}

    @cached_property
    def _by_factor(self) -> list[list[Step]]:
        """The steps with results that tell of each factor, at most one per path."""
        found: list[list[Step]] = [[] for _ in range(self._count)]
        for step in self.steps:
            # Once one direction is wrong, others may be, and a quiet group proves nothing.
            if step.changes and (step.alone or not self.contradicted):
                known = set() if step.alone else self.important
                for factor in set(step.factors) - step.path.unseen - known:
                    found[factor].append(step)
        return found

    @cached_property
    def _mean_bounds(self) -> np.ndarray:
        """An upper confidence bound `(d,)` of each factor's mean change; infinite if none."""
        return np.array([self._mean_bound(*each) for each in enumerate(self._by_factor)])

    def _mean_bound(self, factor: int, steps: list[Step]) -> float:
        paths = sum(not step.path.probe for step in steps)
        if not steps or (paths < _LEAST_RANDOM_PATHS and factor not in self.important):
            return math.inf
        error = math.hypot(*map(self.error, steps))
        return (sum(abs(step.change) for step in steps) + self._arm * error) / len(steps)

    def _is_proven(self, step: Step) -> bool:
        return len(step.changes) > self._noisy and self.score(step) > self._clearly


def _resolution(paths: list[Path]) -> tuple[float, bool]:
    """The rounding error of the results, and whether two equal ones show that nothing changed.

    They do if results under different seeds never agree, unlike counts or rare events.
    """
    seeds = defaultdict(set)
    for path in paths:
        for made in path.values.values():
            for replication, value in made.items():
                if math.isfinite(value):
                    seeds[value].add((path.number, replication))
    largest = max(map(abs, seeds), default=0.0)
    repeated = len(set().union(*seeds.values())) > len(paths)
    return _ROUNDING * largest, repeated and all(len(each) == 1 for each in seeds.values())


def _noise(paths: list[Path], ties_count: bool) -> tuple[float, float]:
    """The pooled standard deviation of one change, and its degrees of freedom.

    From one replication to the next, the positions of a path shift by what the seeds have in
    common, and by noise with the variance of a change.
    """
    residuals, freedom, compared = [], 0, 0
    for path in paths:
        shifts = defaultdict(list)
        for made in path.values.values():
            for at, value in made.items():
                if math.isfinite(shift := value - made.get(at - 1, math.nan)):
                    shifts[at].append(shift)
        for row in shifts.values():
            # Groups that change nothing under a shared seed would hide the noise of the others.
            distinct = set(row) if ties_count else row
            mean = sum(distinct) / len(distinct)
            residuals += [each - mean for each in distinct]
            freedom, compared = freedom + len(distinct) - 1, compared + len(row) - 1
    if not compared:
        return math.inf, 1
    return math.hypot(*residuals) / math.sqrt(freedom or 1), freedom or compared
