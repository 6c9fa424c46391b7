"""The lock that keeps a second writer from a study: it is held on a file beside it."""

import gc
import os
import socket
import sqlite3
import sys
import weakref
from contextlib import suppress
from pathlib import Path

from krigopt_gpu.importing import deferred

psutil = deferred("psutil")

_held: "weakref.WeakSet[Lock]" = weakref.WeakSet()


class Lock:
    """Holds `NAME-lock` until it is released or its process ends.

    Raises:
        ValueError: another writer holds it.
    """

    def __init__(self, study: Path) -> None:
        self._path = _beside(study)
        for _ in range(2):
            self._file = self._path.open("ab")
            self._transaction: sqlite3.Connection | None = None
            try:
                # A writer that has just ended took its file along.
                if self._acquire() and self._is_in_place():
                    _held.add(self)
                    self._sign()
                    return
            except BaseException:
                self._let_go()
                raise
            self._let_go()
            gc.collect()  # the writer may be a study that nothing refers to any more
        raise ValueError(
            f"storage '{study}' already has a writer. Let that run end, or call close() on its "
            "Study. ko.load can read the file meanwhile."
        )

    def release(self) -> None:
        """Let the next writer in, and remove the file."""
        in_place = self._is_in_place()
        if sys.platform == "win32":  # it removes no open file, and so none that is locked again
            self._let_go()
        if in_place:
            with suppress(OSError):
                self._path.unlink()
        self._let_go()

    def _acquire(self) -> bool:
        with suppress(BlockingIOError, sqlite3.OperationalError):
            if sys.platform == "win32":
                self._transaction = sqlite3.connect(self._path, timeout=0, check_same_thread=False)
                self._transaction.execute("PRAGMA journal_mode = OFF")
                self._transaction.execute("BEGIN EXCLUSIVE")
            else:
                import fcntl

                # SQLite's own kind of lock ends when the process closes any handle on the file.
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        return False

    def _sign(self) -> None:
        """Tell readers who holds it. On Windows the file is a database, and must stay empty."""
        if sys.platform != "win32":
            with suppress(OSError):
                os.ftruncate(self._file.fileno(), 0)
                os.write(self._file.fileno(), os.fsencode(f"{os.getpid()} {socket.gethostname()}"))

    def _is_in_place(self) -> bool:
        with suppress(FileNotFoundError):
            return os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        return False

    def _let_go(self) -> None:
        _held.discard(self)
        self._file.close()
        if self._transaction is not None:
            self._transaction.close()


def has_writer(study: Path) -> bool:
    """Whether a study may have a writer. To try the lock would keep one out for a moment.

    A writer that was killed leaves its file, which counts unless it names a process of this host.
    """
    path = _beside(study.resolve())
    try:
        signature = path.read_bytes() if path.stat().st_size else b""
    except OSError as error:
        return isinstance(error, PermissionError)
    pid, _, host = os.fsdecode(signature).partition(" ")
    if not pid.isdecimal() or host != socket.gethostname():
        return True
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _beside(study: Path) -> Path:
    return study.with_name(f"{study.name}-lock")


def _leave_to_parent() -> None:
    """A forked process shares its parent's locks, and would keep them after the parent's end."""
    for lock in list(_held):
        lock._let_go()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_to_parent)
