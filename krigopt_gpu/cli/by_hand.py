"""Experiments by hand: a study whose only record is the user's table."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from krigopt_gpu.checks import check_count
from krigopt_gpu.cli.study_file import read_study_file
from krigopt_gpu.space import Domain
from krigopt_gpu.study import Study
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.points import read_start
from krigopt_gpu.study.programs.derived import Derived, derive
from krigopt_gpu.study.programs.templates import INACTIVE
from krigopt_gpu.study.study import MOST_AT_ONCE
from krigopt_gpu.study.tables.appending import append_pending, is_blank
from krigopt_gpu.study.tables.columns import titles
from krigopt_gpu.study.tables.results import Earlier, read_results
from krigopt_gpu.study.tables.rounding import shorten

_ONLY_FOR_RUNS = (
    *("budget", "command", "confirmation", "storage"),
    *("target", "timeout", "tolerance", "workers"),
)


def next_points(
    study_file: Path, table: Path | None, count: int, append: bool, as_table: bool
) -> tuple[list[str], list[list[Any]]]:
    """The names of the variables and the derived values, and up to `count` points to try.

    `append` enters the variables in the table. A derived value would go stale in a corrected row.
    """
    check_count("count", count, 1, MOST_AT_ONCE)
    options = _options(study_file)
    table = table or options.get("data")
    if append and table is None:
        raise ValueError("--append needs a table, as in: suggest oven.toml results.csv --append.")
    study, earlier = _study(options, None if table and append and is_blank(table) else table)
    space = study.space
    taken = [row.x for row in earlier.rows] + earlier.under_way
    if options.get("x0") is not None:
        taken.append(space.from_user(options["x0"]))
    under_way = [space.to_user(x) for x in earlier.under_way]
    points: list[list[Any]] = []
    # Under noise a search may repeat a point. One that is under way is passed over, while it can.
    for _ in range(len(under_way) + 1):
        for trial in study.ask(count - len(points)):
            taken.append(shorten(space, space.from_user(trial.x), taken))
            x: Any = space.to_user(taken[-1])
            points += [] if x in under_way else [list(x.values())]
        if len(points) == count:
            break
    else:
        warnings.warn(f"the method has only {len(points)} point(s) to give.", stacklevel=1)
    if append and table is not None and points:
        append_pending(table, space, study._session.goal, points, earlier)
    derived, names = options["derived"], list(space.variables)
    # In a table, a number that follows the variables would be taken for a result.
    results = titles(space, study._session.goal)[len(names) :] if derived and as_table else []
    rows = [[*x, *["pending"] * len(results), *_derived_at(x, space, derived)] for x in points]
    return [*names, *results, *derived], rows


def result_of(study_file: Path, table: Path, with_start: bool = False) -> Result:
    """The answer that the results in a table give; `with_start`, compared with any x0."""
    if study_file.suffix.lower() != ".toml":
        raise ValueError(f"A table goes with a study file in TOML, and '{study_file}' is none.")
    options = _options(study_file)
    study, earlier = _study(options, table)
    under_way = f", and {len(earlier.under_way)} under way" * bool(earlier.under_way)
    count = len(earlier.rows)
    result = study._session.result(f"The table has {count} finished trial(s){under_way}.")
    result.nfev = count  # the rows are this study's evaluations, and no earlier ones
    if with_start and "x0" in options:
        result._record = replace(result._record, start=read_start(study.space, options["x0"]))
    return result


def _derived_at(point: list[Any], space: Domain, derived: Derived) -> list[Any]:
    """The derived values, rounded to 12 digits because somebody will set them by hand."""
    values = derive(derived, dict(zip(space.variables, point, strict=True))).values()
    cells = (None if each is INACTIVE else each for each in values)
    return [float(f"{each:.12g}") if isinstance(each, float) else each for each in cells]


def _options(study_file: Path) -> dict[str, Any]:
    options = read_study_file(study_file)
    return {name: value for name, value in options.items() if name not in _ONLY_FOR_RUNS}


def _study(options: dict[str, Any], table: Path | None) -> tuple[Study, Earlier]:
    """A study that holds the trials of a table, and those trials."""
    options = {name: value for name, value in options.items() if name not in ("data", "derived")}
    seed = check_count("seed", options.pop("seed", 0), 0)
    empty = Study(**options, seed=seed)
    if table is None:
        return empty, Earlier()
    goal = empty._session.goal
    earlier = read_results(table, empty.space, goal)
    if failed := sum(
        not goal.succeeded(e.outputs) and not goal.has_gaps(e.outputs) for e in earlier.rows
    ):
        warnings.warn(
            f"{failed} row(s) have no result or are marked so, and count as failed. "
            "For an experiment that is still under way, write 'pending' as its result.",
            stacklevel=1,
        )
    if known := len(earlier.rows) + len(earlier.under_way):
        options.pop("x0", None)
    # With the same seed, a search that starts anew would propose its first points again.
    study = Study(**options, seed=seed + known)
    study._session.add(earlier)
    return study, earlier
