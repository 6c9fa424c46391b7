"""Runs whose time is not measured: they use every core, and the peers' results are kept."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
from loky import cpu_count, get_reusable_executor

from benchmarks.support import peers

# Delete the folder to run the peers again.
KEPT = Path(".benchmarks") / "peers"
PACKAGES = {
    "BoTorch": "botorch",
    "Optuna": "optuna",
    "egobox": "egobox",
    "CMA-ES": "cma",
    "PyBADS": "pybads",
    "ASTRO-DF": "simoptlib",
}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")


def workers():
    """An executor with one single-threaded process per core."""
    return get_reusable_executor(cpu_count(), timeout=600, env=ONE_THREAD)


def peer_gaps(peer, problem, budget, runs, splits=(1,)):
    """The gaps `(splits, runs)` of a peer that averages each of `splits` replications per point."""
    jobs = [
        [workers().submit(_kept_gap, peer, problem, budget, seed, split) for seed in range(runs)]
        for split in splits
    ]
    return np.array([[job.result() for job in row] for row in jobs])


def _kept_gap(peer, problem, budget, seed, split):
    path = KEPT / f"{peer} {version(PACKAGES[peer])} {problem.name} {budget} {split} {seed}.json"
    if not path.exists():
        gap = peers.gap(peer, problem, budget, seed, split)
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(gap))
    return json.loads(path.read_text())
