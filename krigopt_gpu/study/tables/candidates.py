"""A table of the only settings that may be run."""

import warnings
from typing import Any

from krigopt_gpu.space import Space
from krigopt_gpu.space.candidates import MOST_CANDIDATES
from krigopt_gpu.study.points import place, why_outside, why_unusable
from krigopt_gpu.study.tables.cells import cell, read_cell
from krigopt_gpu.study.tables.columns import ColumnMap
from krigopt_gpu.study.tables.results import Table, sheet_of
from krigopt_gpu.study.tables.rows import sort_rows


def with_candidates(space: Space, table: Table | None) -> Space:
    """The space in which only the rows of a `table` are feasible. Further columns are ignored."""
    if table is None:
        return space
    if space.fidelity is not None:
        raise ValueError("candidates do not go with a Fidelity. Take that variable out.")
    sheet = sheet_of(table, list(space.variables), "candidates")
    columns = ColumnMap.of_settings(sheet, space)
    rows = sort_rows(sheet, columns, space).trials
    if not 0 < len(rows) <= MOST_CANDIDATES:
        raise ValueError(
            f"{sheet.source} has {len(rows):,} candidates. Give 1 to {MOST_CANDIDATES:,} rows, "
            f"with the columns {list(space.variables)}."
        )
    places = [f"{sheet.source}, {sheet.counted_in} {at}" for at, _ in rows]
    numbers = [_read(*each, columns, space) for each in zip(places, rows, strict=True)]
    kept = []
    for where, x, unit, feasible in zip(places, numbers, *place(space, numbers), strict=True):
        if not feasible and (why := why_outside(space, x, unit)):
            raise ValueError(f"{where}: {why} Change the space, or leave that candidate out.")
        kept += [x] * feasible
    if not kept:
        raise ValueError(f"{sheet.source}: no candidate meets the constraints. Loosen those.")
    if left_out := len(numbers) - len(kept):
        message = f"{sheet.source}: {left_out:,} candidate(s) break a constraint. Set aside."
        warnings.warn(message, stacklevel=2)
    return space.only(kept)


def _read(where: str, row: tuple[int, list[Any]], columns: ColumnMap, space: Space) -> list[float]:
    x: dict[str, Any] = {}
    for name in space.parents_first:
        if space.is_active(name, x):
            variable = space.variables[name]
            try:
                x[name] = read_cell(
                    cell(row[1], columns.variables[name]), variable, columns.numerals
                )
            except ValueError as error:
                raise ValueError(f"{where}, column {name!r}: {error}") from None
            if why := why_unusable(name, variable, x[name]):
                raise ValueError(f"{where}: {why}")
    return space.from_user(x, where)
