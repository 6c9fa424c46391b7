"""Which column of a table holds which variable, which output, and the status of a row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from krigopt_gpu.checks import nearest
from krigopt_gpu.engine.formulas import operands, output_name, outputs_behind
from krigopt_gpu.engine.goal import OWN_COLUMNS, Goal
from krigopt_gpu.space import Categorical, Space
from krigopt_gpu.study.tables.cells import is_empty
from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.sheet import (
    PREFIXES,
    Sheet,
    count_titles,
    plain,
    spellings,
    without_unit,
)
from krigopt_gpu.study.tables.stages import read_stage

# Ax's, our own history's and Optuna's.
_STATUS_TITLES = ("trial_status", "status", "state")


def titles(space: Space, goal: Goal, header: Sequence[str] = ()) -> list[str]:
    """The columns that a table with this `header` needs: the variables, then the outputs."""
    outputs = _outputs(space, goal, header)
    # The history names an output so if a variable has its name.
    return [*space.variables, *(f"output_{n}" if n in space.variables else n for n in outputs)]


def possible_titles(space: Space, goal: Goal) -> list[str]:
    """Those by which to know the header: a formula may have its own column, or its operands."""
    parts = [part for name in goal.names for part in (name, *operands(name))]
    return list(dict.fromkeys([*titles(space, goal), *parts]))


def _outputs(space: Space, goal: Goal, header: Sequence[str]) -> list[str]:
    variables = space.variables

    def is_there(name: str) -> bool:
        return count_titles(header, spellings([name])) > 0

    def resembles(name: str) -> bool:
        """`fill-rate` is one name, unless the table or the space knows a part of it."""
        parts = operands(name) if re.fullmatch(r"\w+([-/]\w+)+", name) else ()
        is_known = any(part in variables or is_there(part) for part in parts)
        return is_there(name) or (bool(parts) and not is_known)

    exact = {output_name(title, variables) for title in header if title not in variables}
    return outputs_behind(goal.names, variables, exact, resembles) or [goal.objective]


@dataclass(frozen=True)
class ColumnMap:
    """The positions of the columns that matter, by name, and how their numbers are written.

    Attributes:
        outputs: empty in a table of settings that has no column for results yet.
        sems: the standard errors of those outputs that have a column NAME_sem.
    """

    variables: dict[str, int]
    outputs: dict[str, int]
    sems: dict[str, int]
    status: int | None
    seed: int | None
    numerals: Numerals

    @classmethod
    def of(cls, sheet: Sheet, space: Space, goal: Goal) -> Self:
        """Find the columns of a table."""
        names, count = titles(space, goal, sheet.header), len(space.variables)
        found: list[int] = []
        for name in names:
            at = _find(sheet, name, names, is_variable=name in space.variables)
            if at in found:
                raise _ambiguous(sheet, name, names)
            found += [] if at is None else [at]
            if at is None and (name in space.variables or len(found) > count):
                raise missing_column(sheet, name, names)
        if count < len(found) < len(names):
            raise missing_column(sheet, names[count], names)
        variables = dict(zip(space.variables, found, strict=False))
        outputs = dict(zip(_outputs(space, goal, sheet.header), found[count:], strict=False))
        others = {plain(title): at for at, title in enumerate(sheet.header) if at not in found}
        status = next((others[key] for key in map(plain, _STATUS_TITLES) if key in others), None)
        errors = {
            name: plain(f"{title}_sem") for name, title in zip(outputs, names[count:], strict=False)
        }
        sems = {name: others[title] for name, title in errors.items() if title in others}
        kinds = [*space.variables.values(), *[None] * len(outputs)]
        numeric = [at for at, k in zip(found, kinds, strict=True) if not isinstance(k, Categorical)]
        texts = (cell(cells, at) for _, cells in sheet.rows for at in [*numeric, *sems.values()])
        numerals = Numerals((text for text in texts if isinstance(text, str)), sheet.delimiter)
        return cls(variables, outputs, sems, status, others.get("seed"), numerals)

    def rows_of_trials(self, sheet: Sheet, space: Space) -> list[tuple[int, list[Any]]]:
        """The rows with a setting or a result, less a row of units under the header."""
        used = [*self.variables.values(), *self.outputs.values()]
        rows = [row for row in sheet.rows if not all(is_empty(cell(row[1], at)) for at in used)]
        kinds = zip(self.variables.values(), space.variables.values(), strict=True)
        numeric = [at for at, variable in kinds if not isinstance(variable, Categorical)]
        if rows and numeric:
            first = [cell(rows[0][1], at) for at in [*numeric, *self.outputs.values()]]
            if any(first) and all(map(_is_unit, first)):
                return rows[1:]
        return rows

    def has_other_number(self, cells: Sequence[Any]) -> bool:
        """Whether a row holds a number beside its variables, which may be a misnamed result."""
        others = (value for at, value in enumerate(cells) if at not in self.variables.values())
        return any(re.match(r"\W*\d", str(value)) for value in others)


def cell(cells: Sequence[Any], at: int | None) -> Any:
    """A cell of a row; None past its end, or if there is no such column."""
    return cells[at] if at is not None and at < len(cells) else None


def missing_column(sheet: Sheet, name: str, names: Sequence[str]) -> ValueError:
    """The error for a table without the column `name`."""
    others = [title for title in sheet.header if title not in names]
    return ValueError(
        f"{sheet.source} has no column {name!r}; its header is {sheet.header[:50]}."
        f"{nearest(name, others)} It needs the columns {list(names)}; "
        "objective= names a result column other than 'value'."
    )


def _is_unit(content: Any) -> bool:
    """Whether a cell may hold a unit, such as "m3/h" or "1/s", or none."""
    if not isinstance(content, str):
        return content is None
    return not re.search(r"(?<![\w^])(?<![\w^]-)\d(?!/)", content) and not read_stage(content)


def _find(sheet: Sheet, name: str, names: Sequence[str], is_variable: bool) -> int | None:
    """Where a name stands. Case, spacing and units matter only where they tell names apart."""
    # An export's own columns, such as "duration" or "seed", yield to the user's of that name.
    first = f"params_{name}" if is_variable else f"output_{name}" if name in OWN_COLUMNS else name
    prefixes = ["params_"] if is_variable else [each for each in PREFIXES if each != "params_"]
    free = {
        at: title for at, title in enumerate(sheet.header) if title == name or title not in names
    }

    def search(wanted: str, spell: Callable[[str], str]) -> list[int]:
        return [at for at, title in free.items() if spell(title) == wanted]

    found = (
        search(first, str)
        or search(name, str)
        or search(plain(name), plain)
        or search(plain(name), lambda title: plain(without_unit(title)))
        or [at for prefix in prefixes for at in search(plain(prefix + name), plain)]
    )
    if len(found) > 1:
        raise _ambiguous(sheet, name, names)
    return found[0] if found else None


def _ambiguous(sheet: Sheet, name: str, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"{sheet.source}: the column for {name!r} is ambiguous in the header {sheet.header[:50]}. "
        f"Give each of {list(names)} one column, spelt exactly so."
    )
