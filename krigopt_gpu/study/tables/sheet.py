"""From the bytes of a CSV file to its header and the rows below it."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from krigopt_gpu.study.tables.workbooks.sheet_xml import SheetXml

MOST_BYTES = 2**27
MOST_ROWS = 1_000_000
MOST_TITLE_ROWS = 100

# What stands before a name in our own history and in Optuna's export.
PREFIXES = ("output_", "params_", "value_", "values_", "user_attrs_")

_DELIMITERS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16, whose mark is the start of this one
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# What is not UTF-8 is decoded to these surrogates, byte by byte.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")

Cells = dict[int, dict[int, Any]]  # by the row's number, then by column from 0


class Mark(Flag):
    """What is known of a cell of a workbook that holds a formula."""

    FORMULA = auto()
    UNCOMPUTED = auto()
    DOUBTFUL = auto()  # its 0 may be a placeholder
    SUM = auto()  # it draws on several other cells of its own column


@dataclass(frozen=True)
class Sheet:
    """The cells of a table.

    Attributes:
        source: the table, as messages name it.
        rows: the number and the cells of each row below the header; a row may be shorter.
        header_number: the number of the header's row.
        counted_in: what the numbers count, "line" or "row".
        notes: the numbers of the comments and the repeated headers, which are not among the `rows`.
        marks: of the formulas, by the row's number and the column.
        raw: the content of its file, and `xml` the worksheet if that is a workbook.
    """

    source: str
    header: list[str]
    rows: list[tuple[int, list[Any]]]
    header_number: int = 0
    counted_in: str = "row"
    delimiter: str = ","
    notes: set[int] = field(default_factory=set)
    marks: dict[tuple[int, int], Mark] = field(default_factory=dict)
    raw: bytes = b""
    xml: "SheetXml | None" = None

    def row(self, number: int) -> list[Any]:
        """The cells of a row; none if it is empty."""
        return self._by_number.get(number, [])

    def is_marked(self, number: int, column: int | None, mark: Mark) -> bool:
        """Whether a cell has that mark."""
        return column is not None and mark in self.marks.get((number, column), ())

    @cached_property
    def _by_number(self) -> dict[int, list[Any]]:
        return dict(self.rows)


def cannot_append(sheet: Sheet, reason: str, remedy: str) -> ValueError:
    """The error for a table that cannot take new rows safely."""
    return ValueError(
        f"{sheet.source} is left as it is, because {reason}. {remedy}, or leave out --append and "
        "enter the points by hand."
    )


def empty_table(source: str, names: Sequence[str]) -> ValueError:
    """The error for a file without a row."""
    columns = f" with the columns {list(names)}" if names else ", and rows below it"
    return ValueError(f"{source} is empty. It needs a header{columns}.")


def is_workbook(raw: bytes) -> bool:
    """Whether a file's content is packed, as that of an .xlsx file is."""
    return raw.startswith(_WORKBOOKS[0])


def names_workbook(path: Path) -> bool:
    """Whether a new file is to be a workbook. No spreadsheet's other format can be written."""
    if re.fullmatch(r"\.(xl[st][bmx]?(?<!xlsx)|f?ods|numbers)", suffix := path.suffix.lower()):
        raise ValueError(f"'{path}': {suffix} files cannot be written. Name an .xlsx or .csv file.")
    return suffix == ".xlsx"


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """The content of a file that is not too large."""
    with path.open("rb") as file:
        raw = b"" if path.stat().st_size > most_bytes else file.read(most_bytes + 1)
    if max(len(raw), path.stat().st_size) > most_bytes:
        raise ValueError(f"'{path}' is larger than the limit of {most_bytes >> 20} MiB.")
    return raw


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode(read_bytes(path, most_bytes), f"'{path}'")


