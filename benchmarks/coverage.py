"""How often the 95 % interval of `minimize` holds the true value of its answer.

Each problem has 200 runs of the default method with 300 replications. The third is a function
of two variables with two wells, whose noise is ten times larger around the shallower one.
"""

import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.untimed import workers
from krigopt_gpu.numerics.streams import Streams


def two_wells(x):
    deep, shallow = ((x - centre).square().sum(-1) for centre in (0.25, 0.75))
    return -(-deep / 0.08).exp() - 0.7 * (-shallow / 0.08).exp()


def unevenly_noisy(x, seed):
    return two_wells(x) + torch.where(x.sum(-1) > 1, 1.0, 0.1) * Streams(seed).at("noise").normal()


def run(device, quick):
    runs, budget = (2, 60) if quick else (200, 300)
    known = {"optimum": -1.00137, "true_value": two_wells}
    uneven = ko.Problem(unevenly_noisy, [(0, 1)] * 2, name="uneven noise", vectorized=True, **known)
    rows = []
    for problem in [ko.problems.get("inventory"), ko.problems.get("production-line"), uneven]:
        jobs = [workers().submit(one_run, problem, budget, seed, device) for seed in range(runs)]
        means = pd.DataFrame([job.result() for job in jobs]).mean()
        rows.append({"problem": problem.name, "runs": runs, **means})
    table = pd.DataFrame(rows)
    table.attrs["title"] = "Coverage of the answer's interval"
    return [table]


def one_run(problem, budget, seed, device):
    result = problem.optimize(budget, seed=seed, device=device, progress=False)
    low, high = result.interval
    covered = low <= problem.true_value(result.x) <= high
    return {"covered": covered, "mean width": high - low, "mean gap": problem.gap(result.x)}
