"""Fills empty cells of a CSV file, written as that file is. Its other bytes are kept."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.sheet import Cells, Sheet, cannot_append, find_encoding, inert


def new_text(header: Sequence[str]) -> bytes:
    """A file with one row."""
    return encoded(",".join(_quoted(inert(name)) for name in header) + "\n")


def encoded(text: str) -> bytes:
    """In UTF-8, with the mark without which spreadsheets take that for a code page."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def with_cells(sheet: Sheet, cells: Cells, numerals: Numerals) -> bytes:
    """The file with more `cells`. A row has the number of its last line."""
    encoding, delimiter = find_encoding(sheet.raw), sheet.delimiter
    text = sheet.raw.decode(encoding, "surrogateescape").rstrip("\x00\x1a")
    in_code_page = bool(re.search("[\udc80-\udcff]", text))

    def written(value: Any) -> str:
        if not isinstance(value, str):
            number = numerals.write(value)
            return _quoted(number) if delimiter in number else number
        cell = _quoted(inert(value))
        try:
            return (
                cell.encode("cp1252").decode("ascii", "surrogateescape") if in_code_page else cell
            )
        except UnicodeError:
            raise ValueError(
                f"{sheet.source} is in Windows-1252, which cannot hold {value!r}. Save it as UTF-8."
            ) from None

    rows = _rows_as_written(text, delimiter)
    header, end = rows.get(sheet.header_number, ""), max(rows)
    newline = header[len(header.rstrip("\r\n")) :] or "\n"
    rows[end] += "" if text.endswith(("\r", "\n")) else newline
    width = max(len(sheet.header), *(max(values) + 1 for values in cells.values()))
    field = re.compile(
        rf'(?:^|[{delimiter}])([\ufeff ]*"(?:[^"]|"")*"[^{delimiter}]*|[^{delimiter}]*)'
    )
    for number, values in sorted(cells.items()):
        row = rows.get(number, newline)
        fields = field.findall(content := row.rstrip("\r\n"))
        fields += [""] * (width - len(fields))
        if (number < end and number not in rows) or any(fields[at].strip('" \t') for at in values):
            raise cannot_append(sheet, f"line {number} is in the way", "Put an empty line there")
        for column, value in values.items():
            fields[column] = written(value)
        rows[number] = delimiter.join(fields) + row[len(content) :]
    whole = "".join(rows.get(number, "") for number in range(1, max(rows) + 1))
    return whole.encode(encoding, "surrogateescape")


def _rows_as_written(text: str, delimiter: str) -> dict[int, str]:
    lines, rows, start = io.StringIO(text, newline="").readlines(), {}, 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for _ in reader:
        rows[reader.line_num], start = "".join(lines[start : reader.line_num]), reader.line_num
    return rows


def _quoted(text: str) -> str:
    """A cell that stays whole at whichever separator a spreadsheet splits."""
    return '"' + text.replace('"', '""') + '"' if re.search('[,;|"\t\r\n]', text) else text
