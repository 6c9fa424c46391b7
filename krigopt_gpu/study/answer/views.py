"""A verdict's numbers as the lines of text that print, notebooks and reports show."""

import math
from collections.abc import Sequence
from typing import Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.study.answer.remarks import standing
from krigopt_gpu.study.answer.verdict import TradeOff


def point_text(x: Any) -> str:
    """A user's point on one line."""
    if isinstance(x, dict):
        return ", ".join(f"{name} = {_short(value)}" for name, value in x.items())
    return "None" if x is None else f"[{', '.join(map(_short, x.tolist()))}]"


def estimate_texts(estimate: Estimate, digits: int = 6) -> tuple[str, str]:
    """The mean and the interval, with as many more digits as tell its ends apart."""
    mean, low, high = estimate
    while digits < 17 and low < high and f"{low:.{digits - 1}g}" == f"{high:.{digits - 1}g}":
        digits += 1
    return f"{mean:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"


def estimate_text(estimate: Estimate) -> str:
    """The mean, followed by its interval unless it is exact."""
    if math.isnan(estimate.mean):
        return "unknown"
    if estimate.low == estimate.high:
        return estimate_texts(estimate)[0]
    return "{} ({})".format(*estimate_texts(estimate, 4))


def outputs_text(goal: Goal, outputs: dict[str, Estimate], unmeasured: Sequence[str]) -> str:
    """A line for each output but a lone objective, and for that too if it has a limit."""
    lines = []
    for name, estimate in outputs.items():
        line = f"{_printable(name)} = {estimate_text(estimate)}"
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
        lines.append(f"{_printable(name)} from {min(means):.4g} to {max(means):.4g}")
    return "\n".join(lines)


def headroom_text(headroom: float | None) -> str:
    """What is left to gain, or why that is not known."""
    if headroom is None:
        return "unknown; there is no model that can tell"
    return f"at most {headroom:.3g} is left to gain, by the model (90 %)"


def accuracy_texts(error: float | None, share: Estimate | None) -> dict[str, str]:
    """An exploration's cross-validated error, and any share above its threshold."""
    texts = {"cv_error": "unknown" if error is None else f"{error:.3g}"}
    return texts if share is None else texts | {"share": estimate_text(share)}


def _printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _short(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else repr(value)
