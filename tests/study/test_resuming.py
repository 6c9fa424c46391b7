import json
import random
import sqlite3
from contextlib import closing

import pytest

import krigopt_gpu as ko
from krigopt_gpu.methods import METHODS

SPACE = {"a": (0, 1), "b": (0, 1)}


def exact(x):
    return (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2


def noisy(x, seed):
    return exact(x) + 0.05 * random.Random(seed).gauss()


def evaluations(result):
    return result.history.drop(columns="seconds").to_dict("list")


def after(*counts):
    return lambda result: result.nfev in counts


@pytest.mark.parametrize("fun", [exact, noisy])
@pytest.mark.parametrize("method", METHODS)
def test_a_resumed_run_equals_the_uninterrupted_one(method, fun, tmp_path):
    options = {"budget": 32, "method": method, "seed": 1}
    whole = ko.minimize(fun, SPACE, **options)
    stops = (1, 7, 19, 29)  # in the test for noise, the design, the search, the confirmation
    for _ in range(len(stops) + 1):
        pieces = ko.minimize(
            fun, SPACE, **options, storage=tmp_path / "s.db", callback=after(*stops)
        )
    assert evaluations(pieces) == evaluations(whole)
    assert (pieces.x, pieces.interval) == (whole.x, whole.interval)


@pytest.mark.parametrize("method", METHODS)
def test_pending_trials_survive(method, tmp_path):
    def begin(**storage):
        study = ko.Study(SPACE, budget=40, method=method, noisy=False, seed=1, **storage)
        for _ in range(7):
            trial = study.ask()
            study.tell(trial, exact(trial.x))
        study.ask(3)
        return study

    def go_on(study):
        for trial in study.pending:
            study.tell(trial, exact(trial.x))
        return [(trial.id, trial.x, trial.seed) for trial in study.ask(2)]

    begin(storage=tmp_path / "s.db").close()
    with ko.load(tmp_path / "s.db") as loaded:
        assert go_on(loaded) == go_on(begin())


@pytest.mark.parametrize("fun", [exact, noisy])
@pytest.mark.parametrize("method", ["auto", "de", "random"])
def test_a_larger_budget_extends_the_run(method, fun, tmp_path):
    options = {"method": method, "storage": tmp_path / "s.db"}
    short = ko.minimize(fun, SPACE, budget=15, **options)
    longer = ko.minimize(fun, SPACE, budget=30, **options)
    assert longer.nfev == 30
    assert longer.history.head(15).equals(short.history)
    assert ("fresh replications" in longer.message) == (fun is noisy)
    assert ko.minimize(fun, SPACE, budget=20, **options).interval == longer.interval


def test_a_finished_run_evaluates_nothing_and_takes_its_data_once(tmp_path):
    data = [{"a": 0.1, "b": 0.1, "value": 1.0}]
    options = {"budget": 9, "method": "de", "data": data, "storage": tmp_path / "s.db"}
    first = ko.minimize(exact, SPACE, **options)
    assert ko.minimize(lambda x: 1 / 0, SPACE, **options).history.equals(first.history)


def test_the_evaluation_that_raised_is_made_again(tmp_path):
    options = {"budget": 20, "method": "de", "seed": 0}
    with pytest.raises(ko.EvaluationError):
        ko.minimize(
            lambda x: exact(x) / (x["a"] < 0.8), SPACE, **options, storage=tmp_path / "s.db"
        )
    resumed = ko.minimize(exact, SPACE, **options, storage=tmp_path / "s.db")
    assert evaluations(resumed) == evaluations(ko.minimize(exact, SPACE, **options))


def test_another_method_goes_on_from_the_data(tmp_path):
    first = ko.minimize(exact, SPACE, budget=10, method="random", storage=tmp_path / "s.db")
    second = ko.minimize(exact, SPACE, budget=90, method="nelder-mead", storage=tmp_path / "s.db")
    assert second.history.head(10).equals(first.history)
    assert second.fun < 1e-4


def test_a_snapshot_of_one_fit_without_its_losses_goes_on_from_the_data(tmp_path):
    options = {"budget": 30, "seed": 0, "storage": tmp_path / "s.db"}
    first = ko.minimize(exact, SPACE, **options, callback=after(14))
    with closing(sqlite3.connect(tmp_path / "s.db")) as database, database:
        (text,) = database.execute("SELECT content FROM notes WHERE name = 'snapshot'").fetchone()
        snapshot = json.loads(text)
        fitter = snapshot["batch"]["search"]["_cube"]["_fitters"][0]
        parameters, curvature, _, _, count, _ = fitter["_fit"]
        fitter["_fit"] = [count, parameters, curvature]
        change = "UPDATE notes SET content = ? WHERE name = 'snapshot'"
        database.execute(change, [json.dumps(snapshot)])
    second = ko.minimize(exact, SPACE, **options)
    assert second.nfev == 30
    assert second.history.head(14).equals(first.history)
    assert second.fun < 1e-4


@pytest.mark.parametrize("method", ["auto", "de"])
def test_a_search_that_cannot_be_brought_back_goes_on_from_the_data(method, tmp_path):
    options = {"budget": 24, "method": method, "seed": 0, "storage": tmp_path / "s.db"}
    first = ko.minimize(exact, SPACE, **options, callback=after(14))
    with closing(sqlite3.connect(tmp_path / "s.db")) as database, database:
        database.execute(
            "UPDATE journal SET content = replace(content, '\"unit\": [0.', '\"unit\": [0.0')"
        )
        database.execute("UPDATE notes SET content = '{\"position\": 9}' WHERE name = 'snapshot'")
    second = ko.minimize(exact, SPACE, **options)
    assert second.nfev == 24
    assert second.history.head(14).equals(first.history)
