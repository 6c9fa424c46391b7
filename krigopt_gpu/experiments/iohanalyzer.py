"""A comparison in the files of IOHprofiler, which IOHanalyzer and IOHinspector read.

Each method has a folder. In it each problem has a JSON file that lists the runs, and a text file
with a block of lines for each run. Labels go into the JSON only, never into a path.
"""

import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from krigopt_gpu.problems import Problem

# Readers choose their parser by the release of IOHexperimenter that a file names.
_FORMAT = "0.3.18"


def write_ioh(
    folder: str | os.PathLike[str],
    runs: pd.DataFrame,
    answers: pd.DataFrame,
    problems: dict[str, Problem],
    methods: list[str],
) -> None:
    """Write the `answers`, a table like a comparison's `curves`, of its `runs`."""
    root = Path(folder).expanduser()
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise FileExistsError(
            f"folder={os.fspath(folder)!r} is in use, and a reader would mix what is there with "
            "these runs. Name a new or empty folder."
        )
    records = dict(iter(answers.groupby(["problem", "method", "run"])))
    for (name, method), own in runs.groupby(["problem", "method"], sort=False):
        number, problem = list(problems).index(str(name)) + 1, problems[str(name)]
        # Gaps to the best value found would mean nothing beside another comparison's.
        column = "value" if problem.optimum is None else "gap"
        highest = column == "value" and bool(problem.maximize or problem.goal.others)
        blocks = [
            _record(records.get((name, method, run), answers[:0]), column, highest, nfev)
            for run, nfev in zip(own["run"], own["nfev"], strict=True)
        ]
        data = f"data_f{number}/IOHprofiler_f{number}_DIM{problem.dimension}.dat"
        entries = [_entry(block, highest) for block in blocks]
        description = {
            "version": _FORMAT,
            "suite": "krigopt_gpu",
            "function_id": number,
            "function_name": name,
            "maximization": highest,
            "algorithm": {"name": method, "info": ""},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [{"dimension": problem.dimension, "path": data, "runs": entries}],
        }
        home = root / f"method_{methods.index(str(method)) + 1}"
        (home / data).parent.mkdir(parents=True)
        with (home / data).open("w", encoding="ascii", newline="\n") as file:
            for block in blocks:
                file.write("evaluations raw_y\n")
                file.writelines(f"{nfev} {value!r}\n" for nfev, value in block.items())
        (home / f"IOHprofiler_f{number}.json").write_text(json.dumps(description), "ascii")


def _record(answers: pd.DataFrame, column: str, highest: bool, nfev: int) -> dict[int, float]:
    """A run's values by evaluation. Readers need its first and its last one among them."""
    worst = -math.inf if highest else math.inf
    values = np.where(answers["feasible"], answers[column], worst).tolist()
    record = {1: worst} | dict(zip(answers["nfev"].tolist(), values, strict=True))
    return record | {max(nfev, 1): record[max(record)]}


def _entry(record: dict[int, float], highest: bool) -> dict[str, Any]:
    best = (max if highest else min)(record, key=record.__getitem__)
    value = min(max(record[best], -sys.float_info.max), sys.float_info.max)  # JSON has no infinity
    return {"instance": 1, "evals": max(record), "best": {"evals": best, "y": value, "x": []}}
