"""Running a program once, within limits on its time and its output."""

import math
import os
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

_GLANCE_SECONDS = 0.05
_TAIL_BYTES = 2000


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
        raise Failure(f"{problem}{end_of_stderr(folder)}")


def end_of_stderr(folder: Path) -> str:
    """The last things a program complained of, to follow a sentence."""
    with suppress(OSError), (folder / STDERR).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        if tail := file.read(_TAIL_BYTES).decode(errors="replace").strip():
            return f" The end of stderr:\n{tail}"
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
    """Its descendants include those that left its group; its group includes the orphans."""
    if process.returncode is None:
        end_descendants(process.pid)
        process.kill()
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
