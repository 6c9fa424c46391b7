"""The sentences of a result's message about limits, missing outputs, levels and the start point."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from statistics import fmean

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import Estimate, trials_to_rule_out
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.study.answer.record import Record, by_point, present
from krigopt_gpu.study.answer.verdict import Gain
from krigopt_gpu.study.journal.ledger import Evaluation

TAKEN_AS_EXACT = (
    "No point was repeated, and the results are taken as exact. If they are not, set noisy to true."
)

# So many replications are no advice.
_OUT_OF_REACH = 10**6


def standing(
    goal: Goal, name: str, estimate: Estimate, unmeasured: Sequence[str] = ()
) -> str | None:
    """Whether an output's whole interval lies inside its limit, or outside; None without one."""
    if name not in goal.limits:
        return None
    if name in unmeasured:
        return "not shown"
    least, greatest = goal.ends(name)
    if least <= estimate.low and estimate.high <= greatest:
        return "met"
    return "missed" if goal.shortfall(name, estimate.low, estimate.high) else "not shown"


def missed_limits(goal: Goal, outputs: Mapping[str, Estimate], caution: float = 0.0) -> list[str]:
    """The outputs whose mean lies outside their limit, if moved by that share of either arm."""

    def misses(name: str) -> bool:
        mean, *ends = outputs[name]
        moved = [mean + caution * (end - mean) for end in ends if math.isfinite(end)]
        return any(goal.shortfall(name, each, each) for each in [mean, *moved])

    return [name for name in goal.limits if misses(name)]


def on_limits(
    goal: Goal,
    outputs: Mapping[str, Estimate],
    needed: Mapping[str, float],
    results: Sequence[Evaluation],
) -> Iterator[str]:
    """What there is to say about each limit, given the `outputs` at the answer.

    `needed` has the replications that would settle each limit that is not shown.
    """
    missed, sites = missed_limits(goal, outputs), by_point(results).values()
    for name in goal.limits:
        limit, mean = goal.describe_limit(name), outputs[name].mean
        means = (fmean(present(there, name)) for there in sites)
        if name in needed:
            yield _on_doubt(goal, name, outputs[name]) + _what_it_takes(needed[name], "at x")
        elif name not in missed:
            values = present(results, name)
            if (
                len(values) > 1
                and name not in goal.statistics
                and not any(goal.shortfall(name, each, each) for each in values)
            ):
                yield f"Every evaluation met the limit {limit}."
        elif all(goal.shortfall(name, each, each) for each in means):
            yield f"No point was found to meet the limit {limit}; x gives {number_text(mean)}."
        elif len(goal.limits) > 1:
            yield f"At {number_text(mean)}, x misses the limit {limit}, which other points met."
        else:
            yield f"At {number_text(mean)}, x misses the limit {limit}. Other points may meet it."
    means_at = ({name: fmean(present(there, name)) for name in goal.limits} for there in sites)
    apart = (any(goal.shortfall(n, each, each) for n, each in there.items()) for there in means_at)
    if missed and len(goal.limits) > 1 and all(apart):
        yield "No point met all limits together."


def _on_doubt(goal: Goal, name: str, estimate: Estimate) -> str:
    limit, mean = goal.describe_limit(name), estimate.mean
    if (expected := standing(goal, name, estimate)) != "not shown":
        verb = "meet" if expected == "met" else "miss"
        return f"The model expects x to {verb} the limit {limit}, but no results at x show it."
    if goal.shortfall(name, mean, mean):
        return f"At {number_text(mean)}, x misses the limit {limit}, within sampling error."
    return (
        f"At {number_text(mean)}, x seems to meet the limit {limit}, but its interval crosses it."
    )


def _what_it_takes(count: float, where: str) -> str:
    if math.isnan(count):
        return f" It needs replications {where}, under different seeds."
    if count > _OUT_OF_REACH:
        return " That is so close that it would need over a million replications to settle."
    step = 10 ** max(0, len(str(int(count))) - 2)
    rounded = math.ceil(count / step) * step
    return f" Settling that would probably need {rounded:,} replications {where}."


def for_an_interval(goal: Goal, name: str) -> int:
    """The fewest replications at which the interval of one of the goal's outputs has two ends."""
    own = goal.statistics[name].statistics if name in goal.statistics else ()
    counts = (trials_to_rule_out(e.tail) if e.kind == "quantile" else 1 / e.tail for e in own)
    return math.ceil(max(counts, default=0))


