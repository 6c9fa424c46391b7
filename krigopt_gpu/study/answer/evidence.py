"""From a study's evaluations to its verdict: which point, how good it is, and what to say.

Results at the answer itself are *measurements*. They outrank what a model expects there, and
nothing else can show that a limit is met.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigopt_gpu.intervals import Estimate, replications_to_clear
from krigopt_gpu.methods.core.noise import shows_noise
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.released.pickling import fields_of
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer import calibration, front, remarks
from krigopt_gpu.study.answer.accuracy import exploration_verdict
from krigopt_gpu.study.answer.bounding import checked_headroom
from krigopt_gpu.study.answer.confirmed import Confirmed, confirmed
from krigopt_gpu.study.answer.estimates import task_of, with_working_values
from krigopt_gpu.study.answer.measurements import UNKNOWN, Measurements
from krigopt_gpu.study.answer.output_model import OutputModel
from krigopt_gpu.study.answer.predictions import Predictions
from krigopt_gpu.study.answer.record import (
    MOST_MODEL_POINTS,
    Headroom,
    Record,
    by_point,
    column,
    nearest_results,
    present,
    repeats,
    spaced_results,
)
from krigopt_gpu.study.answer.verdict import Gain, Verdict
from krigopt_gpu.study.journal.ledger import Evaluation

# With fewer points there, co-Kriging cannot tell how the last level follows the cheap ones.
_LEAST_AT_LAST_LEVEL = 4
# Beyond so many replications, a point tells its own noise better than a model does.
_ENOUGH_FOR_NOISE = 8
# A point is judged by its mean plus this share of its interval's arm, on the side that is worse.
_CAUTION = 0.4


@dataclass(frozen=True)
class Evidence(Record):
    """A record with the unit cube of its space, from which every statement follows."""

    space: Space

    @classmethod
    def of(cls, record: Record) -> "Evidence":
        """The same facts, ready to be judged."""
        space = record.space if isinstance(record.space, Space) else Space(record.space.argument)
        evaluations = with_working_values(space, record.goal, record.evaluations)
        return replace(cls(**fields_of(record)), space=space, evaluations=evaluations)

    def verdict(self) -> Verdict:
        """Choose the answer. That needs no model if the objective is exact, or was confirmed."""
        if not self._feasible:
            return Verdict(None, UNKNOWN, False, remarks.on_nothing(self), bool(self.noisy), {})
        if self.noisy is None:
            verdict = replace(self, noisy=self._may_be_noisy()).verdict()
            if verdict.noisy or repeats(self.successes()):
                return verdict
            return replace(verdict, remark=f"{verdict.remark} {remarks.TAKEN_AS_EXACT}")
        if self.exploring is not None:
            return exploration_verdict(self)
        if self.goal.others:
            return self._with_front()
        return self._under_noise() if self.noisy else self._best_seen()

    @cached_property
    def predictions(self) -> Predictions:
        """The models of all results, earlier ones with gaps included."""
        results = [
            e for e in self.evaluations if self.goal.succeeded(e.outputs) or e.has_gaps(self.goal)
        ]
        return Predictions(self, self.space, results, self.measurements)

    def needed(self, x: list[float], name: str, distance: float) -> float:
        """The replications at `x` that would probably set an output's mean apart from a bound.

        The mean seems to lie at `distance` from it. It is NaN if the noise there is unknown.
        """
        values = present(self.measurements.sites.get(tuple(x), ()), name)
        if len(values) > _ENOUGH_FOR_NOISE or (len(values) > 1 and not self._models):
            deviation = float(np.std(values, ddof=1))
        elif self._models:
            prediction = self._models[name].predict(np.array([x]))
            deviation = math.sqrt(prediction.noise[0]) if prediction.arm[0] < math.inf else math.nan
        else:
            return math.nan
        count = replications_to_clear(distance, deviation, self.measurements.supports[name])
        return max(count, remarks.for_an_interval(self.goal, name))

    def at_start(self) -> dict[str, Estimate]:
        """The outputs at x0: by its fresh replications if it has several, else by all results."""
        fresh = self._good(each for each in self._fresh if each.point.x == self.start)
        there = self.measurements.sites.get(tuple(self.start or ()), [])
        return self.measurements.estimates(fresh if len(fresh) > 1 else there)

    def fit_at(self, x: list[float]) -> np.ndarray:
        """The observed entries' means and intervals `(m, 3)` at the answer `x` of a calibration."""
        there = [each for each in self.confirmed() if each.point.x == x]
        there = there if len(there) > 1 else self.measurements.sites.get(tuple(x), [])
        if len(there) > 1 or (there and not self.noisy):
            return calibration.measured_entries(self.goal, there)
        return self.predictions.observed(np.array([x]))[0]

    def confirmed(self) -> list[Evaluation]:
        """The fresh replications that count for the answer; none while a round is under way."""
        return self._good(self._confirmed.replications)

    @cached_property
    def measurements(self) -> Measurements:
        results = self.at_last_level(self.successes())
        return Measurements(self.space, self.goal, results, self.noisy is not False)

    @cached_property
    def _feasible(self) -> list[Evaluation]:
        return [each for each in self.at_last_level(self.successes()) if each.point.feasible]

    @cached_property
    def _fresh(self) -> list[Evaluation]:
        """The confirmation's replications in the order of their ids, if all are finished."""
        ids = set(self.confirming)
        fresh = [each for each in self.evaluations if each.point.id in ids]
        return sorted(fresh, key=lambda each: each.point.id) if len(fresh) == len(ids) else []

    @cached_property
    def _confirmed(self) -> Confirmed:
        return confirmed(self.goal, self._fresh)

    def _may_be_noisy(self) -> bool:
        """Whether the results show noise, or could not show it because all have one seed."""
        results = self.successes()
        seeds = {each.seed for each in results}
        one_seed = len(results) > 1 and len(seeds) == 1 and None not in seeds
        return one_seed or shows_noise(task_of(self.space, self.goal, results))

    def _best_seen(self) -> Verdict:
        best = self._best()
        gain = self.measurements.exact_gain(best, self.start)
        there = self.measurements.sites[tuple(best.point.x)]
        outputs = self.measurements.estimates(sorted(there, key=lambda each: each is not best))
        remark = "The value is the best observed."
        return self._judge(best.point.x, outputs, remark, gain=gain)

    def _under_noise(self) -> Verdict:
        (there, candidates, why), good = self._confirmed, self.confirmed()
        if len(good) < 2:
            verdict = self._predicted()
            if there and not good:
                remark = f"All {len(there)} fresh replications at x failed. {verdict.remark}"
                return replace(verdict, success=False, remark=remark)
            return verdict
        remark = f"The value and its 95 % interval are from {len(good)} fresh replications at x."
        if failed := len(there) - len(good):
            remark += f" {failed} more failed, so they hold only for runs that succeed."
        x, looks = good[0].point.x, max(self.confirmations, 1)
        at_start = self._good(each for each in self._fresh if each.point.x == self.start)
        outputs = self.measurements.estimates(good, candidates * looks)
        gain = self.measurements.gain(good, at_start, looks)
        verdict = self._judge(x, outputs, f"{remark} {why}".strip(), gain=gain)
        return self._from_better_row(verdict) or verdict

    def _from_better_row(self, verdict: Verdict) -> Verdict | None:
        """The verdict for a table's row whose results clearly beat the search's answer, if any."""
        measurements, (_, low, high) = self.measurements, verdict.estimate
        rows = by_point(
            e for e in self._feasible if e.point.seed is None and e.point.x != verdict.x
        )
        if not (there := measurements.better_than(high if self.goal.maximize else low, rows)):
            return None
        remark = (
            f"x is a row of the data, whose {len(there)} results are clearly better than the fresh "
            "ones at the search's choice. The value and its 95 % interval are from those, not "
            "confirmed."
        )
        outputs, name = measurements.estimates(there, len(measurements.sites)), self.goal.objective
        outputs[name] = measurements.estimate(there, name, len(measurements.sites))
        return self._judge(there[0].point.x, outputs, remark)

    def _predicted(self) -> Verdict:
        """The verdict without a confirmation. The point was chosen by the results that it has."""
        x, objective = self._expected_best(), self.goal.objective
        there, looks = self.measurements.sites.get(tuple(x), []), len(self.measurements.sites)
        own = self.measurements.estimates(there, looks)
        own[objective] = self.measurements.estimate(there, objective, looks)
        offered = self._headroom_at(x)
        if not self._models:
            remark = "The value is the mean observed at x, not confirmed"
            return self._judge(x, own, f"{remark}: too few points for a model.", offered=offered)
        outputs = own | {
            name: _outranking(own[name], model.estimates(np.array([x]))[0])
            for name, model in self._models.items()
        }
        measured = outputs[objective] is own[objective]
        source = "from the results at x" if measured else "the model's prediction"
        remark = f"The value and its 95 % interval are {source}, not confirmed."
        return self._judge(x, outputs, remark, own=own, offered=offered)

    def _headroom_at(self, x: list[float]) -> Headroom:
        """The search's headroom, plus how much worse `x` may be than the search's own answer."""
        if self.headroom.bound is None or self.answer in (None, x):
            return self.headroom
        if not self._models:
            return Headroom(None, "too few points have been tried")
        means, arms, *_ = self._models[self.goal.objective].predict(np.array([x, self.answer]))
        behind = self.goal.sign * (means[0] - means[1]) + _CAUTION * arms[0]
        return Headroom(self.headroom.bound + max(float(behind), 0.0))

    def _expected_best(self) -> list[float]:
        """The search's answer; but an untried one only if the models put it ahead of all rows."""
        rows, utility = [list(x) for x in by_point(self._feasible)], self.goal.utility()
        if self.answer in rows and not (self.goal.limits and self._models):
            return self.answer
        if not self._models:
            return self._best().point.x
        centre = np.array(self._centre)
        rows = sorted(rows, key=lambda x: float(np.abs(x - centre).sum()))[:MOST_MODEL_POINTS]
        points = rows if self.answer is None else [self.answer, *rows]
        predictions = [self._models[name].predict(np.array(points)) for name in self.goal.names]
        means, arms = np.transpose([each[:2] for each in predictions], (1, 2, 0))
        arms = _CAUTION * np.nan_to_num(arms, posinf=0.0)
        sides = as_float64(np.array([means + arms, means - arms]) * self.goal.signs)
        return points[int(utility.best_row(utility.worse(*sides)))]

    def _with_front(self) -> Verdict:
        """The verdict on several objectives, whose answer is a balanced point of the front."""
        goal, fresh = self.goal, by_point(self._good(self._fresh))
        sites = fresh or by_point(self._feasible)
        models = self._models if self.noisy else {}
        candidates = front.trade_offs(goal, sites, self.measurements, models, bool(fresh))
        found = front.pareto_front(goal, candidates)
        if self.noisy and not fresh:
            found = front.well_spread(goal, found)
        if found:
            safe = [e for e in found if not remarks.missed_limits(goal, e.outputs, _CAUTION)]
            x, outputs = front.balanced(goal, safe or found)
        else:
            means = [[each.outputs[name].mean for name in goal.names] for each in candidates]
            x, outputs = candidates[self._choose(np.array(means))]
        own = self.measurements.estimates(sites[tuple(x)], len(sites))
        source = front.on_source(fresh, bool(models)) if self.noisy else front.OBSERVED
        remark = f"{front.on_front(found)} {source}"
        verdict = self._judge(x, own | outputs, remark, own=own)
        return replace(verdict, front=found)

    @cached_property
    def _centre(self) -> list[float]:
        return self.answer or self._best().point.x

    @cached_property
    def _models(self) -> dict[str, OutputModel]:
        """The models near the answer, or along a front, by output; empty with too few points."""
        results = self.successes()
        if self.goal.others:
            fresh = {each.point.id for each in self._fresh}
            near = spaced_results([each for each in results if each.point.id not in fresh])
        else:
            near = nearest_results(results, self.space.to_unit(as_float64(self._centre)).numpy())
        points, last = len(by_point(near)), len(by_point(self.at_last_level(near)))
        if points < self.space.dimension + 2 or last < min(points, _LEAST_AT_LAST_LEVEL):
            return {}
        whole, names = len(near) == len(results), dict.fromkeys(self.goal.names)
        return {name: self.predictions.noisy_model(name, None if whole else near) for name in names}

    def _best(self) -> Evaluation:
        outputs = np.column_stack([column(self._feasible, name) for name in self.goal.names])
        return self._feasible[self._choose(outputs)]

    def _choose(self, outputs: np.ndarray) -> int:
        """The best row of `outputs` `(m, outputs)` among those that come closest to the limits."""
        return int(self.goal.utility().best_row(as_float64(outputs * self.goal.signs)))

    def _judge(
        self,
        x: list[float],
        outputs: dict[str, Estimate],
        remark: str,
        *,
        own: dict[str, Estimate] | None = None,
        gain: Gain | None = None,
        offered: Headroom | None = None,
    ) -> Verdict:
        """The verdict for `x`: a success unless an output's estimate lies outside its limit.

        Where a model has a part in the `outputs`, those that were measured are its `own`. Such an
        `x` was chosen for seeming to meet the limits, so it takes a margin to be a success.
        """
        goal, noisy = self.goal, bool(self.noisy)
        unmeasured, needed = [], {}
        for name in goal.limits:
            standing = remarks.standing(goal, name, outputs[name])
            if own is not None and remarks.standing(goal, name, own[name]) != standing:
                unmeasured.append(name)
            if standing == "not shown" or name in unmeasured:
                distance = min(abs(end - outputs[name].mean) for end in goal.ends(name))
                needed[name] = self.needed(x, name, distance)
        results = self.at_last_level(self.successes())
        said = [remark, *remarks.on_constancy(goal, results)]
        said += remarks.on_statistics(goal, outputs, noisy and not repeats(results))
        said += remarks.on_limits(goal, outputs, needed, results)
        if goal.observed:
            said += calibration.on_undetermined(self.space, goal, results, x, noisy)
        saved = gain and gain.estimate
        if x == self.start and not goal.others:
            saved = Estimate(0.0, 0.0, 0.0)
            said.append("The answer is x0 itself.")
        elif self.start is not None and not goal.others:
            said.append(remarks.on_gain(goal, gain, noisy))
        success = not remarks.missed_limits(goal, outputs, 0.0 if own is None else _CAUTION)
        success &= not any(math.isnan(outputs[name].mean) for name in goal.statistics)
        value, offered = outputs[goal.objective], offered or self.headroom
        headroom, why = checked_headroom(offered, goal, self.measurements, value, success)
        said += [why, *remarks.on_missing(goal, self.evaluations), *remarks.on_levels(self)]
        remark = " ".join(filter(None, said))
        verdict = Verdict(x, value, success, remark, noisy, outputs, saved, headroom)
        return replace(verdict, unmeasured=tuple(unmeasured))


def _outranking(measured: Estimate, expected: Estimate) -> Estimate:
    """What was `measured`, if it is more precise than what a model `expected`, or refutes that."""
    narrower = measured.high - measured.low <= expected.high - expected.low
    refutes = measured.low > expected.mean or measured.high < expected.mean
    return measured if narrower or refutes else expected
