import pytest
from scipy import stats

import krigopt_gpu as ko


def test_mean_deviation_and_risk_are_those_of_the_normal_distribution():
    spread = ko.robust.Spread(
        lambda x: {"value": 3 * x[0], "heat": x[1]},
        [(0, 5)] * 2,
        sd=[0.2, 0.5],
        samples=2000,
        constraints=lambda x: x[0] - 1.2,
        limits={"heat": (None, 3)},
    )
    risk = 1 - stats.norm.cdf(1) * stats.norm.cdf(2)
    expected = {"mean": 3, "deviation": 0.6, "risk": risk, "heat": 2}
    assert spread([1, 2]) == pytest.approx(expected, abs=0.01)


def test_the_front_runs_from_the_best_mean_to_the_flat_region():
    spread = ko.robust.Spread(lambda x: 1 - (x[0] - 1) ** 2, [(0, 2)], sd=0.05)
    result = ko.minimize(spread, [(0.2, 1.1)], budget=20, objective=["mean", "deviation"], seed=0)
    distances = (result.front["x0"] - 1).abs()  # the two sides of the peak are alike
    assert distances.agg(["max", "min"]).tolist() == pytest.approx([0.8, 0], abs=0.06)


def test_a_limit_on_the_risk_keeps_the_answer_away_from_the_constraint():
    scattered = ko.robust.MeanDeviation(
        lambda x: -x[0], [(0, 2)], sd=0.1, samples=400, constraints=lambda x: x[0] - 1
    )
    result = ko.minimize(scattered, [(0, 2)], budget=20, limits={"risk": (None, 0.05)}, seed=0)
    assert result.x[0] == pytest.approx(1 - 0.1 * stats.norm.ppf(0.95), abs=0.03)
    with pytest.raises(TypeError, match=r"several outputs.*ko\.minimize"):
        ko.robust.optimize(scattered, budget=10)


def test_a_limit_on_an_unknown_output_is_named():
    with pytest.raises(ValueError, match="limits names 'heat'"):
        ko.robust.Spread(lambda x: x[0], [(0, 1)], sd=0.1, limits={"heat": (0, 1)})([0.5])
