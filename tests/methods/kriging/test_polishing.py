"""The polish of the inner search, against SciPy."""

from types import SimpleNamespace

import pytest
import torch
from scipy import optimize

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.methods.kriging.searches.polishing import polish
from krigopt_gpu.numerics.streams import Streams

STREAMS = Streams.for_runs(0)


def objective_of(height, dimension):
    def rate(points):
        return Rating(height(points), lambda: torch.func.grad(lambda x: height(x).sum())(points))

    centre = torch.full((1, dimension), 0.5, dtype=torch.float64)
    return SimpleNamespace(rate=rate, centre=centre, only_new=True)


def test_two_steps_climb_a_narrow_turned_ridge():
    turn = torch.linalg.qr(STREAMS.normal(6, 6)[0]).Q * torch.logspace(0, 2, 6)

    def height(x):
        return -((x - 0.45) @ turn).square().sum(-1)

    starts = 0.3 + 0.4 * STREAMS.at("starts").uniform(4, 6)
    ends, values = polish(objective_of(height, 6), starts, 2)
    assert (values > 1e-4 * height(starts)).all()
    assert torch.equal(values, height(ends))


@pytest.mark.parametrize("top", [0.6, 1.3])
def test_many_steps_end_where_scipy_does_also_on_a_bound(top):
    def height(x):
        valley = x[..., 1] - 0.6 * x[..., 0] ** 2 - 0.1
        return -1e5 * (20 * valley**2 + (x[..., 0] - top) ** 2)

    def depth(x):
        return -height(x) / 1e5

    expected = optimize.minimize(depth, [0.5, 0.5], bounds=[(0, 1)] * 2, tol=1e-14).x
    ends = polish(objective_of(height, 2), STREAMS.uniform(4, 2), 25)[0]
    assert (ends - torch.tensor(expected)).abs().max() < 1e-3


def test_a_start_stays_where_there_is_no_slope_or_no_number():
    starts = STREAMS.uniform(4, 3)
    for factor in (0.0, torch.nan):
        objective = objective_of(lambda x, factor=factor: factor * x.sum(-1), 3)
        assert torch.equal(polish(objective, starts, 3)[0], starts)
