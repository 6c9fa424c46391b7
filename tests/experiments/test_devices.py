"""Every kind of search runs on a device, within the memory that its chunk was given."""

import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.experiments.pairing import Pairing
from krigopt_gpu.methods import as_method
from krigopt_gpu.numerics.streams import Streams
from tests.peak_memory import PeakMemory
from tests.pretend_device import pretending


def bowls(dimension, noise=0.0, more=(), **goal):
    """The outputs "a" to "d" are each lowest at another corner."""

    def simulate(x, seed):
        corners = torch.eye(4, dimension, dtype=x.dtype, device=x.device)
        values = (x[:, None, :dimension] - corners).square().sum(-1)
        return dict(zip("abcd", (values + noise * Streams(seed).normal(4)).T, strict=True))

    space = [(0, 1)] * dimension + list(more)
    return ko.Problem(
        simulate, space, vectorized=True, noisy=noise > 0, **{"objective": "a"} | goal
    )


WORKS = {
    "a small budget": (bowls(6, 0.1), 20),
    "a region in 40 variables": (bowls(40, limits={"b": (None, 1.5)}), 130),
    "noisy limits": (bowls(4, 0.1, limits=dict.fromkeys("bcd", (None, 1.5))), 20),
    "four objectives": (bowls(4, objective=list("abcd")), 26),
    "levels": (bowls(1, more=[ko.Fidelity([30, 365], costs=[1, 12])]), 5),
}


@pytest.mark.parametrize("name", WORKS)
def test_the_estimate_of_the_memory_holds_and_is_not_far_too_high(name):
    problem, budget = WORKS[name]
    with PeakMemory() as used, pretending() as device:
        study = ko.compare(problem, budget=budget, runs=2, checkpoints=1, device=device)
    assert study.runs["error"].isna().all()
    pairing = Pairing("", "", problem, as_method("auto"), budget, 0, False, 1, 50, device)
    assert 0.01 < used.peak / (2 * pairing.bytes_per_run()) < 1
