"""Five simulations that ask for the cheapest setting whose noisy outputs meet their limits.

Each function gives a `ko.Problem` with a start point that meets the limits, the optimum, and the
true means of all outputs. `CASES` pairs them with their budgets.
"""

import functools
import os

import numpy as np
import torch
from scipy import optimize, stats

import krigopt_gpu as ko
from krigopt_gpu.numerics.streams import SEED_LIMIT, Streams
from krigopt_gpu.problems.simulations.replications import enough_events, point_by_point

# No search is given a seed this large.
SCORING_SEEDS = SEED_LIMIT + torch.arange(4000)


def clinic():
    """Staff at a desk, doctors and a laboratory; a patient waits at most 1.5 in all."""
    wages = torch.tensor([20.0, 60.0, 35.0], dtype=torch.float64)

    def simulate(x, seed):
        waits = _clinic_waits(x.cpu().numpy().T, _patients(seed.cpu()))
        return {"cost": x @ wages.to(x), "wait": x.new_tensor(waits)}

    scoring_patients = functools.cache(lambda: _patients(SCORING_SEEDS))

    @functools.cache
    def mean_wait(*staff):
        return _clinic_waits(staff, scoring_patients()).mean()

    return _problem(
        "clinic",
        simulate,
        lambda x: {"cost": x @ wages.to(x), "wait": point_by_point(mean_wait, x)},
        {"desk": ko.Integer(2, 8), "doctors": ko.Integer(5, 12), "lab": ko.Integer(2, 8)},
        limits={"wait": (None, 1.5)},
        x0=[5, 9, 5],
        optimum_at=[4, 7, 3],
    )


def facility_sizes():
    """SimOpt's FACSIZE-1: three capacities, which a demand exceeds with a chance of at most 5 %."""
    # It is read when simoptlib is imported. The numbers are those of the slower default.
    os.environ.setdefault("MRG32K3A_BACKEND", "rust")
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.facilitysizing import FacilitySizingTotalCost

    model, generator = FacilitySizingTotalCost().model, MRG32k3a()
    demand = stats.multivariate_normal(model.factors["mean_vec"], model.factors["cov"])
    nodes, weights = np.polynomial.legendre.leggauss(32)
    nodes = np.stack(np.meshgrid(*[(nodes + 1) / 2] * 3), -1)
    weights = np.prod(np.meshgrid(*[weights / 2] * 3), 0)

    def stock_out(capacities, seed):
        generator.start_fixed_s_ss_sss([1, 0, seed])
        model.factors["capacity"] = capacities
        model.before_replicate([generator])
        return model.replicate()[0]["stockout_flag"]

    def simulate(x, seed):
        flags = list(map(stock_out, x.tolist(), seed.tolist()))
        return {"cost": x.sum(1), "stock_out": x.new_tensor(flags)}

    @functools.cache
    def covered(*capacities):
        return np.prod(capacities) * (weights * demand.pdf(nodes * capacities)).sum()

    def truth(x):
        # A demand with a negative part is drawn again, and none reaches 400.
        chance = 1 - point_by_point(covered, x) / covered(400, 400, 400)
        return {"cost": x.sum(1), "stock_out": chance}

    limits, x0 = {"stock_out": (None, 0.05)}, [300] * 3
    space = [(0, 400)] * 3
    best = _smooth_optimum(truth, space, limits, [200] * 3)
    return _problem("FACSIZE-1", simulate, truth, space, limits=limits, x0=x0, optimum_at=best)


def inventory():
    """The (s, S) policy that serves 95 % of the demand from stock."""
    return ko.problems.get("inventory-fill-rate", x0={"s": 55, "S": 95})


def four_queues():
    """Agents for four kinds of call, which share none; a call waits at most 0.1 on average."""
    rates, calls, warm_up = np.array([2.5, 4.0, 6.5, 9.0]), 250, 50
    wages = torch.tensor([50.0, 35.0, 30.0, 20.0], dtype=torch.float64)

    def wait(queue, agents, seeds):
        gaps, services = _exponential(Streams(seeds).at("queue", queue), 2, calls)
        arrivals = gaps.cumsum(0) / rates[queue]
        waits = _service_starts(arrivals, services, agents) - arrivals
        return waits[warm_up:].mean(0) * rates[queue] / rates.sum()

    def simulate(x, seed):
        waits = sum(wait(*each, seed.cpu()) for each in enumerate(x.cpu().numpy().T))
        return {"cost": x @ wages.to(x), "wait": x.new_tensor(waits)}

    @functools.cache
    def mean_wait(queue, agents):
        return wait(queue, agents, SCORING_SEEDS).mean()

    def truth(x):
        waits = point_by_point(lambda *staff: sum(map(mean_wait, range(4), staff)), x)
        return {"cost": x @ wages.to(x), "wait": waits}

    return _problem(
        "four queues",
        simulate,
        truth,
        [ko.Integer(least, least + 9) for least in (3, 5, 7, 10)],
        limits={"wait": (None, 0.1)},
        x0=[7, 9, 12, 15],
        optimum_at=[4, 6, 9, 13],
    )


