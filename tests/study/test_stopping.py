"""`tolerance=`, `target=` and `confirmation=`, judged by true means."""

import itertools
import pickle

import numpy as np
import pytest

import krigopt_gpu as ko

BOX = [(0, 1)] * 2


def bowl(x):
    return 3 + 4 * float(np.sum((np.asarray(x) - 0.35) ** 2))


def noisy_bowl(x, seed):
    return bowl(x) + np.random.default_rng(seed).normal(0, 0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_tolerance_stops_early_at_a_point_within_it_and_confirms(seed):
    result = ko.minimize(noisy_bowl, BOX, budget=2000, tolerance=0.15, seed=seed)
    assert result.nfev < 150
    assert bowl(result.x) - 3 <= 0.15
    assert result.headroom <= 0.15
    assert "The tolerance of 0.15 was reached." in result.message
    assert "fresh replications" in result.message


def test_a_tolerance_stops_an_exact_run():
    result = ko.minimize(bowl, BOX, budget=500, tolerance=1e-3, seed=0)
    assert result.nfev < 50
    assert result.fun - 3 <= 1e-3


def test_the_budget_stays_the_cap():
    result = ko.minimize(noisy_bowl, BOX, budget=25, tolerance=1e-9, seed=0)
    assert result.nfev == 25
    assert "was reached" not in result.message


def test_a_study_with_a_tolerance_needs_no_budget_and_survives_a_pickle():
    study = ko.Study(BOX, tolerance=0.3, confirmation=6, noisy=True, seed=0)
    for number in range(100):
        if not (trials := study.ask(3)):
            break
        for trial in trials:
            study.tell(trial, noisy_bowl(trial.x, trial.seed))
        study = pickle.loads(pickle.dumps(study)) if number == 2 else study
    assert "was reached" in study.result().message
    assert "from 6 fresh" in study.result().message


def test_a_stored_run_stays_stopped_until_the_tolerance_is_tightened(tmp_path):
    options = {"budget": 300, "seed": 0, "storage": tmp_path / "study.db"}
    first, again, further = (
        ko.minimize(noisy_bowl, BOX, tolerance=each, **options) for each in (0.5, 0.5, 0.08)
    )
    assert (again.nfev, again.fun, again.headroom) == (first.nfev, first.fun, first.headroom)
    assert further.nfev > first.nfev
    assert further.headroom <= 0.08


@pytest.mark.device
def test_each_run_of_a_comparison_stops_on_its_own(device):
    problem = ko.Problem(noisy_bowl, BOX, true_value=bowl, optimum=3)
    options = {"budget": 400, "runs": 4, "tolerance": 0.15, "device": device}
    runs = ko.compare(problem, "auto", **options).runs
    assert runs["nfev"].nunique() > 1
    assert runs["nfev"].max() < 200
    assert (runs["gap"] <= 0.15).all()


def test_a_method_without_a_headroom_warns_of_a_tolerance():
    with pytest.warns(UserWarning, match=r"tolerance=0\.1 needs .* 'auto'"):
        assert ko.minimize(noisy_bowl, BOX, budget=30, tolerance=0.1, method="de").nfev == 30


def test_a_callback_sees_the_headroom():
    def enough(result):
        return result.headroom is not None and result.headroom < 0.01

    result = ko.minimize(bowl, BOX, budget=200, callback=enough, seed=0)
    assert result.nfev < 50
    assert result.fun - 3 < 0.01


def test_luck_does_not_reach_a_target_below_the_optimum():
    for seed in range(6):
        result = ko.minimize(noisy_bowl, BOX, budget=80, target=2.95, method="random", seed=seed)
        assert result.nfev == 80
        assert "was reached" not in result.message


def test_fresh_replications_show_a_target_within_reach(tmp_path):
    options = {"budget": 400, "target": 3.4, "seed": 0, "storage": tmp_path / "study.db"}
    result = ko.minimize(noisy_bowl, BOX, **options)
    assert "The target of 3.4 was reached." in result.message
    assert "fresh" in result.message
    assert result.nfev < 80
    assert bowl(result.x) <= result.interval[1] <= 3.4
    assert ko.minimize(noisy_bowl, BOX, **options).nfev == result.nfev


@pytest.mark.parametrize("size", [0, 7, 40])
def test_the_confirmation_has_the_size_that_was_given(size):
    result = ko.minimize(noisy_bowl, BOX, budget=50, confirmation=size, method="random", seed=0)
    assert result.nfev == 50
    assert (f"from {size} fresh" if size else "not confirmed") in result.message


def test_the_confirmation_grows_until_a_chance_limit_can_be_shown():
    """It takes 72 passes to rule out a chance of 5 %, and a quarter of the budget is 50."""

    def safe(x, seed):
        return {"value": noisy_bowl(x, seed), "lost": 0}

    options = {"limits": {"lost": (None, 0.05)}, "method": "random", "seed": 0}
    assert ko.minimize(safe, BOX, budget=200, **options).outputs["verdict"]["lost"] == "met"
    assert "need 72 replications" in ko.minimize(safe, BOX, budget=60, **options).message


def test_a_drift_in_time_is_no_gain():
    clock = itertools.count()

    def ageing(x, seed):
        return 0.1 * next(clock) + np.random.default_rng(seed).normal()

    result = ko.minimize(ageing, BOX, budget=100, x0=[0.5, 0.5], method="random", seed=0)
    assert result.gain.low <= 0 <= result.gain.high
    assert abs(result.gain.mean) < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": -1}, "tolerance.*-1"),
        ({"tolerance": float("nan")}, "tolerance.*nan"),
        ({"confirmation": -3}, "confirmation.*-3"),
        ({"confirmation": 2.5}, r"confirmation.*2\.5"),
        ({"confirmation": 20}, "confirmation=20 leaves nothing of budget=20"),
        ({"tolerance": 1, "objective": ["a", "b"]}, "tolerance=1.0 is for one objective"),
    ],
)
def test_bad_settings_are_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ko.minimize(noisy_bowl, BOX, budget=20, **options)
