"""Finished runs in an SQLite file, each under the settings that produced it."""

import dataclasses
import json
import os
import sqlite3
from pathlib import Path

from krigopt_gpu.experiments.pairing import Pairing, Record
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal.settings import describe, describe_limits, describe_problem

_APPLICATION_ID = int.from_bytes(b"KOcm")
_SECONDS_TO_WAIT = 30


class Store:
    """Keeps the runs that succeeded. Failed ones are tried again by the next call."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"storage must be the path of a file, not {path!r}.")
        self._connection: sqlite3.Connection | None = None
        if path is not None:
            try:
                self._open(Path(path).expanduser().absolute())
            except sqlite3.Error as error:
                self.close()
                raise ValueError(
                    f"storage={os.fspath(path)!r} cannot hold a comparison: {error}. "
                    "Name a new file in a folder that exists."
                ) from None

    def read(self, pairing: Pairing) -> dict[int, Record]:
        """The stored runs of a pairing by number."""
        if self._connection is None:
            return {}
        query = "SELECT run, record FROM runs WHERE settings = ?"
        rows = self._connection.execute(query, (_settings(pairing),))
        return {run: Record(**json.loads(text)) for run, text in rows}

    def write(self, pairing: Pairing, records: list[Record]) -> None:
        """Add a chunk, all of it or nothing."""
        if self._connection is None:
            return
        settings = _settings(pairing)
        rows = [
            (settings, record.run, json.dumps(dataclasses.asdict(record)))
            for record in records
            if record.error is None
        ]
        with self._connection:
            self._connection.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?)", rows)

    def close(self) -> None:
        """Let go of the file."""
        if self._connection is not None:
            self._connection.close()

    def _open(self, path: Path) -> None:
        connection = self._connection = sqlite3.connect(path, timeout=_SECONDS_TO_WAIT)
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            ours = connection.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION_ID
            if not ours and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise sqlite3.DatabaseError("it holds other data")
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(
                "CREATE TABLE IF NOT EXISTS runs "
                "(settings TEXT, run INTEGER, record TEXT, PRIMARY KEY (settings, run))"
            )


def _settings(pairing: Pairing) -> str:
    problem = pairing.problem
    settings = describe_problem(Space(problem.space), problem.goal) | {
        "problem": [pairing.problem_name, problem.name, problem.noisy, problem.knows_true_value],
        "limits": describe_limits(problem.goal),
        "constraints": describe(problem.constraints),
        "x0": describe(None if problem.x0 is None else Space(problem.space).from_user(problem.x0)),
        "method": [pairing.method_name, describe(pairing.method)],
        "budget": pairing.budget,
        "seed": pairing.seed,
        "common_random_numbers": pairing.common_seeds,
        "checkpoints": len(pairing.marks),
        "replications": pairing.replications,
    }
    return json.dumps(settings, sort_keys=True)
