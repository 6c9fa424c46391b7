import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import krigopt_gpu as ko

BOX = [(0, 1)] * 40
SIGNS = [1] * 20 + [-1] * 20
either_way = pytest.mark.parametrize("directions", [SIGNS, None], ids=["directed", "undirected"])


def exact(x):
    return 4 * x[3] + 3 * x[19] - 3 * x[20]


def shared(x, seed):
    return exact(x) + np.random.default_rng(seed).normal(0, 20)


def with_noise(fun, deviation, seed=0):
    random = np.random.default_rng(seed)
    return lambda x: fun(x) + random.normal(0, deviation)


@pytest.mark.parametrize("known", [True, False])
def test_it_finds_five_of_a_hundred_under_noise(known):
    right = 0
    for seed in range(10):
        random, slopes = np.random.default_rng(seed), np.zeros(100)
        active, signs = np.sort(random.choice(100, 5, replace=False)), random.choice([-1, 1], 100)
        slopes[active] = signs[active] * random.uniform(5, 10, 5)
        options = {"budget": 150, "directions": signs if known else None, "seed": seed}
        found = ko.screen_factors(with_noise(slopes.dot, 1, seed), [(0, 1)] * 100, **options)
        right += found.important == active.tolist()
    assert right >= 9


def test_bifurcation_measures_exact_effects_in_few_evaluations():
    found = ko.screen_factors(exact, BOX, budget=60, directions=SIGNS, noisy=False)
    assert (found.important, found.undecided) == ([3, 19, 20], [])
    assert found.table["effect"][found.important].tolist() == pytest.approx([4, 3, 3])
    assert found.nfev < 25


def test_bifurcation_finds_both_partners_of_an_interaction():
    found = ko.screen_factors(lambda x: x[2] * x[33], BOX, budget=60, directions=1, seed=0)
    assert (found.important, found.undecided) == ([2, 33], [])


@pytest.mark.parametrize("directions", [1, None])
@pytest.mark.parametrize("join", [math.prod, min, max])
def test_no_factor_of_a_product_or_a_bottleneck_is_cleared(join, directions):
    active = [2, 17, 25, 33]
    for seed in range(3):
        options = {"budget": 100, "directions": directions, "noisy": False, "seed": seed}
        found = ko.screen_factors(lambda x: join(x[active]), BOX, **options)
        assert set(active) <= {*found.important, *found.undecided}
        assert directions is None or (found.important, found.undecided) == (active, [])


def test_without_directions_it_sees_bowls_products_and_effects_that_cancel():
    def awkward(x):
        return 12 * (x[5] - 0.5) ** 2 + 4 * x[10] * x[30] + 3 * x[21] - 3 * x[22]

    found = ko.screen_factors(awkward, BOX, budget=100, seed=0)
    assert (found.important, found.undecided) == ([5, 10, 21, 22, 30], [])


@either_way
def test_shared_seeds_cancel_noise_that_would_hide_everything(directions):
    options = {"budget": 80, "directions": directions, "seed": 0}
    found = ko.screen_factors(shared, BOX, **options)
    assert (found.important, found.undecided) == ([3, 19, 20], [])
    apart = ko.screen_factors(shared, BOX, common_random_numbers=False, **options)
    assert apart.history["seed"].is_unique
    assert (apart.important, len(apart.undecided)) == ([], 40)
    assert "Undecided" in apart.message


@either_way
@pytest.mark.parametrize("budget", [8, 9, 14, 25])
def test_a_short_budget_is_kept_and_dismisses_no_active_factor(directions, budget):
    calls = []
    fun = with_noise(lambda x: calls.append(x) or exact(x), 0.05)
    found = ko.screen_factors(fun, BOX, budget=budget, directions=directions, seed=0)
    assert len(calls) == found.nfev <= budget
    assert found.history.iloc[:, :40].to_numpy().tolist() == np.array(calls).tolist()
    assert {3, 19, 20} <= {*found.important, *found.undecided}


def test_the_threshold_says_what_matters():
    def fun(x):
        return 100 * x[0] + x[9]

    assert ko.screen_factors(fun, BOX, budget=60, directions=1).important == [0]
    assert ko.screen_factors(fun, BOX, budget=60, directions=1, threshold=1).important == [0, 9]


