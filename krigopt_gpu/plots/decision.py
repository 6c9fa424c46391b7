"""The opening of a report: what the answer changes, what that gains, and today beside it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.plots.drawing import page
from krigopt_gpu.plots.drawing.axes import condition
from krigopt_gpu.plots.drawing.canvas import short
from krigopt_gpu.space import Categorical, Domain, Integer
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.answer.views import estimate_text, estimate_texts, output_text, setting_text

_MOST_NAMED = 4


def decision(result: Result) -> Iterator[str]:
    """The sentence, and the tables of settings, outputs and limits."""
    record, answer = result._record, result._verdict.x
    settings = _settings(record.space, _titled(record.start, answer))
    if answer is None:
        yield page.table(settings)
        return
    goal, outputs = record.goal, _titled(result.baseline, result.outputs)
    sentences = [_on_change(result, settings, outputs), *_on_limits(goal, outputs)]
    sentences += ["The study has not succeeded; see below."] * (not result.success)
    yield page.paragraph(" ".join(sentences), "lead")
    yield page.table(settings)
    yield page.table(_outputs(goal, outputs))
    if goal.limits:
        verdicts = {title: _verdicts(goal, table) for title, table in outputs.items()}
        limits = {"Limit": list(map(goal.describe_limit, goal.limits))}
        yield page.table(_marked(pd.DataFrame(limits | verdicts)))
    notes = ["Today is the start point, x0. Changes are marked."] * ("Today" in outputs)
    if notes := notes + ["Brackets hold 95 % intervals."] * result.noisy:
        yield page.paragraph(" ".join(notes), "note")


def listed(words: Sequence[str]) -> str:
    """Words as in a sentence. Of many, only the first are named."""
    if len(words) > _MOST_NAMED:
        words = [*words[: _MOST_NAMED - 1], f"{len(words) - _MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def estimate_in(outputs: pd.DataFrame, name: str) -> Estimate:
    """An output's row in a table like `Result.outputs`."""
    return Estimate(*outputs.reindex([name])[list(Estimate._fields)].to_numpy()[0].tolist())


def _titled(today: Any, answer: Any) -> dict[str, Any]:
    columns = {"Today": today, "Answer": answer}
    return {title: each for title, each in columns.items() if each is not None}


def _marked(table: pd.DataFrame) -> pd.DataFrame:
    """The table, in which an answer that differs from today stands out."""
    if {"Today", "Answer"} <= set(table):
        pairs = zip(table["Today"], table["Answer"], strict=True)
        cells = [new if new == old else page.Marked(new) for old, new in pairs]
        table["Answer"] = pd.Series(cells, dtype=object)
    return table


def _settings(space: Domain, points: dict[str, list[float]]) -> pd.DataFrame:
    rows, active = [], [set(space.active(x)) for x in points.values()]
    for at, (name, variable) in enumerate(space.variables.items()):
        texts = _told_apart(variable, [x[at] for x in points.values()])
        texts = [t if name in used else "inactive" for t, used in zip(texts, active, strict=True)]
        rows.append(
            [name, *texts, ", ".join(filter(None, [_range(variable), condition(variable)]))]
        )
    return _marked(pd.DataFrame(rows, columns=["Setting", *points, "Range"]))


def _told_apart(variable: Variable, numbers: list[float]) -> list[str]:
    brief, full = ([setting_text(variable, each, digits) for each in numbers] for digits in (6, 12))
    return brief if len(set(brief)) == len(set(full)) else full


def _range(variable: Variable) -> str:
    if isinstance(variable, Categorical):
        return ", ".join(setting_text(variable, at) for at in range(variable.value_count))
    if variable.pinned:
        return "pinned"
    is_whole = isinstance(variable, Integer)
    text = f"{number_text(variable.low, 12)} to {number_text(variable.high, 12)}"
    if variable.step and not (is_whole and variable.step == 1):
        text += f" in steps of {number_text(variable.step, 12)}"
    return "whole numbers from " * is_whole + text + ", logarithmic" * variable.log


