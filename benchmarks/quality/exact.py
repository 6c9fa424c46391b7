"""Whole runs on four exact functions, beside the peers at their defaults.

Times are medians over 11 runs (BoTorch 5), with the thread settings of the environment, and
include the evaluations. Our gaps come from one batch of 100 runs, the peers' from their
timed runs. The ratios are to the fastest peer on each function.
"""

import time

import numpy as np
import pandas as pd
from scipy.stats import gmean

import krigopt_gpu as ko
from benchmarks.problems.cheap import BUDGETS
from benchmarks.support import peers

RUNS = {"egobox": 11, "Optuna": 11, "BoTorch": 5}


def run(device, quick):
    budgets = {"branin": 14} if quick else BUDGETS
    branin = ko.problems.get("branin")
    branin.optimize(12, device=device, progress=False)
    for peer in RUNS:
        peers.gap(peer, branin, 12, 0)
    rows = [measure(name, budget, device, quick) for name, budget in budgets.items()]
    seconds, gaps = (pd.DataFrame(part) for part in zip(*rows, strict=True))
    fastest = seconds[list(RUNS)].min(axis=1)
    seconds["ratio alone"] = seconds["alone"] / fastest
    seconds["ratio in a batch"] = seconds["in a batch"] / fastest
    seconds.loc[len(seconds)] = ["geometric mean", *gmean(seconds.iloc[:, 1:])]
    seconds.attrs["title"], gaps.attrs["title"] = "Seconds per run", "Median gap"
    return [seconds, gaps]


def measure(name, budget, device, quick):
    problem, label = ko.problems.get(name), {"function": f"{name}, {budget}"}
    options = {"device": device, "progress": False}
    size, repeats = (4, 1) if quick else (100, 11)
    alone = [timed(problem.optimize, budget, seed=seed, **options)[0] for seed in range(repeats)]
    batch, comparison = timed(ko.compare, problem, "auto", runs=size, budget=budget, **options)
    ours = comparison.runs["gap"]
    seconds = label | {"alone": np.median(alone), "in a batch": batch / size}
    gaps = label | {"krigopt_gpu": ours.median(), "share below 0.01": (ours < 0.01).mean()}
    for peer, runs in RUNS.items():
        results = [timed(peers.gap, peer, problem, budget, s) for s in range(min(runs, repeats))]
        seconds[peer], gaps[peer] = np.median(results, axis=0)
    return seconds, gaps


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result