def decode(raw: bytes, source: str) -> str:
    """The text of a file's content."""
    if raw.startswith(_WORKBOOKS):
        raise ValueError(f"{source} is a workbook or an archive, not text. Save it as CSV.")
    try:
        text = raw.decode(find_encoding(raw), "surrogateescape")
    except UnicodeError:
        raise ValueError(f"{source} is damaged, or is not text. Save it as UTF-8.") from None
    return text.translate(_WINDOWS_1252).replace("\ufeff", "").rstrip("\x00\x1a")


def find_encoding(raw: bytes) -> str:
    """The Unicode encoding of a file's content. Windows-1252 passes for UTF-8 with stray bytes."""
    if marked := [encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)]:
        return marked[0]
    if raw[:200].count(0) > len(raw[:200]) // 4:
        return "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    return "utf-8"


def read_sheet(text: str, names: Sequence[str], source: str) -> Sheet:
    """The table in a CSV text. The header is the row that holds most of `names`."""
    delimiter, header_line, header = _find_header(text, names, source)
    rows, notes = [], set()
    for line, cells in split(text, delimiter, source):
        if line <= header_line or cells == header or is_comment(cells):
            notes.add(line)
            continue
        if any(cells[len(header) :]):
            raise ValueError(
                f"{source}, line {line} has {len(cells)} cells, but the header has {len(header)}. "
                f"Put quotes around a cell that holds {delimiter!r}, such as a decimal comma."
            )
        rows.append((line, cells))
        check_length(len(rows), source)
    return Sheet(source, header, rows, header_line, "line", delimiter, notes)


def check_length(rows: int, source: str) -> None:
    """Refuse a table that is too long."""
    if rows > MOST_ROWS:
        raise ValueError(f"{source} has more rows than the limit of {MOST_ROWS:,}.")


def split(
    text: str, delimiter: str, source: str, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its last line."""
    # Spaces after a closing quote are harmless, but a strict reader takes them for damage.
    text = re.sub(rf'" +(?=[{delimiter}\r\n]|$)', '"', text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"{source}, line {reader.line_num}: {error}. Is a quote left open above?"
            ) from None


def plain(text: str) -> str:
    """A text without case, spacing, or the apostrophe that keeps it from being a formula."""
    return re.sub(
        r"^['#]|[\s_\u200b]+|(?<=\w)-", "", unicodedata.normalize("NFKC", text)
    ).casefold()


def without_unit(title: str) -> str:
    """A column's title without a unit in brackets at its end."""
    title = unicodedata.normalize("NFKC", title).strip()
    return re.sub(r"(\(([^()]|\([^()]*\)){0,40}\)|\[[^\]]{0,40}\])$", "", title).strip()


def inert(text: str) -> str:
    """A text that no spreadsheet takes for a formula when it opens a CSV file."""
    active = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if active else text


def spellings(names: Sequence[str]) -> set[str]:
    """The plain titles that a column of one of the `names` may have."""
    return {plain(prefix + name) for name in names for prefix in ("", *PREFIXES)}


def count_titles(cells: Sequence[str], wanted: set[str]) -> int:
    """How many of the `wanted` spellings stand in a row."""
    return sum(plain(cell) in wanted or plain(without_unit(cell)) in wanted for cell in cells)


def is_comment(cells: Sequence[Any]) -> bool:
    """Whether a row is only a remark."""
    return str(cells[0]).startswith("# ") and all(cell in ("", None) for cell in cells[1:])


def _find_header(text: str, names: Sequence[str], source: str) -> tuple[str, int, list[str]]:
    wanted = spellings(names)
    candidates = [
        (delimiter, line, cells)
        for delimiter in _DELIMITERS
        for line, cells in itertools.islice(
            split(text[: 2**20], delimiter, source, strict=False), MOST_TITLE_ROWS
        )
    ]
    if not candidates:
        raise empty_table(source, names)

    def likeness(candidate: tuple[str, int, list[str]]) -> tuple[int, int, int]:
        _, line, cells = candidate
        return min(len(names), count_titles(cells, wanted)), -line, len(cells)

    return max(candidates, key=likeness)
