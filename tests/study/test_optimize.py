import inspect
import itertools
import math
import random
import time
import warnings

import numpy as np
import pytest
import torch
from scipy import stats

import krigopt_gpu as ko

BOX = [(-1, 2), (-1, 2)]


def bowl(x):
    return float(((x - 0.5) ** 2).sum())


def noisy_bowl(x, seed):
    return bowl(x) + 0.1 * random.Random(seed).gauss()


def run(fun=bowl, space=BOX, **options):
    return ko.minimize(fun, space, **{"budget": 30, "method": "random", "seed": 0} | options)


def test_an_exact_run_returns_the_best_value_seen():
    result = run()
    assert (result.nfev, result.noisy, result.success) == (30, False, True)
    assert result.fun == bowl(result.x) == result.history["value"].min()
    assert result.interval == (result.fun, result.fun)
    assert list(result.history) == ["x0", "x1", "value", "status", "seed", "seconds"]


def test_maximize_reports_values_as_the_objective_gave_them():
    result = ko.maximize(lambda x: 5 - bowl(x), BOX, budget=30, method="random", seed=0)
    assert result.fun == result.history["value"].max() == 5 - run().fun


def test_the_default_method_finds_the_minimum():
    assert ko.minimize(bowl, BOX, budget=25, seed=0).fun < 1e-3


def test_a_dict_space_gives_plain_python_values():
    space = {"a": (0, 1), "n": ko.Integer(1, 5), "rule": ko.Categorical(["u", "v"]), "p": (3, 3)}
    seen = []
    result = run(lambda x, seed: seen.append((*x.values(), seed)) or x["a"], space)
    assert {tuple(map(type, row)) for row in seen} == {(float, int, str, float, int)}
    assert {row[3] for row in seen} == {3.0}
    assert len({row[4] for row in seen}) == 30
    assert list(result.x) == list(space)


def test_a_noisy_answer_is_judged_by_fresh_replications():
    result = run(noisy_bowl, budget=100)
    fresh = result.history.tail(10)
    assert (fresh[["x0", "x1"]] == result.x).all(axis=None)
    expected = stats.t.interval(0.95, 9, fresh["value"].mean(), fresh["value"].sem())
    assert result.fun == pytest.approx(fresh["value"].mean())
    assert result.interval == pytest.approx(expected)


@pytest.mark.parametrize("budget", [1, 2, 3, 4, 5, 11, 50])
@pytest.mark.parametrize("noise", [0, 1])
def test_the_budget_is_spent_and_never_exceeded(budget, noise):
    calls, stream = [], random.Random(0)
    result = run(lambda x: calls.append(x) or bowl(x) + noise * stream.random(), budget=budget)
    assert len(calls) == result.nfev == budget
    assert result.success


def test_a_few_repeats_find_out_about_noise():
    assert run().history.duplicated(["x0", "x1"]).sum() == 3
    assert run(noisy=False).history.duplicated(["x0", "x1"]).sum() == 0
    stream = random.Random(0)
    assert run(lambda x: bowl(x) + stream.random()).noisy


def test_common_random_numbers_share_seeds_but_not_with_the_confirmation():
    seeds = run(noisy_bowl, budget=60, common_random_numbers=True).history["seed"]
    assert seeds[:50].nunique() == 1
    assert seeds.nunique() == 11


def test_the_start_point_comes_first_digit_for_digit():
    assert run(x0=[0.1, 1.7]).history.iloc[0, :2].tolist() == [0.1, 1.7]


def test_data_is_free_and_can_be_the_answer():
    result = run(data={"x0": [0.5, 9.0], "x1": [0.5, 9.0], "value": [0.0, -1.0]})
    assert (result.nfev, len(result.history)) == (30, 32)
    assert result.x.tolist() == [0.5, 0.5]  # the better row lies outside the bounds


def test_the_objective_sees_only_feasible_points():
    history = run(constraints=[lambda x: 1.5 - x.sum()]).history
    assert (history["x0"] + history["x1"] >= 1.5 - 1e-9).all()


