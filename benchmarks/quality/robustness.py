"""How many calls of the simulator it takes to find the robust optimum of the three wells.

The deepest well is the narrowest, and with the scatter used here the robust optimum lies in the
widest. A run has found it if the true robust value of its answer is within 1 % of the best. Each
route climbs a ladder of budgets, each 1.25 times the last, until at least half its runs find it.
"de" calls the simulator at every perturbation; "Kriging" is `ko.robust.optimize`.
"""

import pandas as pd
import torch
from scipy import optimize

from benchmarks.support.driving import run_batch
from krigopt_gpu import robust
from krigopt_gpu.problems.functions import three_wells

BOX = [(-5, 5)] * 2
WIDE_WELL = [-2.6, -2.6]
OBJECTIVES = {
    "worst case, tolerance 1": robust.WorstCase(three_wells, BOX, 1, centre=False, vectorized=True),
    "mean and deviation, sd 0.5": robust.MeanDeviation(
        three_wells, BOX, 0.5, weights=(0.25, 0.75), vectorized=True
    ),
}


def by_de(objective, budget, runs, device):
    """The robust value that each run reaches with `budget` values of the objective."""

    def fun(x):
        return objective(x.reshape(-1, len(BOX))).reshape(x.shape[:-1])

    return run_batch("de", fun, BOX, budget, runs, device)[0]


def by_kriging(objective, budget, runs, device):
    """The same with `budget` calls of the simulator."""
    options = {"budget": budget, "noisy": False, "device": device, "progress": False}
    return [objective(robust.optimize(objective, seed=seed, **options).x) for seed in range(runs)]


def climb(route, objective, runs, device, first, last):
    """The least budget of the ladder that is enough, and the share of runs that succeed there."""
    goal = 0.99 * optimize.minimize(objective, WIDE_WELL, method="Nelder-Mead").fun
    budget = first
    while True:
        found = (torch.tensor(route(objective, budget, runs, device)) <= goal).double().mean()
        if found >= 0.5 or budget >= last:
            return budget, float(found)
        budget = round(1.25 * budget)


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    rows = []
    de_runs, kriging_runs = (5, 1) if quick else (200, 8)
    for name, objective in OBJECTIVES.items():
        values, de_found = climb(by_de, objective, de_runs, device, 20, 20 if quick else 2000)
        calls, found = climb(by_kriging, objective, kriging_runs, device, 20, 20 if quick else 100)
        de_calls = values * objective.calls
        rows.append((name, objective.calls, de_calls, de_found, calls, found, de_calls / calls))
    columns = ["objective", "calls per value", "de: calls", "de: found"]
    table = pd.DataFrame(rows, columns=[*columns, "Kriging: calls", "Kriging: found", "ratio"])
    table.attrs["title"] = (
        f"Calls to find the robust well ({de_runs} runs of de, {kriging_runs} on Kriging)"
    )
    return [table]
