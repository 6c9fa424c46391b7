"""The default method on the spaces and outputs that simulations have, and on long runs.

Beside Optuna's GPSampler, each with its defaults and told that the objective is exact, over 20
seeds and 30 evaluations. Times are the wall time of a run, after a warm-up. The gap is that of
the best evaluation that succeeded and met the limit.

- *Mixed*: Branin's function of a real and an integer variable, plus the cost of a logarithmic
  variable and of one of four categories, each of which also moves the valley.
- *Limited*: the toy problem of Gramacy et al. (2016), with its wavy constraint as an output.
- *Failing*: Branin's function, which returns NaN on the quarter of its box with x0 > 2.5 and
  x1 < 7.5. That hides two of its three minima.

An ordered list and a logarithmic integer stand beside what one would write without them, over 20
runs of 30 evaluations. The best batch size is 256 of twelve powers of two, and the best population
40 of up to 10,000. Each comes with two real variables.

Hartmann-6 is asked for one point at a time, and for eight at a time with twice the evaluations.

The long run makes 2,000 evaluations of Rastrigin's function in 10-D, in a fresh process. A step
is one ask and tell; its time is the mean over the 50 steps up to the given size. The memory is
the peak resident set of the process, the libraries included.
"""

import math
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.mixed import BOX, BRANIN_MINIMUM, branin, problems, suggested
from benchmarks.support.memory import peak_bytes


def ours(fun, space, limits, budget, seed, device):
    options = {"objective": "value", "limits": limits, "noisy": False, "progress": False}
    result = ko.minimize(fun, space, budget=budget, seed=seed, device=device, **options)
    return result.fun if result.success else math.inf


def theirs(fun, space, limits, budget, seed, device):
    import optuna

    def objective(trial):
        outputs = fun(suggested(trial, space))
        trial.set_user_attr("excess", outputs.get("excess", 0.0))
        return outputs["value"]

    def excess(trial):
        return [trial.user_attrs["excess"]]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sampler = optuna.samplers.GPSampler(
            seed=seed, deterministic_objective=True, constraints_func=excess if limits else None
        )
        study = optuna.create_study(sampler=sampler)
        study.optimize(objective, n_trials=budget)
    usable = [each for each in study.trials if each.value is not None and excess(each)[0] <= 0]
    return min((trial.value for trial in usable), default=math.inf)


def beside_optuna(runs, budget, device):
    rows = []
    for name, (*problem, minimum) in problems().items():
        for label, optimize in (("auto", ours), ("Optuna", theirs)):
            optimize(*problem, 12, runs, device)
            start = time.perf_counter()
            gaps = [optimize(*problem, budget, seed, device) - minimum for seed in range(runs)]
            seconds = (time.perf_counter() - start) / runs
            rows.append([name, label, np.median(gaps), np.mean(gaps), max(gaps), seconds])
    columns = ["problem", "method", "median gap", "mean gap", "worst gap", "seconds per run"]
    return pd.DataFrame(rows, columns=columns)


def kinds_of_variable(runs, budget, device):
    sizes, rows = [2**power for power in range(12)], []
    variables = [
        ("batch size", 256, ko.Ordinal(sizes), "Ordinal"),
        ("batch size", 256, ko.Categorical(sizes), "Categorical"),
        ("population", 40, ko.Integer(1, 10_000, log=True), "Integer, log"),
        ("population", 40, ko.Integer(1, 10_000), "Integer"),
    ]
    for name, best, variable, kind in variables:

        def fun(x, best=best):
            off = math.log2(x["size"] / best)
            return {"value": branin(x["a"], x["b"] + off / 4) + off**2 - BRANIN_MINIMUM}

        space = {"size": variable, **BOX}
        gaps = [ours(fun, space, None, budget, seed, device) for seed in range(runs)]
        rows.append([name, kind, np.median(gaps), np.mean(gaps), max(gaps)])
    return pd.DataFrame(rows, columns=["problem", "as", "median gap", "mean gap", "worst gap"])


def at_a_time(runs, budget, device):
    problem, rows = ko.problems.get("hartmann6"), []
    for width, evaluations in ((1, budget), (8, 2 * budget)):
        gaps = []
        for seed in range(runs):
            study = ko.Study(
                problem.space, budget=evaluations, noisy=False, seed=seed, device=device
            )
            while trials := study.ask(width):
                for trial in trials:
                    study.tell(trial, problem(trial.x))
            gaps.append(study.result().fun - problem.optimum)
        rows.append([width, evaluations, np.median(gaps), np.mean(gaps)])
    return pd.DataFrame(rows, columns=["at a time", "evaluations", "median gap", "mean gap"])


def long_run(sizes, device):
    study = ko.Study([(-4, 6)] * 10, budget=sizes[-1], noisy=False, seed=0, device=device)
    seconds, rows = [], []
    while len(seconds) < sizes[-1]:
        start = time.perf_counter()
        trial = study.ask()
        study.tell(trial, np.sum(trial.x**2 + 10 * (1 - np.cos(2 * np.pi * trial.x))))
        seconds.append(time.perf_counter() - start)
        if len(seconds) in sizes:
            rows.append([len(seconds), 1000 * np.mean(seconds[-50:]), peak_bytes() / 1e9])
    table = pd.DataFrame(rows, columns=["points", "ms per step", "peak GB"])
    table["step over the first row's"] = table["ms per step"] / table["ms per step"][0]
    if torch.device(device).type == "cuda":
        table["peak GB on the device"] = torch.cuda.max_memory_allocated(device) / 1e9
    return table


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    """The four tables."""
    tables = {
        "Mixed spaces, limits and failures": beside_optuna(
            *((1, 13) if quick else (20, 30)), device
        ),
        "Kinds of variable": kinds_of_variable(1 if quick else 20, 30, device),
        "Hartmann-6, several points at a time": at_a_time(
            *((1, 20) if quick else (20, 80)), device
        ),
    }
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        sizes = (30, 60) if quick else (200, 2000)
        tables["A long run in 10-D"] = process.submit(long_run, sizes, device).result()
    for title, table in tables.items():
        table.attrs["title"] = title
    return list(tables.values())
