"""Decisions with many variables and noisy limits, whose true means are known in closed form.

Each function gives a `ko.Problem`. `CASES` has four of them, and the family `decisions` draws more.
"""

import numpy as np
from scipy import optimize, special, stats

import krigopt_gpu as ko
from krigopt_gpu.numerics.streams import Streams

HOURS = np.arange(16)
# When each shift begins, and how long it is.
SHIFTS = [(at, 8) for at in (0, 1, 2, 4, 6, 7, 8)] + [(at, 4) for at in range(0, 13, 2)]


def roster(load, shifts, ends, start, least=None):
    """Agents on `shifts`. In each part of the day, up to its end, 80 % of the calls wait little.

    The `load` is that of each hour on a usual day. Days differ by 8 %.
    """
    cover = np.array([(at <= HOURS) & (at + length > HOURS) for at, length in shifts], float)
    pay = np.array([24.0 + 17 * length for _, length in shifts])
    shares = (np.searchsorted(ends, HOURS, "right") == np.arange(len(ends))[:, None]) * load
    shares, names = shares / shares.sum(1, keepdims=True), [f"until {end}" for end in ends]
    days, weights = special.roots_hermitenorm(41)

    def served(x, day):
        return _answered_in_time((x @ cover)[:, None], load * np.exp(0.08 * day)[..., None])

    def outputs(x, hourly):
        return {"cost": x @ pay, **dict(zip(names, shares @ hourly.T, strict=True))}

    def mean(x):
        return outputs(x, weights @ served(x, days) / weights.sum())

    def simulate(x, streams):  # waits come in spells, twelve an hour
        chance = served(x, streams.at("day").normal(1).numpy())
        return outputs(x, (streams.at("spells").uniform(12, len(HOURS)).numpy() < chance).mean(1))

    space, limits = [ko.Integer(0, 20)] * len(shifts), dict.fromkeys(names, (0.8, None))
    return _problem("roster", simulate, mean, space, limits, start, least)


def _answered_in_time(agents, load):
    """By Erlang's C formula, the share of calls that wait less than a ninth of a call's length."""
    busy = np.exp(special.xlogy(agents, load) - load - special.gammaln(agents + 1))
    lost = busy / special.gammaincc(agents + 1, load).clip(1e-300)
    waiting = lost * agents / (agents - load * (1 - lost)).clip(1e-12)
    return np.where(agents > load, 1 - waiting * np.exp((load - agents).clip(max=0) / 9), 0.0)


def stock(rates, prices, least):
    """Base stocks of parts with Poisson demand, of which 95 % must be filled at once."""
    counts = np.arange(120)[:, None]
    chances = stats.poisson.pmf(counts, rates)

    def outputs(short, left):
        return {"cost": left @ prices, "fill": 1 - short.sum(-1) / rates.sum()}

    def mean(x):
        short = ((counts - x[:, None]).clip(0) * chances).sum(1)
        return outputs(short, x - rates + short)

    def simulate(x, streams):
        draws = streams.uniform(10, 1, len(rates)).numpy()
        left = x[:, None] - (draws > chances.cumsum(0)).sum(2)
        return outputs((-left).clip(0).mean(1), left.clip(0).mean(1))

    space = [ko.Integer(0, int(2 * rate + 10)) for rate in rates]
    start = (rates + 2 * np.sqrt(rates)).astype(int)
    return _problem("stock", simulate, mean, space, {"fill": (0.95, None)}, start, least)


def speeds(flows, prices):
    """Service rates of stations that hold 1.5 jobs each. Noise is skewed and grows with a load."""

    def jobs(x):
        load = (flows / x).clip(max=0.97)
        return load / (1 - load) + 300 * (flows / x - load), 1 + 25 * (1 - load) ** 2

    def mean(x):
        return {"cost": x @ prices, "jobs": jobs(x)[0].sum(-1)}

    def simulate(x, streams):
        length, shape = jobs(x)
        return {"cost": x @ prices, "jobs": (length * _gamma(streams, shape)).sum(-1)}

    most, space = 1.5 * len(flows), [(0.8 * flow, 5 * flow) for flow in flows]
    least = prices @ flows + np.sqrt(prices * flows).sum() ** 2 / most
    return _problem("speeds", simulate, mean, space, {"jobs": (None, most)}, 2.5 * flows, least)


