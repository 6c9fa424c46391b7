import json
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy import stats

import krigopt_gpu as ko
from krigopt_gpu.cli.printing import result_text
from krigopt_gpu.study.answer.verdict import Verdict
from tests.engine.test_confirmation import Shortlist

SPACE = {"a": (0, 1)}


def clinic(x, seed):
    draw = random.Random(seed)
    wait, calls = 1 - x["a"] + draw.gauss(0, 0.02), draw.gauss(5, 1)
    return {"cost": 100 * x["a"], "wait": wait, "calls": calls}


def staff(points, fun=clinic, limit=0.5, budget=100, **options):
    options = {"objective": "cost", "limits": {"wait": (None, limit)}, "seed": 0} | options
    return ko.minimize(fun, SPACE, budget=budget, method=Shortlist(points), **options)


def bowl(x, seed):
    return (x["a"] - 0.3) ** 2 + (1 + x["a"]) * random.Random(seed).gauss(0, 0.05)


def test_every_output_has_its_estimate_and_a_limited_one_its_verdict():
    result = staff([0.6])
    outputs, calls = result.outputs, result.history["calls"][-25:]
    assert outputs["verdict"].tolist() == [None, "met", None]
    assert outputs.loc["cost"].tolist()[:3] == [60, 60, 60]
    expected = stats.t.interval(0.95, 24, calls.mean(), calls.sem())
    assert outputs.loc["calls"].tolist()[1:3] == pytest.approx(expected)
    assert (result.success, result.gain, result.headroom) == (True, None, 0.3)
    assert "Every evaluation met the limit wait <= 0.5." in result.message


def test_a_refuted_answer_gives_way_to_a_fall_back_and_last_to_x0():
    safer, today = staff([0.4, 0.6], x0={"a": 0.9}), staff([0.3, 0.4], x0={"a": 0.9})
    assert (safer.x, safer.success, safer.gain) == ({"a": 0.6}, True, (30, 30, 30))
    assert "fall-back" in safer.message
    assert (today.x, today.success, today.gain) == ({"a": 0.9}, True, (0, 0, 0))
    assert "The answer is x0" in today.message


def test_success_follows_the_estimate():
    results = [staff([0.5], seed=seed, budget=40) for seed in range(6)]
    assert {each.success for each in results} == {True, False}
    assert all(each.success == (each.outputs["mean"]["wait"] <= 0.5) for each in results)
    assert {each.outputs["verdict"]["wait"] for each in results} == {"not shown"}


def test_a_limit_that_nothing_meets_is_missed():
    result = staff([0.4, 0.6], limit=0.1)
    assert (result.x, result.success) == ({"a": 0.6}, False)
    assert result.outputs["verdict"]["wait"] == "missed"
    assert "No point was found to meet the limit wait <= 0.1" in result.message


@pytest.mark.parametrize(("name", "effect"), [("wait", "count as failed"), ("calls", "leaves")])
def test_an_output_that_is_sometimes_missing_is_named(name, effect):
    result = staff([0.6], lambda x, seed: clinic(x, seed) | ({} if seed % 4 else {name: None}))
    assert f"{name!r} was missing in {result.history[name].isna().sum()} of 100" in result.message
    assert effect in result.message
    assert result.outputs["mean"].notna().all()


def test_an_output_that_is_always_missing_leaves_no_answer():
    result = staff([0.6], lambda x, seed: {"cost": 1, "wait": None}, budget=20)
    assert (result.x, result.outputs.empty) == (None, True)
    assert "'wait' was missing in 20 of 20" in repr(result)


@pytest.mark.parametrize(("optimize", "sign"), [(ko.minimize, 1), (ko.maximize, -1)])
def test_the_gain_is_from_pairs_with_one_seed(optimize, sign):
    options = {"budget": 60, "method": Shortlist([0.3]), "x0": {"a": 0.9}, "seed": 0}
    result = optimize(lambda x, seed: sign * bowl(x, seed), SPACE, **options)
    pairs = sign * result.history[-15:].pivot(index="seed", columns="a", values="value").dropna()
    expected = stats.ttest_rel(pairs[0.9], pairs[0.3]).confidence_interval()
    assert result.gain[1:] == pytest.approx(expected)
    assert result.gain.low < 0.36 < result.gain.high


