"""The default method on generated problems that had no part in tuning it.

In a family, a seed draws a new problem with its size, conditioning, noise, whole numbers, limits
and start. The method is tuned on other seeds of most families, and not at all on the rest. A figure
is the share of the start's gap that is left, so 0 is perfect and 1 is no gain. An answer that truly
misses a limit leaves the whole gap. Each problem has two runs.
"""

import pandas as pd

from benchmarks.problems.families import FAMILIES, FIRST_REPORTED, TUNING
from benchmarks.support.scoring import runs_of
from benchmarks.support.tables import titled, worst_tenth
from benchmarks.support.untimed import workers

PROBLEMS = 12


def run(device, quick):
    rows = []
    for family in ["bowls"] if quick else FAMILIES:
        seeds = range(FIRST_REPORTED, FIRST_REPORTED + (1 if quick else PROBLEMS))
        jobs = [workers().submit(runs_of, family, seed, device=device) for seed in seeds]
        runs = pd.concat([job.result() for job in jobs], ignore_index=True)
        rows.append(
            {
                "family": family,
                "tuned on other seeds": "yes" if family in TUNING else "no",
                "median": runs["left"].median(),
                "mean": runs["left"].mean(),
                "worst": runs["left"].max(),
                "worst tenth": worst_tenth(runs["left"]),
                "feasible": runs["feasible"].mean(),
            }
        )
    return [titled("The share of the first gap that is left", rows)]
