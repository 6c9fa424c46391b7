"""Our sampler inside Optuna, beside `GPSampler` and `TPESampler`, over 20 seeds.

Each has its defaults. "Exact" marks `noisy=False` for ours and `deterministic_objective=True` for
`GPSampler`. The gap is that of the best trial. Times are those of a whole study, after a warm-up.

- *Mixed*, 30 trials: the problem of the benchmark `spaces`.
- *Conditional*, 50 trials: one real variable that is always used, and a choice of three branches.
  The first has Branin's function, and the second a logarithmic and an integer variable. The third
  has one to three layers with a real variable each, and holds the minimum.
"""

import math
import time
import warnings

import numpy as np
import pandas as pd

import krigopt_gpu as ko
from benchmarks.problems.mixed import branin, problems, suggested


def conditional(trial):
    shared = trial.suggest_float("shared", 0, 1)
    branch = trial.suggest_categorical("branch", ["valley", "rate", "layers"])
    if branch == "valley":
        a, b = trial.suggest_float("a", -5, 10), trial.suggest_float("b", 0, 15)
        return 0.5 + branin(a, b) / 20 + 4 * (shared - 0.2) ** 2
    if branch == "rate":
        rate = math.log10(trial.suggest_float("rate", 1e-5, 1, log=True))
        size = trial.suggest_int("size", 1, 20)
        return 0.3 + (rate + 3.5) ** 2 / 2 + (size - 14) ** 2 / 50 + 4 * (shared - 0.5) ** 2
    layers = trial.suggest_int("layers", 1, 3)
    widths = [trial.suggest_float(f"width{at}", 0, 1) for at in range(layers)]
    misfit = sum((width - 0.75 + 0.25 * at) ** 2 for at, width in enumerate(widths))
    return 0.4 * abs(layers - 2) + 4 * misfit + 4 * (shared - 0.7) ** 2


def samplers(device):
    """By name, a function from a seed to a sampler."""
    from optuna.samplers import GPSampler, TPESampler

    ours = ko.integrations.OptunaSampler
    return {
        "ours": lambda seed: ours(seed, device=device),
        "ours, exact": lambda seed: ours(seed, noisy=False, device=device),
        "GPSampler": lambda seed: GPSampler(seed=seed),
        "GPSampler, exact": lambda seed: GPSampler(seed=seed, deterministic_objective=True),
        "TPESampler": lambda seed: TPESampler(seed=seed),
    }


def best_value(objective, make, seed, trials):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        study = optuna.create_study(sampler=make(seed))
    study.optimize(objective, n_trials=trials)
    return study.best_value


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    """One table."""
    fun, space, _, lowest = problems()["mixed"]

    def mixed(trial):
        return fun(suggested(trial, space))["value"]

    rows, runs = [], 1 if quick else 20
    for objective, minimum, trials in ((mixed, lowest, 30), (conditional, 0.0, 50)):
        for name, make in samplers(device).items():
            best_value(objective, make, runs, 12)
            count, start = 13 if quick else trials, time.perf_counter()
            gaps = [best_value(objective, make, seed, count) - minimum for seed in range(runs)]
            seconds = (time.perf_counter() - start) / runs
            rows.append(
                [objective.__name__, name, np.median(gaps), np.mean(gaps), max(gaps), seconds]
            )
    columns = ["problem", "sampler", "median gap", "mean gap", "worst gap", "seconds per run"]
    table = pd.DataFrame(rows, columns=columns)
    table.attrs["title"] = "Samplers inside Optuna"
    return [table]
