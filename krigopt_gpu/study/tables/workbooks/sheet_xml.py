"""The XML of a worksheet, for what openpyxl cannot do: it saves no charts or formulas' values."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from openpyxl.formula.translate import Translator
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.utils.cell import column_index_from_string, get_column_letter, range_boundaries

LAST_ROW, LAST_COLUMN = 2**20, 2**14
_TEXT = re.compile(r'"[^"]*"')
# Cells of the formula's own sheet: B2, B2:C9, B:C or 2:9.
_REFERENCE = re.compile(
    r"(?<![\w!:.\['])(?:[A-Z]{1,3}\d+(?::[A-Z]{1,3}\d+)?|[A-Z]{1,3}:[A-Z]{1,3}|\d+:\d+)"
    r"(?![\w(!\]'])"
)


class Area(NamedTuple):
    """A rectangle of cells. Rows count from 1, and columns from 0."""

    rows: range
    columns: range

    @classmethod
    def of(cls, reference: str) -> "Area":
        """The area that a text such as "B2:C9" names."""
        left, top, right, bottom = range_boundaries(reference)
        rows = range(top or 1, (bottom or LAST_ROW) + 1)
        return cls(rows, range((left or 1) - 1, right or LAST_COLUMN))

    def holds(self, row: int, column: int) -> bool:
        """Whether a cell lies within it."""
        return row in self.rows and column in self.columns

    def __str__(self) -> str:
        rows, columns = self
        return f"{cell_name(rows[0], columns[0])}:{cell_name(rows[-1], columns[-1])}"


class CellFormula(NamedTuple):
    """A formula as written in the cell `origin`, which the cells filled from there share."""

    text: str
    origin: tuple[int, int]

    def in_cell(self, row: int, column: int) -> str:
        """Its text in another cell."""
        if (row, column) == self.origin:
            return self.text
        translator = Translator(f"={self.text}", cell_name(*self.origin))
        return translator.translate_formula(cell_name(row, column))[1:]


class SheetXml:
    """One worksheet of a workbook's content `raw`, and the parts that belong to it.

    Attributes:
        member: its name in the archive, and `book_member` that of the workbook's own part.
        tables: the sheet's Excel tables, by their names in the archive.
        table: the one of them that holds the trials, if any does.
        calculation: the workbook's settings for computing its formulas.
        rows: by number.
        formulas: by row and column.
    """

    def __init__(self, raw: bytes, member: str) -> None:
        self.raw, self.member = raw, member
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            self.book_member = _linked(archive, "", "officeDocument")[0]
            self.root, self.book = (parse(archive.read(n)) for n in (member, self.book_member))
            self.tables = {n: parse(archive.read(n)) for n in _linked(archive, member, "table")}
        self.table: Element | None = None
        self.calculation = next(find(self.book, "calcPr"), Element("calcPr"))
        self.data = next(find(self.root, "sheetData"))
        self.prefix = self.data.tag.removesuffix("sheetData")
        self.rows: dict[int, Element] = {}
        number = 0
        for row in self.data:  # a row or a cell without a name follows the one before
            self.rows[number := int(row.attrib.setdefault("r", str(number + 1)))] = row
        self.formulas = self._find_formulas()

    def cells(self, number: int) -> dict[int, Element]:
        """The cells of a row, by column. Some may hold only a format."""
        found, column = {}, -1
        for cell in self.rows.get(number, ()):
            if cell.tag == f"{self.prefix}c":
                letters = cell.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) - 1 if letters else column + 1
                cell.attrib.setdefault("r", cell_name(number, column))
                found[column] = cell
        return found

    def is_blank(self, row: int, column: int) -> bool:
        """Whether a cell holds no formula and no value, not even a space."""
        parts = self.cells(row).get(column, Element("c")).iter()
        texts = (each.text for each in parts if each.tag in (f"{self.prefix}v", f"{self.prefix}t"))
        return (row, column) not in self.formulas and not any(texts)

    def choose_table(self, row: int, columns: Collection[int]) -> None:
        """Make the Excel table that holds one of those cells the `table`."""
        for table in self.tables.values():
            if any(Area.of(table.attrib["ref"]).holds(row, at) for at in columns):
                self.table = table

    def is_computed_from(
        self, row: int, column: int, sources: Collection[int], header: Sequence[str]
    ) -> bool:
        """Whether a formula uses the `sources` columns of its row, or a formula there that does."""
        reached, left = {column}, [column]
        while left:
            if formula := self.formulas.get((row, at := left.pop())):
                text = formula.in_cell(row, at)
                used = {at for area in areas_in(text) if row in area.rows for at in area.columns}
                named = [at for at, title in enumerate(header) if names_column(text, title)]
                used.update(range(named[0], named[-1] + 1) if named and "]:[" in text else named)
                left += used - reached
                reached |= used
        return not reached.isdisjoint(sources)

    def _find_formulas(self) -> dict[tuple[int, int], CellFormula]:
        found: dict[tuple[int, int], CellFormula] = {}
        shared: dict[str | None, CellFormula] = {}
        arrays: list[tuple[Area, CellFormula]] = []
        tag = f"{self.prefix}f"
        for number, row in self.rows.items():
            arrays = [(area, formula) for area, formula in arrays if number in area.rows]
            if not arrays and next(row.iter(tag), None) is None:
                continue
            for column, cell in self.cells(number).items():
                if (written := next(cell.iter(tag), None)) is None:
                    found.update(((number, column), f) for at, f in arrays if column in at.columns)
                    continue
                formula = CellFormula(written.text or "", (number, column))
                if written.get("t") == "shared":
                    formula = shared.setdefault(written.get("si"), formula)
                elif "ref" in written.attrib:
                    arrays.append((Area.of(written.attrib["ref"]), formula))
                found[number, column] = formula
        return found


def parse(xml: bytes) -> Element:
    """A tree whose names keep their prefixes: Excel refuses a file in which these have changed."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.Parse(xml, True)
    return builder.close()


def unparse(root: Element) -> bytes:
    """The XML of such a tree. A carriage return would be read back as a line feed."""
    return tostring(root, "UTF-8", xml_declaration=True).replace(b"\r", b"&#13;")


def find(parent: Element, *path: str) -> Iterator[Element]:
    """The descendants along a path of names, whatever their prefix."""
    for child in parent:
        if child.tag.rpartition(":")[2] == path[0]:
            yield from find(child, *path[1:]) if path[1:] else [child]


def cell_name(row: int, column: int) -> str:
    """Such as "B2"."""
    return f"{get_column_letter(column + 1)}{row}"


def areas_in(formula: str) -> list[Area]:
    """The cells of its own sheet that a formula names by their places."""
    return list(map(Area.of, _REFERENCE.findall(_TEXT.sub("", formula).replace("$", ""))))


def names_column(formula: str, title: str) -> bool:
    """Whether a formula names the column of an Excel table by that title."""
    escaped = re.sub(r"[\[\]#'@]", r"'\g<0>", title)
    return f"[{escaped}]".casefold() in formula.casefold()


def total_rows(table: Element) -> range:
    """The rows at the end of an Excel table that sum it up."""
    end = Area.of(table.attrib["ref"]).rows.stop
    return range(end - int(table.get("totalsRowCount", 0)), end)


def _linked(archive: zipfile.ZipFile, member: str, kind: str) -> list[str]:
    """The members of some `kind` that belong to a member, or with "" to the whole archive."""
    if (links := get_rels_path(member)) not in archive.namelist():
        return []
    return [
        each.target for each in get_dependents(archive, links) if each.Type.endswith(f"/{kind}")
    ]