def job_shop():
    """The speeds of six machines; each of three products has a limit on its mean flow time.

    Each machine is an M/M/1 queue of its own in its steady state. Speed and waiting jobs cost.
    """
    routes = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 1, 0], [1, 0, 0, 1, 1, 1]])
    loads, prices = np.array([0.5, 0.8, 0.4]) @ routes, np.array([30, 50, 20, 40, 25, 60])
    limits = {"gears": (None, 3.0), "shafts": (None, 4.0), "cases": (None, 5.0)}

    def outputs(x, stays):
        cost = x.cpu().numpy() @ prices + 2 * stays @ loads
        columns = zip(["cost", *limits], [cost, *routes @ stays.T], strict=True)
        return {name: x.new_tensor(column) for name, column in columns}

    def simulate(x, seed):
        speeds = x.cpu().numpy().T
        gaps, work = _exponential(Streams(seed.cpu()).at("jobs"), 2, 400, 6)
        services = work / speeds
        # The job before the first stays as long as one does in the steady state.
        services[0] = work[0] / (speeds - loads[:, None])
        excess = (services[:-1] - gaps[1:] / loads[:, None]).cumsum(0)
        waits = excess - np.minimum.accumulate(excess).clip(None, 0)
        return outputs(x, (waits + services[1:]).mean(0).T)

    def truth(x):
        return outputs(x, 1 / (x.cpu().numpy() - loads))

    space, x0 = [(load + 0.2, load + 3) for load in loads], (loads + 2).tolist()
    best = _smooth_optimum(truth, space, limits, x0)
    return _problem("job shop", simulate, truth, space, limits=limits, x0=x0, optimum_at=best)


CASES = [
    (clinic, 150),
    (facility_sizes, 1000),
    (inventory, 300),
    (four_queues, 200),
    (job_shop, 400),
]


def _problem(name, simulate, truth, space, *, optimum_at, **options):
    optimum = truth(torch.tensor([optimum_at], dtype=torch.float64))["cost"].item()
    known = {"true_value": truth, "optimum": optimum, "optimum_at": optimum_at}
    return ko.Problem(
        simulate, space, name=name, vectorized=True, objective="cost", **known, **options
    )


def _smooth_optimum(truth, box, limits, start):
    """The cheapest point whose true outputs lie just below their upper limits."""

    def output(x, name):
        return truth(torch.tensor(x)[None])[name].item()

    def slack(x):
        return [1 - 1e-7 - output(x, name) / high for name, (_, high) in limits.items()]

    constraints = {"type": "ineq", "fun": slack}
    found = optimize.minimize(
        output, start, ("cost",), bounds=box, constraints=constraints, tol=1e-8
    )
    return found.x.tolist()


def _exponential(streams, *shape):
    """Exponential numbers with mean 1, `(*shape, m)`: NumPy is fastest along the last axis."""
    return np.ascontiguousarray(-streams.uniform(*shape).log().movedim(0, -1).numpy())


def _service_starts(arrivals, services, servers):
    """When each of the sorted `arrivals` `(n, m)` reaches one of the `servers` `(m,)`."""
    # The times at which the servers fall free, in order; one that is not there never does.
    free = np.where(np.arange(np.max(servers) + 1)[:, None] < servers, 0.0, np.inf)
    free, starts = free + np.zeros(arrivals.shape[1]), np.empty_like(arrivals)
    for arrival, service, start in zip(arrivals, services, starts, strict=True):
        np.maximum(arrival, free[0], out=start)
        np.minimum(np.maximum(free[:-1], start + service), free[1:], out=free[:-1])
    return starts


_CLOSING, _WARM_UP = 300, 50


def _patients(seeds):
    """The gaps, three service times and a number that decides on the laboratory, `(5, n, m)`."""
    return _exponential(Streams(seeds).at("patients"), 5, enough_events(_CLOSING))


def _clinic_waits(staff, patients):
    """The waits of visits that begin after the warm-up and end by closing time, a patient."""
    gaps, *work, lot = patients
    arrivals, total, counts = gaps.cumsum(0), 0.0, []
    for station, (servers, mean) in enumerate(zip(staff, (2.0, 5.0, 3.0), strict=True)):
        if station == 2:  # the other 40 % go home
            arrivals = np.where(np.exp(-lot) < 0.6, arrivals, _CLOSING)
        order = arrivals.argsort(0)[: (arrivals < _CLOSING).sum(0).max()]
        came, services = (np.take_along_axis(a, order, 0) for a in (arrivals, mean * work[station]))
        starts = _service_starts(came, services, servers)
        counted = (came > _WARM_UP) & (starts + services < _CLOSING)
        total = total + ((starts - came) * counted).sum(0)
        counts.append(counted.sum(0))
        arrivals = np.full_like(arrivals, _CLOSING)
        np.put_along_axis(arrivals, order, starts + services, 0)
    return total / counts[0]
