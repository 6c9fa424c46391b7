import numpy as np
import pandas as pd
import pytest

import krigopt_gpu as ko

SPACE = {"agents": ko.Integer(5, 60), "pace": (0.5, 2)}
OBJECTIVE = "wages + 40*wait + 3*agents"


def desk(x, seed):
    wait = 100 / (x["agents"] * x["pace"]) + x["pace"] ** 2
    noise = np.random.default_rng(seed).normal(0, 0.2)
    return {"wages": 25 * x["agents"], "wait": wait + noise, "true wait": wait}


@pytest.fixture(scope="module")
def result():
    start = {"agents": 20, "pace": 1}
    return ko.minimize(desk, SPACE, objective=OBJECTIVE, x0=start, budget=100, seed=0)


def test_one_agent_fewer(result):
    x = result.x | {"agents": result.x["agents"] - 1}
    row, true = result.predict(x).iloc[0], desk(x, 0)["true wait"]
    assert row["wait_low"] < true < row["wait_high"] < row["wait_low"] + 1
    assert row["true wait"] == pytest.approx(true, rel=0.01)


def test_a_known_sum_is_put_together_from_its_parts(result):
    table = pd.DataFrame({"pace": [1.0, 0.5], "agents": [12, 60]}, ["near", "far"])
    found = result.predict(table)
    assert found.index.tolist() == ["near", "far"]
    assert found["wages"]["far"] == pytest.approx(1500)
    for end in ("", "_low", "_high"):
        assert found["wages" + end]["near"] == pytest.approx(300)
        expected = found["wages" + end] + 3 * table["agents"] + 40 * found["wait" + end]
        assert found[OBJECTIVE + end].tolist() == pytest.approx(expected.tolist())


def test_a_sum_is_not_certain_beyond_the_results():
    rows = [{"a": a, "value": max(a, 0.0)} for a in np.linspace(0.1, 1, 8)]
    found = ko.Study({"a": (-1, 1)}, data=rows, noisy=False).result().predict({"a": -1})
    assert found["value_low"].item() < found["value"].item() < found["value_high"].item()


def test_intervals_widen_away_from_the_results(result):
    near, far = result.predict([result.x, {"agents": 60, "pace": 2}]).eval("wait_high - wait_low")
    assert far > 2 * near


def test_the_baseline_is_measured_at_x0(result):
    baseline = result.baseline
    assert baseline.index.equals(result.outputs.index)
    assert baseline["mean"]["wages"] == 500
    assert baseline.low["wait"] < 6 < baseline.high["wait"]
    plain = ko.minimize(sum, [(0, 1)], budget=4, method="random")
    assert (plain.baseline, plain.residuals) == (None, None)
