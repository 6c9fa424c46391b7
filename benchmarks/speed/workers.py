"""How busy the workers are, and what storing a result costs.

Eight local workers evaluate Branin's function with the default method, and sleep for one to four
seconds in each evaluation. *Busy* is the sum of the evaluations' times over eight times the wall
time of the whole call, so starting the workers, the confirmation and the last stragglers count
as idle.

A stored study is filled with 1,000 or 100,000 rows. Then 300 trials of random search are asked
for and told one by one, each with its own commit to the disk, and the medians are reported.
"""

import math
import random
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import krigopt_gpu as ko

WORKERS = 8
SPACE = [(-5, 10), (0, 15)]


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    """The two tables."""
    busy = pd.DataFrame([utilisation(noisy, device, quick) for noisy in (False, True)])
    busy.attrs["title"] = "Eight workers on a sleeping objective"
    sizes = (100, 1_000) if quick else (1_000, 100_000)
    storing = pd.DataFrame([cost_of_storing(rows, device) for rows in sizes])
    storing.attrs["title"] = "The cost of storing"
    return [busy, storing]


def utilisation(noisy: bool, device: str, quick: bool) -> dict[str, object]:
    """One run of the sleeping objective."""
    budget, scale = (24, 0.05) if quick else (200, 1.0)

    def sleepy_branin(x: np.ndarray, seed: int) -> float:
        stream = random.Random(seed)
        time.sleep(scale * stream.uniform(1, 4))
        valley = x[1] - 5.1 / (4 * math.pi**2) * x[0] ** 2 + 5 / math.pi * x[0] - 6
        waves = 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0])
        return valley**2 + waves + 10 + noisy * stream.gauss()

    ko.Study(SPACE, device=device)  # imports are not part of the run
    start = time.perf_counter()
    result = ko.minimize(
        sleepy_branin, SPACE, budget=budget, noisy=noisy, workers=WORKERS, seed=0, device=device
    )
    seconds = time.perf_counter() - start
    return {
        "objective": "noisy" if noisy else "exact",
        "evaluations": result.nfev,
        "wall time (s)": seconds,
        "busy (%)": 100 * result.history["seconds"].sum() / (WORKERS * seconds),
    }


def cost_of_storing(rows: int, device: str) -> dict[str, object]:
    """The times of a study that holds this many rows."""
    asks, tells = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.db"
        options = {"method": "random", "noisy": False, "seed": 0, "device": device}
        with ko.Study(SPACE, storage=path, **options) as study:
            study.add(np.random.default_rng(0).uniform(0, 10, (rows, 3)))
            for _ in range(300):
                start = time.perf_counter()
                trial = study.ask()
                asked = time.perf_counter()
                study.tell(trial, 1.0)
                asks.append(asked - start)
                tells.append(time.perf_counter() - asked)
        start = time.perf_counter()
        ko.load(path).result()
        return {
            "rows": rows,
            "ask (ms)": 1000 * statistics.median(asks),
            "tell (ms)": 1000 * statistics.median(tells),
            "load (s)": time.perf_counter() - start,
            "file (MB)": path.stat().st_size / 1e6,
        }
