"""An external program as the objective."""

import copy
import functools
import inspect
import os
import re
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from krigopt_gpu.checks import check_choice, check_count, check_number
from krigopt_gpu.engine.formulas import operands
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Categorical, Domain, Space
from krigopt_gpu.study.evaluation.calls import Failure, Unusable
from krigopt_gpu.study.programs import program, readings
from krigopt_gpu.study.programs.arguments import code_in, place_in, resolve
from krigopt_gpu.study.programs.case import Copies, contents, copy_into
from krigopt_gpu.study.programs.derived import (
    Derived,
    check_derived,
    derive,
    integers_of,
    names_behind,
    read_derived,
    why_undefined,
)
from krigopt_gpu.study.programs.options import fill_arguments
from krigopt_gpu.study.programs.outputs import Misread, Printout
from krigopt_gpu.study.programs.templates import (
    INACTIVE,
    check_placeholders,
    fill,
    placeholders,
)
from krigopt_gpu.study.tables.sheet import read_text

MOST_TEMPLATE_BYTES = 2**24

_CODE_SIGNS = r"""[;&|<>$`"'\\\n]"""

PathLike = str | os.PathLike[str]


class Command:
    """A program that is run once for each evaluation, in a folder of its own, without a shell.

    `{name}` in an argument or a template stands for a variable, and `{seed}` for the seed. A
    command that uses the seed is noisy. A crash, a time-out or an unreadable result counts as a
    failed evaluation. An option such as `--name {name}` is left out while its variable is
    inactive, and `{name|text}` then gives the text.

    Args:
        args: the program and its arguments. The files and folders that they name stay within reach.
        templates: the input files to write, as `{name: path of its template}` or a list of paths.
        output: the file that holds the result; by default the standard output.
        format: "number" (the last line), "json" or "csv"; by default from the suffix of `output`.
        pattern: a regular expression whose group is the result, or whose named groups are.
        timeout: the seconds after which the program and all that it started are ended.
        folder: where to keep the evaluations' folders, each with `stdout.log` and `stderr.log`; by
            default they are deleted.
        env: variables to add to the program's environment.
        case: a folder whose content is copied into each evaluation's folder, up to 1 GiB.
        patience: after how many evaluations a run stops if all have failed alike; by default 3 if
            the remedy is known, else 10 or more that span the space.
        derived: further placeholders, each a number or a formula over the variables and the
            others, such as `{"green_b": "cycle - 6 - green_a"}`.

    Example:
        >>> import sys
        >>> program = ko.Command([sys.executable, "-c", "print(({width} - 2) ** 2)"])
        >>> program({"width": 5})
        9.0
        >>> ko.minimize(program, {"width": ko.Integer(1, 3)}, budget=5, method="grid").x
        {'width': 2}
    """

    # Pickles from release 0.1.0 lack these.
    _copies: Copies = {}  # noqa: RUF012
    _left_out: tuple[str, ...] = ()
    _names: Sequence[str] = ()
    _patience: int | None = None
    _domain: Domain | None = None
    _derived: Derived = {}  # noqa: RUF012
    _integers: Sequence[str] = ()
    _vectors: Sequence[str] = ()

    def __init__(
        self,
        args: Sequence[PathLike],
        *,
        templates: Mapping[str, PathLike] | Sequence[PathLike] = (),
        output: str | None = None,
        format: str | None = None,
        pattern: str | None = None,
        timeout: float | None = None,
        folder: PathLike | None = None,
        env: Mapping[str, Any] | None = None,
        case: PathLike | None = None,
        patience: int | None = None,
        derived: Mapping[str, str | float] | None = None,
    ) -> None:
        case = None if case is None else Path(os.path.abspath(os.path.expanduser(case)))
        if case is not None and not case.is_dir():
            raise FileNotFoundError(f"case: there is no folder '{case}'.")
        self._templates = _read_templates(templates, case)
        self._output = program.STDOUT if output is None else _inside("output", output)
        self._args, self._copies = resolve(args, {self._output, *self._templates}, case)
        self._patience = None if patience is None else check_count("patience", patience, 1)
        self._read = _reader(self._output, format, pattern)
        self._timeout = (
            None if timeout is None else check_number("timeout", timeout, 0, strict=True)
        )
        self._folder = None if folder is None else Path(folder).expanduser().absolute()
        if self._folder is not None and self._folder.is_file():
            raise ValueError(f"folder='{folder}' is a file. Name a folder, new or not.")
        self._left_out = () if self._folder is None else (os.path.realpath(self._folder),)
        contents(self._copies, self._left_out)
        if not isinstance(env, Mapping | None):
            raise TypeError(f"env must map names to values, not {env!r}.")
        self._env = {str(name): str(value) for name, value in (env or {}).items()}
        self._derived = read_derived({} if derived is None else derived)
        seeded = "seed" in self._used()
        self.__signature__ = inspect.signature((lambda x, seed: 0) if seeded else (lambda x: 0))

    def __call__(self, x: Any, seed: int | None = 0) -> Any:
        """Run the program at `x`, and return a number or a dict of outputs."""
        values = _by_name(x) | {"seed": seed}
        if (domain := self._domain) is not None:  # an active choice may be None too
            values |= {
                name: INACTIVE for name in domain.rules if not domain.is_active(name, values)
            }
        values |= derive(self._derived, values, self._integers)
        if self._derived and (reason := why_undefined(self._derived, values, self._used())):
            raise Failure(reason)
        if self._folder is None:
            with tempfile.TemporaryDirectory(prefix="krigopt-", ignore_cleanup_errors=True) as name:
                return self._evaluate(values, Path(name))
        self._folder.mkdir(parents=True, exist_ok=True)
        name = tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=self._folder)
        try:
            return self._evaluate(values, Path(name))
        except Failure as failure:
            raise Failure(f"{failure}\nIts folder is '{name}'.", failure.outputs) from None

    def __repr__(self) -> str:
        return f"Command({self._args!r})"

    def _prepared(self, space: Space, goal: Goal, storage: Any) -> Self:
        """A copy for a run, once its placeholders are known to fit the `space`.

        `storage` is the study's file, which is no part of a case.
        """
        vectors = [name for name, own in goal.observations.entries.items() if own != [name]]
        names = [
            *(n for n in goal.observed if n not in vectors),
            *goal.names[bool(goal.observed) :],
        ]
        check_derived(self._derived, space, names)
        in_formulas = {each for name in names for each in operands(name)}
        in_formulas |= names_behind(self._derived, self._used() & self._derived.keys())
        varied = [name for name, each in space.variables.items() if not each.pinned]
        centre = space.to_numbers(as_float64([0.5] * space.dimension, space.device))
        values = _by_name(space.to_user(centre.tolist())) | {"seed": 0}
        for (name, variable), number in zip(space.variables.items(), centre.tolist(), strict=True):
            if variable.when:
                values[name] = variable.value(number)
        integers = integers_of(space)
        for name, value in derive(self._derived, values, integers).items():
            values[name] = 1 if value is None else value  # it may be defined elsewhere
        check_placeholders(self._texts(), values, [n for n in varied if n not in in_formulas])
        _warn_of_code(code_in(self._args), space)
        twin = copy.copy(self)
        twin._names, twin._domain = names, Domain(space.argument) if space.rules else None
        twin._integers, twin._vectors = integers, vectors
        if storage is not None:
            path = os.path.realpath(os.path.expanduser(storage))
            twin._left_out += tuple(path + end for end in ("", "-wal", "-shm", "-journal", "-lock"))
        return twin

    def _within(self, timeout: float | None) -> Self:
        """A copy with the shorter of the two time limits."""
        twin = copy.copy(self)
        twin._timeout = min(filter(None, (self._timeout, timeout)), default=None)
        return twin

    def _texts(self) -> list[str]:
        return [*self._args[1:], *self._templates.values(), *self._env.values()]

    def _used(self) -> set[str]:
        """The names of the placeholders, and of all that the derived ones rest on."""
        return names_behind(self._derived, set().union(*map(placeholders, self._texts())))

    def _evaluate(self, values: dict[str, Any], folder: Path) -> Any:
        try:
            copy_into(
                folder, self._copies, (*self._left_out, os.path.realpath(folder)), self._output
            )
        except (OSError, ValueError) as error:
            raise Unusable(f"The program's files cannot be copied: {error}") from None
        for name, text in self._templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(fill(text, values).encode(errors="surrogateescape"))
        args = [os.path.join(folder, self._args[0]), *fill_arguments(self._args[1:], values)]
        env = {name: fill(text, values) for name, text in self._env.items()}
        program.run(args, folder, env, self._timeout)
        return self._result(folder, variables=set(values) - {"seed", *self._derived})

    def _result(self, folder: Path, variables: set[str]) -> Any:
        names, printout = self._names, None
        wanted = {*names, *self._vectors, *(each for name in names for each in operands(name))}
        try:
            text = read_text(folder / self._output, program.MOST_OUTPUT_BYTES)
            if self._vectors:
                return self._read(text, wanted, every=True).with_vectors(
                    self._vectors, names, variables
                )
            printout = self._read(text, wanted)
            return printout.for_run(names, variables) if names else printout.as_given()
        except (OSError, ValueError, RecursionError) as error:
            reason = error.strerror if isinstance(error, OSError) else str(error).rstrip(".")
            message = program.explain(
                f"The program ended with exit code 0, but {self._output} gives no result: "
                f"{reason}.",
                folder,
                error.remedy if isinstance(error, Misread) else None,
            )
            outputs = printout.readable(names, variables) if printout and names else None
            raise Failure(message, outputs) from None


