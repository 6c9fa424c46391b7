"""Runs of the default method on drawn problems, and the figures that sum them up."""

import time

import numpy as np
import pandas as pd

import krigopt_gpu as ko
from benchmarks.problems.families import draw

# A smaller share of the first gap counts as this, with noise and without.
FLOORS = {True: 1e-4, False: 1e-8}


def runs_of(family, seed, runs=2, device="cpu", **given):
    """A row for each run on one drawn problem. `left` is the share of the first gap that is left.

    An answer that fails or truly misses a limit has gained nothing, and leaves the whole gap.
    """
    case, start = draw(family, seed, **given), time.process_time()
    table = ko.compare(
        case.problem,
        runs=runs,
        budget=case.budget,
        seed=seed,
        common_random_numbers=case.shared_seeds,
        checkpoints=1,
        device=device,
        progress=False,
    ).runs
    left = (table["gap"] / case.first_gap).where(table["feasible"], 1.0).fillna(1.0)
    return table[["run", "feasible", "error"]].assign(
        family=family,
        seed=seed,
        variables=case.problem.dimension,
        budget=case.budget,
        shared=case.shared_seeds,
        left=left.clip(FLOORS[case.problem.noisy]),
        seconds=(time.process_time() - start) / runs,
    )


def geometric_mean(table, values):
    """That of the `values` of a table's runs, and its standard error as a share of it.

    The runs of one problem are alike, so the error is that of a mean over the problems.
    """
    logs = pd.Series(np.log(values)).groupby([table["family"], table["seed"]]).mean()
    return np.exp(logs.mean()), logs.sem()
