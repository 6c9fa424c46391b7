"""Fills empty cells of a workbook. Whatever a cell holds already stays as it is."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Sequence
from statistics import mode
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import openpyxl

from krigopt_gpu.study.tables.sheet import Cells, Sheet, cannot_append
from krigopt_gpu.study.tables.workbooks.sheet_xml import (
    LAST_COLUMN,
    LAST_ROW,
    Area,
    CellFormula,
    SheetXml,
    cell_name,
    find,
    total_rows,
    unparse,
)

_NOT_IN_XML = re.compile("[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A new cell looks like most of so many above it, and not like one that was marked.
_MODEL_ROWS = 5


def new_workbook(rows: Iterable[Sequence[Any]]) -> bytes:
    """A workbook with those rows. openpyxl's own would lose the last digit of a number."""
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.save(packed)
    xml = SheetXml(packed.getvalue(), book.worksheets[0].path[1:])
    cells = {number: dict(enumerate(row)) for number, row in enumerate(rows, 1)}
    if len(cells) > LAST_ROW:
        raise ValueError(f"A worksheet holds {LAST_ROW:,} rows, not {len(cells):,}. Use CSV.")
    _fill(xml, cells, {})
    return _packed(xml, {})


def calculated_columns(sheet: Sheet) -> dict[int, CellFormula]:
    """The formulas that an Excel table gives to each of its new rows, by column."""
    if sheet.xml is None or (table := sheet.xml.table) is None:
        return {}
    columns, first = Area.of(table.attrib["ref"]).columns, sheet.header_number + 1
    return {
        at: CellFormula(formula.text, (first, at))
        for at, column in zip(columns, find(table, "tableColumns", "tableColumn"), strict=False)
        for formula in find(column, "calculatedColumnFormula")
        if formula.text and formula.get("array") not in ("1", "true")
    }


def with_cells(sheet: Sheet, cells: Cells, last: int) -> bytes:
    """The workbook with more `cells`. Those below the row `last` continue the table."""
    xml = sheet.xml
    assert xml is not None
    _check_room(sheet, xml, cells)
    first, end, changed = sheet.header_number + 1, max(cells), {}
    styles = _usual_styles(xml, range(max(first, last + 1 - _MODEL_ROWS), last + 1))
    if (table := xml.table) is not None:
        formulas, before = calculated_columns(sheet), Area.of(table.attrib["ref"])
        _grow(table, sheet, cells.get(sheet.header_number, {}), end)
        for number in range(before.rows.stop, Area.of(table.attrib["ref"]).rows.stop):
            if number > last and number in cells:
                free = (at for at in before.columns if xml.is_blank(number, at))
                cells[number] = {at: formulas.get(at) for at in free} | cells[number]
        changed = {name: each for name, each in xml.tables.items() if each is table}
    _fill(xml, cells, {number: styles for number in cells if number > last})
    for path in (["autoFilter"], ["conditionalFormatting"], ["dataValidations", "dataValidation"]):
        for element in find(xml.root, *path):
            _lengthen(element, range(first, last + 1), end)
    if "calcId" in xml.calculation.attrib and "fullCalcOnLoad" not in xml.calculation.attrib:
        xml.calculation.set("calcId", "0")  # Excel computes anew what an older version has saved
        changed[xml.book_member] = xml.book
    return _packed(xml, changed)


def _check_room(sheet: Sheet, xml: SheetXml, cells: Cells) -> None:
    """Refuse cells that hold something, or that belong to something else."""
    own = xml.table
    merged = find(xml.root, "mergeCells", "mergeCell")
    taken = {Area.of(each.attrib["ref"]): "is merged with others" for each in merged}
    for table in xml.tables.values():
        area = Area.of(table.attrib["ref"])
        if table is own:
            taken[area._replace(rows=total_rows(table))] = "is in the table's total row"
        else:
            taken[area] = f"belongs to the table {table.get('displayName')!r}"
    below = range(min(cells), max(cells) + 1)
    taken = {area: why for area, why in taken.items() if _overlap(area.rows, below)}
    for number, values in cells.items():
        for column in values:
            reasons = [why for area, why in taken.items() if area.holds(number, column)]
            if reasons or not xml.is_blank(number, column):
                reason = reasons[0] if reasons else "holds a formula or a value"
                raise cannot_append(
                    sheet,
                    f"the cell {cell_name(number, column)} {reason}",
                    "Insert empty rows below the last trial",
                )
    if own is not None and not total_rows(own):
        rows, columns = Area.of(own.attrib["ref"])
        growth = range(rows.stop, below.stop)
        for area in taken:
            if _overlap(area.columns, columns) and _overlap(area.rows, growth):
                reason = f"the table cannot grow over {area}"
                raise cannot_append(sheet, reason, "Move those cells elsewhere")


def _overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)


