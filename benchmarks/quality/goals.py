"""Goals beyond the mean: calibrations and tails under noise, and least squares without it.

The noisy problems have six variables. The epidemic and the predators are calibrations, and the
others minimize a tail at the level 0.95. The predators and the bakery had no part in tuning. A
figure is the mean share of x0's gap that is left over 20 runs, with the worst run in brackets. *As
one number* is our own search on the squared error of one replication, or on the statistic of 20.
The peer takes the same seeds at every point, so it compares with *shared seeds*: DFO-LS fits the
mean of 5 replications, and COBYQA minimizes the statistic of 20.

Without noise a figure is the evaluations until the sum of squares has come within that share of
x0's excess over the least, as in Moré and Wild (2009). Ours is the median of 5 seeds. DFO-LS has
the better of its runs with and without scaling to the bounds.
"""

import functools
import time
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import optimize

import krigopt_gpu as ko
from benchmarks.problems import more_wild
from benchmarks.problems.families import FIRST_REPORTED
from benchmarks.problems.families.goals import Curve, Hedges, Risk
from benchmarks.problems.goals import PROBLEMS, Calibration
from benchmarks.support.tables import titled, worst_tenth
from benchmarks.support.untimed import workers
from krigopt_gpu.methods.kriging.tuning import TUNING

SHARES = (1e-3, 1e-5, 1e-7)


def ours(problem, seed, device, shared=True):
    options = {"x0": problem.x0, "budget": problem.budget, "common_random_numbers": shared}
    return ko.minimize(
        problem, problem.space, objective=problem.objective, seed=seed, device=device, **options
    ).x


def own_seeds(problem, seed, device):
    return ours(problem, seed, device, shared=False)


