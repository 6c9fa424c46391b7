"""A verdict's numbers as the lines of text that print, notebooks and reports show."""

import math
from collections.abc import Sequence
from typing import Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.number_texts import magnitude, number_text, rounded_text
from krigopt_gpu.space.variables import Categorical, Variable
from krigopt_gpu.study.answer.remarks import standing
from krigopt_gpu.study.answer.verdict import TradeOff

# Ends that differ by less than this share of their size do so only by rounding.
_ROUNDING = 1e-11


def setting_text(variable: Variable, number: float, digits: int = 6) -> str:
    """A variable's value. A continuous one has more `digits` if its range is narrow."""
    value = variable.value(number)
    if isinstance(variable, Categorical):
        return number_text(value, 12) if isinstance(value, float) else str(value)
    if variable.value_count:
        return number_text(value, 15)
    narrowness = magnitude(max(abs(value) / (variable.high - variable.low), 1))
    return number_text(value, min(digits + narrowness, 15))


def point_text(x: Any) -> str:
    """A user's point on one line."""
    if isinstance(x, dict):
        return ", ".join(f"{name} = {_short(value)}" for name, value in x.items())
    return "None" if x is None else f"[{', '.join(map(_short, x.tolist()))}]"


def has_width(estimate: Estimate) -> bool:
    """Whether the ends of its interval differ by more than rounding."""
    return not math.isclose(estimate.low, estimate.high, rel_tol=_ROUNDING)


def estimate_texts(estimate: Estimate, marks: Sequence[float] = ()) -> tuple[str, str]:
    """The mean and the interval, with as many digits as that justifies.

    Rounding leaves each number on its side of 0, and of the `marks`.
    """
    mean, low, high = estimate
    if not has_width(estimate):
        is_near = any(number_text(mean) == number_text(mark) for mark in marks)
        return number_text(mean, 12 if is_near else 6), "no width"
    if not math.isfinite(high - low + mean):
        ends = [f"{way} {number_text(e, 4)}" for way, e in (("above", low), ("below", high))]
        known = [text for text, end in zip(ends, (low, high), strict=True) if math.isfinite(end)]
        return number_text(mean, 4), "".join(known) or "unknown"
    texts = [rounded_text(each, high - low, (0, *marks)) for each in estimate]
    return texts[0], f"{texts[1]} to {texts[2]}"


def estimate_text(estimate: Estimate, marks: Sequence[float] = ()) -> str:
    """The mean, followed by its interval unless it is exact."""
    if math.isnan(estimate.mean):
        return "unknown"
    mean, interval = estimate_texts(estimate, marks)
    if not has_width(estimate):
        return mean
    return f"{mean} ({'interval ' * (interval == 'unknown')}{interval})"


def output_text(goal: Goal, name: str, estimate: Estimate) -> str:
    """`estimate_text` with the digits that it takes to compare an output with any limit."""
    return estimate_text(estimate, goal.limits.get(name, ()))


def outputs_text(goal: Goal, outputs: dict[str, Estimate], unmeasured: Sequence[str]) -> str:
    """A line for each output but a lone objective, and for that too if it has a limit."""
    lines = []
    for name, estimate in outputs.items():
        line = f"{_printable(name)} = {output_text(goal, name, estimate)}"
        if name in goal.limits:
            verdict = standing(goal, name, estimate, unmeasured)
            lines.append(f"{line}; {goal.describe_limit(name)}: {verdict}")
        elif name != goal.objective or goal.others:
            lines.append(line)
    return "\n".join(lines)


def front_text(goal: Goal, front: list[TradeOff]) -> str:
    """How far each objective ranges along a front."""
    lines = [f"{len(front)} point{'s' * (len(front) != 1)}"]
    for name in goal.objectives if len(front) > 1 else ():
        means = [each.outputs[name].mean for each in front]
        least, most = min(means), max(means)
        digits = next((n for n in (4, 8, 11) if number_text(least, n) != number_text(most, n)), 0)
        span = f"from {number_text(least, digits)} to {number_text(most, digits)}"
        lines.append(f"{_printable(name)} {span if digits else f'= {number_text(least)}'}")
    return "\n".join(lines)


def headroom_text(headroom: float | None) -> str:
    """What is left to gain, or why that is not known."""
    if headroom is None:
        return "unknown; there is no model that can tell"
    return f"at most {number_text(headroom, 3)} is left to gain, by the model (90 %)"


def accuracy_texts(error: float | None, share: Estimate | None) -> dict[str, str]:
    """An exploration's cross-validated error, and any share above its threshold."""
    texts = {"cv_error": "unknown" if error is None else number_text(error, 3)}
    return texts if share is None else texts | {"share": estimate_text(share)}


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _short(value: Any) -> str:
    """Without separators, because commas part the values of a point."""
    return number_text(value, 8).replace(",", "") if isinstance(value, float) else repr(value)
