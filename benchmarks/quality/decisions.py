"""Decisions with many variables and noisy limits, beside COBYQA on the mean of five fixed seeds.

The four named problems have 10 to 20 variables, and were used in tuning. They are a call centre's
roster, the stocks of spare parts, the speeds of a queueing network, and a rushed project whose
start misses its deadlines by far. The generated problems had no part in tuning. There are 20 of
each family, with two runs on each. Their rosters are judged against the optimum with fractional
agents.

*Feasible* is the share of answers that truly meet the limits, and *excess kept* the mean share of
x0's excess cost that those keep. The *worst tenth* is that mean for the worst tenth of them. On the
four named problems a slight miss counts as feasible. *Wrong success* is the share of runs that
report `success` for a point that misses at all.
"""

import numpy as np
import pandas as pd
import torch

from benchmarks.problems.decisions import CASES
from benchmarks.problems.families import FIRST_REPORTED, draw
from benchmarks.quality.limits import ours
from benchmarks.support import local_peers
from benchmarks.support.tables import titled, worst_tenth
from benchmarks.support.untimed import workers

# The method, the budget, whether seeds are shared, and the runs.
SETTINGS = [
    ("auto", 400, False, 40),
    ("auto", 400, True, 40),
    ("auto", 2000, True, 20),
    ("COBYQA", 400, True, 10),
]
FAMILIES, PROBLEMS = ["limits", "rosters", "deadlines", "queues"], 20


def run(device, quick):
    submit, seeds = workers().submit, range(FIRST_REPORTED, FIRST_REPORTED + PROBLEMS)
    named = {
        (name, *setting): [submit(on_named, name, *setting, device)]
        for name in CASES
        for setting in ([("auto", 60, False, 2)] if quick else SETTINGS)
    }
    drawn = {
        (family, method): [submit(on_drawn, family, seed, method, device) for seed in seeds]
        for family in ([] if quick else FAMILIES)
        for method in ("auto", "COBYQA")
    }
    return [
        titled(title, [dict(zip(labels, key, strict=False)) | summary(jobs[key]) for key in jobs])
        for title, labels, jobs in [
            ("Four decisions", ["problem", "method", "budget", "shared seeds"], named),
            ("Drawn decisions", ["family", "method"], drawn),
        ]
        if jobs
    ]


def on_named(name, method, budget, shared, runs, device):
    problem = CASES[name][0]()
    found = answers(problem, method, budget, shared, runs, device)
    return judged(problem, *found, problem.gap(problem.x0), CASES[name][1])


def on_drawn(family, seed, method, device):
    case = draw(family, seed)
    found = answers(case.problem, method, case.budget, case.shared_seeds, 2, device)
    return judged(case.problem, *found, case.first_gap)


def answers(problem, method, budget, shared, runs, device):
    if method == "auto":
        return ours(problem, method, budget, runs, device, shared)
    points = [local_peers.answer(method, problem, budget, seed, 5) for seed in range(runs)]
    return torch.stack(points), None


def judged(problem, numbers, claimed, first_gap, slight=0.0):
    outputs = problem.true_outputs(numbers)
    miss = problem.goal.utility().violation(outputs).amax(1)
    columns = {
        "feasible": miss <= slight,
        "kept": (outputs[:, 0] - problem.optimum) / first_gap,
        "wrong": np.nan if claimed is None else (claimed & (miss > 0)).double(),
        "success": np.nan if claimed is None else claimed.double(),
    }
    return pd.DataFrame(columns)


def summary(jobs):
    runs = pd.concat([job.result() for job in jobs])
    kept = runs["kept"][runs["feasible"]]
    return {
        "runs": len(runs),
        "feasible": runs["feasible"].mean(),
        "excess kept": kept.mean(),
        "standard error": kept.sem(),
        "worst tenth": worst_tenth(kept),
        "success": runs["success"].mean(),
        "wrong success": runs["wrong"].mean(),
    }
