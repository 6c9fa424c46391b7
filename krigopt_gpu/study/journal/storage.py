"""The SQLite file of a study. docs/storage.md describes the format."""

import json
import os
import sqlite3
import weakref
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from krigopt_gpu.study.journal.database import FileFormat, connect, obstacle
from krigopt_gpu.study.journal.ledger import Ledger
from krigopt_gpu.study.journal.lock import Lock

MOST_BYTES = 2**32

_Row = tuple[int, str, str]
_FORMAT = FileFormat(
    content="study",
    mark=b"Krig",
    version=3,
    tables=(
        "notes (name TEXT PRIMARY KEY, content TEXT NOT NULL)",
        "journal (position INTEGER PRIMARY KEY, kind TEXT NOT NULL, content TEXT NOT NULL)",
    ),
)


class StorageError(OSError):
    """The file could not be written. `minimize` sets `result` to what it had found."""

    result: Any = None


@dataclass(frozen=True)
class Stored:
    """What a file holds: the journal, and the notes "problem", "snapshot" and "verdict"."""

    ledger: Ledger
    notes: dict[str, Any]


def read(path: Path) -> Stored | None:
    """The study in a file, as of its last commit; None if the file is missing or empty."""
    if path.is_dir():
        raise ValueError(f"storage '{path}' is a folder. Name a file, such as 'study.db'.")
    if not path.exists():
        return None
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"storage '{path}' is larger than the limit of {MOST_BYTES >> 30} GiB.")
    try:
        with closing(connect(path)) as database:
            database.execute("BEGIN")
            if not database.execute("PRAGMA page_count").fetchone()[0]:
                return None
            _FORMAT.check(database, path)
            notes = database.execute("SELECT name, content FROM notes").fetchall()
            rows = database.execute(
                "SELECT kind, content FROM journal ORDER BY position"
            ).fetchall()
        ledger = Ledger((kind, json.loads(content)) for kind, content in rows)
        return Stored(ledger, {name: json.loads(content) for name, content in notes})
    except (sqlite3.Error, json.JSONDecodeError, LookupError, TypeError) as error:
        if reason := obstacle(error):
            raise ValueError(f"storage '{path}' cannot be read: {reason}") from None
        raise ValueError(
            f"storage '{path}' is no study, or is damaged ({error}). Name another file."
        ) from None


class Writer:
    """The one writer of a file. It holds its place until it is closed or its process ends.

    Attributes:
        stored: what the file held when it was opened.
        notes: those to be written with the next commit.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.notes: dict[str, Any] = {}
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"storage '{path}' is in a folder that does not exist.")
        try:
            lock = Lock(self.path)
        except OSError as error:
            raise StorageError(f"storage '{path}' cannot be written: {error.strerror}.") from None
        self._connections: list[sqlite3.Connection] = []
        self.close = weakref.finalize(self, _release, self._connections, lock, os.getpid())
        try:
            self.stored = read(path)
        except BaseException:
            self.close()
            raise
        self._marked = False
        self._written = 0 if self.stored is None else len(self.stored.ledger.entries)

    def commit(self, ledger: Ledger) -> None:
        """Write the ledger's new entries. What fails to be written is tried again next time."""
        entries = ledger.entries[self._written :]
        if not entries and not self.notes:
            return
        rows = [
            (position, kind, json.dumps(content))
            for position, (kind, content) in enumerate(entries, self._written)
        ]
        notes = [(name, json.dumps(content)) for name, content in self.notes.items()]
        try:
            with self._database() as database:
                database.execute("BEGIN IMMEDIATE")
                if not self._marked:  # an earlier format lacks only some kinds of entries
                    _FORMAT.create(database)
                new = self._not_yet_in(database, rows)
                database.executemany("INSERT INTO journal VALUES (?, ?, ?)", new)
                database.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", notes)
        except sqlite3.Error as error:
            raise StorageError(
                f"storage '{self.path}' cannot be written: {obstacle(error) or f'{error}.'} "
                "What it holds is safe, and the same call resumes from there."
            ) from error
        self._written, self.notes, self._marked = self._written + len(rows), {}, True

    def _not_yet_in(self, database: sqlite3.Connection, rows: list[_Row]) -> list[_Row]:
        """The file may hold the first rows: Ctrl-C can fall between a commit and its count."""
        query = "SELECT * FROM journal WHERE position >= ? ORDER BY position"
        there = database.execute(query, (self._written,)).fetchall()
        if there != rows[: len(there)]:
            raise StorageError(
                f"storage '{self.path}' was changed by another writer, so this one cannot add "
                "to it. Was its lock file removed, or do locks not work on that disk? This "
                "study's result still has all its evaluations: pass its history as data=."
            )
        return rows[len(there) :]

    def _database(self) -> sqlite3.Connection:
        if not self._connections:
            database = connect(self.path)
            self._connections.append(database)
            database.execute("PRAGMA synchronous = FULL")
            page_size = database.execute("PRAGMA page_size").fetchone()[0]
            database.execute(f"PRAGMA max_page_count = {MOST_BYTES // page_size}")
        return self._connections[0]


def _release(connections: list[sqlite3.Connection], lock: Lock, owner: int) -> None:
    if os.getpid() != owner:  # a forked worker
        return
    for connection in connections:
        connection.close()
    lock.release()
