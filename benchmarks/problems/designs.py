"""Exact designs with limits. `CASES` has how to make each, its budget, and the points a round."""

import math

import torch
from botorch.test_functions import synthetic

import krigopt_gpu as ko
from krigopt_gpu.problems.from_botorch import from_botorch


def ackley():
    """Ackley's function in a half of a ball."""

    def outputs(x):
        funnel, ripples = x.square().mean(1).sqrt() / -5, (2 * math.pi * x).cos().mean(1)
        value = 20 + math.e - 20 * funnel.exp() - ripples.exp()
        return {"value": value, "sum": x.sum(1), "length": x.norm(dim=1)}

    limits = {"sum": (None, 0), "length": (None, 5)}
    return ko.Problem(outputs, [(-5, 10)] * 10, limits=limits, noisy=False, vectorized=True)


def bump():
    """Keane's bump, whose product spans thirty powers of ten."""

    def outputs(x):
        squares, weights = x.cos().square(), torch.arange(1, 31).to(x)
        height = (squares.square().sum(1) - 2 * squares.prod(1)).abs()
        value = -height / (x.square() @ weights).sqrt().clamp_min(1e-15)
        return {"value": value, "product": x.prod(1), "sum": x.sum(1)}

    limits = {"product": (0.75, None), "sum": (None, 225)}
    return ko.Problem(outputs, [(0, 10)] * 30, limits=limits, noisy=False, vectorized=True)


CASES = {
    "spring": (lambda: from_botorch(synthetic.TensionCompressionString()), 100, 1),
    "speed reducer": (lambda: from_botorch(synthetic.SpeedReducer()), 100, 1),
    "welded beam": (lambda: from_botorch(synthetic.WeldedBeamSO()), 100, 1),
    "Ackley": (ackley, 200, 1),
    "Keane's bump": (bump, 600, 50),
}
