import math
import pickle

import numpy as np
import pandas as pd
import pytest

import krigopt_gpu as ko
from benchmarks.problems.pairs import PAIRS
from krigopt_gpu.cli import main

COSTS = {30: 1, 120: 4, 365: 10}
DAYS = ko.Fidelity(list(COSTS), costs=list(COSTS.values()))
SPACE = {"a": (0, 1), "days": DAYS, "b": (0, 1)}


def truth(x):
    return (x["a"] - 0.3) ** 2 + 3 * (x["b"] - 0.6) ** 2


def exact(x):
    """Short runs flatter every point."""
    return truth(x) - (365 - x["days"]) / 365 * (1 + 0.2 * x["a"])


def noisy(x, seed):
    return exact(x) + np.random.default_rng(seed).normal(0, 0.3 / math.sqrt(x["days"]))


def charged(history):
    return history["days"].map(COSTS).sum() / COSTS[365]


def rows(result):
    return result.history.drop(columns="seconds")


@pytest.fixture(scope="module")
def confirmed():
    x0 = {"a": 0.9, "days": 30, "b": 0.9}
    return ko.minimize(noisy, SPACE, budget=24, x0=x0, seed=0)


@pytest.mark.parametrize("budget", [1, 2, 4, 9])
def test_the_budget_is_charged_by_cost_and_the_answer_is_at_the_last_level(budget):
    result = ko.minimize(exact, SPACE, budget=budget, seed=0)
    assert budget - 1 < charged(result.history) <= budget
    assert result.nfev == len(result.history)
    last = result.history.query("days == 365")
    assert result.x["days"] == 365
    assert result.fun == last["value"].min() == truth(result.x)
    assert f"The budget of {budget} evaluations is spent." in result.message
    assert f"{len(last)} at 365" in result.message


def test_the_interval_and_the_gain_come_from_the_last_level(confirmed):
    history = confirmed.history
    assert history["days"][0] == confirmed.x["days"] == 365
    assert 23 < charged(history) <= 24 < confirmed.nfev
    assert "fresh replications" in confirmed.message
    assert confirmed.interval == pytest.approx((truth(confirmed.x),) * 2, abs=0.06)
    gain = truth({"a": 0.9, "b": 0.9}) - truth(confirmed.x)
    assert confirmed.gain.mean == pytest.approx(gain, abs=0.02)
    assert pickle.loads(pickle.dumps(confirmed)).message == confirmed.message


def test_the_model_and_the_importance_are_those_of_the_last_level():
    result = ko.minimize(exact, SPACE, budget=10, noisy=False, seed=0)
    points = pd.DataFrame({"a": [0.1, 0.8], "days": 365, "b": [0.3, 0.7]})
    assert result.model.predict(points)[0] == pytest.approx(truth(points), abs=0.03)
    a, b = (np.var((np.linspace(0, 1, 999) - at) ** 2) for at in (0.3, 0.6))
    expected = [a / (a + 9 * b), 0, 9 * b / (a + 9 * b)]
    assert result.importance()["total"].tolist() == pytest.approx(expected, abs=0.03)


def test_a_good_cheap_level_finds_with_few_expensive_runs_what_they_alone_miss():
    gaps = [
        ko.compare(PAIRS["Currin"].problem(both), "auto", budget=8, runs=8, seed=0).runs["gap"]
        for both in (True, False)
    ]
    assert gaps[0].max() < 0.1 < gaps[1].median()


@pytest.mark.parametrize(("pair", "budget"), [("unrelated", 26), ("noisy, unrelated", 50)])
def test_a_misleading_level_is_dropped(pair, budget):
    problem = PAIRS[f"Branin, {pair}"].problem(with_cheap=True)
    results = [problem.optimize(budget, seed=seed) for seed in range(5)]
    assert sum("did not follow the last, and was dropped" in each.message for each in results) >= 4
    assert np.median([problem.gap(each.x) for each in results]) < 0.15


def test_a_plot_sets_the_cheap_results_apart():
    result = ko.minimize(exact, SPACE, budget=5, noisy=False, seed=0)
    (panel,) = ko.plots.convergence(result).axes
    assert panel.lines[-1].get_ydata()[-1] == result.fun
    assert len(panel.collections[1].get_offsets()) == (result.history["days"] < 365).sum()


def test_cheap_results_alone_are_no_answer():
    study = ko.Study(SPACE, seed=0)
    study.add([{"a": a, "days": 30, "b": a, "value": a} for a in (0.1, 0.5, 0.9)])
    assert study.result().x is None
    assert "No evaluation at the last level" in study.result().message


