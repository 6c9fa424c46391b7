"""Earlier results: from a table to the numbers of each point and its outputs."""

import os
import warnings
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import Outputs
from krigopt_gpu.importing import deferred
from krigopt_gpu.measured import Measured
from krigopt_gpu.space import Space
from krigopt_gpu.study.points import admit, why_unusable
from krigopt_gpu.study.tables.cells import cell, is_empty, lacks_value, read_cell
from krigopt_gpu.study.tables.columns import (
    ColumnMap,
    missing_column,
    possible_titles,
    titles,
)
from krigopt_gpu.study.tables.rows import sort_rows
from krigopt_gpu.study.tables.sheet import (
    Mark,
    Sheet,
    check_length,
    decode,
    is_workbook,
    plain,
    read_bytes,
    read_sheet,
    without_unit,
)
from krigopt_gpu.study.tables.stages import Stage, read_stage

if TYPE_CHECKING:
    import pandas as pd

    from krigopt_gpu.study.tables.workbooks import reading
else:
    pd, reading = deferred("pandas"), deferred("krigopt_gpu.study.tables.workbooks.reading")

Table = Any

_MOST_NAMED = 5
_TO_COMPUTE = (
    "To compute a formula, open the table in a spreadsheet, recalculate it (in LibreOffice with "
    "Ctrl+Shift+F9) and save it."
)


class Row(NamedTuple):
    """A finished trial: its numbers, its outputs, and its seed if the table has one."""

    x: list[float]
    outputs: Outputs
    seed: int | None = None


