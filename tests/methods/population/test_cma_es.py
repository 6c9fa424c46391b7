import math

import numpy as np
import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.methods.population.adaptation import LearningRates
from tests.methods.driving import answers, bowl, finish

CMAES = ko.methods.CMAES


def gaps(fun, space, budget, method="cma-es", runs=10, optimum=0, **options):
    problem = ko.Problem(fun, space, optimum=optimum, noisy=False, vectorized=True, **options)
    return ko.compare(problem, method, budget=budget, runs=runs).runs["gap"]


def valley(dimension, condition, at=1.0):
    turn = torch.from_numpy(np.linalg.qr(np.random.default_rng(0).normal(size=(dimension,) * 2))[0])
    scales = condition ** torch.linspace(0, 1, dimension)
    return lambda x: (scales * ((x - at) @ turn).square()).sum(-1)


def test_the_rates_are_those_of_the_cma_package():
    cma = pytest.importorskip("cma")
    theirs = cma.CMAEvolutionStrategy(
        [0] * 10, 1, {"popsize": 10, "verbose": -9, "seed": math.nan}
    ).sp
    ours = LearningRates.of(torch.tensor([[10.0], [14.0]]).double(), 10)
    assert ours.weights[0, :5].tolist() == pytest.approx(theirs.weights[:5])
    assert ours.weights[0, 5:].tolist() == pytest.approx([*theirs.weights[5:], 0, 0, 0, 0], rel=0.1)
    assert [ours.parents[0], ours.rank_one[0]] == pytest.approx([theirs.weights.mueff, theirs.c1])


def test_it_learns_a_narrow_turned_valley():
    assert gaps(valley(6, 1e6), [(-5, 5)] * 6, 2500).median() < 1e-8


def test_no_run_is_caught_behind_a_fold_near_a_corner():
    assert gaps(valley(6, 1e4, at=4.2), [(-5, 5)] * 6, 6000, CMAES(restarts=0), 60).max() < 1e-8


def test_an_optimum_on_the_bounds_or_on_a_curved_constraint_is_reached():
    assert gaps(lambda x: x.sum(-1), [(0, 1)] * 4, 1000).max() < 1e-9
    ball = {"constraints": [lambda x: (x**2).sum() - 4], "optimum": -4, "runs": 3}
    assert gaps(lambda x: x.sum(-1), [(-5, 5)] * 4, 600, **ball).max() < 1e-5


def test_restarts_with_more_children_find_the_lowest_of_many_minima():
    def rastrigin(x):
        return (x**2 + 10 - 10 * (2 * math.pi * x).cos()).sum(-1)

    once, again = (gaps(rastrigin, [(-4, 6)] * 2, 4000, CMAES(restarts=n), 20) for n in (0, None))
    assert (once < 1e-6).sum() <= 6
    assert (again < 1e-6).sum() >= 15


def test_whole_numbers_do_not_get_stuck_at_a_wrong_level():
    scales = 1e4 ** torch.linspace(0, 1, 6)
    space = [ko.Integer(-10, 10)] * 3 + [(-10, 10)] * 3
    found = gaps(lambda x: (scales * (x - 3) ** 2).sum(-1), space, 2500, CMAES(restarts=0), 20)
    assert found.max() < 1e-6


def test_under_noise_its_mean_is_the_answer():
    batch = finish("cma-es", bowl, [(-5, 4)] * 2, 300, noise=1.0, runs=range(12))
    assert bowl(answers(batch)).median() < 0.3


def test_it_starts_at_x0_with_its_size_and_says_when_it_ends():
    method = CMAES(size=9, step=1e-3, restarts=0)
    study = ko.Study([(0, 10)] * 2, method=method, x0=[0.1, 7], noisy=False, seed=0)
    assert np.abs([trial.x - [0.1, 7] for trial in study.ask(10)]).max() < 0.05
    result = ko.minimize(lambda x: 1 + x @ x, [(-1, 2)] * 2, budget=5000, method=method, seed=0)
    assert "no restart left" in result.message
    assert result.nfev < 2000


@pytest.mark.parametrize("options", [{"size": 1}, {"step": 0}, {"restarts": -1}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        CMAES(**options)


@pytest.mark.parametrize("size", [2, 3, 200])
def test_unusual_sizes_converge_too(size):
    assert gaps(bowl, [(-5, 4)] * 2, max(600, 15 * size), CMAES(size), 3).max() < 1e-4
