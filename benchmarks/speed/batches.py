"""Time and peak memory of 100 and of 1,000 Hartmann-6 runs of "auto", and of 1,000 noisy runs.

The noisy runs have 300 replications of a bowl in three variables, and the others a budget of 100.

Each batch is one call of `ko.compare` with its default chunks, in a fresh process. The time is
the call's wall time, after a small warm-up that loads the modules. The memory is the peak resident
set of the whole process, the libraries included, and on CUDA also torch's peak on the device.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.cheap import BOWL
from benchmarks.support.memory import peak_bytes


def _measure(name, runs, budget, device):
    problem = BOWL if name == "noisy bowl" else name
    ko.compare(problem, "auto", runs=1, budget=20, device=device, progress=False)
    start = time.perf_counter()
    study = ko.compare(problem, "auto", runs=runs, budget=budget, device=device, progress=False)
    seconds = time.perf_counter() - start
    row = {
        "problem": name,
        "runs": runs,
        "budget": budget,
        "failed": int(study.runs["error"].count()),
        "median gap": study.runs["gap"].median(),
        "seconds": seconds,
        "seconds a run": seconds / runs,
        "peak GB": peak_bytes() / 1e9,
    }
    if torch.device(device).type == "cuda":
        row["peak GB on the device"] = torch.cuda.max_memory_allocated(device) / 1e9
    return row


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    """A row for each batch."""
    rows = []
    batches = [("hartmann6", 100, 100), ("hartmann6", 1000, 100), ("noisy bowl", 1000, 300)]
    for name, runs, budget in batches:
        size = (runs // 50, 30) if quick else (runs, budget)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows.append(process.submit(_measure, name, *size, device).result())
    table = pd.DataFrame(rows)
    table["time over the first row's"] = table["seconds"] / table["seconds"][0]
    table.attrs["title"] = "Large batches"
    return [table]