def test_a_used_up_space_ends_the_run_and_says_so():
    result = run(space=[ko.Integer(1, 4), ko.Integer(1, 3)], noisy=False)
    assert (result.nfev, result.success) == (12, True)
    assert "used up" in result.message


def two_outputs(x):
    return {"cost": bowl(x), "size": float(x[0]), "label": "text is ignored"}


def test_limits_hold_at_the_answer():
    result = run(two_outputs, method="auto", objective="cost", limits={"size": (1, None)})
    assert result.success
    assert result.x[0] >= 1
    assert result.fun < 0.3
    assert (result.history["size"] == result.history["x0"]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_limit_holds_against_an_objective_that_is_known_exactly(seed):
    def fun(x, seed):
        waiting = 40 / (x[0] * x[1]) + random.Random(seed).gauss(0, 0.05)
        return {"value": x[0] + 2 * x[1], "waiting": waiting}

    space, limits = [ko.Integer(1, 10), (0.5, 5)], {"waiting": (None, 2)}
    result = ko.minimize(fun, space, budget=53, limits=limits, seed=seed)
    assert result.success
    assert result.fun == pytest.approx(6 + 40 / 6, abs=0.3)


def test_a_limit_that_no_point_meets_is_named():
    limits = {"size": (5, None)}
    result = run(two_outputs, budget=12, method="auto", objective="cost", limits=limits)
    assert not result.success
    assert "size >= 5" in result.message


@pytest.mark.parametrize(
    "failure", [None, math.nan, math.inf, -math.inf, pytest.param(10**400, id="huge")]
)
def test_what_is_no_number_is_a_failed_evaluation(failure):
    result = run(lambda x: failure if x[0] > 1 else 1 + bowl(x))
    failed = result.history["status"] == "failed"
    assert failed.any()
    assert (failed == (result.history["x0"] > 1)).all()
    assert 1 <= result.fun < 2


def test_a_run_of_failures_says_why():
    result = run(lambda x: 1 / 0, catch=ZeroDivisionError)
    assert (result.success, result.x, result.nfev) == (False, None, 30)
    assert "ZeroDivisionError" in result.message


def raising(error, after):
    calls = itertools.count()

    def fun(x):
        if next(calls) == after:
            raise error
        return bowl(x)

    return fun


def test_an_exception_stops_the_run_and_carries_the_result():
    with pytest.raises(ko.EvaluationError, match="catch=") as caught:
        run(raising(KeyError("speed"), 7))
    assert caught.value.result.nfev == 7
    assert isinstance(caught.value.__cause__, KeyError)


def test_ctrl_c_returns_what_was_found():
    result = run(raising(KeyboardInterrupt, 7), catch=BaseException)
    assert (result.nfev, result.success) == (7, True)
    assert "Ctrl-C" in result.message


@pytest.mark.parametrize(("returned", "words"), [(np.ones(2), "shape"), ("1", "str"), ({}, "keys")])
def test_a_result_of_the_wrong_kind_is_named(returned, words):
    with pytest.raises(ko.EvaluationError, match=words):
        run(lambda x: returned)


def test_a_vectorized_objective_gets_tensors_on_the_device(device):
    shapes = []

    def fun(x, seed):
        assert x.device == seed.device == device
        assert (x.dtype, seed.dtype, seed.shape) == (torch.float64, torch.int64, x.shape[:1])
        shapes.append(x.shape)
        return x.square().sum(1)

    assert run(fun, budget=60, vectorized=True, device=device).nfev == 60
    assert shapes == [(50, 2), (10, 2)]


def test_a_vectorized_result_of_the_wrong_shape_is_named():
    with pytest.raises(ko.EvaluationError, match=r"must return the shape \(30,\)"):
        run(lambda x: x, vectorized=True, noisy=False)


def test_vectorized_text_is_not_blamed_on_an_exception_in_the_objective():
    with pytest.raises(ko.EvaluationError, match=r"^With vectorized=True .* in numbers"):
        run(lambda x: {"value": x.sum(1), "note": "fine"}, vectorized=True)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_result_is_a_failure_and_not_zero(vectorized):
    def fun(x):
        return np.ma.masked_less(np.asarray(x)[..., :1], 1).mean(-1)

    result = run(fun, vectorized=vectorized)
    assert result.fun >= 1
    assert (result.history["status"] == "failed").equals(result.history["x0"] < 1)


def test_the_target_stops_the_run():
    result = run(budget=500, target=0.1)
    assert result.history["value"].iloc[-1] <= 0.1 < result.history["value"].iloc[:-1].min()
    assert "target" in result.message


def test_the_timeout_stops_the_run():
    result = run(lambda x: time.sleep(0.02) or 1.0, budget=1000, timeout=0.1)
    assert result.nfev <= 6
    assert "timeout" in result.message


def test_the_callback_sees_each_result_and_may_stop_the_run():
    seen = []
    assert run(callback=lambda result: seen.append(result.nfev) or result.nfev == 5).nfev == 5
    assert seen == [1, 2, 3, 4, 5]


def test_the_bar_shows_only_when_wanted(capsys):
    run()
    assert capsys.readouterr() == ("", "")
    run(progress=True)
    assert "30/30" in capsys.readouterr().err


def test_the_seed_alone_decides_and_global_state_is_left_alone():
    def meddling(x):
        random.seed(1)
        torch.manual_seed(1)
        return bowl(x)

    def state():
        generator = torch.get_rng_state().tolist()
        return generator, random.getstate(), torch.get_num_threads(), list(warnings.filters)

    points = run(meddling).history["x0"]
    before = state()
    assert run().history["x0"].equals(points)
    assert not run(seed=1).history["x0"].equals(points)
    assert state() == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"space": [(2, 1)]}, "reversed"),
        ({"space": [(0, math.inf)]}, "finite"),
        ({"space": {"value": (0, 1)}}, "column of that name"),
        ({"budget": 0}, "budget"),
        ({"budget": 2.5}, "budget"),
        ({"bugdet": 3}, "bugdet"),
        ({"method": "nelder"}, "nelder-mead"),
        ({"fun": 3}, "fun must be"),
        ({"noisy": "yes"}, "noisy"),
        ({"x0": [5, 0]}, "outside the bounds"),
        ({"catch": "OSError"}, "catch"),
        ({"workers": 0}, "workers"),
        ({"executor": "threads"}, "executor"),
        ({"vectorized": True, "evaluation_timeout": 1}, "vectorized"),
        ({"limits": {"size": (2, 1)}}, "reversed"),
        ({"timeout": -1}, "timeout"),
        ({"callback": 1}, "callback"),
    ],
)
def test_bad_input_is_refused_by_name_and_leaves_no_file(options, words, tmp_path):
    with pytest.raises((TypeError, ValueError), match=words):
        run(**options, storage=tmp_path / "study.db")
    assert not list(tmp_path.iterdir())


def test_minimize_and_maximize_have_the_same_parameters():
    assert inspect.signature(ko.minimize) == inspect.signature(ko.maximize)


@pytest.mark.parametrize("mistake", [{"timeout": -1}, {"workers": 0}, {"callback": 3}])
def test_a_mistake_in_an_argument_leaves_no_file(mistake, tmp_path):
    with pytest.raises((TypeError, ValueError), match=next(iter(mistake))):
        ko.minimize(sum, [(0, 1)], budget=5, storage=tmp_path / "study.db", **mistake)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("method", ["auto", "random", "de"])
def test_a_vectorized_call_gets_no_more_points_than_the_workers_given(method):
    sizes = []

    def total(X):
        sizes.append(len(X))
        return X.sum(1)

    options = {"budget": 50, "method": method, "vectorized": True, "noisy": True, "seed": 0}
    ko.minimize(total, [(0, 1)] * 12, workers=7, **options)
    assert (max(sizes), sum(sizes)) == (7, 50)
