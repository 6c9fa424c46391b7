"""A TOML study file as the arguments of `minimize`. docs/command-line.md lists the keys."""

import contextlib
import inspect
import math
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from krigopt_gpu import study
from krigopt_gpu.checks import check_choice, check_number, nearest
from krigopt_gpu.engine.formulas import MOST_CHARACTERS
from krigopt_gpu.importing import deferred
from krigopt_gpu.space import Categorical, Domain, Fidelity, Integer, Ordinal, Real
from krigopt_gpu.study.programs.derived import Derived, check_derived, read_derived
from krigopt_gpu.study.tables.sheet import read_text

optimize = deferred("scipy.optimize")

MOST_BYTES = 2**20

_SWITCHES = ("maximize", "explore", "noisy", "common_random_numbers")
_PATHS = ("storage", "data", "candidates")
_ENDS = ("budget", "timeout", "target", "tolerance", "confirmation")
_OTHERS = ("method", "seed", "objective", "workers", "device", "threshold")
_TABLES = ("space", "command", "limits", "constraints", "x0", "derived", "least_squares")
_VARIABLES = {
    "real": (Real, ("low", "high"), ("log", "step")),
    "integer": (Integer, ("low", "high"), ("log", "step")),
    "ordinal": (Ordinal, ("choices",), ()),
    "categorical": (Categorical, ("choices",), ()),
    "fidelity": (Fidelity, ("choices", "costs"), ()),
}


def read_study_file(path: Path) -> dict[str, Any]:
    """The keywords in a file. Paths count from its folder; "command" stays a table.

    "derived" has the formulas of that table, which is no keyword of `minimize` either.
    """
    content = _read_settings(path)
    with _within(f"'{path}'"):
        if "command" in content:
            with _within("[command]"):
                keys = inspect.signature(study.Command).parameters
                _check_keys(content["command"], ["args"], (k for k in keys if k != "derived"))
        space = _read_each("space", content["space"], _read_variable)
        limits = _read_each("limits", _undotted(content.get("limits", {})), _read_range)
        objectives = content.get("objective", "value")
        listed = objectives if isinstance(objectives, list | dict) else [objectives]
        names = [name for name in [*listed, *limits] if isinstance(name, str)]
        for name in names:
            if len(name) > MOST_CHARACTERS:
                raise ValueError(
                    f"{name[:40]!r}... is longer than the limit of {MOST_CHARACTERS:,} characters."
                )
        constraints = content.get("constraints", [])
        _check_type("constraints", constraints, list, "a list of tables, each [[constraints]]")
        constraints = [_read_constraint(each, list(space)) for each in constraints]
        _read_exploring(content)
        _read_least_squares(content, path.parent)
        if derived := read_derived(content.get("derived", {})):
            check_derived(derived, Domain(space), names)
    read = {"space": space, "limits": limits, "constraints": constraints, "derived": derived}
    return content | read


def paths_in(path: Path) -> dict[str, Path]:
    """The "storage" of the study that a file describes, and any "data" and "candidates"."""
    return {name: each for name, each in _read_settings(path).items() if name in _PATHS}


def make_command(table: dict[str, Any], derived: Derived, path: Path) -> "study.Command":
    """The program that the [command] table of the file at `path` describes."""
    with _within(f"'{path}': [command]"), contextlib.chdir(path.parent):
        return study.Command(**table, derived=derived)


def _read_settings(path: Path) -> dict[str, Any]:
    """The content of a file, with its switches and paths read, but not its tables."""
    text = read_text(path, MOST_BYTES)
    with _within(f"'{path}'"):
        try:
            content = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ValueError(f"it is not valid TOML: {error}.") from None
        _check_keys(content, ["space"], [*_SWITCHES, *_PATHS, *_ENDS, *_OTHERS, *_TABLES])
        for key in _SWITCHES:
            _check_type(key, content.get(key, False), bool, "true or false")
        content.setdefault("storage", path.with_suffix(".db").name)
        for key in filter(content.__contains__, _PATHS):
            _check_type(key, content[key], str, "a path in quotes")
            content[key] = path.parent / Path(content[key]).expanduser()
    return content