def test_an_exact_gain_is_the_plain_difference():
    options = {"budget": 9, "method": "random", "x0": {"a": 0.25}, "seed": 0}
    result = ko.maximize(lambda x: x["a"], SPACE, **options)
    assert result.gain == (result.fun - 0.25,) * 3
    assert result.headroom is None
    assert "no model that can tell" in repr(result)


def test_an_unknown_gain_is_stated():
    result = ko.minimize(bowl, SPACE, budget=10, method=Shortlist([0.9]), x0={"a": 0.3}, seed=0)
    assert "no fresh pairs" in result.message
    assert result.gain is None


def test_a_start_that_the_pairs_show_to_be_better_is_the_answer_with_an_interval_of_its_own():
    result = ko.minimize(bowl, SPACE, budget=300, method=Shortlist([0.9]), x0={"a": 0.3}, seed=0)
    assert (result.x, result.gain, result.success) == ({"a": 0.3}, (0, 0, 0), True)
    assert "fresh pairs showed it to be better" in result.message
    assert result.history["a"][-30:].tolist() == [0.9, 0.3, 0.3, 0.9] * 5 + [0.3] * 10
    assert result.fun == pytest.approx(result.history["value"][-10:].mean())


def test_the_rounds_are_the_same_when_resumed_or_made_by_workers(tmp_path):
    options = {"x0": {"a": 0.9}, "budget": 60}
    whole = staff([0.4, 0.6], **options)
    for stop in (47, 49, 57, None):
        stopping = {"storage": tmp_path / "s.db", "callback": lambda r, at=stop: r.nfev == at}
        pieces = staff([0.4, 0.6], **options, **stopping)
    with ThreadPoolExecutor(3) as executor:
        parallel = staff([0.4, 0.6], **options, executor=executor, workers=3)
    loaded = ko.load(tmp_path / "s.db").result()
    for other in (pieces, parallel, loaded, pickle.loads(pickle.dumps(loaded))):
        assert repr(other) == repr(whole)


def test_a_verdict_of_the_first_release_gets_its_outputs():
    result = staff([0.6])
    expected, plain = result.outputs, result._verdict.to_plain()
    old = {name: plain[name] for name in ("x", "estimate", "success", "remark", "noisy")}
    result = staff([0.6])
    result._known = Verdict.from_plain(old)
    assert result.outputs.equals(expected)


def test_all_views_show_outputs_gain_and_headroom():
    result = staff([0.6], x0={"a": 0.9})
    for text in (repr(result), result._repr_html_().replace("&lt;", "<")):
        assert all(each in text for each in ("wait <= 0.5: met", "30 over x0", "at most 0.3"))
    content = json.loads(result_text(result, as_json=True))
    assert (content["gain"], content["headroom"]) == ([30, 30, 30], 0.3)
    assert content["outputs"]["cost"] == {"mean": 60, "low": 60, "high": 60, "verdict": None}


def test_the_bar_shows_the_best_value_that_meets_the_limits(capsys):
    staff([0.4, 0.6], progress=True)
    assert "best draw 60]" in capsys.readouterr().err


def test_a_comparison_scores_the_fall_back():
    limits = {"objective": "cost", "limits": {"wait": (None, 0.5)}}
    problem = ko.Problem(clinic, SPACE, name="clinic", **limits)
    runs = ko.compare(problem, {"list": Shortlist([0.4, 0.6])}, budget=60, runs=2).runs
    assert runs["value"].tolist() == pytest.approx([60, 60])


@pytest.mark.parametrize("budget", [None, 20])
def test_passes_alone_do_not_prove_a_rate_of_one(budget):
    study = ko.Study(SPACE, budget=budget, method="random", noisy=True, maximize=True, seed=0)
    for _ in range(20):
        study.tell(study.ask(), True)
    low, high = study.result().interval
    assert 0 < low < 0.9
    assert high == 1
