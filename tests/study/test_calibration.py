import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import optimize

import krigopt_gpu as ko

TIMES = np.linspace(0, 4, 12)
SPACE = {"height": (1, 20), "rate": (0.1, 3), "floor": (0, 5)}
TRUTH, START = {"height": 12, "rate": 0.9, "floor": 2}, {"height": 5, "rate": 2, "floor": 4}


def curve(x):
    return x["height"] * np.exp(-x["rate"] * TIMES) + x["floor"]


def noisy_curve(x, seed):
    """Its noise is half the mean, so the least squared error lies at too low a curve."""
    return {"level": curve(x) * np.random.default_rng(seed).normal(1, 0.5, len(TIMES)), "cost": 1}


GOAL = ko.LeastSquares({"level": curve(TRUTH)})


def test_exact_outputs_reach_scipys_fit_in_few_evaluations():
    observed = curve(TRUTH) + np.random.default_rng(0).normal(0, 0.3, len(TIMES))
    observed[4], scale = np.nan, np.linspace(0.2, 0.5, len(TIMES))

    def residuals(values):
        return np.nan_to_num((curve(dict(zip(SPACE, values, strict=True))) - observed) / scale)

    expected = optimize.least_squares(residuals, list(START.values()))
    goal = ko.LeastSquares({"level": observed}, scale={"level": scale})
    result = ko.minimize(curve, SPACE, objective=goal, x0=START, budget=25, seed=0)
    assert list(result.x.values()) == pytest.approx(expected.x, rel=1e-3)
    assert result.fun == pytest.approx(2 * expected.cost / 11, rel=1e-5)
    assert "undetermined" not in result.message
    table = result.residuals
    assert list(table) == ["observed", "mean", "low", "high"]
    assert table.loc["level"].index.tolist() == [0, 1, 2, 3, *range(5, 12)]
    assert table["low"].tolist() == pytest.approx(np.delete(curve(result.x), 4))


def test_noise_does_not_bias_the_fit():
    result = ko.minimize(noisy_curve, SPACE, objective=GOAL, budget=200, seed=0)
    assert curve(result.x).sum() == pytest.approx(curve(TRUTH).sum(), rel=0.1)  # the bias is 20 %
    true = np.mean((curve(result.x) - curve(TRUTH)) ** 2)
    assert result.interval[0] <= true <= result.interval[1] < 4
    table = result.residuals
    assert np.mean((table.low < curve(result.x)) & (curve(result.x) < table.high)) > 0.8
    assert result.outputs.index.tolist() == ["mean squared residual", "cost"]


def test_a_search_without_a_region_takes_the_noise_off_the_squares():
    goal = ko.LeastSquares({"y": np.ones(30)})

    def flat(x, seed):
        return x[0] * np.random.default_rng(seed).normal(1, 1, 30)

    result = ko.minimize(flat, [(0, 2)], objective=goal, budget=60, method="sko", seed=0)
    assert result.x[0] == pytest.approx(1, abs=0.2)  # the least squared error lies at 0.5


@pytest.mark.parametrize(("noise", "runs"), [(0.0, 10), (0.02, 1)])
def test_parameters_that_only_count_together_or_not_at_all_are_named(noise, runs):
    def model(x, seed):
        mean = curve(TRUTH | {"height": x["a"] * x["b"], "rate": x["rate"]})
        return mean * np.random.default_rng(seed).normal(1, noise, len(TIMES))

    space = {"a": (1, 8), "b": (1, 8), "rate": (0.1, 3), "idle": (0, 1)}
    options = {"objective": GOAL, "budget": 80, "noisy": noise > 0}
    messages = [ko.minimize(model, space, **options, seed=seed).message for seed in range(runs)]
    shares = {name: np.mean([repr(name) in message for message in messages]) for name in space}
    assert shares["rate"] < 0.15
    assert min(shares["a"], shares["b"], shares["idle"]) >= 0.5


def test_every_entry_is_predicted_also_where_nothing_was_observed():
    goal = ko.LeastSquares({"level": [*curve(TRUTH)[:-1], None]})
    result = ko.minimize(curve, SPACE, objective=goal, budget=30, seed=0)
    x = TRUTH | {"floor": 2.3}
    row = result.predict(x).iloc[0]
    assert [row[f"level[{at}]"] for at in range(12)] == pytest.approx(curve(x), rel=0.02)
    assert row["mean squared residual_low"] <= 0.09 <= row["mean squared residual_high"]


def test_single_numbers_and_limits_go_with_it():
    def model(x):
        return {"first": curve(x)[0], "level": curve(x), "last": curve(x)[-1]}

    goal = ko.LeastSquares({"first": 14.0, "level": curve(TRUTH)}, scale=2)
    result = ko.minimize(
        model, SPACE, objective=goal, limits={"last": (3, None)}, budget=40, seed=0
    )
    assert result.outputs["mean"]["last"] == pytest.approx(3, abs=0.01)
    assert result.residuals.loc["first", "observed"].item() == 14
    assert len(ko.plots.fit(result).axes) == 4


@pytest.mark.parametrize(
    "text",
    [
        "week,cases,cases_sd\n1,3,1\n2,,1\n3,5.5,2\n",
        "Datum;cases;cases_sd\r\n1.1.;3;1\r\n\r\n8.1.;NA;\r\n15.1.;5,5;2\r\n",
        "cases,cases_sd\n3,1\n\n5.5,2\n\n",
    ],
)
def test_observations_come_from_a_file_with_gaps(text, tmp_path):
    (path := tmp_path / "seen.csv").write_text(text, newline="")
    expected = {"cases": {"observed": [3, None, 5.5], "scale": [1, None, 2]}}
    assert ko.LeastSquares(path).series == ko.LeastSquares({"cases": str(path)}).series == expected