def test_a_wrong_direction_is_reported_and_hides_nothing():
    found = ko.screen_factors(lambda x: exact(x) - 5 * x[39], BOX, budget=45, directions=1, seed=0)
    assert "against the direction given for 20, 39," in found.message
    assert {3, 19, 20, 39} <= {*found.important, *found.undecided}


def test_named_variables_of_every_kind_and_a_chosen_output():
    space = {
        "rule": ko.Categorical(["p", "q", "r"]),
        "pinned": (1, 1),
        "n": ko.Integer(0, 1),
        "idle": (0, 1),
        "rate": ko.Real(1e-3, 1, log=True),
    }

    def simulate(x):
        return {
            "cost": x["idle"],
            "wait": 3 * (x["rule"] == "q") + 2 * x["n"] + math.log(x["rate"]),
        }

    found = ko.screen_factors(simulate, space, budget=60, objective="wait", seed=0)
    assert (found.important, found.undecided) == (["rule", "n", "rate"], [])
    assert found.table.index.tolist() == list(space)
    study = ko.Study(space, objective="wait", method="random", noisy=False)
    study.add(found.history)
    assert study.result().fun == found.history["wait"].min()
    again = pickle.loads(pickle.dumps(found))
    assert repr(again) == repr(found)
    pd.testing.assert_frame_equal(again.table, found.table)


@either_way
def test_failures_leave_what_they_hide_undecided(directions):
    def fragile(x):
        if x[30] < 0.1:
            raise OSError("diverged")
        return exact(x)

    found = ko.screen_factors(
        fragile, BOX, budget=120, directions=directions, catch=OSError, seed=0
    )
    assert found.important == [3, 19, 20]
    assert f"{(found.history['status'] == 'failed').sum()} of the {found.nfev}" in found.message
    assert directions is None or 30 in found.undecided


@either_way
@pytest.mark.parametrize("value", [None, 0.0, 7.0])
def test_results_that_say_nothing_decide_nothing(directions, value):
    found = ko.screen_factors(lambda x: value, BOX, budget=30, directions=directions, seed=0)
    assert len(found.undecided) == 40
    assert ("Failures hide" if value is None else "No move changed the result") in found.message
    assert "More budget" not in found.message


@pytest.mark.parametrize("trouble", [ZeroDivisionError, KeyboardInterrupt, "text"])
def test_no_evaluation_is_lost_when_it_is_stopped(trouble):
    values = iter(range(5))

    def fun(x):
        if (value := next(values, trouble)) in (ZeroDivisionError, KeyboardInterrupt):
            raise value
        return value

    if trouble is KeyboardInterrupt:
        found = ko.screen_factors(fun, BOX, budget=30)
    else:
        with pytest.raises(ko.EvaluationError) as raised:
            ko.screen_factors(fun, BOX, budget=30)
        found = raised.value.result
    assert found.history["value"].tolist() == [0, 1, 2, 3, 4]
    assert "stopped" in found.message


def test_workers_change_nothing():
    with ThreadPoolExecutor(3) as executor:
        together = ko.screen_factors(shared, BOX, budget=60, seed=0, executor=executor)
    alone = ko.screen_factors(shared, BOX, budget=60, seed=0)
    pd.testing.assert_frame_equal(together.table, alone.table)


def test_a_program_is_screened():
    command = ko.Command([sys.executable, "-S", "-c", "print({a} + 0 * {b})"])
    space = {"a": (0, 1), "b": (0, 1)}
    assert ko.screen_factors(command, space, budget=8, directions=1, noisy=False).important == ["a"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"budget": 7}, "budget must be a whole number from 8 to 5,000"),
        ({"directions": [1]}, "each of the 2 variables, not 1"),
        ({"directions": {"a": 1}}, "1 or -1 for 'b', not None"),
        ({"directions": [1, 0]}, "1 or -1 for 'b', not 0"),
        ({"directions": {"aa": 1}}, "Did you mean 'a'"),
        ({"directions": 1, "space": [ko.Categorical([1, 2, 3])]}, "3 choices have no order"),
        ({"threshold": 0}, "threshold must be"),
        ({"noisy": "yes"}, "noisy must be"),
        ({"space": [(1, 1)]}, "every variable is pinned"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(options, words):
    usual = {"space": {"a": (0, 1), "b": (0, 1)}, "budget": 20}
    with pytest.raises((TypeError, ValueError), match=words):
        ko.screen_factors(pytest.fail, **usual | options)
