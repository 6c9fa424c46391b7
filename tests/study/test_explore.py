import json
import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import krigopt_gpu as ko
from krigopt_gpu.cli import main

SQUARE = [(0, 1)] * 2
POINTS = np.random.default_rng(0).random((4_000, 2))
OUTSIDE = 1 - math.pi / 4


def bowl(x):
    return np.square(x).sum(-1)


def peak(x):
    return (8 * x[..., 0] - 2) * np.exp(-bowl(8 * x - 2))  # Gramacy and Lee's


def noisy_bowl(x, seed):
    return bowl(x) + 0.05 * np.random.default_rng(seed).normal()


def latin(function, size, seed):
    points = ko.designs.latin_hypercube(size, SQUARE, seed=seed).numpy()
    return ko.Kriging(points, function(points)).fit()


def error(model):
    return np.sqrt(np.mean((model.predict(POINTS)[0] - peak(POINTS)) ** 2))


def test_a_local_feature_takes_fewer_evaluations_than_with_a_latin_hypercube():
    for seed in range(3):
        result = ko.explore(peak, SQUARE, budget=42, seed=seed)
        assert error(result.model) < 0.6 * error(latin(peak, 60, seed))


def test_a_contour_takes_a_third():
    def wave(x):
        return np.sin(7 * x[..., 0]) + np.cos(6 * x[..., 1] + 3 * x[..., 0])

    def wrong(model):
        return np.sum((model.predict(POINTS)[0] > 1.4) != (wave(POINTS) > 1.4))

    results = [ko.explore(wave, SQUARE, budget=36, threshold=1.4, seed=s) for s in range(8)]
    assert sum(wrong(r.model) for r in results) < sum(wrong(latin(wave, 108, s)) for s in range(8))
    assert np.median(np.abs(results[0].history["value"][-15:] - 1.4)) < 0.2


@pytest.mark.parametrize("maximize", [False, True])
def test_the_contour_of_an_exploding_output_is_found(maximize):
    def wait(x):
        return np.exp(20 * x[..., 0] * x[..., 1])

    method = ko.methods.Explore(threshold=10)
    study = ko.Study(SQUARE, budget=40, method=method, maximize=maximize, noisy=False, seed=0)
    for _ in range(40):
        trial = study.ask()
        study.tell(trial, wait(np.array(trial.x)))
    result, edge = study.result(), math.log(10) / 20
    table, twin = result.predict(POINTS), pickle.loads(pickle.dumps(result.model))
    assert np.mean((table["value"] > 10) != (wait(POINTS) > 10)) < 0.01
    assert np.median(np.abs(np.log(result.history["value"][-15:] / 10))) < 1
    assert result.share.low < 1 - edge + edge * math.log(edge) < result.share.high
    assert (table["value_low"] > 10).mean() > 0.5  # symmetric intervals would reach far below 0
    np.testing.assert_allclose(twin.predict(POINTS)[0], table["value"])


@pytest.mark.parametrize("maximize", [False, True])
def test_a_plateau_right_at_the_threshold_is_not_above_it(maximize):
    method = ko.methods.Explore(threshold=0)
    study = ko.Study(SQUARE, budget=40, method=method, maximize=maximize, noisy=False, seed=0)
    for _ in range(40):
        trial = study.ask()
        study.tell(trial, max(bowl(np.array(trial.x)) - 1, 0))
    result = study.result()
    assert result.share.low < OUTSIDE < result.share.high < 0.45
    assert result.share.mean == pytest.approx(OUTSIDE, abs=0.04)
    tried = result.history[["x0", "x1"]].to_numpy()
    near, by_chance = (np.mean(np.abs(bowl(each) - 1) < 0.2) for each in (tried, POINTS))
    assert near > 1.5 * by_chance


def test_predictions_far_from_the_contour_admit_their_doubt():
    def wait(x):
        return np.exp(5 * x[..., 0] * x[..., 1])

    results = [ko.explore(wait, SQUARE, budget=40, threshold=3, seed=s) for s in range(3)]
    table, truth = pd.concat(r.predict(POINTS) for r in results), np.tile(wait(POINTS), 3)
    assert np.mean((table["value_low"] < truth) & (truth < table["value_high"])) > 0.85


