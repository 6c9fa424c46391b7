"""The result in what a program printed or wrote: a number, JSON, CSV, or a match of a pattern."""

import json
import re
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.sheet import split


def read_number(text: str) -> float:
    """The number on the last line."""
    return _number(_last_line(text))


def read_json(text: str) -> Any:
    """A number or an object, which is the whole text or its last line."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = json.loads(_last_line(text)[: 2**20])
    if isinstance(content, bool) or not isinstance(content, dict | int | float | None):
        raise ValueError("it holds neither a number nor an object")
    return content


def read_csv(text: str) -> dict[str, float]:
    """The last row, by the names in the first."""
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    rows = split(text, delimiter, "the output")
    first, last = next(rows, None), deque(rows, maxlen=1)
    if first is None or not last or len(first[1]) != len(last[0][1]):
        raise ValueError("it needs a header, and a last row with as many cells")
    return _numbers(dict(zip(first[1], last[0][1], strict=True)), delimiter)


def read_match(text: str, pattern: re.Pattern[str]) -> float | dict[str, float]:
    """The last match: its named groups, else its first group, else all of it."""
    if not (last := deque(pattern.finditer(text), maxlen=1)):
        raise ValueError(f"nothing matches the pattern {pattern.pattern!r}")
    if named := last[0].groupdict(""):
        return {name: _number(cell) for name, cell in named.items()}
    return _number(last[0][min(1, pattern.groups)] or "")


FORMATS: dict[str, Callable[[str], Any]] = {
    "number": read_number,
    "json": read_json,
    "csv": read_csv,
}


def _last_line(text: str) -> str:
    if not (line := text.rstrip().rpartition("\n")[2].rpartition("\r")[2]):
        raise ValueError("it is empty")
    return line


def _number(cell: str) -> float:
    if len(cell.split()) > 1:  # "12 345" from a program is two numbers
        raise ValueError(f"{cell[:80]!r} is not one number")
    return Numerals([cell]).read(cell)


def _numbers(cells: Mapping[str, str], delimiter: str) -> dict[str, Any]:
    """The cells, as numbers where they are."""
    numerals, outputs = Numerals(cells.values(), delimiter), dict[str, Any](cells)
    for name, cell in cells.items():
        with suppress(ValueError):
            outputs[name] = numerals.read(cell)
    return outputs
