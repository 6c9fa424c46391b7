"""Families with limits or several objectives, built around an optimum that is thus known."""

import math

import moocore
import torch

from benchmarks.problems.families.functions import CONVEX, SMOOTH, bowl
from benchmarks.testbed.sampling import lognormal

# A limited output's mean at a load, which is 0 on the limit; a replication of it; and the limit.
OUTPUTS = {
    "wait": (torch.exp, lambda mean, z, size: mean * lognormal(z, size), (None, 1.0)),
    "level": (lambda load: load - 3, lambda mean, z, size: mean + size * z, (None, -3.0)),
    "fill rate": (
        lambda load: (math.log(9) - load).sigmoid(),
        lambda mean, z, size: mean + mean * (1 - mean) * z.erf() * min(1.0, 2 * size),
        (0.9, None),
    ),
    "pass rate": (
        lambda load: (math.log(4) - 2 * load).sigmoid(),
        lambda mean, z, size: (torch.special.ndtr(z) < mean).double(),
        (0.8, None),
    ),
}


def limited(draw, count=None):
    """Convex loads `(m, c)` and a cost, whose slopes cancel at the optimum. Its value is 0.

    Some limits bind there and others do not. The cost of the start, which meets them all, is 1.
    """
    size = draw.dimension
    count = count or draw.chosen("limits", draw.one_of([1, 1, 2, 3]))
    slack = draw.uniform(0.3, 3, count) * (torch.arange(count) >= draw.one_of([1, 1, size]))
    safer = draw.start - draw.best
    normals = draw.normal(count, size) / math.sqrt(size) * draw.between(0.5, 2)
    normals -= (normals @ safer).unsqueeze(1) * safer / (safer @ safer)
    normals = (normals - safer / safer.norm()) / safer.norm() * draw.between(1.5, 4)
    falls = -normals @ safer
    bend, own = bowl(draw, CONVEX, 30), bowl(draw, CONVEX, 30)
    bends, prices = falls * draw.uniform(0.15, 0.6, count), draw.uniform(0.3, 1, count)
    slope, curved = -(prices * (slack == 0)) @ normals, draw.chance(0.5)
    unit = slope @ safer * (1 + curved)

    def loads(x):
        return (x - draw.best) @ normals.T + bends * bend(x).unsqueeze(1) - slack

    def cost(x):
        return (x - draw.best) @ slope / unit + curved * own(x) / 2

    return loads, cost, count, curved


def limits(draw):
    """1 to 3 noisy limits in 2 to 20 variables. The cost is linear and exact, or noisy."""
    draw.variables(2, 20)
    loads, cost, count, curved = limited(draw)
    kind = draw.chosen("output", draw.one_of([*OUTPUTS, "wait"]))
    link, replicate, limit = OUTPUTS[kind]
    names, size = [f"output {at}" for at in range(count)], draw.between(0.1, 0.8)
    noise, lucks = draw.noise("value", 0.02, 0.15), [draw.luck(name) for name in names]

    def mean(x):
        return {"value": cost(x), **dict(zip(names, link(loads(x).clamp_max(30)).T, strict=True))}

    def simulate(x, seed):
        outputs = mean(x)
        for name, luck in zip(names, lucks, strict=True):
            outputs[name] = replicate(outputs[name], luck(x, seed), size)
        return outputs | {"value": outputs["value"] + curved * noise(cost(x).abs(), x, seed)}

    budget = min(draw.noisy_budget() * (2 if kind == "pass rate" else 1) + 40, 1000)
    options = {"limits": dict.fromkeys(names, limit), "has_x0": draw.chance(0.85)}
    return draw.case(mean, simulate, budget, **options)


def exact_limits(draw):
    """The same without noise, in 2 to 10 variables."""
    draw.variables(2, 10, whole=0.15)
    loads, cost, count, _ = limited(draw)
    link, _, limit = OUTPUTS[draw.one_of(["wait", "level"])]
    names = [f"output {at}" for at in range(count)]

    def mean(x):
        return {"value": cost(x), **dict(zip(names, link(loads(x).clamp_max(30)).T, strict=True))}

    return draw.case(mean, None, draw.exact_budget(), limits=dict.fromkeys(names, limit))


def corners(draw):
    """Exact, turned and ill-conditioned, in 5 or 10 variables. Few to all of the limits bind.

    There are up to five limits a variable, flat or curved. The start meets them all.
    """
    draw.variables(*[draw.one_of([5, 10])] * 2, whole=0)
    size, safer = draw.dimension, draw.start - draw.best
    count = draw.chosen("limits", draw.one_of([1, 3, size, 2 * size, 5 * size]))
    binding = torch.arange(count) < max(1, min(size, 2 * count // 3))
    normals = draw.normal(count, size)
    normals *= -(normals @ safer).sign().unsqueeze(1)
    slack = draw.uniform(0.05, 0.5, count) * ~binding
    bends = -(normals @ safer) * draw.uniform(0.1, 0.8, count) * draw.chance(0.5)
    bend, own = bowl(draw, {"quadratic": CONVEX["quadratic"]}, 30), bowl(draw, SMOOTH, 1e5)
    slope = -(draw.uniform(0.2, 1, count) * binding) @ normals
    share, names = draw.uniform(0.1, 0.9), [f"output {at}" for at in range(count)]
    units = 10 ** draw.uniform(-2, 3, count)

    def mean(x):
        loads = (x - draw.best) @ normals.T + bends * bend(x).unsqueeze(1) - slack
        value = share * (x - draw.best) @ slope / (slope @ safer) + (1 - share) * own(x)
        return {"value": value, **dict(zip(names, (units * loads).T, strict=True))}

    return draw.case(mean, None, 25 * size, has_x0=True, limits=dict.fromkeys(names, (None, 0)))


def fronts(draw):
    """Powers of the distances from 2 or 3 points, in 2 to 20 variables; noisy, or exact in few."""
    noisy = draw.chosen("noisy", draw.chance(0.7))
    draw.variables(2, 20 if noisy else 6, whole=0)
    count, size = draw.one_of([2, 2, 3]), draw.dimension
    metric, power = draw.metric(30), draw.between(0.4, 1.5)
    ends = draw.best + draw.normal(count, size) * draw.between(0.08, 0.2)
    ends = ends.clamp(0.02, 0.98)
    unit = torch.cdist(ends @ metric, ends @ metric).amax(0)
    names = [f"objective {at}" for at in range(count)]
    noises = [draw.noise(name, 0.03, 0.2) for name in names]

    def heights(x):
        return (torch.cdist(x @ metric, ends @ metric) / unit) ** (2 * power)

    def mean(x):
        return dict(zip(names, heights(x).T, strict=True))

    def simulate(x, seed):
        pairs = zip(mean(x).items(), noises, strict=True)
        return {name: value + noise(value, x, seed) for (name, value), noise in pairs}

    between = torch.tensor(draw.random.dirichlet([0.7] * count, 3000)) @ ends
    reference = [1.3] * count
    greatest = moocore.hypervolume(heights(torch.cat([between, ends])).numpy(), ref=reference)
    budget = min(draw.noisy_budget() + 40, 600) if noisy else draw.exact_budget()
    options = {"objective": names, "reference": reference, "optimum": greatest}
    return draw.case(mean, simulate if noisy else None, budget, greatest, **options)
