"""Values that follow from the variables by formulas, as further placeholders of a program."""

import math
import re
import reprlib
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from numbers import Integral, Real
from typing import Any

from krigopt_gpu.checks import check_number, nearest
from krigopt_gpu.engine.formulas import STATISTICS, operands, read_formula
from krigopt_gpu.space import Categorical, Domain, Integer
from krigopt_gpu.study.programs.templates import INACTIVE

MOST_DERIVED = 200

# By name a formula's text or a constant, each after those that it uses.
Derived = Mapping[str, str | float]


def read_derived(given: Any) -> Derived:
    """The formulas and constants that a user gave, in an order in which they can be computed."""
    if not isinstance(given, Mapping):
        raise TypeError(
            f"derived must map names to formulas, such as rest = 'total - used', not {given!r}."
        )
    if len(given) > MOST_DERIVED:
        raise ValueError(
            f"derived has {len(given):,} values; the limit is {MOST_DERIVED}. "
            "Compute the others in the program."
        )
    read = {name: _read_entry(name, entry) for name, entry in given.items()}
    try:
        order = TopologicalSorter({name: _uses(each) for name, each in read.items()}).static_order()
        return {name: read[name] for name in order if name in read}
    except CycleError as error:
        circle = " uses ".join(map(repr, reversed(error.args[1])))
        raise ValueError(
            f"derived has a circle: {circle}. Write one of them without the others."
        ) from None


def check_derived(derived: Derived, space: Domain, goal_names: Iterable[str]) -> None:
    """Refuse what does not fit the `space`, or the names of the objectives and the limits."""
    known = [*space.variables, *derived]
    for name, entry in derived.items():
        if name in space.variables:
            raise ValueError(f"derived {name!r} has the name of a variable. Choose another.")
        for operand in _uses(entry):
            start, variable = f"derived {name!r} uses {operand!r}", space.variables.get(operand)
            if operand not in known:
                hint = nearest(operand, known) or f" The names are {reprlib.repr(known)}."
                raise ValueError(f"{start}, which is no variable and no derived value.{hint}")
            for choice in variable.choices if isinstance(variable, Categorical) else ():
                if not isinstance(choice, Real):
                    raise ValueError(
                        f"{start}, whose choice {choice!r} is no number. Give it numbers as "
                        f"choices, or pass {{{operand}}} itself to the program."
                    )
    for text in goal_names:
        for name in filter(derived.__contains__, operands(text)):
            raise ValueError(
                f"The objective or limit {text!r} names the derived value {name!r}, which only the "
                f"program gets. Write ({derived[name]}) in its place, or if an output is meant, "
                "give the derived value another name."
            )


def names_behind(derived: Derived, names: Iterable[str]) -> set[str]:
    """The `names`, with all the variables and derived values on which they rest."""
    found = set(names)
    for name in reversed(list(derived)):
        found.update(_uses(derived[name]) if name in found else ())
    return found


def integers_of(space: Domain) -> list[str]:
    """The variables that are whole numbers, also where a vector holds them as floats."""
    return [name for name, each in space.variables.items() if isinstance(each, Integer)]


def derive(
    derived: Derived, x: Mapping[str, Any], integers: Collection[str] = ()
) -> dict[str, Any]:
    """The values at `x`: None where one is undefined, and `INACTIVE` where an operand is."""
    values = {name: INACTIVE if value is None else value for name, value in x.items()}
    whole = {*integers, *(name for name, value in x.items() if isinstance(value, Integral))}
    for name, entry in derived.items():
        if whole.issuperset(_uses(entry)):
            whole.add(name)
        if isinstance(entry, str):
            value = _compute(name, entry, values)
            values[name] = _as_integer(value) if name in whole else value
        else:
            values[name] = entry
    return {name: values[name] for name in derived}


def why_undefined(derived: Derived, values: Mapping[str, Any], needed: Collection[str]) -> str:
    """Which of the `needed` values is the first to be undefined; empty if none is."""
    for name, entry in derived.items():
        if name in needed and values[name] is None:
            at = ", ".join(f"{each} = {values[each]}" for each in _uses(entry))
            return f"The derived value {name} = {entry} is undefined at {at}."
    return ""


def _read_entry(name: Any, entry: Any) -> str | float:
    if name == "seed" or not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(
            f"derived cannot have the name {name!r}. Choose one of letters, digits and "
            "underscores, other than 'seed'."
        )
    where = f"derived {name!r}"
    if isinstance(entry, bool) or not isinstance(entry, str | Real):
        raise TypeError(f"{where} must be a formula in quotes, or a number, not {entry!r}.")
    if not isinstance(entry, str):
        number = check_number(where, entry)
        return int(entry) if isinstance(entry, Integral) else number
    if operands(entry) and re.search(rf"\b({'|'.join(STATISTICS)})\s*\(", entry):
        raise ValueError(
            f"{where} is {entry!r}, but a statistic needs results. Put it in the objective."
        )
    if operands(entry):
        return entry
    try:
        constant = read_formula(f"{entry} * one")({"one": 1})  # a formula must have a name
    except ValueError as error:
        raise ValueError(f"{where} is {reprlib.repr(entry)}. {error}") from None
    if constant is None:
        raise ValueError(f"{where} is {entry!r}, which is undefined. Mend that formula.")
    return _as_integer(constant)


def _uses(entry: str | float) -> tuple[str, ...]:
    return operands(entry) if isinstance(entry, str) else ()


def _compute(name: str, text: str, values: Mapping[str, Any]) -> Any:
    used = {each: values.get(each, "") for each in operands(text)}
    if any(value is INACTIVE for value in used.values()):
        return INACTIVE
    if wrong := [each for each, value in used.items() if not isinstance(value, Real | None)]:
        raise ValueError(f"derived {name!r} uses {wrong[0]!r}. Give that a number in x.")
    return read_formula(text)({n: None if v is None else float(v) for n, v in used.items()})


def _as_integer(value: Any) -> Any:
    """A float that is whole, or misses that only by rounding as 0.07 * 100 does, as an int."""
    is_held = isinstance(value, float) and abs(value) < 2**53
    is_whole = is_held and abs(value - round(value)) <= min(4 * math.ulp(value), 1e-6)
    return round(value) if is_whole else value
