"""From a study's evaluations to its verdict: which point, how good it is, and what to say."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigopt_gpu.engine.tally import Tally
from krigopt_gpu.intervals import Estimate, Support, from_differences, from_replications
from krigopt_gpu.methods.core.noise import shows_noise
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.released.pickling import fields_of
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer import front, remarks
from krigopt_gpu.study.answer.estimates import (
    fit_model,
    from_known_errors,
    from_known_pairs,
    from_prediction,
    task_of,
)
from krigopt_gpu.study.answer.record import Record, column, sem_column
from krigopt_gpu.study.answer.verdict import TradeOff, Verdict
from krigopt_gpu.study.journal.ledger import Evaluation

# The model behind an interval sees this many distinct points, the nearest to the answer.
_MOST_NEIGHBOURS = 500
# With fewer points there, co-Kriging cannot tell how the last level follows the cheap ones.
_LEAST_AT_LAST_LEVEL = 4
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Evidence(Record):
    """A record with the unit cube of its space, from which the answer and its interval follow."""

    space: Space

    @classmethod
    def of(cls, record: Record) -> "Evidence":
        """The same facts, ready to be judged."""
        space = record.space if isinstance(record.space, Space) else Space(record.space.argument)
        return replace(cls(**fields_of(record)), space=space)

    def verdict(self) -> Verdict:
        """Choose the answer. That needs no model if the objective is exact, or was confirmed."""
        successes = self.successes()
        feasible = [each for each in self.at_last_level(successes) if each.point.feasible]
        if not feasible:
            why = [*remarks.on_missing(self.goal, self.evaluations)]
            remark = " ".join([self._why_nothing(bool(successes), bool(why)), *why])
            return Verdict(None, _UNKNOWN, False, remark, bool(self.noisy), outputs={})
        if self.noisy is None:
            return replace(
                self, noisy=shows_noise(task_of(self.space, self.goal, successes))
            ).verdict()
        if self.goal.others:
            return self._with_front(successes, feasible)
        return self._under_noise(successes, feasible) if self.noisy else self._best_seen(feasible)

    def _suffice(self, numbers: np.ndarray) -> bool:
        """Whether these are enough points for a model."""
        return len(np.unique(numbers, axis=0)) >= self.space.dimension + 2

    def _under_noise(self, successes: list[Evaluation], feasible: list[Evaluation]) -> Verdict:
        ids = set(self.confirming)
        fresh = [each for each in self.evaluations if each.point.id in ids]
        fresh.sort(key=lambda each: each.point.id)
        there, why = self._standing(fresh) if fresh and len(fresh) == len(ids) else ([], "")
        good = self._good(there)
        if len(good) >= 2:
            return self._confirmed(fresh, there, why)
        verdict = self._predicted(successes, feasible)
        if there and not good:
            remark = f"All {len(there)} fresh replications at x failed. {verdict.remark}"
            return replace(verdict, success=False, remark=remark)
        return verdict

    def _with_front(self, successes: list[Evaluation], feasible: list[Evaluation]) -> Verdict:
        """The verdict on several objectives, whose answer is a balanced point of the front."""
        goal = self.goal
        candidates, sites, remark = self._trade_offs(feasible)
        found = front.pareto_front(goal, candidates)
        if self.noisy and sites is None:
            found = front.thinned(goal, found)
        if found:
            x, outputs = front.balanced(goal, found)
        else:
            means = [[each.outputs[name].mean for name in goal.names] for each in candidates]
            x, outputs = candidates[self._choose(np.array(means))]
        there = (sites or _by_point(feasible))[tuple(x)]
        remark = " ".join([*front.on_front(goal, found, successes), remark])
        verdict = replace(self, start=None)._judge(x, self._estimates(there) | outputs, remark)
        return replace(verdict, front=found)

    def _trade_offs(
        self, feasible: list[Evaluation]
    ) -> tuple[list[TradeOff], dict[tuple[float, ...], list[Evaluation]] | None, str]:
        """The candidates for the front, any fresh replications at each, and a remark on them."""
        goal, ids, sites = self.goal, set(self.confirming), [*_by_point(feasible).values()]
        if not self.noisy:
            return front.observed(goal, sites, None), None, "The values are those observed."
        fresh = _by_point(each for each in feasible if each.point.id in ids)
        if sum(each.point.id in ids for each in self.evaluations) < len(ids):
            fresh = {}
        earlier = [each for each in feasible if not fresh or each.point.id not in ids]
        remark, sites = "The values and their 95 % intervals are", [*fresh.values()] or sites
        replications = f"{sum(map(len, sites))} fresh replications at {len(sites)} points"
        if not self._suffice(np.array([each.point.x for each in earlier])):
            source = (
                f"from {replications}" if fresh else "not confirmed: too few points for a model"
            )
            return front.observed(goal, sites, self._supports), fresh or None, f"{remark} {source}."
        found = front.estimated(self.space, goal, earlier, sites, self._supports, fresh=bool(fresh))
        if fresh:
            return found, fresh, f"{remark} from the model and {replications}."
        return found, None, f"{remark} the model's predictions, not confirmed."

    def _standing(self, fresh: list[Evaluation]) -> tuple[list[Evaluation], str]:
        """The replications that count for the answer, and why it is not the search's first choice.

        Those that a point had as a rival chose it, so they count only if it has no others.
        """
        points: dict[tuple[float, ...], int] = {}
        seeds: dict[int | None, int] = {}
        number = [points.setdefault(tuple(each.point.x), len(points)) for each in fresh]
        partner = [seeds.setdefault(each.point.seed, at) for at, each in enumerate(fresh)]
        values = as_float64([[self.goal.row(each.outputs) for each in fresh]])
        values = values.where(values.isfinite().all(-1, keepdim=True), math.nan)
        point, first = as_float64([[number], [partner]]).long()
        tally = Tally(values, point, first, self.goal.utility())
        chosen = int(tally.answer())
        there = [at for at in range(len(fresh)) if number[at] == chosen]
        own = [at for at in there if partner[at] == at]
        why = remarks.on_succession(float(tally.chance[0, 0]), len(own) < len(there))
        return [fresh[at] for at in (own if len(own) > 1 else there)], why * (chosen > 0)

    def _why_nothing(self, any_success: bool, incomplete: bool) -> str:
        if any_success and not self.at_last_level(self.successes()):
            return "No evaluation at the last level of fidelity has succeeded."
        if any_success:
            return "No successful evaluation lies inside the space and meets the constraints."
        if not self.evaluations:
            return "No evaluation has finished."
        count, error = len(self.evaluations), self.evaluations[-1].error
        if incomplete:
            last = f" The last: {error}" if error else ""
            return f"None of the {count} evaluations gave all limited outputs.{last}"
        error = error or "The result was None, NaN or infinite."
        return f"All {count} evaluations failed. The last: {error}"

    def _best(self, feasible: list[Evaluation]) -> Evaluation:
        outputs = np.column_stack([column(feasible, name) for name in self.goal.names])
        return feasible[self._choose(outputs)]

    def _best_seen(self, feasible: list[Evaluation]) -> Verdict:
        best = self._best(feasible)
        outputs, remark = self._estimates([best]), "The value is the best observed."
        at_start = [each for each in feasible if each.point.x == self.start][:1]
        gain = None
        if at_start:
            saved = self.goal.row(at_start[0].outputs)[0] - self.goal.row(best.outputs)[0]
            gain = Estimate(saved, saved, saved)
        return self._judge(best.point.x, outputs, remark, gain, at_start)

    @cached_property
    def _supports(self) -> dict[str, Support]:
        """The values that each output can take, the objective first."""
        successes = self.at_last_level(self.successes())
        names = dict.fromkeys([*self.goal.names, *(n for e in successes for n in e.outputs)])
        sites = _by_point(successes).values()
        return {name: Support.of(remarks.present(there, name) for there in sites) for name in names}

    def _estimates(self, there: list[Evaluation]) -> dict[str, Estimate]:
        """Each output's mean and interval, from evaluations at one point."""
        estimates = {}
        for name, support in self._supports.items():
            if not (values := remarks.present(there, name)):
                estimates[name] = _UNKNOWN
            elif self.noisy:
                sems = sem_column([e for e in there if e.outputs.get(name) is not None], name)
                known, wary = from_known_errors(np.array(values), sems), name in self.goal.limits
                estimates[name] = (
                    support.confine(known)
                    if known
                    else from_replications(values, support, wary=wary)
                )
            else:
                estimates[name] = Estimate(values[0], values[0], values[0])
        return estimates

    def _confirmed(self, fresh: list[Evaluation], there: list[Evaluation], why: str) -> Verdict:
        good, x = self._good(there), there[0].point.x
        remark = f"The value and its 95 % interval are from {len(good)} fresh replications at x."
        if failed := len(there) - len(good):
            remark += f" {failed} more failed, so they hold only for runs that succeed."
        remark = f"{remark} {why}".strip()
        at_start = self._good(each for each in fresh if each.point.x == self.start)
        return self._judge(x, self._estimates(good), remark, self._gain(good, at_start), at_start)

    def _gain(self, there: list[Evaluation], at_start: list[Evaluation]) -> Estimate | None:
        """The improvement from the replications `at_start` to those `there` with their seeds."""
        name, by_seed = self.goal.objective, {each.point.seed: each for each in there}
        before = [each for each in at_start if each.point.seed in by_seed]
        if len(before) < 2:
            return None
        after = [by_seed[each.point.seed] for each in before]
        gains = self.goal.sign * (column(before, name) - column(after, name))
        sems = np.hypot(sem_column(before, name), sem_column(after, name))
        known = from_known_pairs(gains, sems)
        return known or from_differences(gains.tolist(), self._supports[name])

    def _predicted(self, successes: list[Evaluation], feasible: list[Evaluation]) -> Verdict:
        centre = self.answer or self._best(feasible).point.x
        near = self._neighbours(successes, centre)
        numbers, last = np.array([each.point.x for each in near]), self.at_last_level(near)
        unlinked = len(last) < len(near) and len(_by_point(last)) < _LEAST_AT_LAST_LEVEL
        if unlinked or not self._suffice(numbers):
            return self._observed(feasible, centre)
        candidates = np.array([centre])
        if self.answer is None:
            candidates = np.unique([each.point.x for each in last if each.point.feasible], axis=0)
        models = [
            fit_model(self.space, numbers, column(near, n), True, sem_column(near, n))
            for n in self.goal.names
        ]
        means, deviations = np.transpose([model.predict(candidates) for model in models], (1, 2, 0))
        best = self._choose(means)
        x = candidates[best].tolist()
        estimates = self._estimates([each for each in feasible if each.point.x == x])
        columns = (self.goal.names, means[best].tolist(), deviations[best].tolist())
        for name, mean, deviation in zip(*columns, strict=True):
            estimates[name] = from_prediction(mean, deviation, len(near), self._supports[name])
        remark = "The value and its 95 % interval are the model's prediction, not confirmed."
        return self._judge(x, estimates, remark)

    def _observed(self, feasible: list[Evaluation], x: list[float]) -> Verdict:
        if not any(each.point.x == x for each in feasible):
            x = self._best(feasible).point.x
        there = [each for each in feasible if each.point.x == x]
        remark = "The value is the mean observed at x, not confirmed: too few points for a model."
        return self._judge(x, self._estimates(there), remark)

    def _neighbours(self, successes: list[Evaluation], centre: list[float]) -> list[Evaluation]:
        unit = np.array([each.point.unit for each in successes])
        distances = ((unit - self.space.to_unit(as_float64(centre)).numpy()) ** 2).sum(1)
        reach = np.unique(distances)[:_MOST_NEIGHBOURS][-1]
        return [each for each, near in zip(successes, distances <= reach, strict=True) if near]

    def _choose(self, outputs: np.ndarray) -> int:
        """The best row of `outputs` `(m, outputs)` among those that come closest to the limits."""
        return int(self.goal.utility().best_row(as_float64(outputs * self.goal.signs)))

    def _judge(
        self,
        x: list[float],
        outputs: dict[str, Estimate],
        remark: str,
        gain: Estimate | None = None,
        at_start: Sequence[Evaluation] = (),
    ) -> Verdict:
        """The verdict for `x`: a success unless an output's estimate lies outside its limit."""
        goal, noisy = self.goal, bool(self.noisy)
        said = [remark, *remarks.on_limits(goal, outputs, self.successes())]
        if x == self.start:
            gain = Estimate(0.0, 0.0, 0.0)
            said.append("The answer is x0 itself.")
        elif self.start is not None:
            misses = bool(at_start and remarks.missed_limits(goal, self._estimates([*at_start])))
            said.append(remarks.on_gain(gain, misses, noisy))
        said += [*remarks.on_missing(goal, self.evaluations), *remarks.on_levels(self)]
        remark = " ".join(filter(None, said))
        success = not remarks.missed_limits(goal, outputs)
        estimate = outputs[goal.objective]
        return Verdict(x, estimate, success, remark, noisy, outputs, gain, self.headroom)


def _by_point(evaluations: Iterable[Evaluation]) -> dict[tuple[float, ...], list[Evaluation]]:
    sites = defaultdict(list)
    for each in evaluations:
        sites[tuple(each.point.x)].append(each)
    return sites
