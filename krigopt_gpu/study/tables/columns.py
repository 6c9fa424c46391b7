"""Which column of a table holds which variable, which output, and the status of a row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from krigopt_gpu.checks import nearest
from krigopt_gpu.engine.formulas import operands, output_name, outputs_behind
from krigopt_gpu.engine.goal import OWN_COLUMNS, Goal
from krigopt_gpu.space import Categorical, Space
from krigopt_gpu.study.tables.cells import cell
from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.sheet import (
    PREFIXES,
    Sheet,
    count_titles,
    plain,
    spellings,
    without_unit,
)

# Ax's, our own history's and Optuna's.
_STATUS_TITLES = ("trial_status", "status", "state")


def titles(space: Space, goal: Goal, header: Sequence[str] = ()) -> list[str]:
    """The columns that a table with this `header` needs: the variables, then the outputs."""
    outputs = _outputs(space, goal, header)
    # The history names an output so if a variable has its name.
    return [*space.variables, *(f"output_{n}" if n in space.variables else n for n in outputs)]


def possible_titles(space: Space, goal: Goal) -> list[str]:
    """The titles that mark the header. A formula may have its own column, or its operands."""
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
    names = goal.names[bool(goal.observed) :]
    found = outputs_behind(names, variables, exact, resembles)
    # A statistic's own column, as in a history, does not spare those of its operands.
    behind = outputs_behind(goal.statistics, variables, ())
    found += [name for name in behind if name in exact]
    wanted = exact.union(goal.observations.names)
    entries = [each for each in goal.observations.all_entries if each in wanted]
    return list(dict.fromkeys([*entries, *found])) or [goal.objective]


@dataclass(frozen=True)
class ColumnMap:
    """The positions of the columns that matter, by name, and how their numbers are written.

    Attributes:
        absent: the titles of the outputs that have no column. Only a finished trial needs them.
        sems: the standard errors of those outputs that have a column NAME_sem.
    """

    variables: dict[str, int]
    outputs: dict[str, int]
    absent: list[str]
    sems: dict[str, int]
    status: int | None
    seed: int | None
    numerals: Numerals

    @classmethod
    def of(cls, sheet: Sheet, space: Space, goal: Goal) -> Self:
        """Find the columns of a table."""
        names, found = titles(space, goal, sheet.header), dict[str, int]()
        for name in names:
            at = _find(sheet, name, names, is_variable=name in space.variables)
            if at in found.values():
                raise _ambiguous(sheet, name, names)
            if at is not None:
                found[name] = at
            elif name in space.variables:
                raise missing_column(sheet, name, names)
        variables = {name: found[name] for name in space.variables}
        behind = _outputs(space, goal, sheet.header)
        titled = dict(zip(behind, names[len(variables) :], strict=True))
        outputs = {name: found[title] for name, title in titled.items() if title in found}
        absent = [title for title in titled.values() if title not in found]
        others = {at: title for at, title in enumerate(sheet.header) if at not in found.values()}
        statuses = (_find_further(sheet, others, title) for title in _STATUS_TITLES)
        status = next((at for at in statuses if at is not None), None)
        errors = {name: _find_further(sheet, others, f"{titled[name]}_sem") for name in outputs}
        sems = {name: at for name, at in errors.items() if at is not None}
        numerals = _numerals(sheet, space, variables, [*outputs.values(), *sems.values()])
        seed = _find_further(sheet, others, "seed")
        return cls(variables, outputs, absent, sems, status, seed, numerals)

    @classmethod
    def of_settings(cls, sheet: Sheet, space: Space) -> Self:
        """Find the columns of a table that needs no results."""
        names, variables = list(space.variables), {}
        for name in names:
            if (at := _find(sheet, name, names, is_variable=True)) is None:
                raise missing_column(sheet, name, names, has_results=False)
            variables[name] = at
        return cls(variables, {}, [], {}, None, None, _numerals(sheet, space, variables, []))

    def has_other_number(self, cells: Sequence[Any]) -> bool:
        """Whether a row holds a number beside its variables, which may be a misnamed result."""
        others = (value for at, value in enumerate(cells) if at not in self.variables.values())
        return any(re.match(r"\W*\d", str(value)) for value in others)


def _numerals(sheet: Sheet, space: Space, variables: dict[str, int], others: list[int]) -> Numerals:
    kinds = space.variables
    numeric = [at for name, at in variables.items() if not isinstance(kinds[name], Categorical)]
    texts = (cell(cells, at) for _, cells in sheet.rows for at in numeric + others)
    return Numerals((text for text in texts if isinstance(text, str)), sheet.delimiter)


def missing_column(
    sheet: Sheet, name: str, names: Sequence[str], has_results: bool = True
) -> ValueError:
    """The error for a table without the column `name`."""
    others = [title for title in sheet.header if title not in names]
    hint = "; objective= names a result column other than 'value'" if has_results else ""
    return ValueError(
        f"{sheet.source} has no column {name!r}; its header is {sheet.header[:50]}."
        f"{nearest(name, others)} It needs the columns {list(names)}{hint}."
    )


def _find(sheet: Sheet, name: str, names: Sequence[str], is_variable: bool) -> int | None:
    """Where a name stands. Case, spacing and units matter only where they tell names apart."""
    if "[" in name and sheet.header.count(name) == 1:  # one of the many entries of a vector
        return sheet.header.index(name)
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
        or search(plain(name), _bare)
        or [at for prefix in prefixes for at in search(plain(prefix + name), plain)]
        or [at for prefix in prefixes for at in search(plain(prefix + name), _bare)]
    )
    if len(found) > 1:
        raise _ambiguous(sheet, name, names)
    return found[0] if found else None


def _find_further(sheet: Sheet, free: dict[int, str], name: str) -> int | None:
    """Where a column stands that a table may do without. Of several alike, it is the last."""
    if exact := [at for at, title in free.items() if plain(title) == plain(name)]:
        return exact[-1]
    found = [at for at, title in free.items() if _bare(title) == plain(name)]
    if len(found) > 1 and name not in ("seed", "state"):  # such titles have other uses too
        raise _ambiguous(sheet, name, [name])
    return found[0] if len(found) == 1 else None


def _bare(title: str) -> str:
    """The plain title without its unit, which may stand before a closing "sem"."""
    name, closing = re.split(r"(?i)((?<=[)\]])[ _]?sem)?$", without_unit(title), maxsplit=1)[:2]
    return plain(without_unit(name) + closing if closing else name)


def _ambiguous(sheet: Sheet, name: str, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"{sheet.source}: the column for {name!r} is ambiguous in the header {sheet.header[:50]}. "
        f"Give each of {list(names)} one column, spelt exactly so."
    )
