"""What the results at one point show by themselves, without a model."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from krigopt_gpu.engine.formulas import operands
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import (
    NORMAL_QUANTILE,
    Estimate,
    Support,
    differ,
    from_differences,
    from_known_errors,
    from_known_pairs,
    from_replications,
    replications_to_clear,
)
from krigopt_gpu.methods.core.noise import shows_noise
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer import statistics
from krigopt_gpu.study.answer.estimates import task_of
from krigopt_gpu.study.answer.record import by_point, column, present, sem_column
from krigopt_gpu.study.answer.remarks import standing
from krigopt_gpu.study.answer.verdict import Gain
from krigopt_gpu.study.journal.ledger import Evaluation

UNKNOWN = Estimate(math.nan, math.nan, math.nan)

# An output that agrees in the repeats of fewer points may have a floor there, and noise elsewhere.
_ENOUGH_REPEATED = 3


class Measurements:
    """Reads the kind of each output from all `results`, and gives intervals that fit it.

    Attributes:
        sites: the results by their point.
    """

    def __init__(
        self, space: Space, goal: Goal, results: Sequence[Evaluation], noisy: bool
    ) -> None:
        self._space, self._goal, self._results, self._noisy = space, goal, results, noisy
        self.sites = by_point(results)

    @cached_property
    def supports(self) -> dict[str, Support]:
        """The values that each output can take, the objective first."""
        return {name: self._supports[name] for name in self._names if name not in self._goal.hidden}

    def estimates(self, there: Sequence[Evaluation], looks: int = 1) -> dict[str, Estimate]:
        """Each output's mean and interval at one point. Limited ones allow for so many `looks`."""
        limits = self._goal.limits
        return {n: self.estimate(there, n, looks if n in limits else 1) for n in self.supports}

    def estimate(
        self, there: Sequence[Evaluation], name: str, looks: int = 1, wary: bool = False
    ) -> Estimate:
        """The mean and interval of one output. Results with the same seed and value count once."""
        if self._goal.is_composite(name):
            return self._composite(there, name, looks).estimate() if there else UNKNOWN
        distinct = {
            each.point.id if each.seed is None else (each.seed, each.outputs[name]): each
            for each in there
            if each.outputs.get(name) is not None
        }
        if not (values := present(results := [*distinct.values()], name)):
            return UNKNOWN
        if self.is_exact(name):
            return Estimate(values[0], values[0], values[0])
        support, estimated = self.supports[name], len(self._sems[name]) > 1 and len(values) == 1
        known = from_known_errors(np.array(values), sem_column(results, name), estimated, looks)
        if known:
            return support.confine(known)
        wary = wary or name in self._goal.limits
        return from_replications(values, support, wary=wary, looks=looks)

    def better_than(self, value: float, among: Iterable[tuple[float, ...]]) -> list[Evaluation]:
        """The results at the best of those sites that are shown to beat `value` within the limits.

        It allows for a look at every site, and is empty if there is none.
        """
        goal, looks, best = self._goal, len(self.sites), []
        for there in map(self.sites.__getitem__, among):
            values = goal.sign * column(there, goal.objective)
            if not there[0].point.feasible or values.mean() >= goal.sign * value:
                continue
            outputs = {name: self.estimate(there, name, looks, wary=True) for name in goal.names}
            worst = outputs[goal.objective].low if goal.maximize else outputs[goal.objective].high
            met = all(standing(goal, name, outputs[name]) == "met" for name in goal.limits)
            if met and goal.sign * worst < goal.sign * value:
                value, best = worst, there
        return best

    def gain(
        self, there: Sequence[Evaluation], at_start: Sequence[Evaluation], looks: int
    ) -> Gain | None:
        """The improvement from the replications `at_start` to those `there` with the same seeds."""
        name, by_seed = self._goal.objective, {each.point.seed: each for each in there}
        before = [each for each in at_start if each.point.seed in by_seed]
        after = [by_seed[each.point.seed] for each in before]
        if self._goal.is_composite(name):
            return self._composite_gain(before, after, there, looks) if len(before) > 1 else None
        gains = self._goal.sign * (column(before, name) - column(after, name))
        if len(gains) < 2:
            return None
        sems = np.hypot(sem_column(before, name), sem_column(after, name))
        support = self.supports[name].paired(gains.tolist(), present(after, name))
        known = from_known_pairs(gains, sems, looks)
        estimate = known or from_differences(gains.tolist(), support, looks)
        needed = replications_to_clear(estimate.mean, float(gains.std(ddof=1)), support)
        return Gain(estimate, needed, self.estimates(at_start))

    def exact_gain(self, best: Evaluation, start: list[float] | None) -> Gain | None:
        """The improvement of an exact objective from the `start`, if that has a result."""
        at_start = self.sites.get(tuple(start or ()), [])[:1]
        if not at_start or not at_start[0].point.feasible:
            return None
        before, after = column([*at_start, best], self._goal.objective).tolist()
        saved = self._goal.sign * (before - after)
        return Gain(Estimate(saved, saved, saved), 0, self.estimates(at_start))

    def is_exact(self, name: str) -> bool:
        """Whether one result tells an output's mean."""
        return not self._supports[name].jump or not (self._noisy or self._varies(name))

    def _composite(self, there: Sequence[Evaluation], name: str, looks: int) -> statistics.Doubtful:
        goal = self._goal
        there = [*{e.point.id if e.seed is None else (e.seed,): e for e in there}.values()]
        if name not in goal.statistics:
            residuals = np.array([goal.observations.residuals(each.outputs) for each in there])
            found = statistics.of_misfit(residuals, looks)
            return found if self._noisy else found._replace(doubts=[])
        parts = [each.part for each in goal.statistics[name].statistics]
        supports = {
            part: Support() if self.is_exact(part) else self._supports[part] for part in parts
        }
        samples = {part: column(there, part) for part in parts}
        return statistics.of_formula(goal.statistics[name], samples, supports, looks)

    def _composite_gain(
        self,
        before: list[Evaluation],
        after: list[Evaluation],
        there: Sequence[Evaluation],
        looks: int,
    ) -> Gain:
        """Pairs suit means. A tail needs all replications, and few of them show its correlation."""
        goal, name, paired = self._goal, self._goal.objective, {each.point.id for each in after}
        share = 1.0
        if name in goal.statistics and not goal.statistics[name].has_only_means:
            share, after = 0.5, after + [each for each in there if each.point.id not in paired]
        old, new = (self._composite(each, name, looks) for each in (before, after))
        estimate = (new.less(old, share) if goal.maximize else old.less(new, share)).estimate()
        arm = estimate.mean - estimate.low
        deviation = arm * math.sqrt(len(before)) / NORMAL_QUANTILE if arm < math.inf else math.nan
        needed = replications_to_clear(estimate.mean, deviation, Support())
        return Gain(estimate, needed, self.estimates(before))

    @cached_property
    def _names(self) -> list[str]:
        """The names of all outputs, apart from the entries of a calibration's vectors."""
        found = dict.fromkeys(chain(self._goal.parts, *(each.outputs for each in self._results)))
        entries = self._goal.observations.of_vectors - set(self._goal.parts)
        return list(dict.fromkeys([*self._goal.names, *(n for n in found if n not in entries)]))

    @cached_property
    def _supports(self) -> dict[str, Support]:
        return {name: self._support(name) for name in self._names}

    def _support(self, name: str) -> Support:
        if name not in self._goal.statistics and self._goal.is_composite(name):
            return Support(least=0.0, jump=math.inf if self._noisy else 0.0)
        samples = [present(there, name) for there in self.sites.values()]
        support = Support.of(samples, self._sems[name])
        if own := self._goal.statistics.get(name):
            # Working values stray beyond the bounds of what they stand for.
            ends = Support()[:2]
            if own.is_bare:
                kind, part, _ = own.statistics[0]
                ends = (0.0, math.inf) if kind == "sd" else self._support(part)[:2]
            return Support(*ends, jump=support.jump)
        if support.jump or not self._noisy:
            return support
        few = sum(len(each) > 1 for each in samples) < _ENOUGH_REPEATED
        noisy = any(map(self._varies, operands(name))) or (few and self._shows_noise(name))
        return Support.of(samples, noisy=True) if noisy else support

    @cached_property
    def _sems(self) -> dict[str, set[float]]:
        return {n: {each.sems[n] for each in self._results if n in each.sems} for n in self._names}

    def _varies(self, name: str) -> bool:
        samples = (present(there, name) for there in self.sites.values() if len(there) > 1)
        return any(self._sems.get(name, ())) or any(differ(each) for each in samples if each)

    def _shows_noise(self, name: str) -> bool:
        if all(part in self._space.variables for part in operands(name) or [name]):
            return False
        firsts = (there[0] for there in self.sites.values())
        known = [each for each in firsts if each.outputs.get(name) is not None]
        return shows_noise(task_of(self._space, Goal(name, False, {}), known))
