"""What each command does. Each returns its exit code, and imports torch only if it needs it."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import krigopt_gpu as ko
from krigopt_gpu.cli.printing import aligned_text, json_text, result_text, table_text
from krigopt_gpu.cli.study_file import make_command, paths_in, read_study_file
from krigopt_gpu.files import replace_file
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.reading import stored_result
from krigopt_gpu.study.tables.csv_writing import encoded
from krigopt_gpu.study.tables.sheet import names_workbook


def run(study_file: Path, as_json: bool, **overrides: Any) -> int:
    """Optimize the program of a study file."""
    from krigopt_gpu.study.runner import INTERRUPTED

    options = read_study_file(study_file)
    options |= {name: value for name, value in overrides.items() if value is not None}
    for key in ("command", "budget"):
        if key not in options:
            raise ValueError(f"'{study_file}': the key {key!r} is missing, and a run needs it.")
    command = make_command(options.pop("command"), options.pop("derived"), study_file)
    optimize = ko.maximize if options.pop("maximize", False) else ko.minimize
    try:
        with _terminated_as_by_ctrl_c():
            result = optimize(command, **options)
    except ko.EvaluationError as error:
        print(result_text(error.result, as_json))
        print(f"krigopt: {error}", file=sys.stderr)
        return 1
    print(result_text(result, as_json))
    if result.message.startswith(INTERRUPTED):
        raise KeyboardInterrupt
    return 0 if result.success else 1


def suggest(study_file: Path, table: Path | None, count: int, append: bool, as_json: bool) -> int:
    """Print the next points for experiments that are run by hand."""
    from krigopt_gpu.cli.by_hand import next_points

    header, rows = next_points(study_file, table, count, append, as_table=not as_json)
    sys.stdout.write(table_text(header, rows, as_json))
    return 0


def show(storage: Path, table: Path | None, as_json: bool) -> int:
    """Print the result so far."""
    result = stored_result(_storage(storage)) if table is None else _table_result(storage, table)
    print(result_text(result, as_json))
    return 0


def export(storage: Path, output: Path | None, as_json: bool) -> int:
    """Write the history."""
    _check_output(output, storage)
    history = stored_result(_storage(storage)).history
    rows = history.astype(object).where(history.notna(), None).to_numpy().tolist()
    if output is None:
        sys.stdout.write(table_text(list(history.columns), rows, as_json))
    elif names_workbook(output):
        if as_json:
            raise ValueError(f"--json does not go with the workbook '{output}'. Leave it out.")
        from krigopt_gpu.study.tables.workbooks.writing import new_workbook

        replace_file(output, new_workbook([list(history.columns), *rows]))
    else:
        replace_file(output, encoded(table_text(list(history.columns), rows, as_json)))
    return 0


def report(
    storage: Path, table: Path | None, output: Path | None, watch: bool, as_json: bool
) -> int:
    """Write a page of plots, once or as results come in."""
    output = output or (table or storage).with_suffix(".html")
    for source in filter(None, (storage, table)):
        _check_output(output, source)
    from krigopt_gpu.cli import reporting

    said = json_text({"report": str(output)}) if as_json else str(output)
    report = reporting.Report(output, said, storage)
    with _terminated_as_by_ctrl_c():
        if table is not None:
            read = partial(_table_result, storage, table, with_start=True)
            if watch:
                reporting.watch_table(report, [table, storage], read)
            else:
                report.write(read())
        elif watch:
            reporting.watch_study(report, _storage(storage))
        else:
            report.write(ko.load(_storage(storage)))
    return 0


def check(device: str, as_json: bool) -> int:
    """Print how a device's results and speed compare with the CPU's."""
    # Under deterministic algorithms, torch refuses cuBLAS unless that was started with this.
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    from krigopt_gpu.cli import checking
    from krigopt_gpu.numerics.tensors import check_device

    place = check_device(device)
    print(f"krigopt: checking {place}, which takes about a minute.", file=sys.stderr)
    checks = checking.verify(place)
    sound = all(row["verdict"] == "ok" for row in checks)
    tables = {"machine": [checking.describe_machine(place)], "checks": checks}
    if sound:
        tables["times"] = checking.time_batches(place)
    print(json_text(tables) if as_json else "\n\n".join(map(aligned_text, tables.values())))
    return 0 if sound else 1


@contextmanager
def _terminated_as_by_ctrl_c() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, and what is under way should be wound up then too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _table_result(study_file: Path, table: Path, with_start: bool = False) -> Result:
    from krigopt_gpu.cli.by_hand import result_of

    return result_of(study_file, table, with_start)


def _storage(path: Path) -> Path:
    return paths_in(path)["storage"] if path.suffix.lower() == ".toml" else path


def _check_output(output: Path | None, source: Path) -> None:
    if output is not None and output.exists():
        is_study_file = source.suffix.lower() == ".toml"
        for own in (source, *(paths_in(source).values() if is_study_file else ())):
            if own.exists() and output.samefile(own):
                raise ValueError(
                    f"'{output}' is the study itself, or its data. Name another output file."
                )
