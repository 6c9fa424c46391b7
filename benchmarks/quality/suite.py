"""The default method beside the peers on 12 shifted and rotated functions, exact and noisy.

No constant was chosen on these functions. An exact run has 20 + 10d evaluations, and a noisy one
has three times as many. Under noise each peer gets the best of several ways to average
replications. The figures are median gaps, and the number of runs is in brackets. BoTorch is slow,
and runs only in up to 3 variables. Gaps below 1e-9 of a function's mean over the box count as
equal.
"""

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.suite_functions import REPORTED
from benchmarks.support.tables import titled
from benchmarks.support.untimed import peer_gaps, workers

RUNS = {"Optuna": 5, "egobox": 5, "CMA-ES": 15, "BoTorch": 5}
SPLITS = {"Optuna": (3, 6), "egobox": (3, 6), "CMA-ES": (1, 3), "BoTorch": (3,)}


def run(device, quick):
    cases, tables = REPORTED[2:3] if quick else REPORTED, []
    for noisy in (False, True):
        rows = [regrets(case, noisy, device, quick) for case in cases]
        tables.append(titled("Noisy" if noisy else "Exact", rows))
    summary = pd.DataFrame(
        {
            "cases": table.attrs["title"],
            "at least as good as the best peer": (table["ratio to best peer"] <= 1).mean(),
            "over ten times worse": (table["ratio to best peer"] > 10).mean(),
        }
        for table in tables
    )
    summary.attrs["title"] = "Shares of the cases"
    return [summary, *tables]


def regrets(case, noisy, device, quick):
    problem, budget = case.problem(noisy), case.budget(noisy)
    options = {"runs": 2 if quick else 15, "budget": budget, "device": device, "progress": False}
    ours = workers().submit(_median_gap, problem, options)
    theirs = {}
    for peer, runs in RUNS.items():
        if peer != "BoTorch" or (case.dimension <= 3 and not quick):
            splits = SPLITS[peer] if noisy else (1,)
            gaps = peer_gaps(peer, problem, budget, 1 if quick else runs, splits)
            theirs[peer] = np.median(gaps, axis=1).min()
    box = torch.tensor(np.random.default_rng(0).uniform(-1, 1, (4096, case.dimension)))
    floor = 1e-9 * case.mean(box).mean().item()
    ratio = max(ours.result(), floor) / max(min(theirs.values()), floor)
    row = {"function": case.name, "kind": case.kind, "krigopt_gpu (15)": ours.result()}
    row |= {f"{peer} ({runs})": theirs.get(peer) for peer, runs in RUNS.items()}
    return row | {"ratio to best peer": ratio}


def _median_gap(problem, options):
    return ko.compare(problem, "auto", checkpoints=1, **options).runs["gap"].median()