def _by_name(x: Any) -> dict[str, Any]:
    if isinstance(x, Mapping):
        return dict(x)
    return {f"x{at}": value for at, value in enumerate(x.tolist() if hasattr(x, "tolist") else x)}


def _warn_of_code(codes: list[str], space: Space) -> None:
    """A choice stays text everywhere but in an argument that is itself a program."""
    for name in sorted(set().union(*map(placeholders, codes)) & space.variables.keys()):
        variable = space.variables[name]
        choices = variable.choices if isinstance(variable, Categorical) else ()
        if risky := [c for c in choices if isinstance(c, str) and re.search(_CODE_SIGNS, c)]:
            warnings.warn(
                f"{{{name}}} stands within code, which will run its choice {risky[0]!r} as a part "
                "of itself. To pass that as text, use env= or an argument after the code.",
                stacklevel=2,
            )


def _read_templates(
    templates: Mapping[str, PathLike] | Sequence[PathLike], case: Path | None
) -> dict[str, str]:
    if not isinstance(templates, Mapping):
        paths = templates if isinstance(templates, list | tuple) else [templates]
        templates = {place_in(case, str(path)) or Path(str(path)).name: str(path) for path in paths}
    texts = {}
    for name, source in templates.items():
        path = os.path.expanduser(str(source))
        if case is not None and not os.path.isfile(path) and place_in(case, path):
            path = os.path.join(case, path)
        if not os.path.isfile(path):
            raise FileNotFoundError(f"templates: there is no file {path[:200]!r}.")
        if os.path.getsize(path) > MOST_TEMPLATE_BYTES:
            limit = MOST_TEMPLATE_BYTES >> 20
            raise ValueError(f"templates: '{path}' is larger than the limit of {limit} MiB.")
        # Bytes that are not UTF-8 reach the program as they are.
        texts[_inside("templates", name)] = Path(path).read_bytes().decode(errors="surrogateescape")
    return texts


def _inside(argument: str, name: PathLike) -> str:
    path = Path(str(name))
    if path.is_absolute() or ".." in path.parts or not path.name:
        raise ValueError(f"{argument} must name a file in the evaluation's folder, not {name!r}.")
    return str(name)


def _reader(output: str, format: str | None, pattern: str | None) -> Callable[..., Printout]:
    if pattern is None:
        suffix = Path(output).suffix.lower()[1:]
        format = format or (suffix if suffix in readings.FORMATS else "number")
        return readings.FORMATS[check_choice("format", format, readings.FORMATS)]
    if format is not None:
        raise ValueError("Give format or pattern, not both.")
    try:
        return functools.partial(readings.read_match, pattern=re.compile(pattern, re.MULTILINE))
    except (re.error, TypeError) as error:
        raise ValueError(f"pattern={pattern!r} is no regular expression: {error}.") from None
