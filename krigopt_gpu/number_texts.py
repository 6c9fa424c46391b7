"""Numbers as people read them: 1,600 and not 1.6e+03."""

import math
from collections.abc import Sequence

# Numbers outside these sizes get an exponent.
_TINY, _HUGE = 1e-6, 1e15


def number_text(value: float, digits: int = 6) -> str:
    """A number with thousands separators, all its whole part, and else at most so many digits."""
    if not _TINY <= abs(value) < _HUGE:
        return f"{value + 0.0:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - magnitude(value))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def rounded_text(value: float, width: float, marks: Sequence[float] = ()) -> str:
    """A number down to the second digit of its uncertainty's `width`.

    It gets more digits where rounding would move it onto or past one of the `marks`.
    """
    value, decimals = float(value), 1 - magnitude(width)
    while any(_side(round(value, decimals), mark) != _side(value, mark) for mark in marks):
        decimals += 1
    value = round(value, decimals) + 0.0
    if value and _TINY <= max(abs(value), width) < _HUGE and decimals < 12:
        return f"{value:,.{max(0, decimals)}f}"
    return number_text(value, 15)


def magnitude(value: float) -> int:
    """The power of ten of its first digit."""
    return math.floor(math.log10(abs(value)))


def _side(value: float, mark: float) -> int:
    return int(value > mark) - int(value < mark)
