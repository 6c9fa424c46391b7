"""Every method without a model honours limits on outputs."""

import numpy as np
import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.methods import METHODS, as_method
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Space

CLASSICAL = [name for name in METHODS if not as_method(name).uses_model]
SQUARE = [(0, 1)] * 2


def outputs(x):
    """The cost is least at (0.1, 0.3), but the wait needs x₀ ≥ 0.6. There it costs 0.25."""
    cost = (x[..., 0] - 0.1) ** 2 + (x[..., 1] - 0.3) ** 2
    return torch.stack([cost, 1.6 - x[..., 0]], -1)


def search(method, budget, noise=0.0, limits=((-np.inf, 1.0),), units=(1, 1), device="cpu"):
    """The finished batch of three runs."""
    space, random = Space(SQUARE, device=device), np.random.default_rng(0)
    table = torch.tensor(limits, dtype=torch.float64).to(device) * units[1]
    streams = Streams.for_runs(0, range(3), space.device)
    batch = Batch(
        space, as_method(method), streams, budget=budget, noisy=noise > 0, utility=Utility(1, table)
    )
    while (slots := batch.ask()) is not None:
        values = outputs(batch.points(slots))
        values[..., 1] += values.new_tensor(random.normal(0, noise, slots.shape))
        batch.tell(slots, values * values.new_tensor(units))
    return batch


@pytest.mark.parametrize("name", CLASSICAL)
def test_it_finds_the_optimum_within_the_limit(name):
    batch = search(name, 300)
    cost, wait = outputs(batch.answer()).T
    assert (wait <= 1).all()
    if name in ("random", "grid"):
        assert (cost < 0.33).all()
    else:
        assert cost.median() < 0.27
        # A search that ignored the limit would spend its evaluations around the lowest cost.
        assert batch.history.points[batch.history.visits > 0][:, 0].median() > 0.5


def test_without_repeats_the_answer_is_a_point_that_was_seen_to_meet_the_limit():
    batch = search("random", 100, noise=0.03)
    first = batch.history.find(batch.answer().unsqueeze(1))
    assert (batch.history.values[..., 1].gather(1, first) <= 1).all()


@pytest.mark.parametrize("name", [name for name in CLASSICAL if name != "random"])
def test_under_noise_its_answer_meets_the_limit(name):
    cost, wait = outputs(search(name, 200, noise=0.03).answer()).T
    assert wait.median() <= 1.01
    assert (wait < 1.06).all()
    assert cost.median() < 0.45


def test_a_limit_that_everything_meets_changes_nothing():
    batch = search("nelder-mead", 100, limits=[(-np.inf, 5.0)])
    torch.testing.assert_close(batch.answer().tolist(), [[0.1, 0.3]] * 3, rtol=0, atol=1e-3)


def test_with_a_limit_that_nothing_meets_it_comes_as_close_as_it_can():
    assert (search("pattern-search", 100, limits=[(0.0, 0.1)]).answer()[:, 0] > 0.99).all()


def test_the_units_of_the_outputs_do_not_matter():
    assert torch.equal(
        search("de", 100).answer(), search("de", 100, units=(2**-30, 2**20)).answer()
    )


def test_the_penalty_stays_on_the_device(device):
    assert search("de", 60, noise=0.03, device=device).answer().device == device


def test_selection_sees_the_penalty():
    method = ko.methods.RSM(selection=ko.selection.ISS(0.05))
    assert outputs(search(method, 300, noise=0.01).answer())[:, 1].median() <= 1.01


def test_a_method_of_your_own_is_told_the_penalty_of_the_mean():
    told = []

    class Twice(ko.methods.Stepwise):
        def steps(self, task):
            points = task.origin().new_tensor([[[0.0], [0.0], [1.0], [1.0]]])
            told.extend((yield ko.methods.Request(points))[0].tolist())
            return "Both ends were tried."

    waits = iter([0.5, 2.5, 0.25, 1.25, 1.0, 1.0])
    ko.minimize(
        lambda x: {"value": x[0], "wait": next(waits)},
        [(0, 1)],
        budget=10,
        method=Twice(),
        noisy=True,
        limits={"wait": (None, 1)},
    )
    assert told[2:] == [1.0, 1.0]  # one wait is too long there, but the mean is not
    assert np.mean(told[:2]) > 10
