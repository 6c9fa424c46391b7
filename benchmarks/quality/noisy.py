"""The two simulations with 300 replications: the true gap of each method's answer.

Our methods spend 30 of the 300 on confirming the answer, the peers none. Each peer gets the best
of the listed ways to average replications. BoTorch answers with the minimizer of its posterior
mean, Optuna with its best trial, CMA-ES with its mean. The default method was tuned on both
problems, with other seeds.
"""

import numpy as np
import pandas as pd

import krigopt_gpu as ko
from benchmarks.support.untimed import peer_gaps, workers

PROBLEMS = ["inventory", "production-line"]
PEERS = {"BoTorch": (3, (3,)), "Optuna": (12, (3, 5, 10)), "CMA-ES": (50, (1, 3))}


def run(device, quick):
    runs, budget = (2, 80) if quick else (100, 300)
    methods = {
        "auto": "auto",
        "ego": "ego",
        "sko": "sko",
        "ego with ISS": ko.methods.EGO(selection="iss"),
        "ego with QOG": ko.methods.EGO(selection="qog"),
    }
    options = {"runs": runs, "budget": budget, "device": device, "progress": False}
    tables = []
    for name in PROBLEMS:
        problem = ko.problems.get(name)
        jobs = {
            label: workers().submit(_gaps, name, method, options)
            for label, method in methods.items()
        }
        rows = [summary(label, job.result()) for label, job in jobs.items()]
        for peer, (count, splits) in PEERS.items():
            count, splits = (2, splits[-1:]) if quick else (count, splits)
            gaps = peer_gaps(peer, problem, budget, count, splits)
            best, tried = gaps.mean(1).argmin(), ", ".join(map(str, splits))
            rows.append(summary(f"{peer}, averaging {splits[best]} (tried {tried})", gaps[best]))
        tables.append(pd.DataFrame(rows))
        tables[-1].attrs["title"] = f"True gap: {name}"
    return tables


def summary(method, gaps):
    return {
        "method": method,
        "runs": len(gaps),
        "mean": np.mean(gaps),
        "standard error": np.std(gaps, ddof=1) / np.sqrt(len(gaps)),
        "median": np.median(gaps),
    }


def _gaps(name, method, options):
    return ko.compare(name, method, checkpoints=1, **options).runs["gap"].to_numpy()
