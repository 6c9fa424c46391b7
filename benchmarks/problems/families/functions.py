"""Families with one output. The optimum is 0, and the start point's value is 1."""

import math

import torch

import krigopt_gpu as ko


def _valley(z):
    return z[:, 0] ** 2 + 10 * (z[:, 1:] - 0.7 * z[:, :-1] ** 2).square().sum(-1)


# Each takes points whose coordinates are about ±1 at the start. All but the valley are convex.
CONVEX = {
    "quadratic": lambda z: z.square().sum(-1),
    "quartic": lambda z: (0.3 * z**2 + z**4).sum(-1),
    "hyperbola": lambda z: ((1 + 9 * z**2).sqrt() - 1).sum(-1),
    "lopsided": lambda z: (z.exp() - 1 - z).sum(-1),
    "kinked": lambda z: z.abs().sum(-1),
}
SMOOTH = {name: shape for name, shape in CONVEX.items() if name != "kinked"}
SHAPES = CONVEX | {"valley": _valley}


def bowl(draw, shapes=SHAPES, most_conditioning=300):
    """A function with one minimum, of a random shape and metric."""
    shape = shapes[draw.chosen("shape", draw.one_of(shapes))]
    return _placed(draw, shape, draw.metric(most_conditioning))


def _placed(draw, shape, metric):
    first = (draw.start - draw.best)[None] @ metric
    metric = metric / first.square().mean().sqrt()
    unit = shape((draw.start - draw.best)[None] @ metric)
    return lambda x: shape((x[:, : draw.dimension] - draw.best) @ metric) / unit


def _wells(draw):
    """The lowest of several wells. The deepest is seldom the widest."""
    count, size = draw.random.integers(3, 9), draw.dimension
    centres = torch.cat([draw.best[None], draw.uniform(0.05, 0.95, count - 1, size)])
    depths = torch.cat([torch.ones(1), draw.uniform(0.4, 0.9, count - 1)])
    widths = draw.uniform(0.08, 0.2, count, size) * draw.chosen("width", math.sqrt(size))

    def mean(x):
        squares = ((x[:, None, :size] - centres) / widths).square().sum(-1)
        return 1 - (depths * (-squares / 2).exp()).amax(-1)

    return mean


def _with_trouble(draw, mean):
    """Now and then a choice that moves the optimum, or a region beside it where runs fail."""
    size = draw.dimension
    if draw.chosen("choice", draw.chance(0.15)):
        costs = torch.tensor([0.3, 0.0, 0.15, 0.6], dtype=torch.float64)
        moves = 0.05 * draw.normal(4, size) * (costs > 0).unsqueeze(1)

        def with_choice(x):
            choice = x[:, size].long()
            return mean(x[:, :size] + moves[choice]) + costs[choice]

        return with_choice, [(ko.Categorical(range(4)), 0)]
    if draw.chosen("failures", draw.chance(0.15)):
        away = draw.best - draw.start
        edge = draw.uniform(0.02, 0.3) * away @ away
        return lambda x: mean(x).where((x - draw.best) @ away < edge, math.nan), []
    return mean, []


def _noisy(draw, mean, **options):
    noise = draw.noise("value")

    def simulate(x, seed):
        value = mean(x)
        return value + noise(value, x, seed)

    return draw.case(mean, simulate, draw.noisy_budget(), **options)


def bowls(draw):
    """One minimum in 2 to 40 variables, under noise."""
    draw.variables(2, 40)
    mean, more = _with_trouble(draw, bowl(draw))
    return _noisy(draw, mean, more=more)


def walls(draw):
    """Bowls whose minimum lies on some bounds, or near bounds at which the value explodes."""
    draw.variables(2, 30, whole=0)
    near, explodes = draw.uniform(0, 1, draw.dimension) < 0.5, draw.chance(0.5)
    near[0] = True
    draw.best = draw.best.where(~near, draw.uniform(0.02, 0.1, draw.dimension) * explodes)
    inner, weights = bowl(draw, CONVEX, 30), draw.uniform(0.3, 3, draw.dimension)[near]

    def rise(x):
        ratio = (x + 1e-3)[:, near] / (draw.best + 1e-3)[near]
        return (ratio + 1 / ratio - 2 if explodes else ratio - 1) @ weights

    unit = rise(draw.start[None])
    return _noisy(draw, lambda x: (inner(x) + rise(x) / unit) / 2)


def wells(draw):
    """Several minima in 1 to 6 variables, under noise."""
    draw.variables(1, 6, whole=0.15)
    return _noisy(draw, _wells(draw), has_x0=draw.chance(0.3))


