import pickle

import numpy as np
import pandas as pd
import pytest

import krigopt_gpu as ko

SPACE = {"mass": ko.Real(1, 100, log=True), "size": (0, 1), "salt": ko.Categorical(["Na", "K"])}
RNG = np.random.default_rng(0)
STOCK = pd.DataFrame({"name": [f"c{at}" for at in range(400)], "mass": 10 ** (2 * RNG.random(400))})
STOCK = STOCK.assign(size=RNG.random(400).round(3), salt=RNG.choice(["Na", "K"], 400))


def loss(x):
    return (np.log10(x["mass"]) - 1.3) ** 2 + 4 * (x["size"] - 0.3) ** 2 + 0.2 * (x["salt"] == "K")


def is_in_stock(history, stock=STOCK):
    return len(history.merge(stock, on=list(SPACE))) == len(history)


def test_a_few_runs_find_the_best_row_digit_for_digit():
    best = STOCK.loc[loss(STOCK).idxmin(), list(SPACE)].to_dict()
    for seed in range(3):
        result = ko.minimize(loss, SPACE, candidates=STOCK, budget=25, seed=seed)
        assert result.x == best
        assert is_in_stock(result.history)


@pytest.mark.parametrize("method", ["auto", "ego", "random", "grid", "sko"])
def test_a_noisy_run_and_its_answer_stay_on_the_list(method):
    def noisy(x, seed):
        return loss(x) + np.random.default_rng(seed).normal(0, 0.05)

    result = ko.minimize(noisy, SPACE, candidates=STOCK, budget=50, method=method, seed=0)
    assert is_in_stock(result.history)
    assert is_in_stock(pd.DataFrame([result.x]))


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_a_short_list_is_used_up(method):
    twice = pd.concat([STOCK[:7], STOCK[:3]])
    result = ko.minimize(loss, SPACE, candidates=twice, budget=30, noisy=False, method=method)
    assert (result.nfev, result.fun) == (7, loss(STOCK[:7]).min())


def test_a_study_keeps_its_list_and_takes_a_new_one(tmp_path):
    STOCK.to_csv(tmp_path / "stock.csv", index=False)
    options = {"storage": tmp_path / "s.db", "noisy": False, "seed": 0}
    with ko.Study(SPACE, candidates=tmp_path / "stock.csv", **options) as study:
        for trial in study.ask(8):
            study.tell(trial, loss(trial.x))
    with pickle.loads(pickle.dumps(ko.load(tmp_path / "s.db"))) as study:
        trials = study.ask(5)
        assert is_in_stock(pd.DataFrame([each.x for each in trials]).drop_duplicates())
        for trial in trials:
            study.tell(trial, loss(trial.x))
    with ko.Study(SPACE, candidates=STOCK[:40], **options) as study:
        assert is_in_stock(pd.DataFrame([each.x for each in study.ask(3)]), STOCK[:40])


def test_rows_that_are_out_of_stock_inform_but_are_no_answer():
    perfect = {"mass": 10**1.3, "size": 0.3, "salt": "Na", "value": 0.0}
    with pytest.warns(UserWarning, match="no candidate"):
        assert ko.minimize(loss, SPACE, candidates=STOCK, data=[perfect], budget=9).fun > 0


def test_constraints_thin_the_list():
    with pytest.warns(UserWarning, match="break a constraint"):
        result = ko.minimize(
            loss, SPACE, candidates=STOCK, constraints=lambda x: 0.5 - x["size"], budget=12
        )
    assert result.history["size"].min() >= 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": STOCK.drop(columns="size")}, "candidates has no column 'size'"),
        ({"candidates": STOCK.assign(size=2)}, "candidates, row 0: 'size' is above its bound"),
        ({"candidates": STOCK.assign(salt="Li")}, "'Li', which is not among"),
        ({"candidates": STOCK.assign(size=None)}, "row 0, column 'size': the value is missing"),
        ({"candidates": []}, "has 0 candidates"),
        ({"candidates": STOCK, "x0": {"mass": 1, "size": 0, "salt": "K"}}, "not among the cand"),
    ],
)
def test_a_bad_list_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ko.Study(SPACE, **options)


def test_a_comparison_beats_random_search_on_a_device(device):
    problem = ko.Problem(loss, SPACE, candidates=STOCK, noisy=False, optimum=loss(STOCK).min())
    runs = ko.compare(problem, ["auto", "random"], budget=18, runs=4, device=device).runs
    gaps = runs.groupby("method")["gap"].mean()
    assert 0 <= gaps["auto"] < gaps["random"] / 3
