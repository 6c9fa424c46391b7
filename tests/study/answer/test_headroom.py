"""When a result gives a headroom, and why it withholds one."""

import numpy as np
import pytest

import krigopt_gpu as ko
from tests.engine.test_confirmation import Shortlist

SPACE = {"a": (0, 1)}


def scattered(mean, deviation=0.01):
    return lambda x, seed: mean(x["a"]) + np.random.default_rng(seed).normal(0, deviation)


def offered(fun, **options):
    """The result of a search that answers with 0.8, and claims that at most 0.4 is left."""
    return ko.minimize(fun, SPACE, budget=40, method=Shortlist([0.8]), seed=0, **options)


def test_a_point_of_the_record_that_beats_the_headroom_refutes_it():
    def after(first):
        study = ko.Study(SPACE, budget=40, method=Shortlist([0.8]), noisy=True, seed=0)
        for trial in study.ask(6):
            study.tell(trial, fun({"a": first}, trial.seed), x={"a": first})
        while trials := study.ask(40):
            for trial in trials:
                study.tell(trial, fun(trial.x, trial.seed))
        return study.result()

    fun = scattered(lambda a: 5 + a)
    assert after(0.6).headroom == 0.4
    assert after(0.1).headroom is None
    assert "better than the model allows" in after(0.1).message


def test_a_row_that_is_worse_than_the_searchs_answer_has_more_left_to_gain():
    """The search's 0.1 would be the cheaper by 0.8, but the limit rules it out."""
    noise = np.random.default_rng(0).normal(0, 0.01, (21, 2))
    rows = [
        {"a": a, "value": a - 5 + first, "flow": a + second}
        for a, (first, second) in zip(np.linspace(0, 1, 21), noise, strict=True)
    ]
    options = {"method": Shortlist([0.1]), "noisy": True, "limits": {"flow": (0.88, None)}}
    result = ko.Study(SPACE, data=rows, **options).result()
    assert result.headroom == pytest.approx(0.05 + result.x["a"] - 0.1, abs=0.03)


def test_the_headroom_ends_at_a_natural_bound():
    result = offered(scattered(lambda a: 0.25))
    assert result.headroom == pytest.approx(0.25, abs=0.01)
    assert "cannot go beyond 0." in result.message
    assert offered(scattered(lambda a: -0.25)).headroom == 0.4


def test_an_answer_that_may_miss_a_limit_has_no_headroom():
    result = offered(scattered(lambda a: 3), limits={"value": (None, 2)})
    assert result.headroom is None
    assert "The headroom is unknown: x may miss a limit." in result.message


def test_too_few_points_are_named_as_the_reason():
    result = ko.minimize(lambda x: float(x @ x), [(-1, 2)] * 4, budget=12, seed=0)
    assert result.headroom is None
    assert "too few points have been tried" in result.message


def test_nothing_is_left_in_a_finite_space_that_was_seen_whole():
    result = ko.minimize(lambda x: (x[0] - 3) ** 2 - 5, [ko.Integer(1, 6)], budget=20, seed=0)
    assert (result.fun, result.headroom) == (-5, 0)


def test_the_headroom_counts_the_margin_from_a_noisy_limit():
    """The cheapest point with a + b >= 1 costs -4.5, and the answer keeps clear of that line."""

    def plant(x, seed):
        return {"value": x @ x - 5, "flow": x.sum() + np.random.default_rng(seed).normal(0, 0.1)}

    for seed in range(3):
        result = ko.minimize(plant, [(0, 1)] * 2, budget=80, limits={"flow": (1, None)}, seed=seed)
        assert result.fun + 4.5 <= result.headroom < 0.6