def as_one_number(problem, seed, device):
    each = 1 if isinstance(problem, Calibration) else 20

    def number(x, seed):
        sample = _sample(problem, x, seed, each)
        return np.mean(problem.residuals(sample) ** 2) if each == 1 else problem.of_sample(sample)

    options = {"x0": problem.x0, "budget": problem.budget // each, "common_random_numbers": True}
    return ko.minimize(number, problem.space, seed=seed, device=device, **options).x


def peer(problem, seed, device):
    low, high = np.transpose(problem.space)
    start, cube = (problem.x0 - low) / (high - low), (0 * low, 0 * low + 1)

    def sample(unit, count):
        return _sample(problem, low + unit * (high - low), seed, count)

    if isinstance(problem, Calibration):
        options = {"maxfun": problem.budget // 5, "rhobeg": 0.15, "objfun_has_noise": True}
        found = _dfols(lambda u: problem.residuals(sample(u, 5).mean(0)), start, cube, **options)
    else:
        found = optimize.minimize(
            lambda unit: problem.of_sample(sample(unit, 20)),
            start,
            method="COBYQA",
            bounds=optimize.Bounds(*cube),
            options={"maxfev": problem.budget // 20, "initial_tr_radius": 0.2},
        )
    return low + found.x * (high - low)


def _sample(problem, x, seed, count):
    return np.array([problem(x, [seed, number])["y"] for number in range(count)])


def _dfols(residuals, start, bounds, **options):
    import dfols

    with warnings.catch_warnings(action="ignore"):
        return dfols.solve(residuals, start.copy(), bounds=bounds, do_logging=False, **options)


WAYS = {"shared seeds": ours, "own seeds": own_seeds, "as one number": as_one_number, "peer": peer}


@functools.cache
def _problem(name):
    return PROBLEMS[name]()


def gap(name, way, seed, device):
    problem = _problem(name)
    return problem.gap(WAYS[way](problem, seed, device))


def under_noise(names, runs, device, ways=WAYS):
    rows = []
    for name in names:
        row = {"problem": name, "replications": _problem(name).budget}
        for way in ways:
            jobs = [workers().submit(gap, name, way, seed, device) for seed in range(runs)]
            gaps = [job.result() for job in jobs]
            row[way] = f"{np.mean(gaps):.3f} ({max(gaps):.2f})"
        rows.append(row)
    return titled("Under noise", rows)


def evaluations(name, seed, device):
    """Those that each of the `SHARES` takes. The seeds "scaled" and "plain" stand for DFO-LS."""
    fit, sums = more_wild.REPORTED[name], []
    box, least, budget = fit.box(), 2 * fit.solved().cost, 50 * (len(fit.x0) + 1)

    def residuals(x):
        with np.errstate(over="ignore"):
            sums.append(np.sum((found := fit.residuals(x)) ** 2))
        return found

    def excess():
        return (np.array(sums) - least) / (sums[0] - least)

    if isinstance(seed, str):
        _dfols(
            residuals, fit.x0, tuple(box.T), maxfun=budget, scaling_within_bounds=seed == "scaled"
        )
    else:
        goal = ko.LeastSquares({"y": 0 * fit.residuals(fit.x0)})
        options = {"x0": fit.x0, "budget": budget, "noisy": False, "seed": seed, "device": device}
        ko.minimize(residuals, box, objective=goal, target=_target(fit, least), **options)
    return [min(np.flatnonzero(excess() <= share) + 1, default=np.inf) for share in SHARES]


def _target(fit, least):
    first = fit.residuals(fit.x0)
    return (least + SHARES[-1] / 2 * (first @ first - least)) / len(first)


def without_noise(names, runs, device):
    rows, wins = [], np.zeros(len(SHARES), int)
    for name in names:
        seeds = [*range(runs), "scaled", "plain"]
        jobs = [workers().submit(evaluations, name, seed, device) for seed in seeds]
        counts = np.array([job.result() for job in jobs])
        own, theirs = np.median(counts[:-2], 0), counts[-2:].min(0)
        wins += np.isfinite(own) & (own <= theirs)
        cells = [
            f"{a:.0f} / {b:.0f}".replace("inf", "never") for a, b in zip(own, theirs, strict=True)
        ]
        rows.append([name.replace("_", " "), len(more_wild.REPORTED[name].x0), *cells])
    rows.append(["no more than DFO-LS", "", *(f"{count} of {len(names)}" for count in wins)])
    titles = ["problem", "variables", *(f"{share:g}" for share in SHARES)]
    return titled("Without noise: ours / DFO-LS", [dict(zip(titles, e, strict=True)) for e in rows])


def family_gap(seed, replications, shared, device):
    problem = (Risk, Hedges)[seed % 2](seed)
    with patch.dict(vars(TUNING), tail_replications=replications):
        return problem.gap(ours(problem, seed, device, shared))


def by_replications(runs, device):
    rows, seeds = [], range(FIRST_REPORTED, FIRST_REPORTED + runs)
    for least, most in [(2, 2), (4, 4), TUNING.tail_replications]:
        row = {"replications per visit": f"{least} to {most}" if most > least else least}
        for title, shared in {"own seeds": False, "shared seeds": True}.items():
            jobs = [workers().submit(family_gap, e, (least, most), shared, device) for e in seeds]
            gaps = pd.Series([job.result() for job in jobs])
            row[title] = f"{gaps.median():.3f} ({worst_tenth(gaps):.2f})"
        rows.append(row)
    return titled(
        f"{runs} drawn tails and spreads: the median gap, and the worst tenth's mean", rows
    )


def by_outputs(budget, runs, device):
    rows = []
    for noisy in (True, False):
        seconds = {20: [], 500: []}
        for seed in [0, *range(runs)]:  # the first one loads the libraries
            for outputs, own in seconds.items():
                problem, start = Curve(5 * seed, noisy, outputs), time.perf_counter()
                options = {"budget": budget, "x0": problem.x0, "noisy": noisy, "device": device}
                result = ko.minimize(
                    problem, problem.space, objective=problem.objective, seed=seed, **options
                )
                assert len(result.residuals) == outputs
                own.append(time.perf_counter() - start)
        few, many = (np.mean(each[1:]) for each in seconds.values())
        rows.append(
            {"noise": "yes" if noisy else "no", "20": few, "500": many, "ratio": many / few}
        )
    return titled(f"Seconds for {budget} evaluations, by the number of outputs", rows)


def run(device, quick):
    return [
        under_noise(["epidemic"] if quick else PROBLEMS, 1 if quick else 20, device),
        by_replications(1 if quick else 100, device),
        without_noise(["bard"] if quick else more_wild.REPORTED, 1 if quick else 5, device),
        by_outputs(30 if quick else 300, 1 if quick else 5, device),
    ]