@dataclass(frozen=True)
class Earlier:
    """What a table holds.

    Attributes:
        rows: the finished trials, failed ones included.
        under_way: the numbers of the trials that have no result yet.
        remarks: what was set aside, or cannot be the answer, and why.
        sheet: the cells that all this was read from.
    """

    rows: list[Row] = field(default_factory=list)
    under_way: list[list[float]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    sheet: Sheet | None = field(default=None, compare=False, repr=False)


def read_results(table: Table, space: Space, goal: Goal) -> Earlier:
    """The trials in a file, a DataFrame, or what makes one. Each remark is a warning."""
    names = possible_titles if isinstance(table, str | os.PathLike) else titles
    earlier = read_trials(sheet_of(table, names(space, goal), "data"), space, goal)
    for remark in earlier.remarks:
        warnings.warn(remark, stacklevel=2)
    return earlier


def sheet_of(table: Table, names: list[str], argument: str) -> Sheet:
    """The cells of a file or of a table in memory, whose columns are expected to have `names`."""
    if isinstance(table, str | os.PathLike):
        return open_sheet(read_bytes(Path(table).expanduser()), names, f"'{table}'")
    return _in_memory(table, names, argument)


def open_sheet(raw: bytes, names: list[str], source: str) -> Sheet:
    """The table in the content of a workbook or a CSV file."""
    if is_workbook(raw):
        return replace(reading.read_workbook(raw, names, source), raw=raw)
    return replace(read_sheet(decode(raw, source), names, source), raw=raw)


def read_trials(sheet: Sheet, space: Space, goal: Goal) -> Earlier:
    """The trials in a table. One bad cell refuses them all."""
    reader = _RowReader(sheet, space, goal)
    rows, totals, unset, _ = sort_rows(sheet, reader.columns, space)
    reader.remarks["it sums up other rows, and is no trial. Set aside."] = totals
    reader.remarks["a formula shows a result, but there are no settings. Set aside."] = unset
    trials = {at: trial for at, cells in rows if (trial := reader.read(at, cells))}
    points, remarks = admit(space, [x for x, _ in trials.values()])
    earlier, seeds = Earlier(sheet=sheet), {at: reader.seed(cells) for at, cells in rows}
    for (at, (_, outputs)), x, remark in zip(trials.items(), points, remarks, strict=True):
        if remark:
            reader.remarks[remark].append(at)
        if outputs is None:
            earlier.under_way.append(x)
        else:
            earlier.rows.append(Row(x, outputs, seeds[at]))
    for remark, places in filter(lambda pair: pair[1], reader.remarks.items()):
        listed = ", ".join(map(str, places[:_MOST_NAMED]))
        more = f" and {len(places) - _MOST_NAMED} more" * (len(places) > _MOST_NAMED)
        counted_in = sheet.counted_in + "s" * (len(places) > 1)
        earlier.remarks.append(f"{sheet.source}, {counted_in} {listed}{more}: {remark}")
    return earlier


class _RowReader:
    """Reads the rows of one table, and collects `remarks`: for each the rows that it is about."""

    def __init__(self, sheet: Sheet, space: Space, goal: Goal) -> None:
        self.sheet, self.space, self.goal = sheet, space, goal
        self.columns = ColumnMap.of(sheet, space, goal)
        self.remarks: dict[str, list[int]] = defaultdict(list)

    def read(self, at: int, cells: list[Any]) -> tuple[list[float], Outputs | None] | None:
        """A row's numbers, and its outputs unless it is under way; None if it is left out."""
        columns, variables = self.columns, self.space.variables
        settings = {name: cell(cells, column) for name, column in columns.variables.items()}
        results = [cell(cells, column) for column in columns.outputs.values()]
        stage = self._stage(at, cells, results)
        if self.sheet.marks and stage is not Stage.NEVER_RUN:
            self._check_formulas(at, with_results=stage is Stage.DONE)
        x: dict[str, Any] = {}
        for name in self.space.parents_first:
            variable, setting = variables[name], settings[name]
            if stage is Stage.NEVER_RUN:
                reason = "the trial was never run."
            elif not self.space.is_active(name, x):
                continue
            elif lacks_value(setting, variable) and self._is_marked_unfinished(cells):
                reason = f"the trial did not finish, and has no value for {name!r}."
            else:
                x[name] = self._read_cell(at, name, setting, variable)
                reason = why_unusable(name, variable, x[name])
            if reason:
                self.remarks[f"{reason} Set aside."].append(at)
                return None
        numbers = self.space.from_user(x, self._place(at))
        if stage is Stage.UNDER_WAY:
            return numbers, None
        if stage is Stage.FAILED:
            return numbers, dict.fromkeys(self.goal.names)
        pairs = zip(columns.outputs, results, strict=True)
        returned = {name: self._read_cell(at, name, result, None) for name, result in pairs}
        for name, column in columns.sems.items():
            returned[name] = self._with_error(at, returned[name], cells, column)
        try:
            return numbers, self.goal.read(returned, self.space.by_name(numbers))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self._place(at)}: {error}") from None

    def seed(self, cells: list[Any]) -> int | None:
        """A row's seed. It only tells which rows share their luck, so any other text is ignored."""
        text = str(cell(cells, self.columns.seed)).strip().removesuffix(".0")
        return int(text) if text.isdecimal() and len(text) < 19 else None

    def _with_error(self, at: int, value: Any, cells: list[Any], column: int) -> Any:
        """An output with the standard error in a `column`, if there is one that can be used."""
        try:
            sem = read_cell(cell(cells, column), None, self.columns.numerals)
            return value if pd.isna(sem) else Measured(value, sem)
        except (TypeError, ValueError):
            title = self.sheet.header[column]
            self.remarks[f"{title!r} is no standard error, so the result counts alone."].append(at)
            return value

    def _stage(self, at: int, cells: list[Any], results: list[Any]) -> Stage:
        """What the status says; where that is nothing or "done", what the results say."""
        columns, header = self.columns, self.sheet.header
        status = cell(cells, columns.status)
        is_ours = status == "incomplete" and "seconds" in header  # a history's row with gaps
        marked = Stage.DONE if is_ours else read_stage(status)
        if marked is Stage.UNDER_WAY and self._has_result(at, cells):
            remark = "the status says that the trial is under way, so its result is not used yet."
            self.remarks[remark].append(at)
        # "state" is too common a title for every word under it to be a status.
        titled_status = plain(without_unit(cell(header, columns.status) or "")).endswith("status")
        is_written = not self.sheet.is_marked(at, columns.status, Mark.UNCOMPUTED)
        if marked is None and titled_status and is_written and not is_empty(status):
            remark = f"the status {str(status)[:40]!r} is unknown, so the result counts as it is."
            self.remarks[f"{remark} Write 'failed' if it should not."].append(at)
        if marked not in (None, Stage.DONE):
            return marked
        if columns.absent and (results or marked or columns.has_other_number(cells)):
            needed = titles(self.space, self.goal, header)
            raise missing_column(self.sheet, columns.absent[0], needed)
        said = set(map(read_stage, results or ["pending"]))
        blank = (column for column in columns.outputs.values() if is_empty(cell(cells, column)))
        if not marked and any(self.sheet.is_marked(at, each, Mark.FORMULA) for each in blank):
            said.add(Stage.UNDER_WAY)  # a formula that shows nothing waits for its measurements
        order = (Stage.NEVER_RUN, Stage.FAILED, Stage.UNDER_WAY)
        return next((each for each in order if each in said), Stage.DONE)

    def _has_result(self, at: int, cells: list[Any]) -> bool:
        """Whether a number stands there. A formula shows 0 before anything is measured."""
        for column in self.columns.outputs.values():
            content = cell(cells, column)
            is_blank = not content and self.sheet.is_marked(at, column, Mark.FORMULA)
            if str(content)[-1:].isdigit() and not is_blank and str(content)[0] != "=":
                return True
        return False

    def _check_formulas(self, at: int, with_results: bool) -> None:
        columns = self.columns
        results = [*columns.outputs.values(), *columns.sems.values(), columns.status]
        for column in [*columns.variables.values(), *(results if with_results else ())]:
            title = cell(self.sheet.header, column)
            if self.sheet.is_marked(at, column, Mark.UNCOMPUTED):
                where = f"{self._place(at)}, column {title!r}"
                raise ValueError(f"{where}: the formula was never computed. {_TO_COMPUTE}")
            if self.sheet.is_marked(at, column, Mark.DOUBTFUL):
                remark = f"the 0 under {title!r} may stand for a formula that was never computed."
                self.remarks[f"{remark} {_TO_COMPUTE}"].append(at)

    def _is_marked_unfinished(self, cells: list[Any]) -> bool:
        return read_stage(cell(cells, self.columns.status)) not in (None, Stage.DONE)

    def _read_cell(self, at: int, name: str, content: Any, variable: Any) -> Any:
        try:
            return read_cell(content, variable, self.columns.numerals)
        except ValueError as error:
            hint = f" {_TO_COMPUTE}" * str(content).startswith("=")
            raise ValueError(f"{self._place(at)}, column {name!r}: {error}{hint}") from None

    def _place(self, at: int) -> str:
        return f"{self.sheet.source}, {self.sheet.counted_in} {at}"


