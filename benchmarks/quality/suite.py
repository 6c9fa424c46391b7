"""The default method beside the peers on 24 shifted and rotated functions, exact and noisy.

An exact run has 20 + 10d evaluations, a noisy one three times as many. Under noise each peer gets
the best of several ways to average replications. The figures are median regrets, of 15 runs for
krigopt_gpu and CMA-ES, 5 for Optuna and egobox, and 3 for BoTorch, which runs up to 3 dimensions
of the reported half. On the tuning half each peer has 3 runs and averages 3 replications.
Regrets below 1e-9 of a function's mean over the box count as equal.
"""

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.suite_functions import REPORTED, TUNING
from benchmarks.support.untimed import peer_gaps, workers

RUNS = {"Optuna": 5, "egobox": 5, "CMA-ES": 15, "BoTorch": 3}
SPLITS = {"Optuna": (3, 6), "egobox": (3, 6), "CMA-ES": (1, 3), "BoTorch": (3,)}


def run(device, quick):
    halves = {"reported": REPORTED[2:3]} if quick else {"reported": REPORTED, "tuning": TUNING}
    tables = []
    for half, cases in halves.items():
        for noisy in (False, True):
            table = pd.DataFrame([regrets(case, noisy, device, quick) for case in cases])
            table.attrs["title"] = f"The {half} half, {'noisy' if noisy else 'exact'}"
            tables.append(table)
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
        if peer != "BoTorch" or (case in REPORTED and case.dimension <= 3 and not quick):
            count, splits = (runs, SPLITS[peer]) if case in REPORTED else (3, (3,))
            gaps = peer_gaps(
                peer, problem, budget, 1 if quick else count, splits if noisy else (1,)
            )
            theirs[peer] = np.median(gaps, axis=1).min()
    box = torch.tensor(np.random.default_rng(0).uniform(-1, 1, (4096, case.dimension)))
    floor = 1e-9 * case.mean(box).mean().item()
    ratio = max(ours.result(), floor) / max(min(theirs.values()), floor)
    row = {"function": case.name, "kind": case.kind, "krigopt_gpu": ours.result()}
    return row | {peer: theirs.get(peer) for peer in RUNS} | {"ratio to best peer": ratio}


def _median_gap(problem, options):
    return ko.compare(problem, "auto", checkpoints=1, **options).runs["gap"].median()
