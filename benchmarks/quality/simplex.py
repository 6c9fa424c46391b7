"""Nelder-Mead beside SciPy's, at equal evaluations.

Both get the same bounds, the same random starts and the same number of evaluations. SciPy runs
with its tolerances at zero, so that it never stops early: once with its defaults, and once with
`adaptive=True` and our start simplex. A run's gap is the lowest value among its evaluations less
the known minimum. The table gives the median gap, and the share of runs with a gap below 1e-6.
Gaps below 1e-12 count as 1e-12, since our method stops at steps of 1e-8 of the range.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import torch
from scipy import optimize

import krigopt_gpu as ko
from krigopt_gpu.problems import functions

Function = Callable[[torch.Tensor], torch.Tensor]

# The function, its bounds, its minimum and the evaluations.
PROBLEMS: dict[str, tuple[Function, list[tuple[float, float]], float, int]] = {
    "branin": (functions.branin, [(-5, 10), (0, 15)], 0.39788735772973816, 100),
    "himmelblau": (functions.himmelblau, [(-6, 6)] * 2, 0.0, 100),
    "rosenbrock, 2 variables": (functions.rosenbrock, [(-2, 2)] * 2, 0.0, 150),
    "rosenbrock, 4 variables": (functions.rosenbrock, [(-2, 2)] * 4, 0.0, 500),
    "hartmann6": (functions.hartmann6, [(0, 1)] * 6, -3.3223680114155147, 400),
    "ridge, 8 variables": (functions.schwefel_ridge, [(-3, 1)] * 8, 0.0, 600),
    "ellipsoid, minimum in a corner": (functions.ellipsoid, [(1, 5)] * 4, 10.0, 150),
}


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    """One table, with a row for each problem."""
    rows = []
    for name, (fun, bounds, minimum, budget) in list(PROBLEMS.items())[: 2 if quick else None]:
        starts = ko.designs.latin_hypercube(3 if quick else 20, bounds, seed=0).numpy()
        lowest = {
            "ours": [_ours(fun, bounds, start, budget, device) for start in starts],
            "SciPy": [_scipy(fun, bounds, start, budget, tuned=False) for start in starts],
            "SciPy tuned": [_scipy(fun, bounds, start, budget, tuned=True) for start in starts],
        }
        gaps = (pd.DataFrame(lowest) - minimum).clip(lower=1e-12)
        medians, solved = (
            gaps.median().add_prefix("gap, "),
            (gaps < 1e-6).mean().add_prefix("solved, "),
        )
        rows.append({"problem": name, "evaluations": budget, **medians, **solved})
    table = pd.DataFrame(rows)
    table.attrs["title"] = "Nelder-Mead beside SciPy's at equal evaluations"
    return [table]


def _ours(fun: Function, bounds: list, start: np.ndarray, budget: int, device: str) -> float:
    options = {"method": "nelder-mead", "noisy": False, "vectorized": True, "device": device}
    return ko.minimize(fun, bounds, budget=budget, x0=start, seed=0, progress=False, **options).fun


def _scipy(fun: Function, bounds: list, start: np.ndarray, budget: int, tuned: bool) -> float:
    values = []

    def recorded(x: np.ndarray) -> float:
        values.append(float(fun(torch.tensor(x))))
        return values[-1]

    options = {"maxfev": budget, "xatol": 0, "fatol": 0}
    if tuned:
        low, high = np.transpose(bounds)
        edges = ko.methods.NelderMead().size * (high - low)
        edges = np.where(start + edges > high, -edges, edges)
        options |= {"adaptive": True, "initial_simplex": np.vstack([start, start + np.diag(edges)])}
    optimize.minimize(recorded, start, method="Nelder-Mead", bounds=bounds, options=options)
    return min(values[:budget])
