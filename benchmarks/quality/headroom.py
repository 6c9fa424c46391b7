"""How well `result.headroom` bounds the true gap, and where `tolerance=` stops a run.

In the first table each generated problem has one run. The headroom's factor was set on other
problems of the same families. *Given* is the share of the runs with a headroom, and *holds* the
share of those whose true gap it bounds. The ratio is the headroom over the true gap, and the share
is the headroom over the first gap. An exact run often ends within rounding of the optimum. Its
ratio is then huge, although the headroom is a tiny share of the first gap.

For the second table, 20 smooth problems in up to five variables get a `tolerance` of 0.3 to 10 % of
their first gap, and ten runs each. A run is *right* if its true gap is within the tolerance. A
problem *needs* the evaluations after which nine of ten runs without a tolerance stay within it. The
*cost* is the median of the evaluations with the tolerance, confirmation included, over that need.
"""

import numpy as np
import pandas as pd

import krigopt_gpu as ko
from benchmarks.problems.families import FAMILIES, FIRST_REPORTED, draw
from benchmarks.problems.families.functions import SMOOTH
from benchmarks.support.tables import titled
from benchmarks.support.untimed import workers

SMALL = {"smooth and small, noisy": "bowls", "smooth and small, exact": "exact"}
_LEFT_OUT = ("fronts", "long exact", "rugged")
_RUNS = 10


def run(device, quick, first=FIRST_REPORTED):
    others = [family for family in FAMILIES if family not in _LEFT_OUT]
    counts = (
        dict.fromkeys(SMALL, 1) if quick else dict.fromkeys(SMALL, 100) | dict.fromkeys(others, 30)
    )
    bounds = [_bounds(name, range(first, first + count), device) for name, count in counts.items()]
    stops = [_stops(name, range(first, first + (1 if quick else 20)), device) for name in SMALL]
    return [titled("The headroom beside the true gap", bounds), titled("The tolerance", stops)]


def drawn(name, seed):
    """The case of a family, or of its part that is smooth and small."""
    if name in SMALL:
        shape, size = [*SMOOTH][seed % len(SMOOTH)], 2 + seed // len(SMOOTH) % 4
        plain = dict.fromkeys(["whole", "choice", "failures"], 0)
        case = draw(SMALL[name], seed, kind="bowl", shape=shape, dimension=size, **plain)
    else:
        case = draw(name, seed)
    return case._replace(problem=_lowered(case.problem)) if not case.problem.limits else case


def _lowered(problem):
    """The same less 2. An optimum of 0 would be given away by the bound of positive results."""
    return ko.Problem(
        (lambda x, seed: problem.fun(x, seed) - 2)
        if problem.noisy
        else lambda x: problem.fun(x) - 2,
        problem.space,
        true_value=lambda x: problem._truth.fun(x) - 2,
        optimum=problem.optimum - 2,
        noisy=problem.noisy,
        vectorized=True,
        x0=problem.x0,
    )


def bound(name, seed, device):
    problem, budget, shared, first_gap = drawn(name, seed)
    result = problem.optimize(budget, seed=seed, common_random_numbers=shared, device=device)
    return {"gap": float(problem.gap(result.x)), "headroom": result.headroom, "first": first_gap}


def stop(name, seed, device):
    problem, budget, shared, first_gap = drawn(name, seed)
    tolerance = first_gap * 10 ** np.random.default_rng(seed).uniform(-2.5, -1)
    options = {"runs": _RUNS, "common_random_numbers": shared, "device": device, "progress": False}
    options["budget"] = 2 * budget
    curves = ko.compare(problem, checkpoints=25, **options).curves
    enough = (curves["gap"] <= tolerance).groupby(curves["nfev"]).mean() >= 0.9
    needed = enough.index[enough[::-1].cummin()[::-1]].min()
    options["budget"] = 3 * options["budget"]
    runs = ko.compare(problem, checkpoints=1, tolerance=tolerance, seed=1, **options).runs
    return runs.assign(
        cost=runs["nfev"].median() / needed,
        stopped=runs["nfev"] < options["budget"],
        right=runs["gap"] <= tolerance,
    )


def _bounds(name, seeds, device):
    jobs = [workers().submit(bound, name, seed, device) for seed in seeds]
    runs = pd.DataFrame([job.result() for job in jobs], dtype=float)
    given = runs.dropna()
    return {
        "family": name,
        "runs": len(runs),
        "given": len(given) / len(runs),
        "holds": (given["gap"] <= given["headroom"] + 1e-12).mean(),
        "median ratio": (given["headroom"] / given["gap"])[given["gap"] > 0].median(),
        "median share": (given["headroom"] / given["first"]).median(),
    }


def _stops(name, seeds, device):
    jobs = [workers().submit(stop, name, seed, device) for seed in seeds]
    runs = pd.concat([job.result() for job in jobs])
    return {
        "family": name,
        "runs": len(runs),
        "stopped": runs["stopped"].mean(),
        "right": runs["right"][runs["stopped"]].mean(),
        "median cost": runs["cost"].median(),
        "cost up to 3": runs["cost"].dropna().le(3).mean(),
        "highest cost": runs["cost"].max(),
    }
