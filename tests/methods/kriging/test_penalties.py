import json
from functools import partial

import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.methods.kriging.choices import as_spec
from krigopt_gpu.numerics.snapshots import restored, to_plain
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Space

STREAMS = Streams.for_runs(0, range(12))
POINTS, PROBES = STREAMS.uniform(14, 3), STREAMS.at("probes").uniform(200, 3)


def quadratic(x):
    return (x - 0.4).square().sum(-1)


def fitter_for(penalty):
    task = Batch(Space([(0, 1)] * 3), ko.methods.EGO(), STREAMS, budget=99, noisy=False).task
    return as_spec(partial(ko.Kriging, kernel="gaussian", penalty=penalty)).start(task)


def predictions(fitter):
    return fitter.fit(Sites.single(POINTS, quadratic(POINTS)), False).model.moments(PROBES).mean


@pytest.mark.parametrize("kind", [ko.SCAD, ko.L1])
def test_a_strength_chosen_by_the_loop_predicts_a_bowl_better(kind):
    plain, penalized = (
        (predictions(fitter_for(each)) - quadratic(PROBES)).square().mean(1).sqrt()
        for each in (None, kind())
    )
    assert (penalized / plain).log().mean().exp() < 0.7


def test_the_path_goes_on_from_a_snapshot():
    original, fresh = fitter_for(ko.SCAD()), fitter_for(ko.SCAD())
    predictions(original)
    restored(fresh, json.loads(json.dumps(to_plain(original))))
    torch.testing.assert_close(predictions(fresh), predictions(original))
