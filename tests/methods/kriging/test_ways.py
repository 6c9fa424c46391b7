"""However a noisy problem is asked for, it gets the same search."""

import numpy as np
import pytest

import krigopt_gpu as ko
from benchmarks.support.ways import WAYS, Question


def bowl(seed, dimension=12, budget=250):
    return Question("bowls", seed, dimension, budget, shape="quadratic")


@pytest.fixture(scope="module")
def plain_gap():
    return np.mean([bowl(seed).problem.gap(bowl(seed).minimize().x) for seed in range(3)])


@pytest.mark.parametrize("way", [*WAYS][1:])
def test_no_way_is_far_behind_the_plain_call(way, plain_gap):
    if way == "in Optuna":
        pytest.importorskip("optuna")
    gaps = [bowl(seed).problem.gap(list(WAYS[way](bowl(seed)))) for seed in range(3)]
    assert np.mean(gaps) < min(3 * plain_gap, 0.15)


def test_a_limit_that_is_plainly_met_changes_neither_the_search_nor_the_confirmation():
    question = bowl(0, dimension=3, budget=100)

    def outputs(x, seed):
        return {"value": question(x, seed), "wait": np.random.default_rng(seed).normal(1, 0.1)}

    plain, limited = question.minimize(), question.minimize(outputs, limits={"wait": (None, 50)})
    assert limited.history["value"].tolist() == pytest.approx(plain.history["value"].tolist())


def told(study, outputs, count):
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, outputs(trial.x, np.random.default_rng(trial.seed).normal()))
    return study.result()


@pytest.mark.parametrize("noisy_output", ["value", "wait"])
def test_a_study_without_a_budget_soon_notices_noise_in_any_output(noisy_output):
    def outputs(x, luck):
        means = {"value": ((x - 0.3) ** 2).sum(), "wait": x.sum()}
        return means | {noisy_output: means[noisy_output] + 0.1 * luck}

    studies = [ko.Study([(0, 1)] * 3, limits={"wait": (None, 2)}, seed=seed) for seed in range(5)]
    assert sum(told(study, outputs, 30).noisy for study in studies) >= 4


def test_a_study_of_exact_results_repeats_nothing():
    result = told(ko.Study([(0, 1)] * 3, seed=0), lambda x, _: ((x - 0.3) ** 2).sum(), 40)
    assert not result.noisy
    assert not result.history.duplicated(["x0", "x1", "x2"]).any()


def test_many_workers_replicate_too():
    question = bowl(0, dimension=2, budget=700)
    study = ko.Study(question.space, noisy=True, seed=0)
    for _ in range(28):
        for trial in study.ask(25):
            study.tell(trial, question(trial.x, trial.seed))
    assert study.result().history.duplicated(["x0", "x1"]).mean() > 0.2
