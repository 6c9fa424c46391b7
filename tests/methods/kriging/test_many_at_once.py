"""Large batches of points, and several limited outputs in one fit."""

import math
from unittest.mock import patch

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import krigopt_gpu as ko
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.methods import as_method
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.methods.kriging.surrogates.kriging import KrigingSpec
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Space


def rippled(x):
    return ((x - 0.3) ** 2).sum(-1) + 0.05 * np.sin(9 * x[..., 0]) ** 2


def knowing(x, space=((0, 1),) * 4, **options):
    data = np.column_stack([x, rippled(x)])
    return ko.Study(list(space), data=data, noisy=False, seed=0, **options)


@pytest.mark.parametrize("method", ["auto", "ego"])
def test_a_large_batch_is_distinct_and_solves_few_models_of_a_bounded_size(method):
    study = knowing(np.random.default_rng(0).random((30, 4)), method=method)
    with patch.object(Prior, "solve", autospec=True, side_effect=Prior.solve) as solve:
        points = [tuple(trial.x) for count in (1500, 1, 1) for trial in study.ask(count)]
    assert len(set(points)) == 1502
    assert solve.call_count < 60
    assert max(call.args[1].sites.counts.shape[-1] for call in solve.call_args_list) < 500


def test_the_late_points_of_a_batch_are_far_better_than_random_ones():
    random = np.random.default_rng(0)
    points = np.array([trial.x for trial in knowing(random.random((30, 4))).ask(120)])
    assert np.median(rippled(points[60:])) < np.quantile(rippled(random.random((1000, 4))), 0.1)


def test_a_batch_takes_every_point_of_a_finite_space_once():
    known = np.array([[0, 0], [3, 5], [7, 2], [5, 7], [1, 6], [6, 6]])
    points = [tuple(each.x) for each in knowing(known, [ko.Integer(0, 7)] * 2).ask(100)]
    assert len(points) == len({*points, *map(tuple, known)}) - 6 == 58


@pytest.mark.parametrize(("noise", "size"), [(0.0, 20), (0.0, 140), (0.05, 20), (0.05, 140)])
def test_limited_outputs_in_one_fit_get_the_models_that_each_gets_alone(noise, size):
    streams = Streams.for_runs(0, range(2))
    points, where = streams.uniform(size, 2), streams.at("where").uniform(9, 2)
    values = (5 * points @ streams.at("slopes").normal(2, 4)).sin().exp()
    values += noise * streams.at("noise").normal(size, 4)
    limits = torch.tensor([[-math.inf, 2.0], [0.7, math.inf], [0.5, 2.5]], dtype=torch.float64)

    def chances():
        options = {"budget": 999, "noisy": noise > 0, "utility": Utility(1, limits)}
        batch = Batch(Space([(0, 1)] * 2), as_method("auto"), streams, **options)
        batch.add(points, values)
        cube = batch.search._cube
        state = cube.fit().believing(cube._fitters, where[:, :2], torch.ones(2, 2).long())
        rating = state.weighted().rate(where[:, 2:])
        return len(state.limited), rating.values, rating.gradients()

    together = chances()
    with patch.object(KrigingSpec, "together", 1):
        apart = chances()
    assert (together[0], apart[0]) == (1, 3)
    assert_close(together[1:], apart[1:], rtol=0.02, atol=0.02)
