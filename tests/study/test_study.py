import random
import sqlite3
from contextlib import closing

import pytest

import krigopt_gpu as ko

SPACE = {"a": (0, 1), "b": (0, 1)}


def bowl(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2


def drive(study, count, noise=0.0):
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, bowl(trial.x) + noise * random.Random(trial.seed).gauss())
    return study.result()


@pytest.mark.parametrize("method", ["auto", "de"])
def test_the_loop_by_hand_equals_minimize(method):
    options = {"budget": 14, "method": method, "noisy": False, "seed": 3}
    by_hand = drive(ko.Study(SPACE, **options), 14).history
    assert by_hand[["a", "b"]].equals(ko.minimize(bowl, SPACE, **options).history[["a", "b"]])


@pytest.mark.parametrize("method", ["auto", "random"])
def test_results_in_any_order_meet_their_own_trials(method):
    study = ko.Study(SPACE, method=method, noisy=False, seed=0)
    drive(study, 10)
    lost, *trials = study.ask(8)
    for trial in reversed(trials):
        study.tell(trial.id, bowl(trial.x))
    history = study.result().history
    assert history["a"].tolist()[10:] == [trial.x["a"] for trial in reversed(trials)]
    assert history["value"].tolist() == [bowl(row) for row in history.to_dict("records")]
    assert [trial.id for trial in study.pending] == [lost.id]
    assert repr(study) == "<Study: minimize value over a, b; 17 results, 1 pending>"
    assert len({tuple(trial.x.values()) for trial in [lost, *trials, study.ask()]}) == 9


def test_without_a_budget_the_interval_is_the_models():
    result = drive(ko.Study(SPACE, noisy=True, seed=0), 40, noise=0.02)
    assert "model" in result.message
    assert result.interval[0] < result.fun < result.interval[1]
    assert result.fun == pytest.approx(bowl(result.x), abs=0.03)


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_the_noise_is_fitted_if_nobody_says(noise):
    assert drive(ko.Study(SPACE, seed=0), 30, noise).noisy == bool(noise)


@pytest.mark.parametrize("width", [1, 7])
@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_noise_that_the_fit_finds_is_confirmed_within_a_budget(noise, width):
    study = ko.Study(SPACE, budget=40, seed=0)
    while trials := study.ask(width):
        for trial in trials:
            study.tell(trial, bowl(trial.x) + noise * random.Random(trial.seed).gauss())
    result = study.result()
    assert (result.nfev, result.noisy) == (40, bool(noise))
    assert result.history.duplicated(["a", "b"]).any() == bool(noise)
    assert ("8 fresh replications" in result.message) == bool(noise)


@pytest.mark.parametrize("snapshot", [True, False])
def test_the_confirmation_of_fitted_noise_resumes(snapshot, tmp_path):
    with ko.Study(SPACE, budget=40, seed=0, storage=tmp_path / "s.db") as study:
        drive(study, 35, 0.05)
    with closing(sqlite3.connect(tmp_path / "s.db")) as database, database:
        database.execute("DELETE FROM notes WHERE name = 'snapshot' AND ?", [not snapshot])
    with ko.load(tmp_path / "s.db") as study:
        resumed = drive(study, 5, 0.05)
        assert [kind for kind, _ in study._session.ledger.entries].count("start") == 1
    assert "8 fresh replications" in resumed.message
    assert resumed.interval == drive(ko.Study(SPACE, budget=40, seed=0), 40, 0.05).interval


def test_looking_at_the_result_does_not_change_the_search():
    watched, plain = (ko.Study(SPACE, noisy=True, seed=0) for _ in range(2))
    for _ in range(4):
        assert drive(watched, 6, 0.1).success
    assert watched.result().history["a"].equals(drive(plain, 24, 0.1).history["a"])


def test_added_repeats_that_disagree_make_it_noisy():
    study = ko.Study(SPACE, method="random")
    study.add([{"a": 0.5, "b": 0.5, "value": value} for value in (1.0, 2.0)])
    result = study.result()
    assert (result.noisy, result.fun, result.nfev) == (True, 1.5, 0)


def test_a_result_before_any_evaluation_is_no_success():
    result = ko.Study(SPACE, method="random").result()
    assert (result.x, result.success, len(result.history)) == (None, False, 0)


def test_no_trial_is_given_beyond_the_budget():
    study = ko.Study(SPACE, budget=3, method="random", noisy=False)
    assert len(study.ask(5)) == 3
    assert study.ask(1) == []
    with pytest.raises(RuntimeError, match="budget of 3"):
        study.ask()


def test_a_method_that_must_wait_says_for_what():
    study = ko.Study(SPACE, method="nelder-mead", noisy=False)
    study.ask(50)
    with pytest.raises(RuntimeError, match="needs the results"):
        study.ask()


def test_a_trial_is_told_once_and_to_its_own_study():
    study, other = (ko.Study(SPACE, method="random", seed=seed) for seed in (0, 1))
    trial = study.ask()
    with pytest.raises(ValueError, match="not pending"):
        study.tell(other.ask(), 1.0)
    with pytest.raises(TypeError, match="one Trial"):
        study.tell(trial.x, 1.0)
    with pytest.raises(ValueError, match="one number"):
        study.tell(trial, [1.0, 2.0])
    study.tell(trial, 1.0)
    with pytest.raises(ValueError, match="not pending"):
        study.tell(trial, 1.0)
