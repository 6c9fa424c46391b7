"""The cells in what a program printed or wrote: a number, JSON, CSV, or a match of a pattern.

Each reader takes the text and the names of the outputs that are `wanted`, if they are known. With
`every`, a cell is the list of all rows, lines or matches in place of the last.
"""

import itertools
import json
import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from krigopt_gpu.study.programs.outputs import Printout, likeness
from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.sheet import split

_DELIMITERS = ";\t,|"
_MOST_TITLE_ROWS = 100
_ROWS_FOR_CONTEXT = 100
# "#N/A" and "#12" are cells.
_COMMENT = re.compile(r"[ \t]*(#(?!\d|N/A|[A-Z/0]+[!?])|//|[%!](\s|$))")
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_EXPONENT = re.compile(r"[eEdD]?[-+]\d{3}\b|[eEdD][-+]?\d+\b")
_DECIMALS = re.compile(r",\d+(\s|$)")


def read_number(text: str, wanted: Collection[str] = (), every: bool = False) -> Printout:
    """The number on the last line."""
    if not every:
        return Printout(_last_line(text))
    lines = [line.split() for line in _LINE_END.split(_without_last_comments(text))]
    numerals = Numerals(itertools.chain(*lines))
    last = itertools.takewhile(lambda cells: all(map(numerals.meanings, cells)), reversed(lines))
    return Printout([cell for cells in [*last][::-1] for cell in cells], [numerals])


def read_json(text: str, wanted: Collection[str] = (), every: bool = False) -> Printout:
    """A number or an object, which is the whole text or its end."""
    last = _last_line(text)
    text = "\n".join(line for line in _LINE_END.split(text) if not _COMMENT.match(line))
    for part in (text, last[: 2**20], text[text.rfind("\n{") + 1 :]):
        try:
            content = json.loads(part, object_pairs_hook=_gathered)
            break
        except (ValueError, RecursionError) as error:
            problem = error
    else:
        raise ValueError(f"it is not JSON ({problem})")
    if isinstance(record := _unboxed(content), dict):
        content = record | dict(_nested(record)) | record
    elif every and isinstance(content, list):
        if content and all(isinstance(each, dict) for each in content):
            content = {name: [each.get(name) for each in content] for name in content[0]}
    elif isinstance(content, bool | list):
        raise ValueError("it holds neither a number nor an object")
    return Printout(content, typed=True)


def read_csv(text: str, wanted: Collection[str] = (), every: bool = False) -> Printout:
    """The last row, by the names in the header."""
    text = _without_last_comments(text)
    delimiter, header_line, header = _find_header(text, wanted)
    below = (cells for line, cells in split(text, delimiter, "the table") if line > header_line)
    rows = deque(below, maxlen=None if every else _ROWS_FOR_CONTEXT)
    if not rows or not _fits(header, rows[-1]):
        raise ValueError("it needs a header, and a last row with as many cells")
    delimiter = delimiter if len(header) > 1 else ","
    numerals = [Numerals(cells, delimiter) for cells in (rows[-1], itertools.chain(*rows))]
    if every:
        table = [each for each in rows if each != header and not _COMMENT.match(each[0])]
        columns = map(list, itertools.zip_longest(*table, fillvalue=""))
        return Printout(dict(zip(header, columns, strict=False)), numerals[1:])
    return Printout(_gathered(zip(header, rows[-1], strict=False)), numerals)


