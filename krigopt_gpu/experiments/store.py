"""Finished runs in an SQLite file, each under the settings that produced it."""

import json
import os
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from krigopt_gpu.experiments.pairing import FinishedRun, Pairing
from krigopt_gpu.released.descriptions import describe_method, is_old_description
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal.database import FileFormat, connect, obstacle
from krigopt_gpu.study.journal.settings import describe, describe_limits, describe_problem

# Format 0 has the same table, but describes each method by its `repr`. The records of formats 0
# and 1 have no `improvements`.
_FORMAT = FileFormat(
    content="comparison",
    mark=b"KOcm",
    version=2,
    tables=("runs (settings TEXT, run INTEGER, record TEXT, PRIMARY KEY (settings, run))",),
)


class Store:
    """Keeps the runs that succeeded. Failed ones are tried again by the next call.

    Args:
        methods: by label, the name or the object that the user gave.
    """

    def __init__(self, path: str | os.PathLike[str] | None, methods: dict[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"storage must be the path of a file, not {path!r}.")
        self._methods = methods
        self._connection: sqlite3.Connection | None = None
        if path is not None:
            try:
                self._open(Path(path).expanduser().absolute())
            except sqlite3.Error as error:
                reason = obstacle(error) if Path(path).expanduser().is_file() else None
                raise ValueError(
                    f"storage={os.fspath(path)!r} cannot hold a comparison: "
                    + (reason or f"{error}. Name a new file in a folder that exists.")
                ) from None

    def read(self, pairing: Pairing) -> dict[int, FinishedRun]:
        """The stored runs of a pairing by number."""
        if self._connection is None:
            return {}
        query = "SELECT run, record FROM runs WHERE settings = ?"
        return {
            run: FinishedRun(**json.loads(text))
            for key in [*self._old_keys(pairing), self._key(pairing)]
            for run, text in self._connection.execute(query, (key,))
        }

    def write(self, pairing: Pairing, records: list[FinishedRun]) -> None:
        """Add a chunk, all of it or nothing."""
        if self._connection is None:
            return
        settings = self._key(pairing)
        rows = [
            (settings, record.run, json.dumps(vars(record)))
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
        with ExitStack() as on_failure:
            connection = on_failure.enter_context(closing(connect(path)))
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                if connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                    _FORMAT.check(connection, path)
                _FORMAT.create(connection)
                keys = connection.execute("SELECT DISTINCT settings FROM runs")
                self._stored_methods = {json.loads(key)["method"][1] for (key,) in keys}
            on_failure.pop_all()
        self._connection = connection

    def _key(self, pairing: Pairing) -> str:
        return _settings(pairing, describe_method(self._methods[pairing.method_name]))

    def _old_keys(self, pairing: Pairing) -> list[str]:
        method = self._methods[pairing.method_name]
        texts = [text for text in self._stored_methods if is_old_description(text, method)]
        return [_settings(pairing, text) for text in sorted(texts)]


def _settings(pairing: Pairing, method: str) -> str:
    problem = pairing.problem
    listed = problem._space.candidates
    settings: dict[str, Any] = {"candidates": listed.numbers.tolist()} if listed else {}
    settings |= describe_problem(Space(problem.space), problem.goal) | {
        "problem": [pairing.problem_name, problem.name, problem.noisy, problem.knows_true_value],
        "limits": describe_limits(problem.goal),
        "constraints": describe(problem.constraints),
        "x0": describe(None if problem.x0 is None else Space(problem.space).from_user(problem.x0)),
        "method": [pairing.method_name, method],
        "budget": pairing.budget,
        "seed": pairing.seed,
        "common_random_numbers": pairing.common_seeds,
        "checkpoints": len(pairing.marks),
        "replications": pairing.replications,
    }
    return json.dumps(settings | pairing.stopping.given(), sort_keys=True)
