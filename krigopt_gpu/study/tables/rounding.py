"""Points to set by hand, with no more digits than matter."""

import math

from krigopt_gpu.space import Categorical, Real, Space
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.points import place

_DIGITS = range(4, 9)


def shorten(space: Space, numbers: list[float], taken: list[list[float]]) -> list[float]:
    """A feasible point with four digits of each range, or as many more as it needs.

    It stays apart from the `taken` points, unless it is one of them.
    """
    if numbers in taken:
        return numbers
    variables = list(space.variables.values())
    for digits in _DIGITS:
        decimals = [_decimals(*pair, digits) for pair in zip(variables, numbers, strict=True)]
        rounded = [x if n is None else round(x, n) for x, n in zip(numbers, decimals, strict=True)]
        # A constraint that rounding has broken is often mended by one last digit.
        candidates = [rounded] + [
            [*rounded[:at], round(rounded[at] + sign * 10.0**-n, n), *rounded[at + 1 :]]
            for at, n in enumerate(decimals)
            if n is not None and space.constrained
            for sign in (1, -1)
        ]
        candidates = [list(map(_clamp, variables, each)) for each in candidates]
        for candidate, feasible in zip(candidates, place(space, candidates)[1], strict=True):
            if feasible and candidate not in taken:
                return candidate
    return numbers


def _decimals(variable: Variable, number: float, digits: int) -> int | None:
    """The decimal places that show so many digits of a range; None for a discrete variable."""
    if not isinstance(variable, Real) or variable.value_count:
        return None
    width = variable.high - variable.low
    return digits - 1 - math.floor(math.log10(min(width, number) if variable.log else width))


def _clamp(variable: Variable, number: float) -> float:
    if isinstance(variable, Categorical):
        return number
    return min(max(number, variable.low), variable.high) + 0.0
