"""Optimizing with many points: the hierarchy beside an exact model of all, and of a part of them.

A study begins with so many uniform points of Ackley's function in four variables, or of Hartmann's
in six, and makes 40 more evaluations by expected improvement. `ego` and `auto` hold at most 360
points. Gaps and processor seconds are means over 3 runs, and over 1 for the exact model of 1,500.
"""

import time

import numpy as np
import pandas as pd

import krigopt_gpu as ko

METHODS = {
    "exact model of all": ko.methods.EGO(ko.methods.Hierarchy(models="global", extend_global=True)),
    "hierarchical": "hierarchical",
    "ego": "ego",
    "auto": "auto",
}


def measure(problem, size, method, steps, seed, device):
    points = np.random.default_rng(seed).uniform(
        *np.transpose(problem.space), (size, problem.dimension)
    )
    data = pd.DataFrame(points).add_prefix("x").assign(value=problem.true_value(points))
    start = time.process_time()
    result = problem.optimize(
        steps, method=method, data=data, seed=seed, device=device, progress=False
    )
    return result.fun - problem.optimum, (time.process_time() - start) / steps


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    rows, steps = [], 2 if quick else 40
    for problem in (ko.problems.get("ackley", dimension=4), ko.problems.get("hartmann6")):
        for size in [50] if quick else [500, 1500]:
            for name, method in METHODS.items():
                runs = 1 if quick or (size > 1000 and name.startswith("exact")) else 3
                made = [measure(problem, size, method, steps, seed, device) for seed in range(runs)]
                rows.append([problem.name, size, name, *np.mean(made, 0)])
    table = pd.DataFrame(rows, columns=["function", "points", "method", "gap", "seconds per step"])
    table.attrs["title"] = "Forty steps from many points"
    return [table]
