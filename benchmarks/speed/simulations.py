"""Our inventory and production line beside SimPy models of them.

Both sides simulate the optimum of each problem. Ours makes all replications in one call, on the
device; SimPy makes them one after the other. A speed is the best of three rounds of wall time.
`z` is the difference of the two means over its standard error, so it should lie within about 2.
"""

import math
import random
import time

import pandas as pd
import simpy
import torch

import krigopt_gpu as ko

ROUNDS = 3


def inventory(x, seed):
    """The monthly cost of an (s, S) policy over 120 months."""
    draw, env = random.Random(seed), simpy.Environment()
    stock, cost, since = 60, 0.0, 0.0

    def change_stock(units):
        nonlocal stock, cost, since
        cost += (env.now - since) * max(stock, -5 * stock)
        stock, since = stock + units, env.now

    def customers():
        while True:
            yield env.timeout(draw.expovariate(10))
            change_stock(-draw.choice((1, 2, 2, 3, 3, 4)))

    def delivery(units):
        yield env.timeout(draw.uniform(0.5, 1))
        change_stock(units)

    def reviews():
        nonlocal cost
        while True:
            if stock < min(x["s"], x["S"]):
                cost += 32 + 3 * (x["S"] - stock)
                env.process(delivery(x["S"] - stock))
            yield env.timeout(1)

    env.process(customers())
    env.process(reviews())
    env.run(until=120)
    change_stock(0)
    return cost / 120


def production_line(x, seed):
    """The profit of three stations with the service rates x, over 1,000 units of time."""
    draw, env, rates = random.Random(seed), simpy.Environment(), [float(rate) for rate in x]
    stations = [simpy.Resource(env) for _ in rates]
    finished = 0

    def job():
        nonlocal finished
        for station, rate in zip(stations, rates, strict=True):
            if station.count + len(station.queue) >= 10:
                return
            with station.request() as turn:
                yield turn
                yield env.timeout(draw.expovariate(rate))
        finished += 1

    def arrivals():
        while True:
            yield env.timeout(draw.expovariate(0.5))
            env.process(job())

    env.process(arrivals())
    env.run(until=1000)
    return 10 * finished / (1 + rates[0] + 5 * rates[1] + 9 * rates[2]) - 400


MODELS = {"inventory": inventory, "production-line": production_line}


def our_replications(problem, x, seeds, device="cpu"):
    """Replications of a built-in problem at x, as one batch."""
    row = torch.tensor(list(x.values() if isinstance(x, dict) else x), dtype=torch.float64)
    return problem.fun(row.to(device).expand(len(seeds), -1), torch.tensor(seeds).to(device)).cpu()


def simpy_replications(problem, x, seeds):
    """Replications of its SimPy model."""
    return torch.tensor([MODELS[problem.name](x, seed) for seed in seeds], dtype=torch.float64)


def z_score(first, second):
    """Welch's statistic of two samples."""
    variance = first.var() / len(first) + second.var() / len(second)
    return float((first.mean() - second.mean()) / variance.sqrt())


def _measure(simulate, count):
    """Replications per second, and all their values."""
    seconds, values = math.inf, []
    for first in range(0, ROUNDS * count, count):
        start = time.perf_counter()
        values.append(simulate(range(first, first + count)))
        seconds = min(seconds, time.perf_counter() - start)
    return count / seconds, torch.cat(values)


def _row(name, device, quick):
    problem = ko.problems.get(name)
    x = problem.optimum_at
    our_speed, ours = _measure(
        lambda seeds: our_replications(problem, x, seeds, device), 2_000 if quick else 20_000
    )
    simpy_speed, theirs = _measure(
        lambda seeds: simpy_replications(problem, x, seeds), 10 if quick else 300
    )
    return {
        "problem": name,
        "ours per second": our_speed,
        "SimPy per second": simpy_speed,
        "ratio": our_speed / simpy_speed,
        "exact mean": problem.true_value(x),
        "our mean": float(ours.mean()),
        "SimPy mean": float(theirs.mean()),
        "z": z_score(ours, theirs),
        "our sd": float(ours.std()),
        "SimPy sd": float(theirs.std()),
    }


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    """A row for each simulation."""
    table = pd.DataFrame([_row(name, device, quick) for name in MODELS])
    table.attrs["title"] = "Replications beside SimPy"
    return [table]
