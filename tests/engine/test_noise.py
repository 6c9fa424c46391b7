"""Noise that the first repeat does not show."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.methods import as_method
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.space import Space

SQUARE = [(0, 1)] * 2


def bowl(x):
    return (x[0] - 0.1) ** 2 + (x[1] - 0.1) ** 2


def noisy_corner(seed, size=0.5):
    """Exact, but for the corner that holds the minimum."""
    random = np.random.default_rng(seed)
    return lambda x: bowl(x) + (max(x) < size) * random.normal(0, 0.01)


def repeats(result):
    return result.history.duplicated(["x0", "x1"]).sum()


@pytest.mark.parametrize("method", ["random", "nelder-mead", "de", "annealing"])
def test_noise_in_a_corner_is_found_in_time_for_a_confirmation(method):
    for seed in range(3):
        options = {"budget": 90, "method": method, "seed": seed, "x0": [0.9, 0.9]}
        result = ko.minimize(noisy_corner(seed), SQUARE, **options)
        assert result.noisy
        assert result.nfev == 90
        assert "fresh replications" in result.message
        assert result.interval[0] < result.interval[1]


def test_noise_is_found_with_workers():
    with ThreadPoolExecutor(3) as pool:
        options = {"budget": 60, "method": "de", "seed": 0, "x0": [0.9, 0.9]}
        result = ko.minimize(noisy_corner(0), SQUARE, executor=pool, workers=3, **options)
    assert result.noisy
    assert result.nfev == 60


def test_an_answer_found_last_is_repeated():
    calls = []

    def lucky_at_last(x):
        calls.append(x)
        return -1.0 if len(calls) == 14 else bowl(x)

    method = ko.methods.PatternSearch()
    result = ko.minimize(lucky_at_last, SQUARE, budget=15, method=method, seed=0)
    assert result.noisy
    assert calls[-1].tolist() == calls[-2].tolist()


def test_a_search_that_ended_on_a_lucky_value_goes_on():
    method = ko.methods.PatternSearch()
    result = ko.minimize(noisy_corner(0), SQUARE, budget=900, method=method, x0=[0.9, 0.9], seed=0)
    assert result.noisy
    assert result.nfev == 900


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_passes_that_tie_with_their_repeats_are_noise(rate):
    for seed in range(8):
        random = np.random.default_rng(seed)
        result = ko.maximize(
            lambda x: random.random() < rate,  # noqa: B023
            SQUARE,
            budget=80,
            method="random",
            seed=seed,
        )
        assert result.noisy


def test_a_cost_that_is_often_lucky_is_noisy():
    def newsvendor(seed):
        random = np.random.default_rng(seed)
        return lambda x: x[0] + 4 * max(0, random.uniform(0, 60) - x[0])

    for seed in range(10):
        assert ko.minimize(newsvendor(seed), [(0, 150)], budget=60, method="de", seed=seed).noisy


def test_noise_in_a_limited_output_counts():
    random = np.random.default_rng(0)
    result = ko.minimize(
        lambda x: {"value": x[0], "wait": 1 - x[0] + random.normal(0, 0.05)},
        SQUARE,
        budget=20,
        method="random",
        limits={"wait": (None, 0.5)},
        seed=0,
    )
    assert result.noisy


@pytest.mark.parametrize(("budget", "paid"), [(9, 1), (10, 2), (20, 3), (50, 4), (300, 4)])
def test_an_exact_objective_pays_a_few_evaluations(budget, paid):
    options = {"budget": budget, "method": "random", "seed": 0}
    result = ko.minimize(bowl, SQUARE, **options)
    assert (result.noisy, result.nfev, repeats(result)) == (False, budget, paid)
    assert repeats(ko.minimize(bowl, SQUARE, noisy=False, **options)) == 0


def test_an_exact_step_pays_at_most_ten():
    result = ko.minimize(lambda x: x[0] > 0.5, SQUARE, budget=200, method="random", seed=0)
    assert not result.noisy
    assert 4 < repeats(result) <= 10


def test_a_study_without_a_budget_repeats_its_best_point():
    study, fun = ko.Study(SQUARE, method="random", x0=[0.9, 0.9], seed=0), noisy_corner(0)
    for _ in range(17):
        trial = study.ask()
        study.tell(trial, fun(trial.x))
    assert study.result().noisy


@pytest.mark.parametrize(("method", "budget"), [("de", 60), ("auto", 20)])
def test_a_resumed_run_makes_the_same_probes(tmp_path, method, budget):
    options = {"budget": budget, "method": method, "seed": 0}
    whole = ko.minimize(bowl, SQUARE, **options)
    for stop in (budget // 3, budget // 3 + 2, budget - 1, budget + 1):
        result = ko.minimize(
            bowl,
            SQUARE,
            storage=tmp_path / "study.db",
            callback=lambda so_far: so_far.nfev >= stop,  # noqa: B023
            **options,
        )
    assert result.history.value.tolist() == whole.history.value.tolist()


def test_every_run_of_a_batch_repeats_its_own_answer(device):
    space, streams = Space(SQUARE, device=device), Streams.for_runs(0, range(4), device)
    batch = Batch(space, as_method("de"), streams, budget=60, noisy="probe")
    while (slots := batch.ask()) is not None:
        batch.tell(slots, (batch.points(slots) - 0.3).square().sum(-1, keepdim=True))
    sites = batch.history.find(batch.answer().unsqueeze(1))
    assert (batch.history.visits.gather(1, sites) > 1).all()
    assert torch.equal(batch.spent.cpu(), torch.full((4,), 60))
