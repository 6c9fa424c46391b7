"""The sentences of a result's message about limits, missing outputs, levels and the start point."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import Estimate
from krigopt_gpu.study.answer.record import Record
from krigopt_gpu.study.journal.ledger import Evaluation


def standing(goal: Goal, name: str, estimate: Estimate) -> str | None:
    """Whether an output's whole interval lies inside its limit, or outside; None without one."""
    if name not in goal.limits:
        return None
    least, greatest = goal.ends(name)
    if least <= estimate.low and estimate.high <= greatest:
        return "met"
    return "missed" if goal.shortfall(name, estimate.low, estimate.high) else "not shown"


def missed_limits(goal: Goal, outputs: Mapping[str, Estimate]) -> list[str]:
    """The outputs whose estimated mean lies outside their limit."""
    return [n for n in goal.limits if goal.shortfall(n, outputs[n].mean, outputs[n].mean)]


def on_limits(
    goal: Goal, outputs: Mapping[str, Estimate], successes: Sequence[Evaluation]
) -> Iterator[str]:
    """What there is to say about each limit, given the `outputs` at the answer."""
    missed = missed_limits(goal, outputs)
    for name in goal.limits:
        limit, mean = goal.describe_limit(name), outputs[name].mean
        verdict, values = standing(goal, name, outputs[name]), present(successes, name)
        if verdict == "missed":
            yield f"No point was found to meet the limit {limit}; x gives {mean:.6g}."
        elif name in missed:
            yield f"At {mean:.6g}, x misses the limit {limit}, within sampling error."
        elif verdict == "not shown":
            yield f"At {mean:.6g}, x seems to meet the limit {limit}, but its interval crosses it."
        elif len(values) > 1 and not any(goal.shortfall(name, each, each) for each in values):
            yield f"Every evaluation met the limit {limit}."


def on_missing(goal: Goal, evaluations: Sequence[Evaluation]) -> Iterator[str]:
    """Which outputs were left out by evaluations that gave the objective."""
    ran = [each for each in evaluations if each.outputs.get(goal.objective) is not None]
    for name in dict.fromkeys([*goal.names, *(name for each in ran for name in each.outputs)]):
        if lacking := len(ran) - len(present(ran, name)):
            effect = "they count as failed" if name in goal.names else "its mean leaves them out"
            yield f"The output {name!r} was missing in {lacking} of {len(ran)} results; {effect}."


def on_levels(record: Record) -> Iterator[str]:
    """How the results are spread over the levels of fidelity, and which were given up."""
    if record.space.fidelity is None:
        return
    at, name, variable = record.space.fidelity
    counts = Counter(round(each.point.x[at]) for each in record.evaluations)
    parts = [f"{counts[level]} at {choice!r}" for level, choice in enumerate(variable.choices)]
    yield f"Evaluations by {name}: {', '.join(parts)}."
    for level in record.dropped:
        yield f"The level {variable.choices[level]!r} did not follow the last, and was dropped."


def on_succession(first_chance: float, was_rival: bool) -> str:
    """Why x is not the search's first choice, which had that chance to meet the limits."""
    if not first_chance >= 0.5:
        return "x is a fall-back: the search's first choice failed the confirmation."
    if was_rival:
        return "x is a fall-back: fresh pairs showed it to be better than the search's choice."
    return "The confirmation moved the search's first choice to a better distance from the limits."


def on_gain(gain: Estimate | None, start_misses: bool, noisy: bool) -> str:
    """What a user must know about an answer that is not x0; empty if it is no worse."""
    if gain is None:
        lack = "there are no fresh pairs of replications" if noisy else "it has no result"
        return f"The gain over x0 is unknown: {lack}."
    if gain.high >= 0:
        return ""
    finding = "The fresh pairs show that x is" if noisy else "x is"
    advice = ", but x0 misses a limit" if start_misses else ""
    return f"{finding} worse than x0, by {-gain.mean:.6g}{advice}."


def present(evaluations: Sequence[Evaluation], name: str) -> list[float]:
    """One output of those evaluations that have it."""
    return [value for each in evaluations if (value := each.outputs.get(name)) is not None]
