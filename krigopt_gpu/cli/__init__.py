"""The command `krigopt`. Only what it is asked to do is imported, so that --help is quick."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from krigopt_gpu import __version__

__all__ = ["main"]

_BAD_INPUT, _INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, and return the exit code."""
    options = vars(_parser().parse_args(arguments))
    try:
        from krigopt_gpu.cli import commands

        with _printing_anything(), warnings.catch_warnings():
            warnings.filterwarnings("default", category=UserWarning, module="krigopt_gpu")
            warnings.showwarning = _show_warning
            return getattr(commands, options.pop("command"))(**options)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ImportError, OSError, TypeError, ValueError) as error:
        print(f"krigopt: {_describe(error)}", file=sys.stderr)
        return _BAD_INPUT


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"krigopt: {message}", file=sys.stderr)


@contextmanager
def _printing_anything() -> Iterator[None]:
    """Escape what the output's encoding lacks, as a pipe's does on Windows, instead of failing."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or stream.errors == "backslashreplace":
        yield
        return
    before = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(errors=before)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"'{error.filename}': {error.strerror}."
    return str(error)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="krigopt", description="Optimize an expensive, noisy simulation."
    )
    parser.add_argument("--version", action="version", version=f"krigopt {__version__}")
    json_flag: dict[str, Any] = {"dest": "as_json", "action": "store_true", "help": "print JSON"}
    parser.add_argument("--json", **json_flag)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose)
        # With a default of its own, this would undo a --json before the command.
        added.add_argument("--json", default=argparse.SUPPRESS, **json_flag)
        return added

    run = command("run", "optimize the program of a study file; the same line again resumes")
    run.add_argument("study_file", type=Path, help="a TOML file")
    run.add_argument("--budget", type=int, help="evaluations in all, instead of the file's")
    run.add_argument("--workers", type=int, help="evaluations at a time, instead of the file's")
    run.add_argument("--storage", type=Path, help="the SQLite file, instead of the file's")

    suggest = command("suggest", "print the next points to try, given a table of results")
    suggest.add_argument("study_file", type=Path, help="a TOML file with the space")
    suggest.add_argument("table", type=Path, nargs="?", help="the results so far, as CSV or .xlsx")
    suggest.add_argument("-n", "--count", type=int, default=1, help="how many points (default 1)")
    suggest.add_argument(
        "--append", action="store_true", help="also add them to the table, as pending"
    )

    show = command("show", "print the best point of a study, also while it runs")
    export = command("export", "write all evaluations of a study as CSV or .xlsx")
    report = command("report", "write a page of plots about a study")
    for reader in (show, export, report):
        reader.add_argument("storage", type=Path, help="the study's SQLite file, or its study file")
    for reader in (show, report):
        reader.add_argument("table", type=Path, nargs="?", help="results by hand, as for suggest")
    export.add_argument("-o", "--output", type=Path, help="a file, instead of standard output")
    report.add_argument("-o", "--output", type=Path, help="the HTML file (default: beside it)")
    report.add_argument("--watch", action="store_true", help="renew the page as results come in")

    check = command("check", "compare a device's results and speed with the CPU's")
    check.add_argument("--device", default="cuda", help="such as cuda:1 or cpu (default cuda)")
    return parser
