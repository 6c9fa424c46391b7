"""The value in one cell of a table."""

import math
from collections.abc import Sequence
from typing import Any

from krigopt_gpu.space import Categorical, Integer
from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.sheet import plain


def cell(cells: Sequence[Any], at: int | None) -> Any:
    """A cell of a row; None past its end, or if there is no such column."""
    return cells[at] if at is not None and at < len(cells) else None


def is_empty(content: Any) -> bool:
    """Whether a cell holds nothing."""
    return content is None or (isinstance(content, str) and not content)


def lacks_value(content: Any, variable: Any) -> bool:
    """Whether a variable's cell is empty, and that is none of its choices."""
    choices = variable.choices if isinstance(variable, Categorical) else ()
    return is_empty(content) and not any(map(is_empty, choices))


def read_cell(content: Any, variable: Any, numerals: Numerals) -> Any:
    """The value of a cell of that variable's column, or of an output's if it is None."""
    if isinstance(variable, Categorical) and not lacks_value(content, variable):
        return _read_choice(content, variable.choices, numerals)
    value = numerals.read(content) if isinstance(content, str) else content
    if variable is not None and (value is None or (isinstance(value, float) and math.isnan(value))):
        raise ValueError("the value is missing. Fill it in, or delete the row.")
    if isinstance(variable, Integer) and isinstance(value, float) and not value.is_integer():
        raise ValueError(f"the value must be a whole number, not {value!r}.")
    return value


def _read_choice(content: Any, choices: tuple[Any, ...], numerals: Numerals) -> Any:
    if content in choices:
        return content
    if is_empty(content):
        return next(filter(is_empty, choices))
    text = str(content)
    found = [each for each in choices if str(each) in (text, text.removeprefix("'"))]
    found = found or [each for each in choices if plain(str(each)) == plain(text)]
    found = found or [each for each in choices if plain(f"{each}.") == plain(text)]
    found = found or [each for each in choices if each in numerals.meanings(text)]
    if len(found) > 1:
        raise ValueError(f"{text!r} is ambiguous: it may stand for any of {found}.")
    return found[0] if found else content
