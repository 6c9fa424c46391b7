"""A study's settings as plain data, to be stored and compared."""

import math
import re
from dataclasses import replace
from typing import Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.goal_arguments import Limits
from krigopt_gpu.released.descriptions import (
    changed_options,
    describe_method,
    is_old_description,
    stable_repr,
)
from krigopt_gpu.space import Categorical, Domain, Fidelity, Integer, Ordinal, Real
from krigopt_gpu.space.rules import read_rules
from krigopt_gpu.space.variables import Variable

_KINDS = {kind.__name__.lower(): kind for kind in (Real, Integer, Ordinal, Categorical, Fidelity)}
# These fields are always stored. Any other is stored only where it differs from its default.
_FIELDS = {"real": ("low", "high", "log", "step"), "integer": ("low", "high"), "categorical": ()}
_MODULE_PATH = re.compile(r"(?<=<class 'krigopt_gpu\.)[\w.]+\.")
_NUMPY_NUMBER = re.compile(r"np\.(?:u?int|float)\d+\((-?\d+(?:\.\d+)?)\)")


def describe(thing: Any) -> Any:
    """Plain values as they are, and anything else as a text that is the same in each process."""
    if thing is None or isinstance(thing, str | int):
        return thing
    if isinstance(thing, float) and math.isfinite(thing):
        return thing
    return stable_repr(thing)


def describe_problem(space: Domain, goal: Goal) -> dict[str, Any]:
    """What must stay the same for as long as a storage file is used."""
    variables, rules = [], read_rules(space.variables)
    for name, variable in space.variables.items():
        kind = type(variable).__name__.lower()
        fields = {each: getattr(variable, each) for each in _FIELDS.get(kind, ())}
        fields |= changed_options(variable)
        if isinstance(variable, Categorical):
            fields["choices"] = [describe(each) for each in variable.choices]
        if isinstance(variable, Fidelity):
            fields["costs"] = list(variable.costs)
        if name in rules:
            fields["when"] = {
                parent: _described_values(space.variables[parent], sorted(numbers))
                for parent, numbers in rules[name].items()
            }
        variables.append({"name": name, "kind": kind, **fields})
    rare = {"others": [*map(list, goal.others)], "observed": goal.observed}
    return {
        "variables": variables,
        "named": space.named,
        "objective": goal.objective,
        "maximize": goal.maximize,
    } | {name: each for name, each in rare.items() if each}


def read_goal(problem: dict[str, Any], limits: Limits) -> Goal:
    """The goal that a description stands for, with these limits."""
    goal = Goal.checked(problem["objective"], problem["maximize"], limits)
    others = tuple(map(tuple, problem.get("others", ())))
    return replace(goal, others=others, observed=problem.get("observed", {}))


def _described_values(variable: Variable, numbers: list[float]) -> list[Any]:
    """The values of these numbers in the variable that `read_variables` will give."""
    if isinstance(variable, Categorical):
        variable = Categorical(_told_apart([describe(each) for each in variable.choices]))
    return list(map(variable.value, numbers))


def describe_limits(goal: Goal) -> dict[str, list[float | None]]:
    """The limits, with None for an open end."""
    return {
        name: [end if math.isfinite(end) else None for end in ends]
        for name, ends in goal.limits.items()
    }


def read_variables(problem: dict[str, Any]) -> Any:
    """The `space` argument that a description stands for."""
    variables = {}
    for fields in map(dict, problem["variables"]):
        name, kind = fields.pop("name"), fields.pop("kind")
        if "choices" in fields:
            fields["choices"] = _told_apart(fields["choices"])
        variables[name] = _KINDS[kind](**fields)
    return variables if problem["named"] else list(variables.values())


def _told_apart(choices: list[Any]) -> list[Any]:
    """Different objects, such as two lambdas, can have the same description."""
    return [each if choices.count(each) == 1 else f"{each} {at}" for at, each in enumerate(choices)]


def _plain(variable: dict[str, Any]) -> dict[str, Any]:
    return variable | {"choices": [_plain_choice(each) for each in variable.get("choices", ())]}


def _plain_choice(choice: Any) -> Any:
    """A stored `repr` may be a NumPy number's, such as "np.int64(3)", or hold our module paths."""
    if not isinstance(choice, str):
        return choice
    number = _NUMPY_NUMBER.fullmatch(choice)
    return float(number[1]) if number else _MODULE_PATH.sub("", choice)


def as_stored(options: dict[str, Any], stored: dict[str, Any], method: Any) -> dict[str, Any]:
    """The `stored` options of a search if they only describe its method object the old way."""
    described = {"method": describe_method(method)}
    if stored | described == options and is_old_description(stored["method"], method):
        return stored
    return options


def difference(stored: dict[str, Any], given: dict[str, Any]) -> str | None:
    """How a stored problem differs from the given one, in words."""
    if stored["maximize"] != given["maximize"]:
        return f"another direction: it {'maximizes' if stored['maximize'] else 'minimizes'}"
    if stored["objective"] != given["objective"]:
        return f"another objective: {stored['objective']!r}, not {given['objective']!r}"
    if stored.get("observed") != given.get("observed"):
        return "other observations, or other scales"
    if stored.get("others") != given.get("others"):
        return f"other objectives: to {read_goal(stored, {})}, not to {read_goal(given, {})}"
    old, new = ([each["name"] for each in side["variables"]] for side in (stored, given))
    if old != new:
        return f"another space: its variables are {old}, not {new}"
    for before, now in zip(stored["variables"], given["variables"], strict=True):
        if _plain(before) != _plain(now):
            return f"another space: it has {before}, not {now}"
    return None