def _in_memory(table: Table, names: list[str], argument: str) -> Sheet:
    if isinstance(table, dict) and all(map(pd.api.types.is_scalar, table.values())):
        table = [table] if table else []
    try:
        frame = pd.DataFrame(table.tolist() if hasattr(table, "is_cuda") else table)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{argument} must be a path, a DataFrame or a list of dicts ({error})."
        ) from None
    check_length(len(frame), argument)
    frame = _with_entries(frame, names)
    if frame.empty or list(frame.columns) == list(range(len(names))):
        header = names
    else:  # Optuna's export may have two rows of titles
        stacked = (title if isinstance(title, tuple) else [title] for title in frame.columns)
        header = ["_".join(filter(None, map(str, parts))) for parts in stacked]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(argument, header, list(enumerate(cells)))


def _with_entries(frame: "pd.DataFrame", names: list[str]) -> "pd.DataFrame":
    """A column of vectors becomes a column for each entry, if the `names` ask for such."""
    for name in {each.rpartition("[")[0] for each in names if "[" in each} & set(frame.columns):
        rows = [np.ravel(each) for each in frame[name]]
        if len(lengths := {len(each) for each in rows} - {1}) > 1:
            raise ValueError(
                f"data: the vectors under {name!r} have the lengths {sorted(lengths)}. Give them "
                "all the length of the observations."
            )
        vectors = pd.DataFrame(rows, frame.index).add_prefix(f"{name}[").add_suffix("]")
        frame = pd.concat([frame.drop(columns=name), vectors], axis=1)
    return frame