def ridges(draw):
    """The smoothed highest of 3d planes in 2 to 40 variables, under noise."""
    draw.variables(2, 40)
    slopes = draw.normal(3 * draw.dimension, draw.dimension) * draw.between(1, 4)
    slopes = (slopes - slopes.mean(0)) / math.sqrt(draw.dimension)

    def shape(z):
        return (z @ slopes.T).logsumexp(-1) - math.log(len(slopes))

    return _noisy(draw, _placed(draw, shape, draw.metric(30)))


def stairs(draw):
    """Steps with a slope on each, in 3 to 12 variables. The objective ignores its seed."""
    draw.variables(3, 12, whole=0)
    steps, tilt = draw.uniform(2, 5, draw.dimension), draw.uniform(-0.6, 0.6)

    def shape(z):
        climbed = z.abs() * steps
        return (climbed.floor() + tilt * climbed.frac() - tilt.clamp_max(0)).sum(-1)

    mean = _placed(draw, shape, torch.eye(draw.dimension, dtype=torch.float64))
    return draw.case(mean, lambda x, seed: mean(x), draw.noisy_budget())


def exact(draw):
    """One minimum or several in 2 to 8 variables, some with ripples or plateaus."""
    draw.variables(2, 8, whole=0.15)
    kind = draw.chosen("kind", draw.one_of(["bowl", "bowl", "wells", "wells", "ripples", "flat"]))
    smooth = _wells(draw) if kind == "wells" else bowl(draw, most_conditioning=1e4)
    waves = draw.uniform(15, 30, draw.dimension)

    def mean(x):
        if kind == "ripples":
            return smooth(x) + 0.1 * (1 - ((x - draw.best) * waves).cos()).mean(-1)
        return smooth(x).clamp_max(0.3 * draw.dimension) if kind == "flat" else smooth(x)

    troubled, more = _with_trouble(draw, mean)
    return draw.case(troubled, None, draw.exact_budget(), has_x0=draw.chance(0.3), more=more)


def long_exact(draw):
    """One minimum in 10 to 50 variables, with 400 to 1,000 evaluations."""
    draw.variables(10, 50, whole=0.15)
    return draw.case(bowl(draw), None, round(draw.between(400, 1000)))


def rugged(draw):
    """Exact, in 20 variables: ill-conditioned, and plain, warped, stepped, rippled or in wells."""
    draw.variables(20, 20, whole=0)
    kind = draw.chosen(
        "kind", draw.one_of(["plain", "warped", "warped", "steps", "ripples", "wells"])
    )
    inner = SHAPES[draw.chosen("shape", draw.one_of([*SHAPES, "quadratic"]))]
    fineness, phases = draw.between(2, 6), draw.uniform(0, 6, draw.dimension)

    def shape(z):
        if kind == "warped":  # no scale is so small that it looks quadratic
            z = z * (1 + 0.07 * (6 * z.abs().clamp_min(1e-300).log() + phases).sin())
        if kind == "steps":
            z = (z * fineness).round() / fineness
        return inner(z) + (kind == "ripples") * 0.3 * (1 - (3 * fineness * z).cos()).sum(-1)

    metric = draw.metric(1e5 if kind in ("plain", "warped") else 100)
    mean = _wells(draw) if kind == "wells" else _placed(draw, shape, metric)
    return draw.case(mean, None, 20 * draw.dimension)


def levels(draw):
    """A cheap level in other units with a smooth bias. One in four tells nothing of the truth."""
    draw.variables(1, 6, whole=0)
    size, noisy = draw.dimension, draw.chosen("noisy", draw.chance(0.5))
    truth = _wells(draw) if draw.chance(0.4) else bowl(draw, most_conditioning=30)
    useless = draw.chosen("useless", draw.chance(0.25))
    other_units = draw.chosen("other_units", draw.chance(0.3))
    scale, offset = (draw.between(0.02, 50), 20 * draw.normal()) if other_units else (1, 0)
    bias, noise = draw.between(0.05, 1) * draw.normal(size) / math.sqrt(size), draw.noise("value")
    fidelity = ko.Fidelity([0, 1], costs=[1, draw.between(4, 40)])

    def simulate(x, seed=None):
        others, cheap = x[:, :size], x[:, size] == 0
        value = truth((others + 0.4 * cheap.unsqueeze(1) * useless) % (1 + 1e-9))
        if seed is not None:
            value = value + noise(value, x, seed)
        return (scale * (value + others @ bias) + offset).where(cheap, value)

    budget = round(draw.between(*(8, 20) if noisy else (3, 7)) * (size + 2))
    options = {"has_x0": draw.chance(0.3), "more": [(fidelity, 1)]}
    return draw.case(simulate, simulate if noisy else None, budget, **options)