def test_remarks_are_left_out_but_numbers_with_units_are_refused(tmp_path):
    (path := tmp_path / "seen.csv").write_text("week,cases,note\n1,3,checked\n2,5,\n")
    assert ko.LeastSquares(path).names == ["cases[0]", "cases[1]"]
    path.write_text("week,cases,mass\n1,3,2 kg\n2,5,4 kg\n")
    with pytest.raises(ValueError, match="column 'mass'"):
        ko.LeastSquares(path)


def test_a_data_frame_and_its_series_serve():
    table = pd.DataFrame({"x": [0, 5, 10, 15], "y": pd.array([1, None, 4, 9], dtype="Int64")})
    for goal in (ko.LeastSquares(table), ko.LeastSquares({"y": table["y"]})):
        assert pickle.loads(pickle.dumps(goal)).names == ["y[0]", "y[2]", "y[3]"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "must name the outputs"),
        (({"y": [[1, 2], [3, 4]]},), r"observed\['y'\] must be a finite number or a vector"),
        (({"y": [None]},), "holds no number"),
        (({"y": [1, 2]}, {"z": 1}), "scale names 'z'"),
        (({"y": [1, 2]}, {"y": [1, 2, 3]}), r"scale\['y'\] has 3 values"),
        (({"y": [1, 2]}, {"y": [1, 0]}), "above 0"),
        (({"y": np.ones(10_001)},), "the limit is 10,000"),
    ],
)
def test_bad_observations_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ko.LeastSquares(*arguments)


def test_outputs_that_do_not_match_stop_the_run_and_lose_nothing():
    with pytest.raises(ko.EvaluationError, match=r"observations of 'level'.*Did you mean 'levels'"):
        ko.minimize(lambda x: {"levels": curve(x)}, SPACE, objective=GOAL, budget=9)
    lengths = iter([12, 12, 11])
    with pytest.raises(ko.EvaluationError, match=r"'level' has the shape \(11,\)") as caught:
        ko.minimize(lambda x: curve(x)[: next(lengths)], SPACE, objective=GOAL, budget=9)
    assert caught.value.result.nfev == 2


def test_a_missing_entry_fails_its_evaluation():
    def model(x):
        return None if x["rate"] > 2.5 else np.where(x["floor"] > 4 + TIMES, np.nan, curve(x))

    result = ko.minimize(model, SPACE, objective=GOAL, budget=35, seed=0)
    assert set(result.history.status) == {"ok", "failed"}
    assert result.fun < 1e-4


def test_other_methods_serve_it_only_without_noise():
    assert ko.minimize(curve, SPACE, objective=GOAL, method="nelder-mead", budget=200).fun < 0.01
    with pytest.raises(ValueError, match="cannot serve LeastSquares under noise"):
        ko.minimize(noisy_curve, SPACE, objective=GOAL, method="de", budget=50)
    with pytest.raises(ValueError, match="Use minimize"):
        ko.maximize(curve, SPACE, objective=GOAL, budget=9)


def test_it_is_stored_pickled_and_read_back_as_data(tmp_path):
    options = {"budget": 40, "seed": 0, "storage": tmp_path / "s.db"}
    result = ko.minimize(noisy_curve, SPACE, objective=GOAL, **options)
    study = pickle.loads(pickle.dumps(ko.load(tmp_path / "s.db")))
    for each in (study.result(), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(each.residuals, result.residuals)
    with pytest.raises(ValueError, match="other observations"):
        ko.minimize(noisy_curve, SPACE, objective=ko.LeastSquares({"level": TIMES}), **options)
    result.history.to_csv(tmp_path / "h.csv", index=False)
    again = ko.Study(SPACE, objective=GOAL, data=tmp_path / "h.csv").result().history
    assert again["value"].tolist() == pytest.approx(result.history["value"].tolist())
    rows = [x | {"level": curve(x)} for x in (START, TRUTH)]
    assert ko.Study(SPACE, objective=GOAL, data=rows, noisy=False).result().x == TRUTH


def test_batches_run_on_a_device(device):
    def model(x, seed):
        times = torch.linspace(0, 4, 12, dtype=x.dtype, device=x.device)
        return {"level": x[:, :1] * (-x[:, 1:2] * times).exp() + x[:, 2:]}

    for noisy, budget in ((False, 24), (True, 60)):
        problem = ko.Problem(model, SPACE, objective=GOAL, vectorized=True, noisy=noisy, optimum=0)
        runs = ko.compare(problem, budget=budget, runs=2, checkpoints=1, device=device).runs
        assert runs["gap"].max() < 0.05
    assert problem.optimize(30, noisy=False, workers=3, seed=0).fun < 0.02


PRINTS = {
    "csv": "print('t,y,cost'); [print(t, v, t, sep=',') for t, v in enumerate(y)]",
    "json": "print(__import__('json').dumps(dict(y=y, cost=2)))",
    "number": "print('starting'); [print(v) for v in y]",
    r"y=(\S+)": "[print('t', 'y=' + str(v)) for v in y]",
}


@pytest.mark.parametrize("way", PRINTS)
def test_a_program_gives_a_vector(way):
    code = "a = {a}; y = [a, 2 * a, 3 * a]; " + PRINTS[way]
    reading = {"pattern" if "=" in way else "format": way}
    program = ko.Command([sys.executable, "-S", "-c", code], **reading)
    goal = ko.LeastSquares({"y": [2, None, 6]})
    limits = {"cost": (None, 2)} if way in ("csv", "json") else None
    space = {"a": ko.Integer(1, 3)}
    result = ko.minimize(
        program, space, objective=goal, limits=limits, budget=3, method="grid", noisy=False
    )
    assert (result.x, result.fun, result.success) == ({"a": 2}, 0, True)
