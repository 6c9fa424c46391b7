"""Running a program once, within limits on its time and its output."""

import math
import os
import re
import signal
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from krigopt_gpu.study.evaluation.calls import Failure, Unusable
from krigopt_gpu.study.evaluation.remote import end_descendants, too_slow

MOST_OUTPUT_BYTES = 2**28
STDOUT, STDERR = "stdout.log", "stderr.log"
REMEDY = "\nRemedy: "

_GLANCE_SECONDS = 0.05
_TAIL_BYTES = {STDOUT: 500, STDERR: 2000}
# Complaints that do not come from the point at which a program was run.
_SLIPS = {
    r"^(Syntax|Indentation)Error": "Mend the script.",
    r"^ModuleNotFoundError|No module named|there is no package called": (
        "Install what is missing, or name the interpreter that has it."
    ),
    r"can't open file|command not found|^\S+: \d+: \S+: not found": "Check the paths in args.",
    r"unrecognized (arguments|option)|arguments are required|unknown option": (
        "Give args as the program expects them."
    ),
}
_ASIDE = re.compile(r"warning|^(Execution halted|Calls:|Try |usage:|\s|$)", re.IGNORECASE)
_NO_FILE = re.compile("No such file|FileNotFound|cannot open|cannot find the", re.IGNORECASE)


def run(args: list[str], folder: Path, env: Mapping[str, str], timeout: float | None) -> None:
    """Run a program in `folder`, where its two streams are kept. Raises `Failure` if it fails."""
    with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
        try:
            process = subprocess.Popen(
                args,
                cwd=folder,
                env=os.environ | env,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            raise Unusable(f"The program '{args[0]}' cannot be started: {error}.") from None
        try:
            problem = _watch(process, [stdout.fileno(), stderr.fileno()], timeout)
        finally:
            _end_tree(process)
    if problem:
        raise Failure(explain(problem, folder))


def explain(problem: str, folder: Path, remedy: str | None = None) -> str:
    """The `problem` of an evaluation, its remedy if one is known, and the program's last words."""
    tails = {name: _tail(folder / name, size) for name, size in _TAIL_BYTES.items()}
    if remedy := remedy or _remedy(tails[STDERR]):
        problem += REMEDY + remedy
    elif _NO_FILE.search(tails[STDERR]):
        problem += " It runs in a folder of its own; case= copies its input files there."
    ends = [f"The end of {Path(name).stem}:\n{tail}" for name, tail in tails.items() if tail]
    return "\n".join([problem, *ends])


def _remedy(stderr: str) -> str | None:
    """The advice for a program's last complaint. It has outlived any earlier one."""
    last = [line for line in stderr.splitlines() if not _ASIDE.search(line)][-1:]
    found = (advice for slip, advice in _SLIPS.items() for line in last if re.search(slip, line))
    return next(found, None)


def _tail(path: Path, size: int) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - size))
        return file.read(size).decode(errors="replace").strip()
    return ""


def _watch(process: subprocess.Popen, streams: list[int], timeout: float | None) -> str | None:
    """Wait for the end, and say what went wrong."""
    deadline = time.monotonic() + (timeout or math.inf)
    while process.returncode is None:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GLANCE_SECONDS)
        if any(os.fstat(stream).st_size > MOST_OUTPUT_BYTES for stream in streams):
            return f"The program printed more than the limit of {MOST_OUTPUT_BYTES >> 20} MiB."
        if process.returncode is None and time.monotonic() > deadline:
            return too_slow(timeout)
    return f"The program ended with exit code {process.returncode}." if process.returncode else None


def _end_tree(process: subprocess.Popen) -> None:
    """Kill the program's descendants, and its process group, which also holds any orphans."""
    if process.returncode is None:
        end_descendants(process.pid)
        process.kill()
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
