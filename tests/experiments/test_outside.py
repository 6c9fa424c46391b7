"""Other people's optimizers in a comparison."""

import contextlib
import random
from functools import partial

import numpy as np
import pytest
from scipy import optimize

import krigopt_gpu as ko


def simplex(fun, bounds, budget, seed):
    start = np.random.default_rng(seed).uniform(*np.transpose(bounds))
    return optimize.minimize(fun, start, method="Nelder-Mead", bounds=bounds)


def blind(fun, bounds, budget, seed):
    while True:
        with contextlib.suppress(Exception):
            fun([np.random.uniform(*ends) + 0 * random.random() for ends in bounds])  # noqa: NPY002


def test_a_run_is_what_the_optimizer_does_by_itself():
    given, branin = [], ko.problems.get("branin")

    def noted(*arguments):
        given.append(arguments[1:])
        return simplex(*arguments)

    study = ko.compare(branin, [noted, "random"], runs=6, budget=300)
    assert study.paired()["better"].tolist() == ["noted"]
    assert len({seed for *_, seed in given}) == 6
    for (bounds, budget, seed), run in zip(given, study.runs.itertuples(), strict=False):
        assert (bounds, budget) == ([(-5, 10), (0, 15)], 300)
        alone = simplex(branin, bounds, budget, seed)
        assert run.value == pytest.approx(alone.fun, abs=1e-9)
        assert run.nfev == pytest.approx(alone.nfev, abs=5)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_the_budget_ends_an_endless_one_and_the_global_generators_are_put_back(noise):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002

    problem, before = ko.problems.get("branin", noise=noise), states()
    first, again = (ko.compare(problem, blind, runs=3, budget=40).runs for _ in range(2))
    assert first["nfev"].tolist() == [40] * 3
    assert first["gap"].tolist() == again["gap"].tolist()
    assert first["gap"].nunique() == 3
    assert states() == before


def test_it_minimizes_in_the_problems_numbers_whatever_the_space_and_the_goal():
    def profit(x):
        return -((x["n"] - 3) ** 2) - abs(x["rate"] - 0.01) - (x["rule"] != "b")

    def once(fun, bounds, budget, seed, x0):
        assert (bounds, budget) == ([(1, 9), (1e-4, 1), (0, 1), (2, 2)], 9)
        assert x0 == pytest.approx([1, 0.51, 0, 2])
        assert [fun(x0), fun([3.2, 0.01, 7, 2])] == pytest.approx([5.5, 0])

    space = {"n": ko.Integer(1, 9), "rate": ko.Real(1e-4, 1, log=True)}
    space |= {"rule": ko.Categorical(["a", "b"]), "pinned": (2, 2)}
    x0 = {"n": 1, "rate": 0.51, "rule": "a", "pinned": 2}
    problem = ko.Problem(profit, space, maximize=True, noisy=False, x0=x0)
    (run,) = ko.compare(problem, once, runs=1, budget=10).runs.itertuples()
    assert (run.error, run.nfev, run.x["n"], run.x["rule"]) == (None, 2, 3, "b")


@pytest.mark.parametrize("noisy", [True, None])
def test_under_noise_what_it_returns_is_its_answer(noisy):
    def stubborn(fun, bounds, budget, seed, answer):
        for x in np.linspace(0, 1, budget):
            fun([x])
        return [answer]

    noise = np.random.default_rng(0)
    problem = ko.Problem(
        lambda x: x[0] + noise.normal(0, 0.01), [(0, 1)], true_value=sum, optimum=0, noisy=noisy
    )
    study = ko.compare(problem, partial(stubborn, answer=0.7), runs=2, budget=30)
    assert study.runs["gap"].tolist() == pytest.approx([0.7] * 2)
    assert list(study.methods) == ["stubborn"]
    valued = ko.compare(problem, lambda *given: stubborn(*given, 0.7)[0], runs=2, budget=30)
    assert (valued.runs["gap"] < 0.1).all()


def test_cobyqa_which_holds_a_lock_is_stopped_run_after_run():
    def cobyqa(fun, bounds, budget, seed):
        return optimize.minimize(fun, np.mean(bounds, 1), method="COBYQA", bounds=bounds)

    assert ko.compare("branin", cobyqa, runs=3, budget=12).runs["nfev"].tolist() == [12] * 3


def test_faults_are_named():
    with pytest.raises(TypeError, match=r"cannot be called with \(fun, bounds, budget, seed\)"):
        ko.compare("branin", lambda fun: None, budget=5)
    wrong = {"short": lambda fun, *_: fun([1.0]), "broken": lambda *_: 1 / 0}
    errors = ko.compare("branin", wrong, runs=1, budget=5).runs["error"]
    assert "one point of 2 finite numbers" in errors[0]
    assert errors[1].startswith("ZeroDivisionError")
    failing = ko.compare(ko.Problem(lambda x: 1 / 0, [(0, 1)]), blind, runs=1, budget=5)
    assert failing.runs["error"][0].startswith("ZeroDivisionError")
