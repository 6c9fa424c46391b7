"""The response surface method maximizes the profit of the short production line from (1, 1), in 40
runs of 100 evaluations, each of which is the mean of 1, 5 or 20 replications. RSM(a;b) evaluates
the incumbent a times and a design point b times. For the solver strategies it makes 40 evaluations
of the two-station queueing network from each of 30 random starts; the plain solver sweeps to a
residual of 1e-10. Quality is the distance to the optimum.

Departures: the source gives neither its models' constants nor its stopping thresholds, so the
models are ours and the budgets are fixed. "Worse and dearer" is therefore tested as worse at equal
cost. Our RSM adds replications when its model is adequate and a step still fails.
"""

from functools import partial

import numpy as np
import torch

import krigopt_gpu as ko
from benchmarks.claims.running import MUELLER, NEGLIGIBLE, optimize, rows
from benchmarks.claims.verdicts import Part, contrast, typical

TITLE, SOURCE = "Response surfaces and Markov chains", MUELLER
RATIOS = {"RSM(1;1)": (1, 1), "RSM(1;2)": (1, 2), "RSM(3;1)": (3, 1)}
AVERAGED = [1, 5, 20]
STRATEGIES = {
    "plain": (1e-10, False),
    "warm": (1e-10, True),
    "calibrated": ("calibrate", False),
    "recalibrated": ("recalibrate", False),
    "warm calibrated": ("calibrate", True),
    "warm recalibrated": ("recalibrate", True),
}


def experiments(quick):
    for variant in RATIOS:
        for averaged in AVERAGED:
            yield partial(simulate, variant=variant, averaged=averaged, runs=3 if quick else 40)
    for variant in STRATEGIES:
        yield partial(solve, variant=variant, runs=2 if quick else 30)


def simulate(device, variant, averaged, runs):
    line = ko.problems.get("short-production-line")

    def mean_profit(x, seed):
        seeds = (averaged * seed.unsqueeze(1) + torch.arange(averaged, device=x.device)) % 2**31
        profits = line.fun(x.repeat_interleave(averaged, 0), seed=seeds.flatten())
        return profits.view(-1, averaged).mean(1)

    known = {name: getattr(line, name) for name in ["optimum", "optimum_at", "true_value"]}
    problem = ko.Problem(mean_profit, line.space, maximize=True, vectorized=True, **known)
    method = ko.methods.RSM(replications=RATIOS[variant])
    return optimize(method, problem, runs, device, best_mean=False, budget=100, x0=[1, 1])


def solve(device, variant, runs):
    network, (tolerance, warm) = ko.problems.get("queueing-network"), STRATEGIES[variant]
    options = {"budget": 40, "method": "rsm", "noisy": False, "device": device, "progress": False}
    sweeps, distances = [], []
    for run in range(runs):
        profit = ko.problems.MarkovObjective(
            ko.problems.queueing_network, network.space, tolerance=tolerance, warm_start=warm
        )
        start = np.random.default_rng(run).uniform(*np.transpose(network.space))
        result = ko.maximize(profit, network.space, x0=start, seed=run, **options)
        sweeps.append(profit.iterations)
        distances.append(np.linalg.norm(result.x - network.optimum_at) + NEGLIGIBLE)
    return rows(sweeps=sweeps, distance=distances)


def incumbent_deserves_replications(table):
    """Replications help, most of all at the incumbent

    The distance falls as replications rise. RSM(1;2) is hardly better than RSM(1;1), and both are
    worse than RSM(3;1).
    """
    distance = {count: typical(table, "distance", averaged=count) for count in AVERAGED}
    yield Part("distance: 5 replications, 1", distance[5], "lower", distance[1])
    yield Part("distance: 20 replications, 5", distance[20], "lower", distance[5])
    for first, claimed, second in [
        ("RSM(1;2)", "no lower", "RSM(1;1)"),
        ("RSM(3;1)", "lower", "RSM(1;1)"),
        ("RSM(3;1)", "lower", "RSM(1;2)"),
    ]:
        yield contrast(table, f"distance: {first}, {second}", "distance", first, claimed, second)


def strategies_save_sweeps(table):
    """Warm starts and calibrated tolerances save solver sweeps

    A warm start saves a few sweeps at equal quality. A calibrated tolerance saves many, at some
    loss of quality. Calibrating again costs a little more and is better.
    """
    for first, sweeps, distance, second in [
        ("warm", "lower", "alike", "plain"),
        ("calibrated", "far lower", "higher", "plain"),
        ("recalibrated", "higher", "lower", "calibrated"),
    ]:
        for measure, claimed in [("sweeps", sweeps), ("distance", distance)]:
            yield contrast(table, f"{measure}: {first}, {second}", measure, first, claimed, second)


def warm_starts_add_to_calibration(table):
    """Warm starts add to the saving of calibration

    With either kind of calibration they save more sweeps, and the runs differ less in their cost.
    """

    def spread(variant):
        sweeps = typical(table, "sweeps", variant=variant)
        return (sweeps - sweeps.median()).abs() + 1

    for cold in ["calibrated", "recalibrated"]:
        warm = f"warm {cold}"
        yield contrast(table, f"sweeps: {warm}, {cold}", "sweeps", warm, "lower", cold)
        yield Part(f"sweeps off the median: {warm}, {cold}", spread(warm), "lower", spread(cold))


CLAIMS = [incumbent_deserves_replications, strategies_save_sweeps, warm_starts_add_to_calibration]
