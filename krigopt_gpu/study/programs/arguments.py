"""A program's arguments as they must be in the folder of an evaluation."""

import itertools
import os
import re
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from krigopt_gpu.study.programs.case import contents

_SUFFIX = r"\.(py|R|r|sh|jl|js|pl|rb)"
_SCRIPT = re.compile(rf"[\w./\\~][\w./\\-]*{_SUFFIX}")
_ANY_SCRIPT = re.compile(rf"[^{{}}=\n]+({_SUFFIX}|\.(jar|m|lua|tcl|ps1))")
_INTERPRETER = re.compile(
    r"(py(thon|py)?|rscript|(ba|z|da)?sh|julia|node|perl|ruby|java|octave|lua|tclsh|pwsh)"
    r"[\d.]*(\.exe)?",
    re.IGNORECASE,
)
_CODE_FOLLOWS = re.compile(r"-[a-zA-Z]*[cemEp]|--eval|--print|-Command")
_OPTION = re.compile(r"-{0,2}\w[\w.-]*=")


def resolve(args: Any, own: Collection[str], case: Path | None) -> tuple[list[str], dict[str, str]]:
    """The arguments, and what to copy for them. `own` names the templates and the output.

    The program's path is relative if it is part of the `case`.
    """
    if isinstance(args, str) or not isinstance(args, Sequence) or not args:
        raise TypeError(
            f"args must be a list, such as ['./simulate', '--rate', '{{rate}}'], not {args!r}. "
            "No shell splits it."
        )
    name, *rest = map(str, args)
    own = {os.path.normpath(each) for each in own}
    resolved = [_find_program(name, case)]
    copies = {} if case is None else {".": str(case)}
    if (script := _script(name, rest)) and os.path.normpath(script) not in own:
        _check_script(script, case)
    for text in rest:
        option, path = ("", text) if os.path.exists(text) else _split_option(text)
        if path and os.path.normpath(path) not in {*own, "."}:
            path = _reachable(path, bool(option), case, copies)
        resolved.append(option + path)
    return resolved, copies


def code_in(args: list[str]) -> list[str]:
    """The arguments that the program will read as code, as `sh -c` and any batch file do."""
    if args[0].lower().endswith((".bat", ".cmd")):
        return args[1:]
    if _INTERPRETER.fullmatch(os.path.basename(args[0])):
        for before, text in itertools.pairwise(args):
            if _CODE_FOLLOWS.fullmatch(before):
                return [text]
            if _ANY_SCRIPT.fullmatch(text) or os.path.isfile(text):
                break
    return []


def place_in(case: Path | None, path: str) -> str | None:
    """Where a path lies in the case, if it counts from there or leads into it."""
    if case is not None:
        for whole in map(os.path.abspath, (os.path.join(case, path), path)):
            if Path(whole).is_relative_to(case) and os.path.exists(whole):
                return os.path.relpath(whole, case)
    return None


def _split_option(text: str) -> tuple[str, str]:
    option = _OPTION.match(text)
    return (option[0], text[option.end() :]) if option else ("", text)


def _reachable(path: str, in_option: bool, case: Path | None, copies: dict[str, str]) -> str:
    """A text that names the same thing from there. A program may write to what is copied."""
    if place := place_in(case, path):
        return path if place == os.path.normpath(path) else place
    if os.path.isabs(path) or not os.path.exists(path):
        return path
    whole = os.path.abspath(path)
    if ".." in Path(path).parts or (os.path.isfile(path) and not in_option):
        return whole
    try:
        contents(copies | {path: whole}, ())
    except ValueError:
        return whole
    copies[path] = whole
    return path


def _find_program(name: str, case: Path | None) -> str:
    name = os.path.expanduser(name)
    place = place_in(case, name) if os.path.dirname(name) else None
    # An interpreter in a virtual environment is a link, and works only where it is.
    if case and place and not (case / place).is_symlink() and shutil.which(case / place):
        return place
    if found := shutil.which(name):
        return os.path.abspath(found)
    remedy = "Give its path, or put it on the PATH."
    if os.path.isfile(name) or place_in(case, name):
        remedy = f"Make it executable and write './{name}', or name its interpreter first."
    raise FileNotFoundError(f"The program {name!r} was not found. {remedy}")


def _script(program: str, args: list[str]) -> str | None:
    """The argument that is surely the script to run."""
    if _INTERPRETER.fullmatch(os.path.basename(program)):
        for before, text in itertools.pairwise(["", *args]):
            if _CODE_FOLLOWS.fullmatch(text) or os.path.isfile(text):
                return None
            if text.startswith("-") or os.pathsep in text:  # an option, or a list of paths
                continue
            if _ANY_SCRIPT.fullmatch(text):
                return text
            if not before.startswith("-"):  # a class or a folder to run; the rest is its own
                break
    first = next((text for text in args if not text.startswith("-")), "")
    return first if _SCRIPT.fullmatch(first) else None


def _check_script(script: str, case: Path | None) -> None:
    if not os.path.isfile(script) and not place_in(case, script):
        places = f"'{Path.cwd()}'" + (f" or in the case '{case}'" if case else "")
        raise FileNotFoundError(f"The script {script!r} was not found in {places}.")