def test_a_tall_narrow_peak_is_not_clipped_as_an_outlier():
    def needle(x):
        return 1e-3 * x[..., 0] + np.exp(-(((x[..., 0] - 0.62) / 0.03) ** 2))

    result, grid = ko.explore(needle, [(0, 1)], budget=35, seed=0), np.linspace(0, 1, 500)[:, None]
    assert np.abs(result.predict(grid)["value"] - needle(grid)).max() < 0.03


def test_the_result_has_an_error_and_a_share_and_no_optimum():
    result = ko.explore(bowl, SQUARE, budget=20, threshold=1, seed=0)
    assert (result.x, result.success, result.nfev, result.noisy) == (None, True, 20, False)
    assert len(result.history.drop_duplicates(["x0", "x1"])) == 19  # one repeat looks for noise
    errors = result.model.leave_one_out()[0] - result.history["value"]
    assert result.cv_error == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert result.share.low < OUTSIDE < result.share.high < result.share.low + 0.01
    assert all(name in repr(result) for name in ("cv_error", "share"))
    twin = pickle.loads(pickle.dumps(result))
    assert (twin.share, repr(twin)) == (result.share, repr(result))
    pd.testing.assert_frame_equal(twin.predict(POINTS[:3]), result.predict(POINTS[:3]))
    assert ko.explore(bowl, SQUARE, budget=8, seed=0).share is None
    assert ko.minimize(bowl, SQUARE, budget=5, method="random").cv_error is None


def test_under_noise_the_intervals_hold_and_nothing_is_kept_to_confirm():
    results = [ko.explore(noisy_bowl, SQUARE, budget=40, threshold=1, seed=s) for s in range(8)]
    assert sum(r.share.low < OUTSIDE < r.share.high for r in results) >= 7
    assert max(r.share.high - r.share.low for r in results) < 0.12
    assert min(len(r.history.drop_duplicates(["x0", "x1"])) for r in results) > 30
    table = results[0].predict(POINTS[:200])
    assert (
        np.mean(
            (table["value_low"] < bowl(POINTS[:200])) & (bowl(POINTS[:200]) < table["value_high"])
        )
        > 0.9
    )
    assert results[0].cv_error == pytest.approx(0.05, rel=0.6)


def test_a_threshold_that_no_result_crosses_leaves_room_for_a_region():
    result = ko.explore(bowl, SQUARE, budget=12, threshold=5, seed=0)
    assert result.share[:2] == (0, 0)
    assert result.share.high > 0.2
    assert "one side" in result.message


def test_choices_without_a_result_may_lie_on_either_side():
    space = {"kind": ko.Categorical(list(range(20))), "x": (0, 1)}
    result = ko.explore(lambda x: x["x"], space, budget=10, threshold=0.5, seed=0)
    assert result.share.high - result.share.low > 0.9
    assert "Some choices have no result" in result.message


def test_the_share_is_of_the_feasible_space(tmp_path):
    options = {"budget": 20, "threshold": 0.25, "seed": 0, "storage": tmp_path / "s.db"}
    result = ko.explore(bowl, SQUARE, constraints=lambda x: x.sum() - 1, **options)
    assert (result.history["x0"] + result.history["x1"]).max() <= 1 + 1e-9
    assert result.share.mean == pytest.approx(1 - math.pi / 8, abs=0.01)
    assert ko.load(tmp_path / "s.db").result().share == result.share


