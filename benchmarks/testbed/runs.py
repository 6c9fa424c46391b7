"""Runs of one method on one case. Each is kept in a file, so that tables grow piece by piece.

A peer's runs are kept by its version, and ours by a digest of the package's source. Delete the
folder after changing a case or the way in which a peer is called.
"""

import hashlib
import json
import math
import os
import time
from dataclasses import dataclass
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pandas as pd

import krigopt_gpu as ko
from benchmarks.support import peers, untimed
from benchmarks.testbed.astro_df import astro_df, original_of
from benchmarks.testbed.cases import CASES

KEPT = untimed.KEPT.with_name("testbed")
BUDGETS = (300, 1000, 10_000)
MODES = UNSHARED, SHARED = ("unshared", "shared")
OUR_RUNS = 20
PEER_RUNS = {"CMA-ES": 5, "ASTRO-DF": 5, "PyBADS": 5, "Optuna": 5}
OPTUNA_TRIALS = 60
COLUMNS = ["case", "method", "budget", "mode", "run", "value", "seconds", "x", "error"]


def source_digest():
    """Twelve digits that change with any module of the package."""
    paths = sorted(Path(ko.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


DIGEST = source_digest()


@dataclass(frozen=True)
class Cell:
    """What the runs behind one figure have in common. A method that is no peer is one of ours."""

    case: str
    method: str
    budget: int
    mode: str
    device: str = "cpu"
    digest: str = DIGEST

    @property
    def applies(self):
        """Whether a seed shares anything if it is to, and a peer is made for such a task."""
        case = CASES[self.case]
        if self.mode == SHARED and (not case.shares or self.method in ("PyBADS", "Optuna")):
            return False
        return self.method != "PyBADS" or (case.problem.dimension <= 20 and self.budget <= 1000)

    def read(self):
        """The runs that are kept: a list of rows."""
        names = {name: getattr(self, name) for name in ("case", "method", "budget", "mode")}
        try:
            return [names | json.loads(path.read_text()) for path in self._folder.glob("*.json")]
        except PackageNotFoundError:  # a peer that is not installed
            return []

    def fill(self, runs=None):
        """Make those of the first `runs` that are not kept yet, and return their number."""
        runs = runs or PEER_RUNS.get(self.method, OUR_RUNS)
        missing = sorted(set(range(runs)) - {row["run"] for row in self.read()})
        if missing:
            theirs = self.method in PEER_RUNS
            for row in map(self._peer_run, missing) if theirs else self._our_runs(runs):
                self._keep(row)
        return len(missing)

    @property
    def _folder(self):
        if self.method in PEER_RUNS:
            edition = version(untimed.PACKAGES[self.method])
        else:
            edition = f"{self.digest} {self.device}"
        return KEPT / f"{self.method} {edition}" / f"{self.case} {self.budget} {self.mode}"

    def _keep(self, row):
        # Another process may be reading, so the file appears whole or not at all.
        self._folder.mkdir(parents=True, exist_ok=True)
        draft = self._folder / f"{os.getpid()}.draft"
        draft.write_text(json.dumps(row, default=lambda array: array.tolist()))
        draft.replace(self._folder / f"{row['run']}.json")

    def _our_runs(self, runs):
        problem, start = CASES[self.case].problem, time.process_time()
        comparison = ko.compare(
            problem,
            self.method,
            budget=self.budget,
            runs=runs,
            common_random_numbers=self.mode == SHARED,
            checkpoints=1,
            device=self.device,
            progress=False,
        )
        if not comparison.complete:
            raise KeyboardInterrupt
        table = comparison.runs.assign(seconds=(time.process_time() - start) / runs)
        return table[["run", "value", "seconds", "x", "error"]].to_dict("records")

    def _peer_run(self, run):
        case = CASES[self.case]
        if self.method == "ASTRO-DF":
            optimizer = partial(astro_df, original=original_of(case))
        else:
            optimizer = peers.PEERS[self.method]
        averaged = math.ceil(self.budget / OPTUNA_TRIALS) if self.method == "Optuna" else 1
        box = peers.Blackbox(case.problem, self.budget, run, averaged, self.mode == SHARED)
        start = time.process_time()
        try:
            x = peers.answer(optimizer, box)
        except (ArithmeticError, ValueError) as error:
            row = {"value": math.nan, "error": repr(error)}
        else:
            row = {"value": case.problem.true_value(x).item(), "x": x[0].tolist()}
        return row | {"run": run, "seconds": time.process_time() - start}


def cells(cases, methods, budgets=BUDGETS, modes=MODES, **options):
    """The combinations that apply."""
    every = (
        Cell(case.name, method, budget, mode, **options)
        for budget in budgets
        for method in methods
        for case in cases
        for mode in modes
    )
    return [cell for cell in every if cell.applies]


def collect(wanted):
    """A row for each kept run of these cells. `left` is the share of the first gap that is left.

    `seconds` is processor time. A run that failed has gained nothing: it leaves the whole gap.
    """
    table = pd.DataFrame([row for cell in wanted for row in cell.read()], columns=COLUMNS)
    cases = [CASES[name] for name in table["case"]]
    gaps = [
        case.problem.goal.sign * (value - case.problem.optimum)
        for case, value in zip(cases, table["value"], strict=True)
    ]
    first = pd.Series([case.first_gap for case in cases], dtype=float)
    gap = pd.Series(gaps, dtype=float).fillna(first)
    return table.assign(gap=gap, left=gap / first)
