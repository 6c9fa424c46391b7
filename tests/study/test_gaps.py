"""Rows of data that have only some of the outputs."""

import numpy as np
import pandas as pd
import pytest

import krigopt_gpu as ko

SPACE = {"a": (0, 1), "b": (0, 1)}
GOAL = {"objective": "cost", "limits": {"load": (None, 0.3)}}


def plant(x):
    return {"cost": (x["a"] - 0.9) ** 2 + (x["b"] - 0.8) ** 2, "load": x["a"] * x["b"]}


def halves():
    """The even rows lack the load, and the odd ones the cost."""
    table = pd.DataFrame(np.random.default_rng(0).random((60, 2)), columns=list(SPACE))
    table = table.assign(**plant(table))
    table.loc[::2, "load"] = table.loc[1::2, "cost"] = np.nan
    return table


@pytest.mark.parametrize("method", ["auto", "ego"])
def test_they_guide_the_search(method):
    grid = pd.DataFrame({"a": np.linspace(0.3, 1, 9999)}).eval("b = 0.3 / a")
    least = plant(grid)["cost"].min()
    result = ko.minimize(plant, SPACE, data=halves(), budget=10, method=method, seed=0, **GOAL)
    assert result.fun == pytest.approx(least, rel=0.03)
    assert result.history.status.value_counts().to_dict() == {"incomplete": 60, "ok": 10}
    assert "60 added row(s) lack an output" in result.message


def test_they_inform_predictions_and_survive_an_export(tmp_path):
    table = halves()
    table.loc[0, "load"] = plant(table.loc[0])["load"]
    ko.Study(SPACE, data=table, noisy=False, **GOAL).result().history.to_csv(tmp_path / "h.csv")
    result = ko.Study(SPACE, data=tmp_path / "h.csv", noisy=False, **GOAL).result()
    row = result.predict({"a": 0.5, "b": 0.4}).iloc[0]
    assert [row["cost"], row["load"]] == pytest.approx([0.32, 0.2], abs=0.005)


def test_their_settings_can_still_be_run_and_a_stored_study_goes_on(tmp_path):
    space, data = {"n": ko.Integer(1, 6)}, [{"n": n, "cost": n, "load": None} for n in range(1, 7)]
    options = {"data": data, "storage": tmp_path / "s.db", "noisy": False, "seed": 0} | GOAL
    for budget in (2, 6):
        result = ko.minimize(
            lambda x: {"cost": x["n"], "load": 1 / x["n"]}, space, budget=budget, **options
        )
    assert (result.x, len(result.history)) == ({"n": 4}, 12)


def test_a_row_that_is_marked_as_failed_stays_a_failure():
    data = [{"a": 0.1, "b": 0.1, "cost": 1, "load": None, "status": "failed"}]
    assert ko.Study(SPACE, data=data, **GOAL).result().history.status.item() == "failed"
