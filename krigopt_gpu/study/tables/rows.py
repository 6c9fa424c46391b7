"""Which rows of a table are trials, and which hold units, totals or waiting formulas."""

import re
from collections import Counter
from typing import Any, NamedTuple

from krigopt_gpu.space import Categorical, Space
from krigopt_gpu.study.tables.cells import cell, is_empty, lacks_value, read_cell
from krigopt_gpu.study.tables.columns import ColumnMap
from krigopt_gpu.study.tables.sheet import Mark, Sheet, plain, without_unit
from krigopt_gpu.study.tables.stages import read_stage

_TOTAL = re.compile(r"(grand|sub)?totals?|sum|average|mean|summe|gesamt(ergebnis)?|mittelwert")
# These may also name a trial.
_BESIDE_TOTAL = re.compile(r"(min|max)(imum)?|median|best|count|sd|std(ev)?")


class SortedRows(NamedTuple):
    """The rows of a table, by what they are.

    Attributes:
        trials: the number and the cells of each.
        totals: the numbers of those that sum up others.
        unset: the numbers of those that have no settings, though a formula shows a result.
        last: the number of the last trial's row, or without one that of the header or the units.
    """

    trials: list[tuple[int, list[Any]]]
    totals: list[int]
    unset: list[int]
    last: int


def sort_rows(sheet: Sheet, columns: ColumnMap, space: Space) -> SortedRows:
    """Sort the rows that have a setting or a result."""
    settings, results = [*columns.variables.values()], [*columns.outputs.values()]
    labelled, trials, totals, unset = _labelled_totals(sheet, columns, space), [], [], []
    for at, cells in sheet.rows:
        given = [column for column in results if not is_empty(cell(cells, column))]
        has_settings = not all(is_empty(cell(cells, column)) for column in settings)
        if not (has_settings or given):
            continue
        if at in labelled or any(sheet.is_marked(at, each, Mark.SUM) for each in given or settings):
            totals.append(at)
        elif has_settings or not all(sheet.is_marked(at, each, Mark.FORMULA) for each in given):
            trials.append((at, cells))
        elif any(isinstance(cells[each], int | float) and cells[each] for each in given):
            unset.append(at)
    last = trials[-1][0] if trials else sheet.header_number
    has_units = bool(trials) and _holds_units(trials[0][1], columns, space)
    return SortedRows(trials[has_units:], totals, unset, last)


def _labelled_totals(sheet: Sheet, columns: ColumnMap, space: Space) -> set[int]:
    """The rows that begin with such a word as "Total", unless it is a choice or recurs."""
    choices = {
        columns.variables[name]: {plain(str(each)) for each in variable.choices}
        for name, variable in space.variables.items()
        if isinstance(variable, Categorical)
    }
    labels = {}
    for at, cells in sheet.rows:
        column, first = next((each for each in enumerate(cells) if not is_empty(each[1])), (0, 0))
        if isinstance(first, str) and first[:1].isalpha():
            word = plain(without_unit(first.rstrip(":")))
            is_label = _TOTAL.fullmatch(word) or _BESIDE_TOTAL.fullmatch(word)
            if is_label and word not in choices.get(column, ()):
                labels[at] = word
    counts = Counter(labels.values())
    labels = {at: word for at, word in labels.items() if counts[word] == 1 or word == "subtotal"}
    return set(labels) if any(map(_TOTAL.fullmatch, labels.values())) else set()


def _holds_units(cells: list[Any], columns: ColumnMap, space: Space) -> bool:
    """Whether the first row names units, such as "m3/h". A trial may have no number either."""
    settings = [(each, cell(cells, columns.variables[n])) for n, each in space.variables.items()]
    numeric = [(each, content) for each, content in settings if not isinstance(each, Categorical)]
    contents = [content for _, content in numeric]
    contents += [cell(cells, column) for column in columns.outputs.values()]
    if not (any(contents) and all(map(_is_unit, contents))):
        return False
    if read_stage(cell(cells, columns.status)):
        return False
    always = [content for variable, content in numeric if content and not variable.when]
    if not all(map(columns.numerals.meanings, always)):  # a word, and not only "n/a" or a dash
        return True
    return not any(_is_choice(content, each, columns) for each, content in settings)


def _is_unit(content: Any) -> bool:
    """Whether a cell may hold a unit, such as "m3/h" or "1/s", or none."""
    if not isinstance(content, str):
        return content is None
    return not re.search(r"^=|(?<![\w^])(?<![\w^]-)\d(?!/)", content) and not read_stage(content)


def _is_choice(content: Any, variable: Any, columns: ColumnMap) -> bool:
    """Whether a cell names a choice, even one that is no longer listed."""
    if not isinstance(variable, Categorical) or lacks_value(content, variable):
        return False
    has_name = str(content)[:1].isalnum()
    return has_name or read_cell(content, variable, columns.numerals) in variable.choices