def test_mixed_spaces_outputs_and_failures():
    def line(x):
        if x["rate"] > 80:
            return None
        wait = math.log(x["rate"]) / x["servers"] + (x["rule"] == "b")
        return {"wait": wait, "cost": 2.0 * x["servers"]}

    space = {
        "rate": ko.Real(1, 100, log=True),
        "servers": ko.Integer(1, 4),
        "rule": ko.Categorical(["a", "b"]),
    }
    result = ko.explore(line, space, budget=45, objective="wait", seed=0)
    table = pd.DataFrame({"rule": ["b", "a"], "rate": 7.0, "servers": [2, 3]}, index=[10, 20])
    found = result.predict(table)
    assert list(found) == [n + end for n in ("wait", "cost") for end in ("", "_low", "_high")]
    expected = pd.DataFrame(map(line, table.to_dict("records")), table.index)
    pd.testing.assert_frame_equal(found[["wait", "cost"]], expected, atol=0.05)
    assert (result.history["status"] == "failed").sum() < 10


def test_workers_lose_little_accuracy():
    with ThreadPoolExecutor(4) as pool:
        result = ko.explore(peak, SQUARE, budget=48, executor=pool, noisy=False, seed=0)
    assert len(result.history.drop_duplicates(["x0", "x1"])) == 48
    assert error(result.model) < error(latin(peak, 60, 0))


def test_a_stored_run_goes_on_as_if_it_had_never_stopped(tmp_path):
    options = {"budget": 16, "threshold": 1, "seed": 0}
    whole, path = ko.explore(bowl, SQUARE, **options), tmp_path / "s.db"
    ko.explore(bowl, SQUARE, storage=path, callback=lambda r: r.nfev >= 10, **options)
    study = ko.load(path)
    for _ in range(6):
        trial = study.ask()
        study.tell(trial, bowl(trial.x))
    pd.testing.assert_series_equal(study.result().history["x0"], whole.history["x0"])
    assert study.result().share == whole.share


def test_the_threshold_is_in_the_user_s_sign_when_a_study_maximizes():
    method = ko.methods.Explore(1.0)
    result = ko.maximize(bowl, SQUARE, budget=20, method=method, seed=0, noisy=False)
    assert np.median(np.abs(result.history["value"][-8:] - 1)) < 0.1
    assert result.share.mean == pytest.approx(OUTSIDE, abs=0.01)


def test_a_study_file_explores_and_is_shown_and_reported(tmp_path, capsys):
    (tmp_path / "model.py").write_text("import sys; print(float(sys.argv[1]) ** 2)")
    command = f'[command]\nargs = [{json.dumps(sys.executable)}, "-S", "model.py", "{{a}}"]'
    path = tmp_path / "study.toml"
    path.write_text(f"budget = 9\nexplore = true\nthreshold = 0.25\n[space]\na = [0, 1]\n{command}")
    for arguments in (["run", str(path)], ["show", str(path)]):
        assert main([*arguments, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["share"][0] == pytest.approx(0.5, abs=0.01)
    assert main(["report", str(path)]) == 0
    assert "Share above 0.25" in path.with_suffix(".html").read_text()
    path.write_text(path.read_text().replace("explore = true\n", ""))
    assert main(["run", str(path)]) == 2
    assert "'threshold' needs explore = true" in capsys.readouterr().err


def test_batches_run_on_their_device(device):
    method = {"explore": ko.methods.Explore(20.0)}
    found = ko.compare("branin", method, runs=2, budget=9, device=device, checkpoints=1)
    assert len(found.runs) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": math.nan}, "threshold"),
        ({"budget": 5_001}, "more than the 5,000 evaluations"),
        ({"objective": ["a", "b"]}, "Explore serves one objective"),
        ({"space": [(0, 1), ko.Fidelity([0, 1], costs=[1, 9])]}, "Explore cannot choose the level"),
    ],
)
def test_bad_input_is_named_before_anything_runs(options, message):
    with pytest.raises(ValueError, match=message):
        ko.explore(lambda x: 1 / 0, **{"space": SQUARE, "budget": 10} | options)


@pytest.mark.parametrize(
    "option", [{"tolerance": 0.1}, {"confirmation": 3}, {"limits": {"a": (0, 1)}}, {"target": 0}]
)
def test_what_belongs_to_an_optimum_is_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}.* for an optimum"):
        ko.minimize(lambda x: 1 / 0, SQUARE, budget=10, method=ko.methods.Explore(), **option)