def read_match(
    text: str, wanted: Collection[str] = (), every: bool = False, *, pattern: re.Pattern[str]
) -> Printout:
    """The last match: its named groups, else its first group, else all of it."""
    # A pattern may spell out the line ends of Windows.
    if not re.search(r"\\r|\r", pattern.pattern):
        text = _LINE_END.sub("\n", text)
    if not (last := deque(pattern.finditer(text), maxlen=None if every else 1)):
        raise ValueError(f"nothing matches the pattern {pattern.pattern!r}")
    if every:
        groups: dict[Any, Any] = dict(pattern.groupindex) or {None: min(1, pattern.groups)}
        found = {name: [_whole_number(each, at) for each in last] for name, at in groups.items()}
        return Printout(found.get(None, found), [Numerals(itertools.chain(*found.values()))])
    if not pattern.groupindex:
        return Printout(_whole_number(last[0], min(1, pattern.groups)))
    cells = {name: _whole_number(last[0], name) for name in pattern.groupindex}
    return Printout(cells, [Numerals([cell]) for cell in cells.values()], numeric=True)


FORMATS: dict[str, Callable[..., Printout]] = {
    "number": read_number,
    "json": read_json,
    "csv": read_csv,
}


def _without_last_comments(text: str) -> str:
    end = len(text := text.rstrip(" \r\n"))
    while end > 0:
        start = text.rfind("\n", 0, end) + 1
        start = max(start, text.rfind("\r", start, end) + 1)
        if text[start:end].strip() and not _COMMENT.match(text, start, end):
            return text[:end]
        end = start - 1
    raise ValueError("it holds only comments" if text.strip() else "it is empty")


def _last_line(text: str) -> str:
    return _without_last_comments(text).rpartition("\n")[2].rpartition("\r")[2]


def _gathered(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The values by name. A name that comes with different values gets a list of two."""
    cells: dict[str, Any] = {}
    for name, value in pairs:
        if cells.setdefault(name, value) is not value and cells[name] != value:
            cells[name] = [cells[name], value]
    return cells


def _unboxed(content: Any) -> Any:
    """R and pandas write one value or one record as a list."""
    return content[0] if isinstance(content, list) and len(content) == 1 else content


def _nested(content: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    """The values of inner objects, by names such as `results.cost`."""
    for name, value in content.items():
        if isinstance(inner := _unboxed(value), dict):
            yield from _nested(inner, f"{path}{name}.")
        elif path:
            yield path + name, value


def _find_header(text: str, wanted: Collection[str]) -> tuple[str, int, list[str]]:
    """The delimiter, line and cells of the row that best names the cells of the last line."""
    candidates, last_line = [], _last_line(text)[: 2**20]
    for delimiter in _DELIMITERS:
        last = next(split(last_line, delimiter, "", strict=False), (0, []))[1]
        rows = split(text[: 2**20], delimiter, "", strict=False)
        for line, (first, *rest) in itertools.islice(rows, _MOST_TITLE_ROWS):
            header = [re.sub(r"^[#%!]\s+", "", first), *rest]
            named = sum(any(likeness(name, title) for title in header) for name in wanted)
            words = sum(bool(re.match(r"\W*[^\W\d]", title)) for title in header)
            shape = len(header) > 1 and _fits(header, last)
            is_data = not _COMMENT.match(first)
            rank = (named, shape, words > 0, is_data, words, -line)
            candidates.append((rank, delimiter, line, header))
    if not candidates:
        raise ValueError("it is empty")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _fits(header: list[str], row: list[str]) -> bool:
    """Whether they are equally long, but for empty cells at the end."""
    return not any(header[len(row) :]) and not any(row[len(header) :])


def _whole_number(match: re.Match[str], group: int | str) -> str:
    """A group's text. A pattern such as `([\\d.]+)` must not end in the middle of a number."""
    cell, end = match[group] or "", match.end(group)
    if end == match.end() and cell[-1:].isdigit():
        if (exponent := _EXPONENT.match(match.string, end)) and (
            "." in cell or exponent[0][0].isalpha()
        ):
            return cell + exponent[0]
        if not re.search("[.,]", cell) and (rest := _DECIMALS.match(match.string, end)):
            raise ValueError(
                f"the pattern takes {cell!r} from {cell + rest[0].strip()!r}, which is ambiguous. "
                "Put the comma into the pattern: inside the group if it is a decimal mark"
            )
    return cell.rstrip(",;")
