"""New trials in a user's table. No cell that holds anything is changed."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.files import replace_file
from krigopt_gpu.importing import deferred
from krigopt_gpu.space import Space
from krigopt_gpu.study.tables import csv_writing
from krigopt_gpu.study.tables.cells import cell, is_empty
from krigopt_gpu.study.tables.columns import ColumnMap, possible_titles, titles
from krigopt_gpu.study.tables.results import Earlier, open_sheet, read_trials
from krigopt_gpu.study.tables.rows import SortedRows, sort_rows
from krigopt_gpu.study.tables.sheet import (
    Cells,
    Mark,
    Sheet,
    cannot_append,
    names_workbook,
    read_bytes,
)
from krigopt_gpu.study.tables.stages import Stage, read_stage

if TYPE_CHECKING:
    from krigopt_gpu.study.tables.workbooks import writing
else:
    writing = deferred("krigopt_gpu.study.tables.workbooks.writing")

_PENDING = "pending"


def is_blank(path: Path) -> bool:
    """Whether a table is still to be begun: its file is missing or has no text."""
    return not path.exists() or not read_bytes(path).strip(b" \t\r\n\0\xef\xbb\xbf\xfe\xff")


def append_pending(
    path: Path,
    space: Space,
    goal: Goal,
    points: Sequence[Sequence[Any]],
    before: Earlier | None = None,
) -> None:
    """Add a pending row for each of the points, given as the user's values. All, or none.

    Args:
        before: what the file holds, if it has been read already.
    """
    names, source, is_new = possible_titles(space, goal), f"'{path}'", is_blank(path)
    if before is None or before.sheet is None:
        raw = _blank_table(path, titles(space, goal)) if is_new else read_bytes(path)
        before = read_trials(open_sheet(raw, names, source), space, goal)
    sheet = before.sheet
    assert sheet is not None
    columns = ColumnMap.of(sheet, space, goal)
    rows = sort_rows(sheet, columns, space)
    cells = _result_columns(sheet, columns, rows)
    results = [*columns.outputs.values(), *cells.get(sheet.header_number, ())]
    for number, x in zip(_free_rows(sheet, rows, len(points)), points, strict=True):
        cells[number] = dict(zip(columns.variables.values(), map(_as_cell, x), strict=True))
        cells[number] |= dict.fromkeys(_to_mark(sheet, columns, number, results), _PENDING)
    if sheet.xml is None:
        longer = csv_writing.with_cells(sheet, cells, columns.numerals)
    else:
        longer = writing.with_cells(sheet, cells, rows.last)
    after = read_trials(open_sheet(longer, names, source), space, goal)
    expected = before.under_way + [space.from_user(x) for x in points]
    if (after.rows, after.under_way) != (before.rows, expected):
        raise cannot_append(
            sheet, "it would not read back as it should", "Clear the rows below the last trial"
        )
    if not is_new and read_bytes(path) != sheet.raw:
        raise cannot_append(sheet, "it was saved anew meanwhile", "Try again")
    copy = path.with_name(f"{path.stem}.before-append{path.suffix}")
    replace_file(path, longer, None if is_new else copy)
    # Excel and LibreOffice show by these files that they have one open.
    if any(path.with_name(each).exists() for each in (f"~${path.name}", f".~lock.{path.name}#")):
        warnings.warn(
            f"{source} seems to be open in a spreadsheet. Load it there again, or saving it will "
            "undo the new rows.",
            stacklevel=2,
        )


def _blank_table(path: Path, names: list[str]) -> bytes:
    return writing.new_workbook([names]) if names_workbook(path) else csv_writing.new_text(names)


def _as_cell(value: Any) -> float | str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else "" if value is None else str(value)


def _result_columns(sheet: Sheet, columns: ColumnMap, rows: SortedRows) -> Cells:
    """The result columns that the table lacks, marked pending so that no row looks failed."""
    if not columns.absent:
        return {}
    width = max(len(cells) for _, cells in [(0, sheet.header), *sheet.rows])
    new = dict(enumerate(columns.absent, width))
    return {sheet.header_number: new} | {at: dict.fromkeys(new, _PENDING) for at, _ in rows.trials}


def _free_rows(sheet: Sheet, rows: SortedRows, count: int) -> range:
    """The next rows below the last trial that no note interrupts. They may be numbered already."""
    model = rows.trials[-1][1] if rows.trials else []
    numeric = [at for at, each in enumerate(model) if re.fullmatch(r"[-+.,\d]+", str(each))]
    notes = {
        at
        for at, cells in sheet.rows
        if at > rows.last and at not in rows.totals
        for column in numeric
        if re.match(r"\W*[^\W\d]", str(cell(cells, column) or ""))
        and not sheet.is_marked(at, column, Mark.FORMULA)
        and any(sheet.header[column : column + 1])
    }
    free = range(rows.last + 1, rows.last + 1 + count)
    for note in sorted(notes | sheet.notes):
        free = range(note + 1, note + 1 + count) if note in free else free
    if totals := [at for at in rows.totals if rows.last < at < free.stop]:
        raise cannot_append(
            sheet, f"{sheet.counted_in} {totals[0]} holds totals", "Insert empty rows above it"
        )
    return free


def _to_mark(sheet: Sheet, columns: ColumnMap, number: int, results: list[int]) -> list[int]:
    """The cells of a new row that are to say "pending". A formula may be in the way of that."""
    if sheet.xml is None:
        return results
    xml, status, cells = sheet.xml, columns.status, sheet.row(number)
    telling = results if status is None else [*results, status]
    computed = [at for at in telling if sheet.is_marked(number, at, Mark.FORMULA)]
    can_say = status is not None and status not in computed
    calculated = writing.calculated_columns(sheet) if can_say else {}
    if typed := [at for at in results if at not in computed and at not in calculated]:
        return typed
    for at in computed:
        shown = cell(cells, at)
        waits = read_stage(shown) is Stage.UNDER_WAY or (at != status and is_empty(shown))
        if waits and not xml.is_computed_from(number, at, columns.variables.values(), sheet.header):
            return []
    if status is None or not can_say:
        raise cannot_append(
            sheet,
            f"the formula for {sheet.header[results[0]]!r} in row {number} could pass for a result",
            "Give it a column 'status' without formulas, which can say 'pending'",
        )
    return [status] if is_empty(cell(cells, status)) else []
