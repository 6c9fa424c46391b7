"""Exact problems with limits or many variables, beside SciPy's COBYLA and COBYQA, and CMA-ES.

The first table has the best feasible value of each run on five published designs, all of which were
used in tuning. A peer that ends early begins anew at a random point. On Keane's bump our method
must ask for 50 points at a time, while the peers go one by one.

In the second table each generated problem has one run of each method, and none had a part in
tuning. *Corners* are rotated and ill-conditioned, with 5 or 10 variables, up to 50 limits and 25
evaluations per variable. Their peers are COBYLA and COBYQA. *Rugged* problems have 20 variables, no
limits and 400 evaluations, and some have steps, ripples or several wells. Their peers are COBYQA
and two kinds of CMA-ES. A ratio is our gap over the best peer's. Gaps below 1e-4 of the start's
count as equal under limits, and below 1e-8 without. Seconds are the processor's for one run.
"""

import math
import time

import numpy as np
import pandas as pd
import torch

from benchmarks.problems.designs import CASES
from benchmarks.problems.families import FIRST_REPORTED, draw
from benchmarks.support import local_peers
from benchmarks.support.driving import finished
from benchmarks.support.tables import titled, worst_tenth
from benchmarks.support.untimed import workers

RUNS = {"auto": 20, "COBYLA": 5, "COBYQA": 5}
# For each family the peers, the number of problems, and the least gap that counts.
DRAWN = {
    "corners": (["COBYLA", "COBYQA"], 24, 1e-4),
    "rugged": (["COBYQA", "CMA-ES", "diagonal CMA-ES"], 36, 1e-8),
}


def run(device, quick):
    published = [
        workers().submit(on_design, name, method, 2 if quick else runs, device)
        for name in (["spring"] if quick else CASES)
        for method, runs in RUNS.items()
    ]
    drawn = {
        family: [
            workers().submit(on_drawn, family, FIRST_REPORTED + at, device)
            for at in range(1 if quick else problems)
        ]
        for family, (_, problems, _) in DRAWN.items()
    }
    return [
        titled("Published designs", [job.result() for job in published]),
        titled("Drawn problems", [summary(family, jobs) for family, jobs in drawn.items()]),
    ]


def feasible_values(problem, numbers):
    outputs = problem.true_outputs(numbers).cpu()
    return outputs[:, 0].where(problem.goal.utility().met(outputs), math.inf).numpy()


def answers(method, problem, budget, runs, device, count=1):
    if method != "auto":
        return torch.stack([local_peers.answer(method, problem, budget, at) for at in range(runs)])
    batch = finished(problem, method, budget, runs, device, count=count)
    return batch.task.space.to_numbers(batch.answer())


def on_design(name, method, runs, device):
    build, budget, count = CASES[name]
    values = feasible_values(
        problem := build(), answers(method, problem, budget, runs, device, count)
    )
    return {
        "problem": f"{name}, {problem.dimension} variables, {budget}",
        "method": method,
        "runs": runs,
        "none feasible": int(np.isinf(values).sum()),
        "median": f"{np.median(values):.5g}",
        "nine in ten": f"{np.quantile(values, 0.9, method='inverted_cdf'):.5g}",
        "worst": f"{values.max():.5g}",
    }


def on_drawn(family, seed, device):
    (peers, _, floor), case, gaps, seconds = DRAWN[family], draw(family, seed), {}, {}
    for method in [*peers, "auto"]:
        start = time.process_time()
        found = answers(method, case.problem, case.budget, 1, device)
        seconds[method] = time.process_time() - start
        gaps[method] = np.clip(feasible_values(case.problem, found)[0], floor, 1e3)
    gap, ours, theirs = gaps.pop("auto"), seconds["auto"], seconds["COBYQA"]
    return {"gap": gap, "best": min(gaps.values()), "ours": ours, "COBYQA": theirs}


def summary(family, jobs):
    rows = pd.DataFrame([job.result() for job in jobs])
    ratios = rows["gap"] / rows["best"]
    return {
        "family": family,
        "problems": len(rows),
        "mean gap": rows["gap"].mean(),
        "worst tenth": worst_tenth(rows["gap"]),
        "best peer's mean gap": rows["best"].mean(),
        "as good": (ratios <= 1).mean(),
        "geometric mean ratio": np.exp(np.log(ratios).mean()),
        "worst ratio": ratios.max(),
        "seconds": rows["ours"].mean(),
        "COBYQA's seconds": rows["COBYQA"].mean(),
    }
