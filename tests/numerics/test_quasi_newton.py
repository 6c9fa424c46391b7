import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from torch.testing import assert_close

from krigopt_gpu.numerics.quasi_newton import descend
from krigopt_gpu.numerics.streams import Streams

STARTS = Streams.for_runs(0, range(5)).uniform(4) * 1.5 - 0.5


def rosenbrock(points):
    valley, offset = points[..., 1:] - points[..., :-1] ** 2, 1 - points[..., :-1]
    pad = torch.nn.functional.pad
    gradient = pad(-400 * points[..., :-1] * valley - 2 * offset, (0, 1)) + pad(
        200 * valley, (1, 0)
    )
    return (100 * valley**2 + offset**2).sum(-1), gradient


def quadratic(seed):
    streams = Streams.for_runs(seed)
    root, target = streams.at("root").normal(8, 5)[0], 3 * streams.at("target").normal(8)[0]

    def objective(points):
        residual = points @ root.T - target
        return 0.5 * residual.square().sum(-1), residual @ root

    return objective, root, target


@pytest.mark.parametrize("high", [2.0, 0.6])
def test_it_finds_scipys_minimum_of_rosenbrocks_function(high):
    found = descend(rosenbrock, STARTS, -0.5, high, steps=500, tolerance=1e-14)
    for start, point in zip(STARTS.numpy(), found.point, strict=True):
        expected = optimize.minimize(
            optimize.rosen, start, jac=optimize.rosen_der, bounds=[(-0.5, high)] * 4, tol=1e-14
        )
        np.testing.assert_allclose(point, expected.x, atol=1e-4)


@given(st.integers(0, 10**6))
def test_it_solves_bounded_least_squares(seed):
    objective, root, target = quadratic(seed)
    found = descend(objective, torch.zeros(5).double(), -1, 1, steps=300, tolerance=1e-13)
    expected = optimize.lsq_linear(root.numpy(), target.numpy(), (-1, 1), method="bvls")
    assert found.value.item() == pytest.approx(expected.cost, abs=1e-6)


@pytest.mark.parametrize("renewed", [False, True])
def test_the_true_curvature_takes_one_step(renewed):
    (objective, root, target), calls = quadratic(1), []
    inverse = torch.linalg.inv(root.T @ root)
    found = descend(
        lambda points: calls.append(points) or objective(points),
        torch.zeros(5).double(),
        -99,
        99,
        steps=20,
        tolerance=1e-12,
        longest_step=99,
        inverse_hessian=inverse / (1 + renewed),
        renew=(lambda: inverse) if renewed else None,
    )
    assert len(calls) == 2 + renewed
    assert_close(found.point, torch.linalg.lstsq(root, target[:, None]).solution[:, 0])


def test_a_problem_takes_the_same_path_beside_one_that_fails():
    def objective(points):
        value, gradient = rosenbrock(points)
        return value.masked_fill(torch.arange(5) == 1, math.nan), gradient

    together = descend(objective, STARTS, -2, 2, steps=15, tolerance=1e-9)
    alone = descend(rosenbrock, STARTS[3], -2, 2, steps=15, tolerance=1e-9)
    assert_close(together.point[3], alone.point)
    assert together.point[1].equal(STARTS[1])


def test_it_steps_back_from_where_there_is_no_value_and_keeps_pinned_coordinates():
    def objective(points):
        return (points - 0.1 * points.log()).sum(-1), 1 - 0.1 / points

    low, high = torch.tensor([-5, 0.75]), torch.tensor([5, 0.75])
    found = descend(objective, torch.full((2,), 0.5).double(), low, high, steps=60, tolerance=1e-14)
    assert found.point.tolist() == [pytest.approx(0.1), 0.75]


def test_another_device_gives_the_same(device):
    here, there = (
        descend(rosenbrock, each, -2, 2, steps=8, tolerance=0)
        for each in (STARTS, STARTS.to(device))
    )
    assert_close(there.point.cpu(), here.point)
