"""Several objectives: the share of the greatest hypervolume that a run's front misses.

The test functions and their reference points are BoTorch's. Under noise the hypervolume is that of
the true means at the points that a method reports: ours are `result.front`, and a peer's are those
that its own results leave undominated. Optuna's GPSampler and qLogNEHVI then average three
replications per point. `covered` is the share of the true means of noisy objectives that lie within
the 95 % intervals of `result.front`. Seconds are the processor's, for one run at a time.
"""

import time
import warnings

import moocore
import numpy as np
import pandas as pd
import torch
from botorch.test_functions import multi_objective

import krigopt_gpu as ko
from benchmarks.problems import limited
from benchmarks.support.peers import Blackbox, optuna_study, suggested
from krigopt_gpu.problems.from_botorch import from_botorch

REPLICATIONS = 3


def function(name, **options):
    return from_botorch(getattr(multi_objective, name)(**options))


def simulation(problem, objective, reference, greatest):
    """The `problem` with its limited output as a second objective, and without x0.

    `greatest` is the `true_volume` of all its points, which takes minutes.
    """
    known = {"true_value": problem._truth.fun, "reference": reference, "optimum": greatest}
    return ko.Problem(
        problem.fun, problem.space, name=problem.name, objective=objective, vectorized=True, **known
    )


# How to make the problem, its budget, and whether the defaults were chosen on it.
CASES = {
    "Branin-Currin": (lambda: function("BraninCurrin"), 50, True),
    "DTLZ2": (lambda: function("DTLZ2", dim=6, num_objectives=3), 100, True),
    "vehicle safety": (lambda: function("VehicleSafety"), 50, True),
    "ZDT3": (lambda: function("ZDT3", dim=4), 60, True),
    "DH3": (lambda: function("DH3", dim=3), 50, False),
    "car side impact": (lambda: function("CarSideImpact"), 40, False),
    "clinic": (
        lambda: simulation(limited.clinic(), ["cost", "wait"], [1000, 6], 2448.262),
        150,
        True,
    ),
    "inventory": (
        lambda: simulation(
            limited.inventory(), {"cost": "min", "fill_rate": "max"}, [160, 0.7], 11.62929
        ),
        150,
        False,
    ),
}


def true_volume(problem, points):
    """The hypervolume of the true means at `points` `(m, D)`."""
    costs = problem.true_outputs(torch.tensor(np.array(points), dtype=torch.float64)).numpy()
    return moocore.hypervolume(costs, ref=np.multiply(problem.reference, problem.goal.signs))


def ours(problem, budget, seed, **options):
    """The front's points, and for noisy objectives whether each interval holds the truth."""
    front = problem.optimize(budget, seed=seed, progress=False, **options).front
    points = front.iloc[:, : problem.dimension].to_numpy(float)
    truth = problem.true_outputs(torch.tensor(points)).numpy() * problem.goal.signs
    low, high = (
        front[[f"{name}_{end}" for name in problem.goal.objectives]].to_numpy()
        for end in ("low", "high")
    )
    return points, ((low <= truth) & (truth <= high))[:, (low < high).any(0)].flatten()


def optuna(problem, budget, seed, sampler):
    import optuna

    modelled, samplers = sampler == "GPSampler", optuna.samplers
    box = Blackbox(problem, budget, seed, REPLICATIONS if modelled and problem.noisy else 1)
    options = {"deterministic_objective": not problem.noisy} if modelled else {}
    with warnings.catch_warnings(action="ignore"):
        chosen = getattr(samplers, sampler)(seed=seed, **options)
        study = optuna_study(chosen, box, len(problem.reference))
        study.optimize(lambda trial: box.outputs(suggested(trial, box)).tolist(), box.calls)
    return [list(trial.params.values()) for trial in study.best_trials], []


def nehvi(problem, budget, seed):
    """BoTorch's qLogNEHVI, which alone is told the reference point."""
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective import logei
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    box = Blackbox(problem, budget, seed, REPLICATIONS if problem.noisy else 1)
    bounds, reference = (
        torch.tensor(box.bounds.T),
        np.multiply(problem.reference, problem.goal.signs),
    )
    points = list(box.design())
    costs = [box.outputs(x) for x in points]
    while len(points) < box.calls:
        X, Y = torch.tensor(np.array(points)), -torch.tensor(np.array(costs))
        with warnings.catch_warnings(action="ignore"):
            model = SingleTaskGP(X, Y, input_transform=Normalize(X.shape[1], bounds=bounds))
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            criterion = logei.qLogNoisyExpectedHypervolumeImprovement(
                model, (-reference).tolist(), X, prune_baseline=True
            )
            points.append(box.snap(optimize_acqf(criterion, bounds, 1, 5, 256)[0][0].numpy()))
        costs.append(box.outputs(points[-1]))
    return np.array(points)[moocore.is_nondominated(costs)], []


def measure(name, problem, budget, solver, runs, **options):
    missed, seconds, covered = [], [], []
    for seed in range(runs):
        start = time.process_time()
        points, hits = solver(problem, budget, seed, **options)
        seconds.append(time.process_time() - start)
        missed.append(1 - true_volume(problem, points) / problem.optimum)
        covered.extend(hits)
    return {
        "method": name,
        "runs": runs,
        "median missed": np.median(missed),
        "worst missed": max(missed),
        "covered": np.mean(covered) if covered else np.nan,
        "seconds": np.median(seconds),
    }


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    rows, (many, few) = [], (1, 1) if quick else (20, 3)
    for label, (make, budget, tuned) in CASES.items():
        problem, budget = make(), 18 if quick else budget
        solvers = [
            ("auto", ours, many, {"device": device}),
            ("nsga2", ours, many, {"device": device, "method": "nsga2"}),
            ("Optuna GPSampler", optuna, few, {"sampler": "GPSampler"}),
            ("Optuna NSGA-II", optuna, many, {"sampler": "NSGAIISampler"}),
        ]
        # With three objectives a run of it takes many minutes.
        if len(problem.reference) == 2:
            solvers.append(("BoTorch qLogNEHVI", nehvi, 1, {}))
        case = {"problem": label, "budget": budget, "tuned on": "yes" if tuned else "no"}
        for name, solver, runs, options in solvers:
            rows.append(case | measure(name, problem, budget, solver, runs, **options))
    table = pd.DataFrame(rows)
    table.attrs["title"] = "Fronts"
    return [table]
