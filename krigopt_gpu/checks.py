"""Argument checks whose errors name the argument, its value and the remedy."""

import difflib
import math
import numbers
from collections.abc import Iterable

MOST_OBJECTIVES = 4


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `least` to `most`."""
    rule = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
    message = f"{name} must be a whole number {rule}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    if not number.is_integer() or not least <= number <= most:
        raise ValueError(message)
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return `value` as a finite float in [low, high], or in (low, high) if `strict`."""
    if type(value) is float and low < value < high:  # every coordinate of every trial comes here
        return value
    rule = ""
    if high < math.inf:
        rule = f" {'strictly ' if strict else ''}between {low:g} and {high:g}"
    elif low > -math.inf:
        rule = f" {'above' if strict else 'of at least'} {low:g}"
    message = f"{name} must be a finite number{rule}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    inside = low < number < high if strict else low <= number <= high
    if not (inside and math.isfinite(number)):
        raise ValueError(message)
    return number


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    listed = ", ".join(map(repr, choices))
    raise ValueError(f"{name}={value!r} is unknown.{nearest(value, choices)} Choose from {listed}.")


def nearest(word: object, choices: Iterable[str]) -> str:
    """A sentence that suggests the choice closest to a misspelt `word`, or nothing."""
    matches = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    return f" Did you mean {matches[0]!r}?" if matches else ""
