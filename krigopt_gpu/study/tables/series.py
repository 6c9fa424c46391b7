"""A table whose columns are series of numbers, such as observations by week."""

import math
import re
from typing import Any

import numpy as np

from krigopt_gpu.checks import nearest
from krigopt_gpu.study.tables.cells import cell, is_empty, read_cell
from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.results import sheet_of
from krigopt_gpu.study.tables.sheet import Mark, plain, without_unit


class SeriesTable:
    """The columns of a file or a DataFrame, whose header holds any `names` that are known."""

    def __init__(self, table: Any, names: list[str]) -> None:
        self._sheet = sheet = sheet_of(table, names, "observed")
        if not sheet.rows:
            raise ValueError(f"{sheet.source} has no rows below its header {sheet.header[:20]}.")
        used = {at for _, cells in sheet.rows for at, e in enumerate(cells) if not is_empty(e)}
        self.titles = [title for at, title in enumerate(sheet.header) if title or at in used]
        texts = (each for _, cells in sheet.rows for each in cells if isinstance(each, str))
        self._numerals = Numerals(texts, sheet.delimiter)

    def has_digits(self, title: str) -> bool:
        """Whether a column holds anything like a number, as one of remarks does not."""
        column = self._place(title)
        return any(re.search(r"\d", str(cell(cells, column))) for _, cells in self._sheet.rows)

    def has_only_labels(self, title: str) -> bool:
        """Whether a column holds no number, or numbers that count on in equal steps."""
        cells = [cell(cells, self._place(title)) for _, cells in self._sheet.rows]
        if not any(isinstance(e, int | float) or self._numerals.meanings(str(e)) for e in cells):
            return True
        steps = np.diff(self.numbers(title))
        return len(steps) > 2 and steps[0] > 0 and bool(np.allclose(steps, steps[0]))

    def numbers(self, title: str, labelled: bool = True) -> np.ndarray:
        """A column `(n,)`, NaN for a gap. Unless rows are `labelled`, an empty one is a gap too."""
        sheet, column = self._sheet, self._place(title)
        rows = [at for at, _ in sheet.rows]
        if not labelled:
            first = sheet.header_number + 1 if sheet.raw else 0
            rows = [at for at in range(first, rows[-1] + 1) if at not in sheet.notes]
        return np.array([self._number(at, column) for at in rows])

    def _number(self, at: int, column: int) -> float:
        sheet = self._sheet
        try:
            if sheet.is_marked(at, column, Mark.UNCOMPUTED):
                raise ValueError("the formula was never computed. Save it in a spreadsheet.")
            number = read_cell(cell(sheet.row(at), column), None, self._numerals)
            return math.nan if number is None else float(number)
        except (TypeError, ValueError) as error:
            where = f"{sheet.source}, {sheet.counted_in} {at}, column {sheet.header[column]!r}"
            raise ValueError(f"{where}: {error}") from None

    def _place(self, title: str) -> int:
        header = self._sheet.header
        found = [at for at, each in enumerate(header) if each == title]
        found = found or [
            at for at, e in enumerate(header) if plain(without_unit(e)) == plain(title)
        ]
        if len(found) != 1:
            raise ValueError(
                f"{self._sheet.source} needs one column {title!r}, and has {len(found)}; its "
                f"header is {header[:50]}.{nearest(title, header) * (not found)}"
            )
        return found[0]