def _read_exploring(content: dict[str, Any]) -> None:
    """Turn the keys "explore" and "threshold" into the method."""
    explores, threshold = content.pop("explore", False), content.pop("threshold", None)
    if threshold is not None and not explores:
        raise ValueError("'threshold' needs explore = true. To stop at a value, give 'target'.")
    if explores and "method" in content:
        raise ValueError("'method' does not go with explore = true. Leave one out.")
    if explores:
        from krigopt_gpu.methods import Explore  # which imports torch

        content["method"] = Explore(threshold)


def _read_least_squares(content: dict[str, Any], folder: Path) -> None:
    """Turn that table into the objective."""
    if (table := content.pop("least_squares", None)) is None:
        return
    if "objective" in content:
        raise ValueError("'objective' does not go with [least_squares]. Leave one out.")

    def located(entry: Any) -> Any:
        if isinstance(entry, dict):
            return {name: located(each) for name, each in entry.items()}
        return folder / Path(entry).expanduser() if isinstance(entry, str) else entry

    with _within("[least_squares]"):
        _check_keys(table, ["observed"], ["scale"])
        content["objective"] = study.LeastSquares(located(table["observed"]), table.get("scale"))


def _read_each(section: str, table: Any, read: Any) -> dict[str, Any]:
    _check_type(section, table, dict, f"a table, [{section}]")
    entries = {}
    for name, entry in table.items():
        with _within(f"[{section}] {name}"):
            entries[name] = read(entry)
    return entries


def _undotted(limits: Any) -> Any:
    """TOML takes the name in `results.wait = {high = 2}` for a table within a table."""
    if not isinstance(limits, dict):
        return limits
    flat: dict[str, Any] = {}
    for name, entry in limits.items():
        if (
            isinstance(entry, dict)
            and entry
            and all(isinstance(e, dict | list) for e in entry.values())
        ):
            flat |= {f"{name}.{inner}": each for inner, each in _undotted(entry).items()}
        else:
            flat[name] = entry
    return flat


def _read_variable(entry: Any) -> Any:
    if isinstance(entry, list) and len(entry) == 2:
        return Real(*entry)
    _check_type("a variable", entry, dict, "[low, high] or a table such as {low = 1, high = 5}")
    _check_keys(entry, [], ["type", "low", "high", "log", "step", "choices", "costs", "when"])
    _check_type("log", entry.get("log", False), bool, "true or false")
    listed = "fidelity" if "costs" in entry else "categorical"
    kind = entry.pop("type", listed if "choices" in entry else "real")
    variable, needed, optional = _VARIABLES[check_choice("type", kind, _VARIABLES)]
    _check_keys(entry, needed, [*optional, *["when"] * (kind != "fidelity")])
    return variable(**entry)


def _read_range(entry: Any, others: Iterable[str] = ()) -> tuple[float, float]:
    if isinstance(entry, list) and len(entry) == 2:
        return entry[0], entry[1]
    _check_keys(entry, others, ["low", "high"])
    if not {"low", "high"} & set(entry):
        raise ValueError("it needs 'low' or 'high', or both.")
    return (
        check_number("low", entry["low"]) if "low" in entry else -math.inf,
        check_number("high", entry["high"]) if "high" in entry else math.inf,
    )


def _read_constraint(entry: Any, names: list[str]) -> Any:
    with _within("[[constraints]]"):
        _check_type("a constraint", entry, dict, "a table")
        low, high = _read_range(entry, ["weights"])
        _check_keys(entry["weights"], [], names)
        weights = [check_number(name, entry["weights"].get(name, 0)) for name in names]
    return optimize.LinearConstraint([weights], low, high)


def _check_keys(table: Any, needed: Iterable[str], optional: Iterable[str]) -> None:
    known = list(dict.fromkeys([*needed, *optional]))
    _check_type("it", table, dict, f"a table with keys among {known}")
    for key in table:
        if key not in known:
            raise ValueError(
                f"the key {key!r} is unknown.{nearest(key, known)} The keys are {', '.join(known)}."
            )
    for key in needed:
        if key not in table:
            raise ValueError(f"the key {key!r} is missing.")


def _check_type(name: str, value: Any, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file an error arose."""
    try:
        yield
    except (OSError, TypeError, ValueError) as error:
        raise ValueError(f"{place}: {error}") from None
