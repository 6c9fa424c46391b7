"""A step works on all runs at once, so a GPU is asked for the same operations at any batch size."""

import math

import numpy as np
import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.methods import as_method
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from tests.pretend_device import COUNTS, pretending

# The variables, the noise, the limits on a second output, the objectives, and the requests made.
STEPS = {
    "exact": (2, 0.0, [], 1, 1),
    "noisy": (2, 0.1, [], 1, 1),
    "local": (8, 0.1, [], 1, 5),
    "local and limited": (8, 0.1, (-math.inf, 1.5), 1, 5),
    "limited": (2, 0.1, (-math.inf, 0.5), 1, 1),
    "several objectives": (2, 0.0, [], 2, 1),
}


def counts(runs, dimension, noise, limits, objectives, requests):
    """The operations, synchronizations and copies of the requests that follow 16 results."""

    def outputs(points, streams):
        values = torch.stack([(points - at).square().sum(-1) for at in (0.3, 0.8)], -1)
        return (values + noise * streams.normal(*values.shape[1:]))[
            ..., : objectives + bool(limits)
        ]

    with pretending() as device:
        streams = Streams.for_runs(0, range(runs), device)
        batch = Batch(
            Space([(0, 1)] * dimension, device=device),
            as_method("auto"),
            streams,
            budget=200,
            noisy=bool(noise),
            utility=Utility(objectives, as_float64(limits, device).view(-1, 2)),
            common_seeds=bool(noise),
        )
        points = streams.uniform(16, dimension)
        batch.add(points, outputs(points, streams.at("earlier")))
        before = np.array([COUNTS.operations, COUNTS.synchronizations, COUNTS.copies])
        for number in range(requests):
            slots = batch.ask()
            batch.tell(slots, outputs(batch.points(slots), streams.at(number)))
        assert (batch.search.snapshot()["_region"]["rounds"] > 1) == (dimension == 8)
        return np.array([COUNTS.operations, COUNTS.synchronizations, COUNTS.copies]) - before


@pytest.mark.parametrize("step", STEPS)
def test_400_runs_take_the_operations_of_4(step):
    few, many = (counts(runs, *STEPS[step]) for runs in (4, 400))
    # A loop that ends when its slowest run has ended may go round a few times more.
    assert many == pytest.approx(few, rel=0.2, abs=8)


def test_an_exact_step_waits_five_times_and_takes_about_a_thousand_operations():
    seen = []

    def counting(x):
        seen.append((COUNTS.operations, COUNTS.synchronizations))
        return (x - 0.3).square().sum(-1) + (9 * x[:, 0]).sin()

    problem = ko.Problem(counting, [(0, 1)] * 3, noisy=False, vectorized=True)
    with pretending() as device:
        ko.compare(problem, runs=3, budget=50, device=device, progress=False)
    operations, waits = np.diff(seen[-21:], axis=0).T
    assert waits.max() <= 5
    assert operations.mean() < 1050


def test_sixteen_limits_take_the_operations_of_two():
    def operations(count):
        with pretending() as device:
            limits = as_float64([(-math.inf, 0.5)] * count, device)
            streams = Streams.for_runs(0, range(2), device)
            options = {"budget": 200, "noisy": True, "utility": Utility(1, limits)}
            batch = Batch(Space([(0, 1)] * 2, device=device), as_method("ego"), streams, **options)
            points = streams.uniform(16, 2)
            batch.add(points, points @ streams.at("slopes").uniform(2, count + 1))
            before = COUNTS.operations
            batch.ask()
            return COUNTS.operations - before

    assert operations(16) == operations(2)
