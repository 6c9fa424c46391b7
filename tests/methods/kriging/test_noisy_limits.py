"""The default method under limits on noisy outputs."""

import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import krigopt_gpu as ko
from krigopt_gpu.methods.kriging.step import feasibility
from krigopt_gpu.methods.kriging.surrogates.base import FittedModel
from krigopt_gpu.methods.kriging.surrogates.links import LogLink
from krigopt_gpu.numerics.streams import Streams


def solved(draw, mean, limit, space, x0, budget, runs=8):
    """The runs that minimize the sum of x under a limit on an output with that `mean`."""
    problem = ko.Problem(
        lambda x, seed: {"value": x.sum(1), "output": draw(mean(x), Streams(seed))},
        space,
        true_value=lambda x: {"value": x.sum(1), "output": mean(x)},
        limits={"output": limit},
        x0=x0,
        vectorized=True,
    )
    return ko.compare(problem, "auto", runs=runs, budget=budget, checkpoints=1).runs


def test_a_wait_that_explodes():
    def wait(x):  # two queues; the cheapest speeds that meet the limit are 2 and 2
        return (1 / (x - 1).clamp_min(0.005)).sum(1)

    def draw(mean, streams):
        return mean * (0.4 * streams.normal() - 0.08).exp()

    runs = solved(draw, wait, (None, 2), [(0.5, 6)] * 2, [5, 5], 120)
    assert runs["feasible"].sum() >= 7
    assert runs["value"].median() < 4 + 0.08 * 6


def test_a_pass_rate():
    def rate(x):  # 0.9 at x = 3.2
        return (x[:, 0] - 1).sigmoid()

    def draw(mean, streams):
        return (streams.uniform() < mean).double()

    runs = solved(draw, rate, (0.9, None), [(0, 12)], [11], 300, runs=16)
    assert runs["feasible"].sum() >= 14
    assert runs["value"].median() < 4.2


@pytest.mark.parametrize(
    ("values", "limits", "logarithmic"),
    [
        ([0.0, 1.0, 90.0], (-math.inf, 2.0), True),
        ([0.0, 1.0, 90.0], (0.0, 2.0), True),
        ([0.0, 1.0, 0.0], (-math.inf, 0.05), False),  # two values lie on any line
        ([0.2, 0.9, 1.0], (0.95, math.inf), True),
        ([20.0, 90.0, 100.0], (95.0, math.inf), True),
        ([-3.0, 1.0, 90.0], (-math.inf, 2.0), False),
        ([20.0, 90.0, 130.0], (95.0, math.inf), False),
        ([-3.0, 1.0, 9.0], (-1.0, 2.0), False),
    ],
)
def test_the_link_keeps_what_is_inside_the_limits(values, limits, logarithmic):
    values, limits = (torch.tensor(each, dtype=torch.float64) for each in ([values], limits))
    link = LogLink.of(values, limits)
    latent, (low, high) = link._latent((values - link.origin) / link.reach), link.limits[0, 0]
    inside = (limits[0] <= values) & (values <= limits[1])
    assert ((low <= latent) & (latent <= high)).equal(inside)
    slopes = latent.diff() / values.diff()
    assert bool((slopes[0, 0] / slopes[0, 1] - 1).abs() > 0.1) == logarithmic


@pytest.mark.parametrize("kind", ["within_limits", "safely_within", "provably_within"])
def test_the_gradients_of_the_feasibility_terms(kind):
    streams = Streams.for_runs(0)
    X, points = streams.uniform(12, 2), streams.at("new").uniform(5, 2)
    model = ko.Kriging(X, (4 * X).sin().sum(-1), train_Yvar=0.2).fit()
    noise = X.new_full((1, 1), 0.1)
    extra = {"within_limits": [], "safely_within": [0.7, noise], "provably_within": [noise]}[kind]
    term = getattr(feasibility, kind)(
        FittedModel(model, *[None] * 3), X.new_tensor([0, 1.2]), *extra
    )
    steps = 1e-6 * torch.eye(2, dtype=torch.float64)
    slopes = [(term(points + step).values - term(points - step).values) / 2e-6 for step in steps]
    assert_close(term(points).gradients(), torch.stack(slopes, -1), rtol=1e-4, atol=1e-5)


def test_known_errors_weigh_the_results():
    random, x = np.random.default_rng(0), np.linspace(0, 1, 60)
    errors = np.where(np.arange(60) % 3, 5.0, 0.01)
    values = (x - 0.3) ** 2 + errors * random.normal(size=60)
    data = {"x": x, "value": values, "value_sem": errors}
    study = ko.Study({"x": (0, 1)}, data=data, noisy=True, seed=0)
    assert study.result().x["x"] == pytest.approx(0.3, abs=0.03)
