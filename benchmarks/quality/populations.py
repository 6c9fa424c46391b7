"""Differential evolution beside SciPy's, and the other population methods.

Quality: the median gap to the known minimum over independent runs, all with the same number of
evaluations. SciPy runs with its defaults, except that it neither stops early nor polishes. "de as
SciPy" has SciPy's population size and scale; "de" has this library's defaults.

Time: 1,000 runs of 50 generations with 30 members on Rosenbrock's function in two variables, as
one batch. SciPy makes 20 such runs one after another, and that time is multiplied by 50. It is
timed with its defaults and in its faster vectorized mode.
"""

import time

import numpy as np
import pandas as pd
import torch
from scipy import optimize

from benchmarks.support.driving import run_batch
from krigopt_gpu.methods import DifferentialEvolution
from krigopt_gpu.problems import functions

PROBLEMS = {
    "branin": (functions.branin, [(-5, 10), (0, 15)], 0.39788735772973816),
    "goldstein-price": (functions.goldstein_price, [(-2, 2)] * 2, 3.0),
    "rosenbrock4": (functions.rosenbrock, [(-2, 2)] * 4, 0.0),
    "rastrigin4": (functions.rastrigin, [(-4, 6)] * 4, 0.0),
    "hartmann6": (functions.hartmann6, [(0, 1)] * 6, -3.3223680114155147),
}
SCIPY_MEMBERS = 15


def run_scipy(fun, bounds, generations, seed, **options):
    """The result of one run; the first population counts as a generation."""
    return optimize.differential_evolution(
        fun, bounds, maxiter=generations - 1, tol=0, polish=False, rng=seed, **options
    )


def quality(device, quick):
    rows = []
    for name, (fun, bounds, minimum) in list(PROBLEMS.items())[: 1 if quick else None]:
        size = SCIPY_MEMBERS * len(bounds)
        for generations in (4,) if quick else (10, 30):
            budget, runs = size * generations, 3 if quick else 30
            theirs = [
                run_scipy(lambda x, f=fun: float(f(torch.from_numpy(x))), bounds, generations, seed)
                for seed in range(runs)
            ]
            row = {"problem": name, "evaluations": budget}
            row["SciPy"] = np.median([result.fun for result in theirs]) - minimum
            methods = {"de as SciPy": DifferentialEvolution(size, scale=(0.5, 1.0))}
            methods |= {each: each for each in ("de", "pso", "es", "ga", "annealing")}
            for label, method in methods.items():
                best, _ = run_batch(method, fun, bounds, budget, runs, device)
                row[label] = np.median(best) - minimum
            rows.append(row)
    table = pd.DataFrame(rows)
    table.attrs["title"] = f"Population methods: median gap of {runs} runs at equal evaluations"
    return table


def rosenbrock(x):
    """Takes a NumPy vector, or arrays and tensors with the variables first."""
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def speed(device, quick):
    runs, sample, generations = (20, 2, 5) if quick else (1000, 20, 50)
    bounds = [(-2, 2)] * 2
    size = SCIPY_MEMBERS * len(bounds)
    method = DifferentialEvolution(size, scale=(0.5, 1.0))

    def ours(count):
        began = time.perf_counter()
        best, made = run_batch(
            method,
            lambda x: rosenbrock(x.movedim(-1, 0)),
            bounds,
            size * generations,
            count,
            device,
        )
        return time.perf_counter() - began, made / count, np.median(best)

    def theirs(**options):
        began = time.perf_counter()
        results = [run_scipy(rosenbrock, bounds, generations, s, **options) for s in range(sample)]
        seconds = (time.perf_counter() - began) * runs / sample
        made = np.mean([size * (result.nit + 1) for result in results])
        return seconds, made, np.median([result.fun for result in results])

    ours(2)  # the first call on a device pays for its start
    rows = {
        f"SciPy, from {sample} runs": theirs(),
        f"SciPy vectorized, from {sample} runs": theirs(vectorized=True, updating="deferred"),
        "de, one batch": ours(runs),
    }
    columns = ["method", "seconds", "evaluations per run", "median gap"]
    table = pd.DataFrame([(name, *row) for name, row in rows.items()], columns=columns)
    table["times faster than SciPy"] = table["seconds"].iloc[0] / table["seconds"]
    table.attrs["title"] = f"{runs:,} runs of differential evolution"
    return table


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    return [quality(device, quick), speed(device, quick)]