def on_statistics(goal: Goal, outputs: Mapping[str, Estimate], all_single: bool) -> Iterator[str]:
    """Which statistics have too few replications for an interval, or even for an estimate."""
    for name in goal.statistics:
        if math.isnan((estimate := outputs[name]).mean):
            yield f"{name} has no value at x."
        elif (count := for_an_interval(goal, name)) > 1 and all_single:
            yield f"No point has several replications, so {name} is unknown; a mean stands for it."
        elif count > 1 and math.isinf(estimate.high - estimate.low):
            yield f"The interval of {name} is open: x needs more replications, {count:,} at least."


def on_missing(goal: Goal, evaluations: Sequence[Evaluation]) -> Iterator[str]:
    """Which outputs were left out by evaluations that gave the objective, or by added rows."""
    if count := sum(each.has_gaps(goal) for each in evaluations):
        yield f"{count:,} added row(s) lack an output. They inform the models of the rest."
    ran = [
        e for e in evaluations if e.outputs.get(goal.objective) is not None and not e.has_gaps(goal)
    ]
    for name in dict.fromkeys(chain(goal.names, *(each.outputs for each in ran))):
        if name in goal.hidden or name in goal.observations.of_vectors:
            continue
        if lacking := len(ran) - len(present(ran, name)):
            effect = "they count as failed" if name in goal.names else "its mean leaves them out"
            yield f"The output {name!r} was missing in {lacking} of {len(ran)} results; {effect}."


def on_levels(record: Record) -> Iterator[str]:
    """How the results are spread over the levels of fidelity, and which were given up."""
    if record.space.fidelity is None:
        return
    at, name, variable = record.space.fidelity
    made, worked = (
        Counter(round(each.point.x[at]) for each in evaluations)
        for evaluations in (record.evaluations, record.successes())
    )
    parts = [f"{made[level]} at {choice!r}" for level, choice in enumerate(variable.choices)]
    yield f"Evaluations by {name}: {', '.join(parts)}."
    for level, choice in enumerate(variable.choices):
        if made[level] and not worked[level]:
            yield f"All evaluations at {choice!r} failed. Mend that level, or leave it out."
        elif level in record.dropped:
            yield f"The level {choice!r} did not follow the last, and was dropped."


def on_constancy(goal: Goal, results: Sequence[Evaluation]) -> Iterator[str]:
    """Which objectives never changed, although the point did."""
    for name in goal.objectives if len(by_point(results)) > 1 else ():
        if len(values := set(present(results, name))) == 1:
            yield (
                f"The objective {name!r} was {number_text(values.pop())} in every evaluation. "
                "Check that the variables reach the simulation."
            )


def on_succession(first_chance: float, was_rival: bool) -> str:
    """Why x is not the search's first choice, which had that chance to meet the limits."""
    if not first_chance >= 0.5:
        return "x is a fall-back: the search's first choice failed the confirmation."
    if was_rival:
        return "x is a fall-back: fresh pairs showed it to be better than the search's choice."
    return "The confirmation moved the search's first choice to a better distance from the limits."


def on_gain(goal: Goal, gain: Gain | None, noisy: bool) -> str:
    """What a user must know about an answer that is not x0; empty if it is shown to be better."""
    if gain is None:
        lack = "there are no fresh pairs of replications" if noisy else "it has no result"
        return f"The gain over x0 is unknown: {lack}."
    mean, low, high = gain.estimate
    if low <= 0 < mean:
        return f"The gain over x0 is not shown.{_what_it_takes(gain.needed, 'each at x and x0')}"
    if high >= 0:
        return ""
    finding = "The fresh pairs show that x is" if noisy else "x is"
    advice = ", but x0 misses a limit" if missed_limits(goal, gain.at_start) else ""
    return f"{finding} worse than x0, by {number_text(-mean)}{advice}."


def on_nothing(record: Record) -> str:
    """Why there is no answer."""
    missing = [*on_missing(record.goal, record.evaluations)]
    return " ".join([_why_nothing(record, bool(missing)), *missing])


def _why_nothing(record: Record, incomplete: bool) -> str:
    if (successes := record.successes()) and not record.at_last_level(successes):
        return "No evaluation at the last level of fidelity has succeeded."
    if successes:
        return "No successful evaluation lies inside the space and meets the constraints."
    if not record.evaluations:
        return "No evaluation has finished."
    count, error = len(record.evaluations), record.evaluations[-1].error
    if incomplete:
        last = f" The last: {error}" if error else ""
        return f"None of the {count} evaluations gave all limited outputs.{last}"
    error = error or "The result was None, NaN or infinite."
    return f"All {count} evaluations failed. The last: {error}"
