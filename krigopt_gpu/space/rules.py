"""What the `when` of conditional variables asks of their parents, in plain numbers."""

import math
import reprlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from krigopt_gpu.checks import nearest
from krigopt_gpu.space.variables import Categorical, Integer, Real, Variable

MOST_VALUES = 1000

_MOST_CASES = 1000
# In steps. A little over a half, so that the ends of the unit cube belong to the outer values.
_REACH = 0.501

# For each conditional variable, the numbers that each of its parents must be among.
Rules = dict[str, dict[str, set[float]]]


def read_rules(variables: Mapping[str, Variable]) -> Rules:
    """What the `when` of each variable asks of its own parents."""
    rules: Rules = {}
    for name, variable in variables.items():
        for parent, wanted in (variable.when or {}).items():
            try:
                check_parent(parent, list(variables))
                rules.setdefault(name, {})[parent] = _numbers(parent, variables[parent], wanted)
            except ValueError as error:
                raise ValueError(f"space, variable {name!r}: {error}") from None
    return rules


def check_parent(parent: Any, names: list[str]) -> None:
    """Refuse a `when` that names none of the variables."""
    if parent not in names:
        hint = nearest(str(parent), names) or f" The names are {reprlib.repr(names)}."
        raise ValueError(f"when names the unknown variable {parent!r}.{hint}")


def listed_values(parent: str, wanted: Any, choices: Sequence[Any] = ()) -> list[Any]:
    """What a `when` asks of a parent, as a list. A list that is itself a choice is one value."""
    wanted = wanted.tolist() if hasattr(wanted, "tolist") else wanted
    if isinstance(wanted, str) or not isinstance(wanted, Collection) or wanted in choices:
        return [wanted]
    if not 1 <= len(wanted) <= MOST_VALUES:
        raise ValueError(
            f"when must list 1 to {MOST_VALUES:,} values of {parent!r}, not {len(wanted):,}."
        )
    return list(wanted)


def inherited(rules: Rules) -> Rules:
    """The rules with those of all ancestors joined in, since inactive parents have no value."""
    try:
        order = list(TopologicalSorter(rules).static_order())
    except CycleError as error:
        circle = " needs ".join(map(repr, reversed(error.args[1])))
        raise ValueError(f"when goes in a circle: {circle}. Remove one condition.") from None
    joined: Rules = {}
    for name in filter(rules.__contains__, order):
        rule = joined[name] = dict(rules[name])
        for parent in rules[name]:
            for ancestor, numbers in joined.get(parent, {}).items():
                rule[ancestor] = numbers & rule.get(ancestor, numbers)
                if not rule[ancestor]:
                    raise ValueError(
                        f"{name!r} is never active: its when needs {parent!r}, and also a value "
                        f"of {ancestor!r} at which {parent!r} is inactive. Change either condition."
                    )
    return joined


def gaps_of(rules: Rules, steps: Mapping[str, float]) -> tuple[np.ndarray, ...]:
    """The gaps in the parents' ranges within which other variables are inactive.

    Returns:
        Each gap's column, its lower and its upper end, `(gaps,)`, and 1 for the columns that are
        inactive within it, `(gaps, D)`.
    """
    columns = {name: at for at, name in enumerate(steps)}
    gaps: dict[tuple[int, float, float], list[float]] = {}
    for name, rule in rules.items():
        for parent, numbers in rule.items():
            reach, ends = _REACH * steps[parent], sorted(numbers)
            for below, above in zip([-math.inf, *ends], [*ends, math.inf], strict=True):
                if below + reach < above - reach:
                    gap = columns[parent], below + reach, above - reach
                    gaps.setdefault(gap, [0.0] * len(steps))[columns[name]] = 1.0
    parents, low, high = np.array(list(gaps)).T
    return parents.astype(np.int64), low, high, np.array(list(gaps.values()))


def count_points(variables: Mapping[str, Variable], rules: Rules) -> float:
    """How many distinct points there are; an upper bound if the `inherited` rules are tangled."""
    if not (most := math.prod(each.value_count for each in variables.values())):
        return math.inf
    # For each set of variables that the values so far have made inactive, the number of ways.
    ways: Counter[frozenset[str]] = Counter({frozenset(): 1})
    for name in _by_family(list(variables), rules):
        children = {child: rule[name] for child, rule in rules.items() if name in rule}
        named = set().union(*children.values())
        cases = Counter(frozenset(c for c in children if n not in children[c]) for n in named)
        cases += Counter({frozenset(children): variables[name].value_count - len(named)})
        before, ways = ways, Counter()
        for inactive, count in before.items():
            for silenced, values in ({frozenset(): 1} if name in inactive else cases).items():
                ways[(inactive | silenced) - {name}] += count * values
        if len(ways) > _MOST_CASES:
            return most
    return ways.total()


def _by_family(names: list[str], rules: Rules) -> list[str]:
    """Each variable after its ancestors and close to them, which keeps the cases few."""
    lineage = {name: [name] for name in names}
    for name, rule in rules.items():
        lineage[name] = [*max(lineage[each] for each in rule), name]
    return sorted(names, key=lineage.__getitem__)


def _numbers(name: str, parent: Variable, wanted: Any) -> set[float]:
    if not parent.value_count:
        raise ValueError(
            f"when names {name!r}, which is continuous. Give it a step, or add a categorical "
            "variable that switches."
        )
    if isinstance(parent, Categorical):
        values = listed_values(name, wanted, parent.choices)
        unknown = [each for each in values if each not in parent.choices]
        known = f"one of {reprlib.repr(list(parent.choices))}"
        hint = nearest(str(unknown[0]), map(str, parent.choices)) if unknown else ""
    else:
        values = listed_values(name, wanted)
        unknown = [each for each in values if not _is_value(parent, each)]
        known, hint = f"a value of {replace(parent, when=None)!r}", ""
    if unknown:
        raise ValueError(
            f"when asks for {name!r} to be {unknown[0]!r}, which is not {known}.{hint}"
        )
    return set(map(parent.number, values))


def _is_value(variable: Real | Integer, value: Any) -> bool:
    try:
        number = variable.number(value)
    except (TypeError, ValueError):
        return False
    if not variable.low <= number <= variable.high:
        return False
    steps = round((number - variable.low) / (step_of(variable) or 1.0))
    on_step = variable.value(variable.low + steps * step_of(variable))
    return steps < variable.value_count and on_step == number


def step_of(variable: Variable) -> float:
    """The distance between the numbers of two neighbouring values; 0 for a continuum."""
    return 1.0 if isinstance(variable, Categorical) else float(variable.step or 0.0)
