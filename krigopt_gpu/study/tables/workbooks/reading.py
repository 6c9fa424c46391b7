"""Reads the sheet of an Excel workbook that holds a table."""

import functools
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import openpyxl

from krigopt_gpu.process_state import kept_filters
from krigopt_gpu.study.tables.cells import cell
from krigopt_gpu.study.tables.sheet import (
    MOST_TITLE_ROWS,
    Mark,
    Sheet,
    check_length,
    count_titles,
    empty_table,
    is_comment,
    spellings,
)
from krigopt_gpu.study.tables.workbooks.sheet_xml import (
    CellFormula,
    SheetXml,
    areas_in,
    find,
    names_column,
    total_rows,
)

MOST_UNPACKED_BYTES = 2**25
MOST_CELLS = 5_000_000

_Rows = dict[int, list[Any]]


class _Head(NamedTuple):
    """A row of a worksheet that may be the header. `named` are its columns with wanted titles."""

    named: list[int]
    number: int
    titles: list[str]
    worksheet: Any


def read_workbook(raw: bytes, names: Sequence[str], source: str) -> Sheet:
    """The table whose header holds most of `names`."""
    with _reading(source):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise OverflowError
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    with closing(book):
        head = _find_head(book, names, source)
        with _reading(source):
            rows, xml = dict(_rows(head.worksheet)), SheetXml(raw, head.worksheet._worksheet_path)
            marks = _mark_formulas(xml, rows, head)
            xml.choose_table(head.number, head.named)
            totals = range(0) if xml.table is None else total_rows(xml.table)
    below = {at: rows[at] for at in sorted(rows) if at > head.number and at not in totals}
    notes = {at for at, row in below.items() if _as_titles(row) == head.titles or is_comment(row)}
    check_length(len(below), source)
    kept = [(at, cells) for at, cells in below.items() if at not in notes]
    source = f"{source}, sheet {head.worksheet.title!r}"
    return Sheet(source, head.titles, kept, head.number, notes=notes, marks=marks, xml=xml)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with kept_filters():  # openpyxl warns of styles and extensions that it could not save again
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except OverflowError:
        raise ValueError(
            f"{source} is larger than the limits of {MOST_UNPACKED_BYTES >> 20} MiB unpacked and "
            f"{MOST_CELLS:,} cells. Save the sheet with the results as CSV."
        ) from None
    except Exception as error:  # the archive, the XML parser and openpyxl each have their own
        raise ValueError(
            f"{source} is damaged, or is no .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def _find_head(book: Any, names: Sequence[str], source: str) -> _Head:
    wanted, heads = spellings(names), []
    with _reading(source):
        for worksheet in (each for each in book.worksheets if each.sheet_state == "visible"):
            for number, cells in itertools.islice(_rows(worksheet), MOST_TITLE_ROWS):
                titles = _as_titles(cells)
                named = [at for at, title in enumerate(titles) if count_titles([title], wanted)]
                heads.append(_Head(named[: len(names)], number, titles, worksheet))
    if not heads:
        raise empty_table(source, names)
    alike = list({each.worksheet.title: 0 for each in heads if len(each.named) == len(names)})
    if len(alike) > 1:
        raise ValueError(
            f"{source} has the columns {list(names)} on each of the sheets {alike}. "
            "Put the results on one sheet, or hide the others."
        )
    return max(heads, key=lambda head: len(head.named))


def _rows(worksheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, each up to its last value."""
    worksheet.reset_dimensions()  # some programs state them wrongly
    seen = 0
    for number, row in enumerate(worksheet.values, 1):
        if (seen := seen + len(row) + 1) > MOST_CELLS:
            raise OverflowError
        cells = [each.strip() if isinstance(each, str) else each for each in row]
        while cells and cells[-1] in ("", None):
            cells.pop()
        if cells:
            yield number, cells


def _as_titles(cells: list[Any]) -> list[str]:
    return ["" if each is None else str(each) for each in cells]


def _mark_formulas(xml: SheetXml, rows: _Rows, head: _Head) -> dict[tuple[int, int], Mark]:
    """What is known of each formula. One that was never computed becomes its text in `rows`."""

    @functools.cache
    def sums_up(formula: CellFormula) -> bool:
        column = formula.origin[1]
        own = sum(len(area.rows) for area in areas_in(formula.text) if column in area.columns)
        is_named = names_column(formula.text, cell(head.titles, column) or "")
        return own > 1 or (is_named and "#This Row" not in formula.text)

    for row, column in xml.formulas:
        rows.setdefault(row, []).extend([None] * (column + 1 - len(rows[row])))
    # Libraries that compute nothing store 0, and ask the spreadsheet to compute all on opening.
    has_placeholders = xml.calculation.get("fullCalcOnLoad") in ("1", "true")
    with_values = {column for row, column in xml.formulas if rows[row][column]}
    # LibreOffice does not, and saves those zeros as results.
    writers = [each.get("appName") for each in find(xml.book, "fileVersion")]
    may_be_copied = writers == ["Calc"] and not with_values
    cells, marks = functools.lru_cache(1)(xml.cells), {}
    for (row, column), formula in xml.formulas.items():
        value, mark = rows[row][column], Mark.FORMULA
        is_zero = value == 0 and (has_placeholders or may_be_copied)
        if is_zero and (column in with_values or not has_placeholders):
            mark |= Mark.DOUBTFUL
        elif is_zero or (value is None and not _shows_text(cells(row)[column])):
            mark |= Mark.UNCOMPUTED
            rows[row][column] = f"={formula.text}"
        marks[row, column] = mark | Mark.SUM if sums_up(formula) else mark
    return marks


def _shows_text(element: Any) -> bool:
    has_value = any(not part.tag.endswith("f") for part in element)
    return has_value and element.get("t") in ("str", "inlineStr")
