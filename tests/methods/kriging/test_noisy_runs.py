"""The Kriging methods under noise, as users meet them."""

import numpy as np
import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.methods import EGO, SelectionSchedule
from krigopt_gpu.numerics.streams import Streams
from tests.methods.driving import answers, bowl, finish

SQUARE = [(0, 1), (0, 1)]


def dip(x):
    return 10 * ((x[0] - 0.4) ** 2 + (x[1] - 0.45) ** 2)


def draw(seed):
    return np.random.default_rng(seed).normal()


def test_no_site_is_taken_as_exact():
    # A lone lucky draw and two tied ones, beside sites whose replications show the noise.
    random = np.random.default_rng(0)
    places = np.repeat(np.linspace(0, 1, 9), [10, 2, 10, 1, 10, 10, 2, 10, 10])
    rows = [(x, 8 * (x - 0.3) ** 2 + 0.8 * random.normal()) for x in places]
    rows += [(0.7, -0.6), (0.65, -0.5), (0.65, -0.5)]
    result = ko.Study([(0, 1)], data=np.array(rows), noisy=True, seed=0).result()
    assert result.x[0] == pytest.approx(0.3, abs=0.2)
    assert result.interval[1] - result.interval[0] > 0.2


@pytest.mark.parametrize(("method", "share"), [("auto", 0.85), ("sko", 0.6)])
def test_a_mediocre_region_with_ten_times_the_noise_does_not_win(method, share):
    def mean(x):
        return (20 * (x[:, 0] - 0.2) ** 2).clamp_max(1)

    def lucky(x, seed):
        return mean(x) + (0.2 + 1.8 * (x[:, 0] > 0.5)) * Streams(seed).normal()

    problem = ko.Problem(lucky, [(0, 1)], vectorized=True, true_value=mean, optimum=0)
    gaps = ko.compare(problem, method, runs=60, budget=120, checkpoints=1).runs["gap"]
    assert (gaps < 0.3).mean() >= share


def lognormal(x, random):
    """Its median, exp(μ), is lowest at x = 0.7, and its mean, exp(μ + σ²/2), at 0.35."""
    return random.lognormal(4 * (x - 0.7) ** 2, np.sqrt(5.6 * x))


def test_skewed_data_give_the_best_mean_not_the_best_median():
    x, found = np.repeat(np.linspace(0, 1, 11), 300), []
    for seed in range(5):
        rows = np.column_stack([x, lognormal(x, np.random.default_rng(seed))])
        found.append(ko.Study([(0, 1)], data=rows, noisy=True, seed=0).result().x[0])
    assert np.median(found) == pytest.approx(0.35, abs=0.1)


def test_under_skewed_noise_most_runs_end_nearer_the_best_mean_than_the_best_median():
    random = np.random.default_rng(0)

    def simulate(x):
        return torch.tensor(lognormal(x[..., 0].numpy(), random))

    batch = finish("auto", simulate, [(0, 1)], 200, noisy=True, runs=range(11))
    assert answers(batch).median() < (0.35 + 0.7) / 2


def test_the_value_of_the_answer_is_no_lucky_draw():
    result = ko.minimize(lambda x, seed: dip(x) + draw(seed), SQUARE, budget=70, seed=0)
    fresh = result.history.tail(10)
    assert (fresh[["x0", "x1"]] == result.x).all(axis=None)
    assert result.fun == pytest.approx(fresh["value"].mean())
    assert result.history["value"].min() < result.interval[0]
    assert dip(result.x) < 0.5


@pytest.mark.parametrize("noisy", [None, True])
def test_an_exact_objective_loses_little_by_being_taken_as_noisy(noisy):
    study = ko.Study(SQUARE, noisy=noisy, budget=30, seed=0)
    while trials := study.ask(1):
        study.tell(trials[0], dip(trials[0].x))
    result = study.result()
    assert result.fun == pytest.approx(dip(result.x))
    assert result.fun < 0.01
    if noisy is None:
        assert not result.noisy
        assert result.fun == result.history["value"].min()


def test_a_fixed_number_of_replications():
    batch = finish(EGO(replications=4), bowl, [(-2, 3)] * 2, 50, noise=0.3)
    assert (batch.history.visits[0, :40] % 4 == 0).all()


@pytest.mark.parametrize(
    "selection", ["ocba", ko.selection.OCBA(0.1), SelectionSchedule("kn", every=4, keep=1)]
)
def test_selection_replicates_the_best_sites(selection):
    def run(selection):
        method = EGO(replications=1, selection=selection)
        return ko.minimize(
            lambda x, seed: dip(x) + 0.5 * draw(seed), SQUARE, budget=60, method=method, seed=0
        )

    result = run(selection)
    visits = result.history[:50].groupby(["x0", "x1"]).size()
    again = np.array([dip(x) for x in visits.index[visits > 1]])
    assert (visits - 1).sum() >= 10
    assert np.median(again) < 0.7
    assert result.nfev == 60
    assert dip(result.x) < 0.3


def test_selection_spends_nothing_on_an_exact_objective():
    method = EGO(selection=SelectionSchedule(every=2))
    assert (finish(method, bowl, [(-2, 3)] * 2, 14).history.visits == 1).all()


def test_common_random_numbers_take_out_shared_noise():
    def shared(x, seed):
        return dip(x) + 5 * draw(seed) + 0.02 * draw([seed, int(1e12 * x.sum())])

    result = ko.minimize(shared, SQUARE, budget=60, common_random_numbers=True, seed=0)
    apart = ko.minimize(shared, SQUARE, budget=60, seed=0)
    assert dip(result.x) < min(0.1, dip(apart.x))
