"""One noisy problem, asked for in the ways that users ask. None should do much worse than the rest.

Each run has a problem of its own from the family of ridges, on which nothing was tuned. It has real
variables, a start point, and noise whose deviation is a tenth of the start's gap. There are 100
runs in 3 variables, 30 in 15 and 20 in 40. The first row has the mean share of that gap that is
left, and the processor's seconds per run. The other rows have both as multiples of the first row's.

In Optuna the answer is worked out afterwards from the table of trials, and the time includes
Optuna's own. The last row shows how much that is.
"""

import time

import numpy as np

from benchmarks.problems.families import FIRST_REPORTED
from benchmarks.support.tables import titled
from benchmarks.support.untimed import workers
from benchmarks.support.ways import WAYS, Question, optuna_trials, run_of

# The variables, the budget and the runs. In few variables the gaps scatter most.
SIZES = [(3, 150, 100), (15, 400, 30), (40, 1000, 20)]


def run(device, quick):
    rows = [{"way": way} for way in [*WAYS, "Optuna with its random sampler"]]
    for size, budget, runs in [(3, 40, 1)] if quick else SIZES:
        seeds, title = range(FIRST_REPORTED, FIRST_REPORTED + runs), f"{size} variables, {budget}"
        jobs = [workers().submit(measure, seed, size, budget, device) for seed in seeds]
        means = np.mean([job.result() for job in jobs], axis=0)
        for row, (left, seconds) in zip(rows, means / means[0], strict=True):
            row[title] = f"{left:.2f}, {seconds:.1f}".replace("nan", "–")
        rows[0][title] = f"{means[0, 0]:.2g}, {means[0, 1]:.1f} s"
    return [titled("Gap and time, over those of the plain call", rows)]


def measure(seed, dimension, budget, device):
    """For each way the gap that is left and the seconds, and then the seconds of Optuna alone."""
    from optuna.samplers import RandomSampler

    runs = [run_of("ridges", seed, way, dimension, budget, device).iloc[0] for way in WAYS]
    question, start = Question("ridges", seed, dimension, budget), time.process_time()
    optuna_trials(question, RandomSampler(seed))
    return [*([run.left, run.seconds] for run in runs), [np.nan, time.process_time() - start]]
