"""One family for every kind of goal, under normal, skewed, count and pass/fail noise."""

import torch
from scipy import special

import krigopt_gpu as ko
from benchmarks.problems.families.functions import SMOOTH, bowl
from benchmarks.problems.families.several_outputs import limited
from benchmarks.testbed.sampling import lognormal

KINDS = ("normal", "skewed", "count", "pass/fail")


def _output(draw, name, kind):
    """Two functions: from heights to rising means, and from means, points and seeds to results."""
    floor, size, luck = draw.between(0.1, 1), draw.between(0.05, 0.4), draw.luck(name)
    level, events, rate = 3 * draw.normal(), draw.between(2, 50), draw.between(0.1, 1)

    def mean(height):
        if kind == "normal":
            return level + height
        positive = (floor + height).where(height > 0, floor * (height / floor).exp())
        if kind == "pass/fail":
            return -(-rate * positive).expm1()
        return positive.clamp_max(1e3) * (events if kind == "count" else 1)

    def replicate(mean, x, seed):
        z = luck(x, seed)
        if kind in ("normal", "skewed"):
            return mean + size * z if kind == "normal" else mean * lognormal(z, 0.3 + size)
        chance = torch.special.ndtr(z)
        if kind == "count":
            return x.new_tensor(special.pdtrik(chance.numpy(), mean.numpy())).nan_to_num().ceil()
        return (chance < mean).double()

    return mean, replicate


def laws(draw):
    """2 to 20 variables. The `goal` is "plain", has a binding "limit", or is a "front" with one.

    The output "other" rises with the objective, under a noise of its own. With `levels` there is a
    cheap level whose optimum lies a little aside.
    """
    draw.variables(2, 20, whole=0.2)
    goal, size = draw.chosen("goal", "plain"), draw.dimension
    kind, other_kind = draw.chosen("kind", draw.one_of(KINDS)), draw.one_of(KINDS)
    if goal == "plain":
        heights = {"value": bowl(draw, SMOOTH, 30)}
    else:
        loads, cost, *_ = limited(draw, 1)
        steepness = draw.between(0.02 if goal == "front" else 0.3, 1)
        heights = {"value": cost, "service": lambda x: steepness * loads(x)[:, 0]}
    heights["other"] = heights["value"]
    if goal == "front":
        heights["other"] = lambda x: (x - draw.start).square().mean(-1) * 20
    kinds = {"value": kind if goal == "plain" else other_kind, "service": kind, "other": other_kind}
    outputs = {name: _output(draw, name, kinds[name]) for name in heights}
    levels, aside = draw.chosen("levels", False), 0.05 * draw.normal(size)

    def mean(x):
        x = x[:, :size] + aside * (x[:, size:] == 0) if levels else x
        return {name: outputs[name][0](height(x)) for name, height in heights.items()}

    def simulate(x, seed):
        return {name: outputs[name][1](each, x, seed) for name, each in mean(x).items()}

    zero = torch.zeros(1, dtype=torch.float64)
    options = {"optimum": float(outputs["value"][0](zero)), "has_x0": True}
    if goal != "plain":
        options["limits"] = {"service": (None, float(outputs["service"][0](zero)))}
    if goal == "front":
        options |= {"objective": ["value", "other"], "optimum": None}
    if levels:
        options["more"] = [(ko.Fidelity([0, 1], costs=[1, draw.between(3, 8)]), 1)]
    budget = round(draw.between(10, 30) * (size + 3) / (3 if levels else 1))
    first_gap = (outputs["value"][0](zero + 1) - outputs["value"][0](zero)).item()
    return draw.case(mean, simulate, min(max(budget, 30), 400), first_gap, **options)