def test_a_study_charges_what_was_run():
    study = ko.Study(SPACE, budget=6, noisy=False, seed=0)
    first, second, third = study.ask(3)
    assert first.x["days"] == 365
    study.tell(first, exact(first.x | {"days": 30}), x={"days": 30})
    study.withdraw(second)
    study.tell(third, exact(third.x))
    while trials := study.ask(4):
        assert charged(pd.DataFrame([each.x for each in study.pending])) <= 6
        for trial in trials:
            study.tell(trial, exact(trial.x))
    assert 5 < charged(study.result().history) <= 6
    with pytest.raises(RuntimeError, match="budget of 6 evaluations is spent"):
        study.ask()


def test_a_study_repeats_a_point_to_find_the_noise_that_levels_would_hide():
    study = ko.Study(SPACE, seed=0)
    for _ in range(6):
        trial = study.ask()
        study.tell(trial, noisy(trial.x, trial.seed))
    assert study.result().noisy


def test_without_a_budget_the_interval_is_the_models_at_the_last_level():
    covered = 0
    for seed in range(4):
        study = ko.Study(SPACE, noisy=True, seed=seed)
        for _ in range(12):
            for trial in study.ask(4):
                study.tell(trial, noisy(trial.x, trial.seed))
        result = study.result()
        assert "model's prediction" in result.message
        assert result.x["days"] == 365
        assert result.interval[1] < 0.2
        covered += result.interval[0] < truth(result.x) < result.interval[1]
    assert covered >= 3


@pytest.mark.parametrize("fun", [exact, noisy])
def test_a_resumed_run_is_the_uninterrupted_one(fun, tmp_path):
    options = {"budget": 6, "seed": 2, "storage": tmp_path / "study.db"}
    whole = ko.minimize(fun, SPACE, budget=6, seed=2)
    ko.minimize(fun, SPACE, callback=lambda so_far: so_far.nfev >= whole.nfev - 4, **options)
    pd.testing.assert_frame_equal(rows(ko.minimize(fun, SPACE, **options)), rows(whole))
    stored = ko.load(options["storage"])
    assert stored.space.variables["days"] == DAYS
    assert stored.result().message == whole.message
    with stored:
        assert stored.ask(1) == []
    with pytest.raises(ValueError, match="another space"):
        ko.minimize(fun, SPACE | {"days": ko.Fidelity(list(COSTS), [1, 2, 10])}, **options)


def test_a_study_file_takes_a_fidelity(tmp_path, capsys):
    file = tmp_path / "mesh.toml"
    file.write_text('[space]\na = [0, 1]\nmesh = {choices = ["coarse", "fine"], costs = [1, 8]}')
    assert main(["suggest", str(file), "-n", "8"]) == 0
    assert {"coarse", "fine"} <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize(
    ("choices", "costs", "message"),
    [
        ([30, 365], [4, 4], "must rise"),
        ([30, 365], [12, 1], "must rise"),
        ([30, 365], [0, 1], "costs"),
        ([30, 365], [1, math.nan], "costs"),
        ([30, 365], [1, 4, 12], "one number for each"),
        ([30, 365], 12, "must be a list"),
        ([365], [1], "2 to 6 levels"),
    ],
)
def test_bad_levels_are_refused(choices, costs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ko.Fidelity(choices, costs=costs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nelder-mead"}, "NelderMead cannot choose the level"),
        ({"method": ko.methods.EGO("auto", "ei")}, "acquisition='ei' cannot choose"),
        ({"objective": ["cost", "wait"]}, "takes one objective"),
        ({"space": SPACE | {"mesh": DAYS}}, "takes only one"),
        ({"space": {"days": DAYS}}, "nothing to optimize"),
        ({"space": SPACE | {"c": ko.Real(0, 1, when={"days": 30})}}, "cannot name the fidelity"),
    ],
)
def test_what_cannot_be_served_is_refused_before_any_evaluation(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        ko.minimize(pytest.fail, **{"space": SPACE} | options, budget=9, storage=tmp_path / "a.db")
    ko.Study([(0, 1)], storage=tmp_path / "a.db").close()


def test_screening_and_robust_design_refuse_a_fidelity():
    with pytest.raises(ValueError, match=r"screening cannot .* ko.Categorical\(\[365\]\)"):
        ko.screen_factors(exact, SPACE, budget=20)
    with pytest.raises(ValueError, match="robust objective cannot"):
        ko.robust.WorstCase(exact, SPACE, tolerance={"a": 0.1})


def test_a_small_budget_runs_the_cheap_levels_optimum_at_the_last_level():
    def cost(x):
        return (x["a"] - 0.4) ** 2 + 5 - 3 * (x["days"] == 30)

    space = {"a": (0, 1), "days": ko.Fidelity([30, 365], costs=[1, 10])}
    result = ko.minimize(cost, space, budget=6, x0={"a": 0.9, "days": 365}, seed=0)
    assert result.x["a"] == pytest.approx(0.4, abs=0.05)
