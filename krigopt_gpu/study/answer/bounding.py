"""The search's headroom, held against what the run has measured."""

import math
from statistics import median

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.study.answer.measurements import Measurements
from krigopt_gpu.study.answer.record import Headroom, present

# Within this share of the usual distance from a natural bound, the optimum may lie right on it.
_NEAR_BOUND = 0.1


def checked_headroom(
    offered: Headroom, goal: Goal, measurements: Measurements, value: Estimate, success: bool
) -> tuple[float | None, str]:
    """The bound for an answer of this `value`, or None, and a sentence on it."""
    bound, why = offered
    if bound is not None:
        why = _objection(bound, goal, measurements, value, success)
    if why or bound is None:
        return None, why and f"The headroom is unknown: {why}."
    support = measurements.supports[goal.objective]
    end = support.greatest if goal.maximize else support.least
    if not bound > (distance := abs(value.mean - end)):
        return bound, ""
    usual = median(abs(present(e, goal.objective)[0] - end) for e in measurements.sites.values())
    furthest = abs((value.low if goal.maximize else value.high) - end)
    if distance < _NEAR_BOUND * usual or furthest > (1 + _NEAR_BOUND) * distance:
        distance = furthest
    remark = f"The headroom assumes that the objective cannot go beyond {number_text(end)}."
    return (distance, remark) if distance < bound else (bound, "")


def _objection(
    bound: float, goal: Goal, measurements: Measurements, value: Estimate, success: bool
) -> str:
    if not success:
        return "x may miss a limit"
    if value.high - value.low == math.inf:
        return "the results do not even show the value at x"
    best = value.high + bound if goal.maximize else value.low - bound
    if measurements.better_than(best, measurements.sites):
        return "the results at another point are better than the model allows"
    return ""
