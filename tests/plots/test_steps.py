import numpy as np
import pytest

import krigopt_gpu as ko
from krigopt_gpu.plots.sources.record import HistoryRows
from krigopt_gpu.plots.steps import _steps_from, steps
from krigopt_gpu.space import Space
from tests.plots.test_decision import texts

SPACE = {"n": ko.Integer(1, 9), "a": (0, 10)}


def section(result, within=None):
    paragraphs, rows = texts(steps(result, HistoryRows.of(result), within))
    return " ".join(paragraphs), rows


@pytest.fixture
def result():
    study = ko.Study(SPACE, objective="cost", limits={"load": (None, 5.2)}, noisy=False)
    grid = [(n, a) for n in range(1, 10) for a in (0, 2.5, 5, 7.5, 10)]
    study.add(
        [{"n": n, "a": a, "cost": 1600 * n + 100 * (a - 5) ** 2, "load": 10 - n} for n, a in grid]
    )
    return study.result()


def test_each_kind_of_variable_has_its_steps():
    variables = {
        "real": (0, 70),
        "log": ko.Real(1e-5, 1, log=True),
        "edge": (0, 1),
        "tens": ko.Integer(0, 95, step=10),
        "size": ko.Ordinal(["s", "m", "l", "xl"]),
        "rule": ko.Categorical(["a", "b", "c"]),
        "off": ko.Real(0, 1, when={"rule": "c"}),
        "pinned": (2, 2),
        "mesh": ko.Fidelity(["coarse", "fine"], [1, 9]),
    }
    found = _steps_from([30, 0.03, 0.97, 90, 1, 0, 0.5, 2, 1], Space(variables))
    assert [(at, round(x[at], 9)) for at, x in found] == [
        *[(0, 25), (0, 35), (1, 0.01), (1, 0.09), (2, 0.87), (2, 1)],
        *[(3, 80), (4, 0), (4, 2), (5, 1), (5, 2)],
    ]


def test_steps_show_the_true_changes_and_the_limit_that_they_break(result):
    words, rows = section(result)
    assert rows["n down to 4"] == ["-1,600", "+1", "*load likely missed"]
    assert rows["n up to 6"] == ["+1,600", "-1", "likely met"]
    assert float(rows["a up to 6"][0]) == pytest.approx(100, abs=5)
    assert rows["a up to 6"][1] == "about 0"
    assert "predictions" in words
    assert "a step may break one" in words


def test_a_models_offset_is_no_effect_and_a_small_change_is_unsure(result, monkeypatch):
    def expected(name, points):
        means = {"cost": 1e6 + np.array([0, 30, 500, 0, 0]), "load": np.full(5, 50)}
        return np.add.outer(means[name], [0, -100, 100])

    monkeypatch.setattr(result._judged.predictions, "expected", expected)
    rows = section(result)[1]
    assert rows["n down to 4"] == ["+30 (unsure)", "about 0 (unsure)", "*load at risk"]
    assert rows["n up to 6"][0] == "+500"


def test_steps_that_break_a_constraint_are_left_out(result):
    words, rows = section(result, Space(SPACE, [lambda x: x["n"] + x["a"] - 10.5]))
    assert list(rows) == ["Step", "n down to 4", "a down to 4"]
    assert "2 step(s) that would break a constraint" in words


def test_a_model_that_fails_gives_a_note(result, monkeypatch):
    monkeypatch.setattr(result._judged.predictions, "expected", lambda *_: 1 / 0)
    assert section(result) == ("The steps cannot be predicted. division by zero", {})


def test_a_large_table_is_cut_and_says_so():
    result = ko.minimize(
        lambda x: {"value": x[2:14].sum()} | {f"y{at}": x[at] for at in range(7)},
        [(0, 1)] * 14,
        budget=40,
        method="random",
        noisy=False,
        seed=0,
    )
    words, rows = section(result)
    assert {name.split()[0] for name in rows} == {"Step", *(f"x{at}" for at in range(2, 14))}
    assert len(rows["Step"]) == 6
    assert "The first 6 of 8 outputs" in words
    assert f"These are {len(rows) - 1} of" in words


def test_choices_name_what_they_make_active_and_need_a_result():
    space = {"rule": ko.Categorical(["a", "b", "c"]), "k": ko.Integer(1, 5, when={"rule": "b"})}
    study = ko.Study(space, noisy=False)
    study.add({"rule": [*"abbbbb"], "k": [None, 1, 2, 3, 4, 5], "value": [0, 1, 2, 3, 4, 5]})
    words, rows = section(study.result())
    assert rows == {"Step": ["value"], "rule to b, with k = 3": ["+3"]}
    assert "1 step(s) that would lead to a choice without a result" in words
