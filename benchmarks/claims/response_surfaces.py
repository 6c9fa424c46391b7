"""The response surface method maximizes the profit of the short production line from (1, 1), with
100 evaluations, each of which is the mean of 1, 5 or 20 replications. RSM(a;b) evaluates the
incumbent a times and a design point b times. Quality is the distance to the optimum.

For the solver strategies it makes 100 evaluations of the two-station queueing network from a random
start; the plain solver sweeps to a residual of 1e-10. Quality is the true gap, and the cost the
number of sweeps. Each experiment checks that its points were replicated as named, or that the
tolerance was calibrated once or several times.

Departures: the source gives neither its models' constants nor its stopping thresholds, so the
models are ours and the budgets are fixed. "Worse and more expensive" is therefore tested as worse
at equal cost. Our RSM adds replications when its model is adequate and a step still fails.
"""

from functools import partial

import numpy as np
import torch

import krigopt_gpu as ko
from benchmarks.claims.running import MUELLER, NEGLIGIBLE, optimize, rows, took_effect
from benchmarks.claims.verdicts import Part, Quantity, contrast, geometric_means, typical

TITLE, SOURCE = "Response surfaces and Markov chains", MUELLER
LOOKS = (20, 100, 400)
RATIOS = {"RSM(1;1)": (1, 1), "RSM(1;2)": (1, 2), "RSM(3;1)": (3, 1)}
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
        for averaged in [1, 5, 20]:
            yield partial(simulate, variant=variant, averaged=averaged)
    for variant in STRATEGIES:
        yield partial(solve, variant=variant, budget=100)


def simulate(device, runs, variant, averaged):
    line = ko.problems.get("short-production-line")

    def mean_profit(x, seed):
        seeds = (averaged * seed.unsqueeze(1) + torch.arange(averaged, device=x.device)) % 2**31
        profits = line.fun(x.repeat_interleave(averaged, 0), seed=seeds.flatten())
        return profits.view(-1, averaged).mean(1)

    known = {name: getattr(line, name) for name in ["optimum", "optimum_at", "true_value"]}
    problem = ko.Problem(mean_profit, line.space, maximize=True, vectorized=True, **known)
    method, (incumbent, others) = ko.methods.RSM(replications=RATIOS[variant]), RATIOS[variant]
    batch, table = optimize(method, problem, runs, device, best_mean=False, budget=100, x0=[1, 1])
    # The first evaluation is that of x0, before the method begins.
    first_box = batch.history.site[:, 1 : 1 + incumbent + 4 * others].cpu().numpy()
    counts = [np.unique(sites, return_counts=True)[1].tolist() for sites in first_box]
    named = [each == [incumbent, *[others] * 4] for each in counts]
    took_effect(named, f"the first box was replicated as in {variant}")
    return table


def solve(device, runs, variant, budget):
    network, (tolerance, warm) = ko.problems.get("queueing-network"), STRATEGIES[variant]
    options = {"method": "rsm", "noisy": False, "device": device, "progress": False}
    sweeps, calibrations, answers = [], [], []
    for run in runs:
        profit = ko.problems.MarkovObjective(
            ko.problems.queueing_network, network.space, tolerance=tolerance, warm_start=warm
        )
        start = np.random.default_rng(run).uniform(*np.transpose(network.space))
        result = ko.maximize(profit, network.space, budget=budget, x0=start, seed=run, **options)
        answers.append(result.x)
        sweeps.append(profit.iterations)
        calibrations.append(min(profit.calibrations, 2))
    expected = {"calibrate": 1, "recalibrate": 2}.get(tolerance, 0)
    took_effect(np.equal(calibrations, expected), f"the solver was {variant}")
    gaps = network.gap(torch.tensor(np.array(answers))).clamp_min(0)
    return rows(sweeps=sweeps, gap=gaps + NEGLIGIBLE)


def incumbent_deserves_replications():
    """Do replications help, and most of all at the incumbent?

    The distance falls as replications rise. RSM(1;2) is hardly better than RSM(1;1), and worse than
    RSM(3;1).
    """
    for more, fewer in [(5, 1), (20, 5)]:
        first, second = (typical("distance", averaged=count) for count in (more, fewer))
        yield Part(f"distance: {more} replications, {fewer}", first, "lower", second)
    for claimed, other in [("no lower", "RSM(1;1)"), ("higher", "RSM(3;1)")]:
        yield contrast(f"distance: RSM(1;2), {other}", "distance", "RSM(1;2)", claimed, other)


def strategies_save_sweeps():
    """Do warm starts and calibrated tolerances save solver sweeps?

    A warm start saves a few sweeps at equal quality. A calibrated tolerance saves many, at some
    loss of quality. Calibrating again costs a little more and is better.
    """
    for first, sweeps, gap, second in [
        ("warm", "lower", "alike", "plain"),
        ("calibrated", "far lower", "higher", "plain"),
        ("recalibrated", "higher", "lower", "calibrated"),
    ]:
        yield contrast(f"sweeps: {first}, {second}", "sweeps", first, sweeps, second)
        # Where the sweeps differ, the strategy has taken effect.
        yield contrast(f"gap: {first}, {second}", "gap", first, gap, second, may_tie=True)


def warm_starts_add_to_calibration():
    """Do warm starts add to the saving of calibration?

    With either kind of calibration they save more sweeps, and the answers differ less from run to
    run. The source compares the best run with the worst, and we each run with the median.
    """

    def off_the_median(rows):
        gaps = geometric_means(rows, "gap")
        return (gaps - gaps.median()).abs() + NEGLIGIBLE

    for cold in ["calibrated", "recalibrated"]:
        warm = f"warm {cold}"
        yield contrast(f"sweeps: {warm}, {cold}", "sweeps", warm, "lower", cold)
        first, second = (Quantity(off_the_median, {"variant": each}) for each in (warm, cold))
        yield Part(f"gap off the median: {warm}, {cold}", first, "lower", second)


CLAIMS = [incumbent_deserves_replications, strategies_save_sweeps, warm_starts_add_to_calibration]
