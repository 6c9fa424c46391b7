"""The cheapest setting whose noisy outputs meet their limits, on five simulations.

All five were used in tuning. *Feasible* is the share of answers that truly meet the limits, and
*excess kept* is the mean share of x0's excess cost that those answers keep. *Wrong success* is the
share of runs that report `success` for a point that misses. Our methods keep a quarter of the
budget for the confirmation while a limit is in doubt.

The peers start at x0, spread the whole budget over 30 points and see each point's means. Optuna's
GPSampler answers with its best trial that met the limits. BoTorch maximizes constrained log EI, and
answers with the best of its points that its models take for feasible with a probability of 90 %.
"""

import math
import warnings

import numpy as np
import pandas as pd
import torch

from benchmarks.problems.limited import CASES
from benchmarks.support import peers
from benchmarks.support.driving import finished
from benchmarks.support.untimed import workers

RUNS = {"auto": 50, "es": 50, "Optuna": 5, "BoTorch": 2}
POINTS = 30


def run(device, quick):
    cases = [(CASES[0][0], 60)] if quick else CASES
    jobs = [
        workers().submit(measure, *case, method, 2 if quick else runs, device)
        for case in cases
        for method, runs in RUNS.items()
    ]
    table = pd.DataFrame([job.result() for job in jobs])
    table.attrs["title"] = "Answers under noisy limits"
    return [table]


def measure(build, budget, method, runs, device):
    problem, claimed = build(), None
    if method in PEERS:
        with warnings.catch_warnings(action="ignore"):
            boxes = [peers.Blackbox(problem, budget, at, budget // POINTS) for at in range(runs)]
            numbers = torch.tensor(np.array([PEERS[method](box) for box in boxes]))
    else:
        numbers, claimed = ours(problem, method, budget, runs, device)
    outputs = problem.true_outputs(numbers)
    feasible = problem.goal.utility(outputs.device).met(outputs)
    kept = ((outputs[:, 0] - problem.optimum) / problem.gap(problem.x0))[feasible].numpy()
    return {
        "problem": f"{problem.name}, {budget}",
        "method": method,
        "runs": runs,
        "feasible": feasible.double().mean().item(),
        "excess kept": kept.mean() if len(kept) else math.nan,
        "standard error": pd.Series(kept).sem(),
        "wrong success": None if claimed is None else (claimed & ~feasible).double().mean().item(),
    }


def ours(problem, method, budget, runs, device, shared=False):
    """The answers' numbers, and whether the confirmation's means at each meet the limits."""
    batch = finished(problem, method, budget, runs, device, shared)
    space, utility = batch.task.space, batch.task.utility
    answer, slots = batch.answer(), batch.confirming
    there = (batch.points(slots) == answer.unsqueeze(1)).all(-1) & (slots >= 0)
    values = batch.history.values.take_along_dim(slots.clamp_min(0).unsqueeze(-1), 1)
    means = values.where(there.unsqueeze(-1), math.nan).nanmean(1)
    return space.to_numbers(answer).cpu(), utility.met(means).cpu()


def mean_outputs(box, x):
    seeds = torch.randint(2**31, (box.replications,))
    return box.problem.outputs(torch.tensor(box.snap(x)).expand(len(seeds), -1), seeds).mean(0)


def optuna(box):
    import optuna

    torch.manual_seed(box.seed)
    utility, points, seen = box.problem.goal.utility(), [], []

    def objective(trial):
        points.append(peers.suggested(trial, box))
        seen.append(mean_outputs(box, points[-1]))
        return seen[-1][0].item()

    def constraints(trial):
        outputs, limits = utility.limited(seen[trial.number]), utility.limits
        return torch.maximum(limits[:, 0] - outputs, outputs - limits[:, 1]).tolist()

    sampler = optuna.samplers.GPSampler(seed=box.seed, constraints_func=constraints)
    peers.optuna_study(sampler, box).optimize(objective, n_trials=box.calls)
    return box.snap(points[int(utility.best_row(torch.stack(seen)))])


def botorch(box):
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(box.seed)
    bounds, limits = torch.tensor(box.bounds.T), box.problem.goal.utility().limits
    ends = [[end if math.isfinite(end) else None for end in row] for row in limits.tolist()]
    points = [box.start, *box.design()]
    seen = [mean_outputs(box, x) for x in points]
    while True:
        X = torch.tensor(np.array(points))
        scaling = Normalize(X.shape[1], bounds=bounds)
        model = SingleTaskGP(X, torch.stack(seen), input_transform=scaling)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        posterior = model.posterior(X)
        means, deviations = posterior.mean.detach(), posterior.variance.detach().sqrt()
        chances = torch.special.ndtr((limits - means[:, 1:, None]) / deviations[:, 1:, None])
        chance = chances.diff().squeeze(-1).prod(-1)
        best = means[:, 0].where(chance >= chance.max().clamp_max(0.9), math.inf).argmin()
        if len(points) >= box.calls:
            return box.snap(points[best])
        criterion = LogConstrainedExpectedImprovement(
            model, means[best, 0], 0, dict(enumerate(ends, 1)), maximize=False
        )
        points.append(box.snap(optimize_acqf(criterion, bounds, 1, 5, 256)[0][0].numpy()))
        seen.append(mean_outputs(box, points[-1]))


PEERS = {"Optuna": optuna, "BoTorch": botorch}
