"""The part of a report that says what a step down or up from the answer does to each output."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from krigopt_gpu.intervals import Estimate
from krigopt_gpu.number_texts import number_text, rounded_text
from krigopt_gpu.plots.decision import estimate_in, listed
from krigopt_gpu.plots.drawing import page
from krigopt_gpu.plots.sources.record import HistoryRows, sites
from krigopt_gpu.space import Categorical, Fidelity, Space
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.answer.record import MOST_MODEL_POINTS, nearest_results
from krigopt_gpu.study.answer.remarks import standing
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.answer.views import setting_text
from krigopt_gpu.study.points import place

_MOST_VARIABLES, _MOST_CHOICES, _MOST_OUTPUTS = 12, 5, 6
# Among more values than these, a step takes several.
_FEW_VALUES = 200
# A change below this share of an output's largest is as good as none.
_NEGLIGIBLE = 0.005


class _Step(NamedTuple):
    """The numbers `x` of the answer with the variable at that `column` changed."""

    column: int
    x: list[float]


def steps(result: Result, record: HistoryRows, within: Space | None) -> Iterator[str]:
    """The section, if there is an answer. `within` is the space with any constraints, if known."""
    answer = result._verdict.x
    if answer is None or not (every := list(_steps_from(answer, record.space))):
        return
    yield page.heading("Steps from the answer")
    tried = [each for each in every if _is_tried(each, record)]
    allowed = tried
    if within is not None and tried:
        allowed = list(compress(tried, place(within, [each.x for each in tried])[1]))
    left_out = {
        "lead to a choice without a result": len(every) - len(tried),
        "break a constraint": len(tried) - len(allowed),
    }
    notes = [f"Left out: {n:,} step(s) that would {why}." for why, n in left_out.items() if n]
    notes += ["If the study has constraints, a step may break one."] * (within is None)
    try:
        yield from (
            _section(result, record, allowed, notes) if allowed else map(page.paragraph, notes)
        )
    except (ArithmeticError, RuntimeError, ValueError) as error:
        yield page.paragraph(f"The steps cannot be predicted. {error}")


def _section(
    result: Result, record: HistoryRows, found: list[_Step], notes: list[str]
) -> Iterator[str]:
    goal, answer, outputs = record.goal, result._verdict.x or [], result.outputs
    names = list(outputs.index[:_MOST_OUTPUTS])
    predicted = _predict(result, record, [answer, *(each.x for each in found)], names)
    first = predicted[goal.objective][:, 0]
    shown = _leading(found, goal.sign * (first[1:] - first[0]))
    words = [_describe(found[at], answer, record.space) for at in shown]
    rows = {name: each[[0, *(at + 1 for at in shown)]] for name, each in predicted.items()}
    cells = [words, *(_changes(rows[name]) for name in names)]
    if goal.limits:
        cells.append(_risks(result, rows))
    yield page.paragraph(
        "How each output would change if one setting were changed. These are a model's "
        "predictions, not results. A change is unsure where it is small beside their intervals."
    )
    titles = ["Step", *names, *["Limits"] * bool(goal.limits)]
    yield page.table(pd.DataFrame(zip(*cells, strict=True), columns=titles, dtype=object))
    if len(shown) < len(found):
        notes = [
            f"These are {len(shown)} of {len(found):,} steps: for up to {_MOST_VARIABLES} settings "
            f"that change {goal.objective} most, the best {_MOST_CHOICES} at most.",
            *notes,
        ]
    if len(names) < len(outputs):
        notes = [f"The first {len(names)} of {len(outputs):,} outputs are shown.", *notes]
    yield from [page.paragraph(" ".join(notes), "note")] if notes else []


def _steps_from(answer: list[float], space: Space) -> Iterator[_Step]:
    active = set(space.active(answer))
    for at, (name, variable) in enumerate(space.variables.items()):
        if name in active and not variable.pinned and not isinstance(variable, Fidelity):
            for number in _next_to(variable, answer[at]):
                yield _Step(at, [*answer[:at], number, *answer[at + 1 :]])


def _next_to(variable: Variable, number: float) -> list[float]:
    """The numbers one step below and above, inside the bounds; or those of the other choices."""
    if isinstance(variable, Categorical):
        reach = 1 if variable.ordered else variable.value_count
        return [at for at in range(variable.value_count) if 0 < abs(at - round(number)) <= reach]
    low, high = variable.low, variable.high
    if variable.step:
        place = round((number - low) / variable.step)
        stride = (
            1
            if variable.value_count <= _FEW_VALUES or variable.log
            else int(_round_below(variable.value_count / 20))
        )
        places = sorted(
            {max(place - stride, 0), min(place + stride, variable.value_count - 1)} - {place}
        )
        return [variable.value(low + each * variable.step) for each in places]
    if variable.log:
        factor = 1 + _round_below(math.expm1((math.log(high) - math.log(low)) / 10))
        ends = number / factor, number * factor
    else:
        step = _round_below((high - low) / 10)
        ends = number - step, number + step
    inside = [min(max(end, low), high) for end in ends]
    # Next to a bound, what is left of a step is none.
    pairs = zip(inside, ends, strict=True)
    return [each for each, end in pairs if abs(each - number) > abs(end - number) / 10]


def _round_below(size: float) -> float:
    decade = 10.0 ** math.floor(math.log10(size) + 1e-9)
    return decade * max(each for each in (1, 2, 2.5, 5) if each * decade <= size * (1 + 1e-6))


def _is_tried(step: _Step, record: HistoryRows) -> bool:
    """A model knows nothing of a choice without a result."""
    if list(record.variables.values())[step.column].ordered:
        return True
    return step.x[step.column] in record.shown[~record.failed, step.column]


def _predict(
    result: Result, record: HistoryRows, points: list[list[float]], names: list[str]
) -> dict[str, np.ndarray]:
    """The mean and its interval `(m, 3)` at the `points`, for the `names` and the goal's outputs.

    Of a large study, only the results near the first point are modelled.
    """
    record.check_enough()
    evidence = result._judged
    if len(sites(record.numbers)[0]) > MOST_MODEL_POINTS:
        centre = place(record.space, points[:1])[0][0].numpy()
        evidence = replace(evidence, evaluations=nearest_results(evidence.successes(), centre))
    names = list(dict.fromkeys([*names, *record.goal.names]))
    return {name: evidence.predictions.expected(name, np.array(points)) for name in names}


def _leading(found: list[_Step], losses: np.ndarray) -> list[int]:
    """The positions of the best steps of those variables that matter most, in their order."""
    table = pd.DataFrame({"column": [each.column for each in found], "loss": losses}).fillna(0)
    sizes = table["loss"].abs().groupby(table["column"]).max()
    table = table[table["column"].isin(sizes.nlargest(_MOST_VARIABLES).index)]
    return sorted(table.sort_values("loss").groupby("column").head(_MOST_CHOICES).index)


def _describe(step: _Step, answer: list[float], space: Space) -> str:
    """The step in words, with the settings that it makes active."""
    texts = {
        name: setting_text(variable, number, 4)
        for (name, variable), number in zip(space.variables.items(), step.x, strict=True)
    }
    name, variable = list(space.variables.items())[step.column]
    way = " down" if step.x[step.column] < answer[step.column] else " up"
    before = space.active(answer)
    woken = [f"{each} = {texts[each]}" for each in space.active(step.x) if each not in before]
    text = f"{name}{way * variable.ordered} to {texts[name]}"
    return f"{text}, with {listed(woken)}" if woken else text


def _changes(predicted: np.ndarray) -> list[str]:
    """Each later row of `predicted` `(m, 3)` against the first, which is at the answer."""
    changes, arms = predicted[1:, 0] - predicted[0, 0], (predicted[:, 2] - predicted[:, 1]) / 2
    least = max(_NEGLIGIBLE * np.abs(changes).max(), 1e-9 * abs(predicted[0, 0]), 1e-100)
    # The errors at two near points go together, so their difference is surer than this.
    doubts = np.hypot(arms[1:], arms[0])
    return [_change_text(*each, least) for each in zip(changes, doubts, strict=True)]


def _change_text(change: float, doubt: float, least: float) -> str:
    if not math.isfinite(change + doubt):
        return "unknown"
    if abs(change) + doubt <= least:
        return "about 0"
    size = rounded_text(abs(change), max(doubt, abs(change) / 10))
    size = number_text(float(size.replace(",", "")))  # without zeros at its end
    text = "about 0" if size == "0" else f"{'+' if change > 0 else '-'}{size}"
    return text if abs(change) > doubt else f"{text} (unsure)"


def _risks(result: Result, predicted: dict[str, np.ndarray]) -> list[str]:
    """For each step, the limits that would be missed or at risk."""
    goal = result._record.goal
    found: dict[int, dict[str, list[str]]] = {}
    for name in goal.limits:
        (here, *others), known = predicted[name], estimate_in(result.outputs, name)
        for at, there in enumerate(others):
            # The model gives the change. Where it starts from is the result's to say.
            mean, low, high = there - here[0] + known.mean
            moved = mean - known.mean
            estimate = Estimate(mean, min(low, known.low + moved), max(high, known.high + moved))
            verdict = standing(goal, name, estimate) if math.isfinite(mean) else "not shown"
            found.setdefault(at, {}).setdefault(str(verdict), []).append(name)
    return list(map(_risk_text, found.values()))


def _risk_text(by_verdict: dict[str, list[str]]) -> str:
    words = {"missed": "likely missed", "not shown": "at risk"}
    risks = [f"{listed(by_verdict[each])} {words[each]}" for each in words if each in by_verdict]
    return page.Marked("; ".join(risks)) if risks else "likely met"