def _outputs(goal: Goal, outputs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = [
        [name, *(output_text(goal, name, estimate_in(each, name)) for each in outputs.values())]
        for name in outputs["Answer"].index
    ]
    return pd.DataFrame(rows, columns=["Output", *outputs])


def _verdicts(goal: Goal, outputs: pd.DataFrame) -> list[str]:
    known = outputs["verdict"][outputs["mean"].notna()]
    return [known.get(name, "unknown") for name in goal.limits]


def _on_change(result: Result, settings: pd.DataFrame, outputs: dict[str, pd.DataFrame]) -> str:
    goal, gain = result._record.goal, result.gain
    values = {
        name: [estimate_in(each, name) for each in outputs.values()] for name in goal.objectives
    }
    balance = " The answer is one of the trade-offs of the front below." * bool(
        result._verdict.front
    )
    if "Today" not in outputs:
        gives = [f"{name} is {estimate_text(each)}" for name, (each,) in values.items()]
        return f"At the answer, {listed(gives)}.{balance}"
    if not (change := _change(settings)):
        return f"The answer is today's setting, so nothing changes.{balance}"
    if goal.others:
        moves = [f"{name} from {_mean(old)} to {_mean(new)}" for name, (old, new) in values.items()]
        return f"{change} {'seems to take' if result.noisy else 'takes'} {listed(moves)}.{balance}"
    today, answer = values[goal.objective]
    if gain is None:
        lack = "today has no result"
        if not math.isnan(today.mean):
            lack = "no fresh replications have compared the two"
        return f"{change} has an unknown effect on {goal.objective}: {lack}."
    return f"{change} {_effect(goal, gain, today, answer)}."


def _mean(estimate: Estimate) -> str:
    return "unknown" if math.isnan(estimate.mean) else estimate_texts(estimate)[0]


def _change(settings: pd.DataFrame) -> str:
    changed = settings[settings["Today"] != settings["Answer"]]
    if len(changed) > _MOST_NAMED:
        return f"Changing the {len(changed):,} settings that are marked below"
    changes = [
        f"{short(name)} from {short(old)} to {short(new)}"
        for name, old, new, _ in changed.itertuples(index=False)
    ]
    return f"Changing {listed(changes)}" if changes else ""


def _effect(goal: Goal, gain: Estimate, today: Estimate, answer: Estimate) -> str:
    """What the change does to the objective, as the rest of a sentence."""
    name, is_better = goal.objective, gain.mean >= 0
    if gain.low == gain.high == 0:
        return f"leaves {name} as it is"
    size = gain if is_better else Estimate(-gain.mean, -gain.high, -gain.low)
    verb = "raise" if is_better == goal.maximize else "lower"
    if not size.low > 0:
        kind = "gain" if is_better else "loss"
        return (
            f"may {verb} {name} by {estimate_text(size)}, but that {kind} is not shown: "
            "its interval includes 0"
        )
    text = f"{verb}s {name} by {estimate_text(size)}"
    # A share of a value near 0, or one that leads past 0, says nothing.
    if today.low * today.high > 0 and today.mean * answer.mean >= 0:
        share = 100 * size.mean / abs(today.mean)
        words = "nearly 100" if 99.5 <= share < 100 else number_text(share, 2)
        text += f", or {words} %" * (share >= 0.01)
    return text + ", which is worse" * (not is_better)


def _on_limits(goal: Goal, outputs: dict[str, pd.DataFrame]) -> Iterator[str]:
    def having(title: str, verdict: str) -> str:
        verdicts = _verdicts(goal, outputs[title]) if title in outputs else []
        pairs = zip(goal.limits, verdicts, strict=False)
        found = [goal.describe_limit(name) for name, each in pairs if each == verdict]
        return f"the limit{'s' * (len(found) > 1)} {listed(found)}" if found else ""

    before, missed = having("Today", "missed"), having("Answer", "missed")
    doubtful = having("Answer", "not shown")
    if before:
        yield f"Today's setting misses {before}."
    if missed:
        yield f"The answer misses {missed}."
    if doubtful:
        yield f"It is not shown that the answer meets {doubtful}."
    if goal.limits and not (missed or doubtful):
        only = "it" if before else having("Answer", "met")
        yield f"The answer meets {'all limits' if len(goal.limits) > 1 else only}."