def rush(prices, routes, deadlines, longest, start):
    """Mean durations of steps, whose price explodes near 0. Each route has a deadline."""
    limits = {f"route {at}": (None, float(end)) for at, end in enumerate(deadlines)}

    def outputs(x, times):
        cost = (prices / x + times).sum(-1)
        return {"cost": cost, **dict(zip(limits, routes @ times.T, strict=True))}

    def simulate(x, streams):
        return outputs(x, x * _gamma(streams, np.full_like(x, 2.0)))

    space = [(0.02, longest)] * len(prices)
    return _problem("rush", simulate, lambda x: outputs(x, x), space, limits, start)


def _gamma(streams, shape):
    """Gamma numbers with mean 1, by inversion, so that a seed serves every `shape` `(m, d)`."""
    return special.gammaincinv(shape, streams.uniform(shape.shape[1]).numpy()) / shape


def _problem(name, simulate, mean, space, limits, start, least=None):
    """Without a known `least` cost it is SciPy's, which takes whole numbers for real ones."""

    def on_device(x, outputs):
        return {key: x.new_tensor(column) for key, column in outputs.items()}

    def slacks(x):
        found = mean(x[None])
        return [
            found[key][0] - low if high is None else high - found[key][0]
            for key, (low, high) in limits.items()
        ]

    if least is None:
        box = [each if isinstance(each, tuple) else (each.low, each.high) for each in space]
        unit = mean(np.array([start], float))["cost"][0] / 100
        least = (
            unit
            * optimize.minimize(
                lambda x: mean(x[None])["cost"][0] / unit,
                start,
                bounds=box,
                constraints={"type": "ineq", "fun": slacks},
                options={"maxiter": 1000, "ftol": 1e-10},
            ).fun
        )
    return ko.Problem(
        lambda x, seed: on_device(x, simulate(x.cpu().numpy(), Streams(seed.cpu()))),
        space,
        name=name,
        vectorized=True,
        objective="cost",
        limits=limits,
        x0=np.asarray(start).tolist(),
        true_value=lambda x: on_device(x, mean(x.cpu().numpy())),
        optimum=float(least),
    )


def daily_load(heights, times):
    """A base load with a peak in the morning and one in the afternoon."""
    peaks = np.exp(-((HOURS[:, None] - times) ** 2) / [8, 10])
    return heights[0] + peaks @ heights[1:]


def _roster():
    start = [8, 6, 6, 4, 6, 6, 8, 6, 6, 4, 4, 4, 4, 4]
    return roster(daily_load([8, 16, 12], [3.5, 10]), SHIFTS, [5, 11, 16], start, least=7164)


def _stock():
    random = np.random.default_rng(7)
    rates = random.uniform(3, 25, 20).round(1)
    return stock(rates, np.exp(random.normal(1, 0.9, 20)).round(2), least=114.2)


def _speeds():
    random = np.random.default_rng(3)
    return speeds(random.uniform(0.5, 3, 12), np.exp(random.normal(0, 0.8, 12)))


def _rush():
    routes = np.array([[1] * 6 + [0] * 4, [1] * 2 + [0] * 4 + [1] * 4])
    return rush(np.random.default_rng(5).uniform(0.5, 3, 10), routes, [6, 7], 30.0, [6.0] * 10)


# How to make each, and a miss of a limit that is too small to count. The least costs in whole
# numbers are the best that long annealing on the true means has found.
CASES = {
    "roster": (_roster, 0.005),
    "stock": (_stock, 0.001),
    "speeds": (_speeds, 0.18),
    "rush": (_rush, 0.1),
}
