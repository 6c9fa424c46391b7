"""Families of small simulations, whose noise comes from what they simulate."""

import math

import numpy as np
import torch

from benchmarks.problems import decisions
from benchmarks.problems.families.drawing import Case
from benchmarks.testbed.sampling import exponential, lognormal
from krigopt_gpu.numerics.streams import Streams


def stocks(draw):
    """Stocks of 2 to 40 items, which cost when they are left over and more when they run out."""
    draw.variables(2, 40)
    size, days = draw.dimension, round(draw.between(3, 30))
    holding, spreads = draw.normal(size).mul(0.7).exp(), draw.uniform(0.15, 0.5, size)
    shortage = holding * draw.uniform(0.5, 2.5, size).exp()
    safety = torch.special.ndtri(shortage / (shortage + holding))
    demands = draw.best / lognormal(safety, spreads)

    def expected(x):
        score = ((x / demands).log() + spreads**2 / 2) / spreads
        left = x * torch.special.ndtr(score) - demands * torch.special.ndtr(score - spreads)
        return ((holding + shortage) * left + shortage * (demands - x)).sum(-1)

    def simulate(x, seed):
        left = x.unsqueeze(1) - demands * lognormal(Streams(seed).normal(days, size), spreads)
        return torch.maximum(holding * left, -shortage * left).sum(-1).mean(-1)

    least, first = expected(torch.stack([draw.best, draw.start])).tolist()
    return draw.case(expected, simulate, draw.noisy_budget(), first - least, optimum=least)


def queues(draw):
    """The speeds of 2 to 20 stations, which cost; the mean time through all is limited."""
    draw.variables(2, 20, whole=0)
    size, jobs = draw.dimension, round(draw.between(2, 20))
    prices = draw.normal(size).mul(0.7).exp()
    # Spare speed goes with the inverse root of its price (Kleinrock, 1964).
    spare = prices.rsqrt() / prices.rsqrt().max() * draw.between(0.2, 0.5)
    flows = draw.uniform(0.05, 0.25, size)
    draw.best, draw.start = flows + spare, flows + draw.uniform(0.55, 0.72, size)

    def stays(x):  # an overloaded station's queue grows for as long as the simulation runs
        return 1 / (x - flows).clamp_min(0.01) + 1e3 * (flows + 0.01 - x).clamp_min(0)

    def mean(x):
        return {"value": x @ prices, "time": stays(x).sum(-1)}

    def simulate(x, seed):
        luck = exponential(Streams(seed), jobs, size).mean(1)
        return mean(x) | {"time": (stays(x) * luck).sum(-1)}

    least, first = (torch.stack([draw.best, draw.start]) @ prices).tolist()
    limits = {"time": (None, math.nextafter(stays(draw.best).sum().item(), math.inf))}
    options = {"optimum": least, "limits": limits, "has_x0": True}
    return draw.case(mean, simulate, min(draw.noisy_budget() + 40, 1000), first - least, **options)


def rosters(draw):
    """Whole agents on 6 to 14 shifts, with a service level for each of 1 to 8 parts of the day."""
    random, spare = draw.random, [1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12, 13]
    more = random.permutation(spare)[: draw.chosen("dimension", random.integers(6, 15)) - 2]
    shifts = [decisions.SHIFTS[at] for at in sorted([0, 6, *more])]
    load = decisions.daily_load(
        random.uniform([3, 3, 3], [6, 8, 8]), random.uniform([2, 9], [6, 13])
    )
    ends = np.linspace(0, 16, draw.one_of([2, 3, 4, 5, 9]))[1:].round().astype(int)
    start = [17 if at in ((0, 8), (8, 8)) else random.integers(2, 6) for at in shifts]
    return _decision(draw, decisions.roster(load, shifts, ends, start))


def deadlines(draw):
    """Durations of 3 to 16 steps, with 1 to 12 deadlines. The start misses them by far."""
    size = draw.chosen("dimension", round(draw.between(3, 16)))
    count = draw.chosen("limits", round(draw.between(1, 12)))
    prices, routes = draw.random.uniform(0.3, 4, size), draw.random.random((count, size)) < 0.5
    routes[np.arange(count), draw.random.integers(size, size=count)] = True
    ends = routes @ np.sqrt(prices) * draw.random.uniform(0.6, 1.2, count)
    longest = draw.between(20, 60)
    start = longest * draw.random.uniform(0.25, 0.6) * draw.random.uniform(0.8, 1.2, size)
    return _decision(draw, decisions.rush(prices, routes, ends, longest, start))


def _decision(draw, problem):
    budget = draw.chosen("budget", round(draw.between(25, 50) * (problem.dimension + 3)))
    return Case(problem, budget, draw.chosen("shared", draw.chance(0.35)), problem.gap(problem.x0))
