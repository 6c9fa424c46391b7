"""Sobol indices beside their analytic values, and how often a screening finds what is active.

The indices come from `result.importance()` after a random search, or a run of the default method.
An error is the largest of a run, over all main and total indices. `covered` is the share of the
true total indices that lie within 0.001 of their intervals.

A screening has 100 factors and a budget of 150. Five, at random places, have linear effects with
random signs and sizes from the given range, in standard deviations of the noise. The noise is
independent, so that shared seeds do not help, except where the table says that nine tenths of its
variance are shared. `exactly` is the share of runs whose `important` are just those five, and
`dismissed` the share in which one of them was called unimportant.
"""

import numpy as np
import pandas as pd

import krigopt_gpu as ko

WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
FACTORS, ACTIVE, BUDGET = 100, 5, 150


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def ishigami_indices():
    first, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    parts = np.array([[first, second, 0], [first + joint, second, joint]])
    return parts / (first + second + joint)


def sobol_g(x):
    return np.prod((np.abs(4 * x - 2) + WEIGHTS) / (1 + WEIGHTS))


def sobol_g_indices():
    alone = 1 / (3 * (1 + WEIGHTS) ** 2)
    product = np.prod(1 + alone)
    return np.array([alone, alone * product / (1 + alone)]) / (product - 1)


FUNCTIONS = {
    "Ishigami": (ishigami, [(-np.pi, np.pi)] * 3, ishigami_indices()),
    "Sobol's g": (sobol_g, [(0, 1)] * len(WEIGHTS), sobol_g_indices()),
}
# The function, the method, the budget, and the standard deviation of the noise.
STUDIES = [
    ("Ishigami", "random", 300, 0.0),
    ("Ishigami", "random", 300, 1.0),
    ("Ishigami", "random", 40, 0.0),
    ("Ishigami", "auto", 40, 0.0),
    ("Sobol's g", "random", 300, 0.0),
    ("Sobol's g", "random", 40, 0.0),
]
# The least and the greatest effect, and the share of the noise's variance that a seed fixes.
EFFECTS = [(10, 20, 0.0), (5, 10, 0.0), (3, 6, 0.0), (3, 6, 0.9)]


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    runs, screenings = (1, 2) if quick else (5, 50)
    indices = pd.DataFrame(
        [_indices(*each, runs, device) for each in STUDIES[: 1 if quick else None]]
    )
    indices.attrs["title"] = f"Sobol indices, over {runs} runs"
    screened = pd.DataFrame(
        [_screenings(*each, known, screenings) for each in EFFECTS for known in (True, False)]
    )
    screened.attrs["title"] = f"Five active factors of 100, over {screenings} runs"
    return [indices, screened]


def _indices(name, method, budget, deviation, runs, device):
    fun, space, truth = FUNCTIONS[name]

    def simulate(x, seed):
        return fun(x) + np.random.default_rng(seed).normal(0, deviation)

    errors, covered, widths = [], [], []
    for seed in range(runs):
        options = {"method": method, "noisy": deviation > 0, "seed": seed, "device": device}
        table = ko.minimize(simulate, space, budget=budget, **options).importance()
        low, high = table["total_low"], table["total_high"]
        errors.append(np.abs(table[["main", "total"]].to_numpy().T - truth).max())
        covered.append(np.mean((low - 0.001 <= truth[1]) & (truth[1] <= high + 0.001)))
        widths.append((high - low).max())
    return {
        "function": name,
        "method": method,
        "budget": budget,
        "noise": deviation,
        "median error": np.median(errors),
        "worst error": max(errors),
        "covered": np.mean(covered),
        "widest interval": np.median(widths),
    }


def _screenings(least, greatest, shared, known, runs):
    rows = pd.DataFrame([_screening(least, greatest, shared, known, seed) for seed in range(runs)])
    case = {"effects": f"{least} to {greatest}", "shared": shared}
    return case | {"directions": "given" if known else "none"} | rows.mean().to_dict()


def _screening(least, greatest, shared, known, seed):
    random = np.random.default_rng([seed, 17])
    active = np.sort(random.choice(FACTORS, ACTIVE, replace=False))
    signs = random.choice([-1, 1], FACTORS)
    slopes = signs[active] * random.uniform(least, greatest, ACTIVE)

    def simulate(x, seed):
        common = np.sqrt(shared) * np.random.default_rng(seed).normal()
        return slopes @ x[active] + common + np.sqrt(1 - shared) * random.normal()

    directions = signs if known else None
    found = ko.screen_factors(
        simulate, [(0, 1)] * FACTORS, budget=BUDGET, directions=directions, seed=seed
    )
    return {
        "exactly": found.important == active.tolist(),
        "false alarm": bool(set(found.important) - set(active)),
        "dismissed": (found.table["verdict"][active] == "unimportant").any(),
        "undecided": len(found.undecided),
        "evaluations": found.nfev,
    }