def _usual_styles(xml: SheetXml, rows: range) -> dict[int, str]:
    """The format of a new cell in each column: that of the cells above, or else the column's."""
    above, of_cells, of_columns = list(map(xml.cells, rows)), {}, dict[int, str]()
    for at in set().union(*above):
        of_cells[at] = mode(row[at].get("s", "0") if at in row else "0" for row in above)
    for column in find(xml.root, "cols", "col"):
        first, last = (min(int(column.attrib[end]), LAST_COLUMN) for end in ("min", "max"))
        of_columns |= dict.fromkeys(range(first - 1, last), column.get("style", "0"))
    # On a protected sheet, finished rows may be locked in a column that is open.
    is_protected = any(True for _ in find(xml.root, "sheetProtection"))
    rising = (of_cells, of_columns) if is_protected else (of_columns, of_cells)
    return {at: style for styles in rising for at, style in styles.items() if style != "0"}


def _grow(table: Element, sheet: Sheet, titles: dict[int, str], end: int) -> None:
    """Extend an Excel table by the columns `titles`, and down to the row `end`."""
    (rows, columns), listed = Area.of(table.attrib["ref"]), next(find(table, "tableColumns"))
    if titles and min(titles) != columns.stop:
        raise cannot_append(
            sheet,
            "there is no room beside the table for the results",
            f"Give it the columns {list(titles.values())}",
        )
    table.attrib.pop("insertRow", None)  # it says that the table has no data
    for title in titles.values():
        number = 1 + max(int(each.attrib["id"]) for each in listed)
        SubElement(listed, listed[0].tag, id=str(number), name=title)
        listed.set("count", str(len(listed)))
    for element in (table, *find(table, "autoFilter")):
        rows = Area.of(element.attrib["ref"]).rows
        rows = rows if total_rows(table) else range(rows.start, max(rows.stop, end + 1))
        element.set("ref", str(Area(rows, range(columns.start, columns.stop + len(titles)))))


def _lengthen(element: Element, trials: range, end: int) -> None:
    """Let a filter, a conditional format or a validation of all `trials` cover the new ones."""
    key = "ref" if "ref" in element.attrib else "sqref"
    references = element.get(key, "").split()
    for at, (rows, columns) in enumerate(map(Area.of, references)):
        if trials and trials[0] in rows and trials[-1] in rows and end not in rows:
            references[at] = str(Area(range(rows.start, end + 1), columns))
            element.set(key, " ".join(references))


def _fill(xml: SheetXml, cells: Cells, styles: dict[int, dict[int, str]]) -> None:
    for number, values in cells.items():
        row = xml.rows.setdefault(number, Element(f"{xml.prefix}row", r=str(number)))
        there, usual = xml.cells(number), styles.get(number, {})
        row.attrib.pop("spans", None)
        if number in styles:
            row.attrib.pop("hidden", None)
        for column, value in values.items():
            if column not in there:
                there[column] = Element(f"{xml.prefix}c", r=cell_name(number, column))
                own = row.get("s") if row.get("customFormat") in ("1", "true") else None
                if (style := own or usual.get(column, "0")) != "0":
                    there[column].set("s", style)
            if isinstance(value, CellFormula):
                value = value._replace(text=value.in_cell(number, column))
            if value is not None and value != "":
                _write(there[column], value, xml.prefix)
        row[:] = [there[at] for at in sorted(there)] + list(find(row, "extLst"))
    xml.data[:] = [xml.rows[number] for number in sorted(xml.rows)]
    for extent in find(xml.root, "dimension"):
        rows, columns = Area.of(extent.attrib["ref"])
        width = max(columns.stop, *(max(values) + 1 for values in cells.values()))
        extent.set("ref", str(Area(range(1, max(rows[-1], *xml.rows) + 1), range(width))))


def _write(element: Element, value: Any, prefix: str) -> None:
    """Text is written as such, and so is never a formula."""
    del element[:]
    element.set("t", "b" if isinstance(value, bool) else "n")
    if isinstance(value, CellFormula):
        SubElement(element, f"{prefix}f").text = value.text
    elif isinstance(value, int | float) and math.isfinite(value):
        SubElement(element, f"{prefix}v").text = str(value + 0)
    else:
        element.set("t", "inlineStr")
        inline = SubElement(element, f"{prefix}is")
        text = SubElement(inline, f"{prefix}t", {"xml:space": "preserve"})
        text.text = _NOT_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))


def _packed(xml: SheetXml, changed: dict[str, Element]) -> bytes:
    packed, changed = io.BytesIO(), changed | {xml.member: xml.root}
    with zipfile.ZipFile(io.BytesIO(xml.raw)) as old, zipfile.ZipFile(packed, "w") as new:
        for entry in old.infolist():
            part = changed.get(entry.filename)
            new.writestr(entry, old.read(entry) if part is None else unparse(part))
    return packed.getvalue()
