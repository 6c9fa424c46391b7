"""Statistics in objectives and limits, through whole studies."""

import pickle

import numpy as np
import pytest
from scipy import stats

import krigopt_gpu as ko

SPACE = {"a": (0, 1), "b": (0, 1)}
NORMAL = stats.norm.ppf(0.9)


def shape(x):
    """The mean is least at a = 0.2, and the deviation at a = 0.9."""
    return 5 * (x["a"] - 0.2) ** 2 + 5 * (x["b"] - 0.5) ** 2, 0.1 + 4 * (x["a"] - 0.9) ** 2


def shop(x, seed):
    mean, deviation = shape(x)
    return {"cost": mean + deviation * np.random.default_rng(seed).normal()}


def best_a(factor):
    return (5 * 0.2 + 4 * factor * 0.9) / (5 + 4 * factor)


@pytest.mark.parametrize(
    ("objective", "factor"),
    [
        ("quantile(cost, 0.9)", NORMAL),
        ("cvar(cost, 0.9)", stats.norm.pdf(NORMAL) / 0.1),
        ("cost + 3*sd(cost)", 3),
    ],
)
def test_the_answer_is_the_statistics_and_not_the_means(objective, factor):
    start = {"a": 0.1, "b": 0.1}
    result = ko.minimize(
        shop, SPACE, objective=objective, x0=start, budget=400, seed=0, common_random_numbers=True
    )
    assert list(result.x.values()) == pytest.approx([best_a(factor), 0.5], abs=0.05)
    value, before = (np.dot(shape(x), [1, factor]) for x in (result.x, start))
    assert result.interval[0] < value < result.interval[1] < np.inf
    assert 0 < result.gain.low < before - value < result.gain.high
    assert result.baseline.low[objective] < before < result.baseline.high[objective]
    assert result.outputs.index.tolist() == [objective, "cost"]


def test_maximizing_a_low_quantile():
    def profit(x, seed):
        return -shop(x, seed)["cost"]

    result = ko.maximize(profit, SPACE, objective="quantile(value, 0.1)", budget=400, seed=0)
    assert result.x["a"] == pytest.approx(best_a(NORMAL), abs=0.1)


def test_a_ratio_of_means_is_not_the_mean_of_ratios():
    def desk(x, seed):
        rng = np.random.default_rng(seed)
        return {"cost": 4 * x[0] ** 2, "served": rng.poisson(3 * x[0])}

    ratio = "(mean(cost) + 6) / mean(served)"
    result = ko.minimize(desk, [(0.2, 4)], objective=ratio, budget=500, seed=0)
    assert result.x[0] == pytest.approx(1.5**0.5, abs=0.3)
    assert (result.history.status == "ok").all()
    assert (result.history.served == 0).any()
    assert result.interval[0] < (4 * result.x[0] ** 2 + 6) / (3 * result.x[0]) < result.interval[1]


@pytest.mark.parametrize(
    "limits", [{"probability(wait > 2)": (None, 0.1)}, {"quantile(wait, 0.9)": (None, 2)}]
)
def test_a_limit_on_a_tail_is_kept_at_little_cost(limits):
    def desk(x, seed):
        return {"cost": x[0], "wait": np.random.default_rng(seed).exponential(1 / x[0])}

    options = {"objective": "cost", "limits": limits, "budget": 400}
    results = [ko.minimize(desk, [(0.2, 6)], seed=seed, **options) for seed in range(5)]
    rates = [each.x[0] / (np.log(10) / 2) for each in results]  # the limit holds from 1 on
    assert 1 < np.median(rates) < 1.5
    assert all("not shown" in str(e) for e, rate in zip(results, rates, strict=True) if rate < 1)


def test_a_front_of_mean_and_risk():
    result = ko.minimize(shop, SPACE, objective=["cost", "sd(cost)"], budget=240, seed=0)
    front = result.front
    assert front["a"].min() < 0.5 < 0.75 < front["a"].max()
    assert front["sd(cost)"].between(front["sd(cost)_low"], front["sd(cost)_high"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "quantile(cost, 95)"}, r"quantile\(cost, 95\).*not 95.*write 0.95"),
        ({"objective": "cvar(cost, -0.1)"}, "above 0 and below 1"),
        ({"objective": "cvar(cost, 1)"}, "above 0 and below 1"),
        ({"limits": {"sd(mean(cost))": (0, 1)}}, r"limits\['sd\(mean.*cannot be nested"),
        ({"objective": "quantile(cost, 0.99)"}, "budget=100 is too small.*at least 200"),
        ({"objective": "quantile(cost, 0.01)"}, "budget=100 is too small"),
        ({"objective": "sd(cost)", "method": "nelder-mead"}, "NelderMead.*cannot serve"),
        ({"objective": "sd(cost)", "method": "hybrid"}, "hybrid= compares means"),
    ],
)
def test_bad_statistics_are_refused_before_any_evaluation(options, message):
    with pytest.raises(ValueError, match=message):
        ko.minimize(lambda x, seed: 1 / 0, SPACE, budget=100, **{"objective": "cost"} | options)


def test_any_method_serves_a_probability():
    options = {"objective": "probability(cost > 1)", "method": "de", "budget": 200, "seed": 0}
    result = ko.minimize(shop, SPACE, **options)
    assert set(result.history.value) == {0, 1}
    assert result.interval[1] > result.fun


def test_an_interval_that_stays_open_says_what_it_takes():
    result = ko.minimize(shop, SPACE, objective="quantile(cost, 0.95)", budget=60, seed=0)
    assert result.interval[1] == np.inf
    assert "x needs more replications, 72 at least" in result.message
    assert "interval: above " in repr(result)


def test_a_table_without_replications_claims_no_quantile():
    points = [dict(zip(SPACE, x, strict=True)) for x in np.random.default_rng(0).random((30, 2))]
    rows = [x | shop(x, seed) for seed, x in enumerate(points)]
    result = ko.Study(SPACE, objective="quantile(cost, 0.9)", data=rows).result()
    assert result.interval[1] == np.inf
    assert "No point has several replications" in result.message


@pytest.mark.parametrize("others", [{}, {"cost": 7.0}])
def test_an_output_with_the_name_of_a_statistic_stays_an_output(others, tmp_path):
    def simulation(x):
        return {"sd(cost)": 1 + (x[0] - 0.3) ** 2} | others

    options = {"objective": "sd(cost)", "budget": 15, "storage": tmp_path / "s.db", "seed": 0}
    result = ko.minimize(simulation, [(0, 1)], **options)
    assert (result.fun, result.noisy) == (pytest.approx(1, abs=1e-4), False)
    assert ko.load(tmp_path / "s.db").result().fun == result.fun
    assert ko.Study([(0, 1)], objective="sd(cost)", data=result.history).result().fun == result.fun
    problem = ko.Problem(simulation, [(0, 1)], objective="sd(cost)", noisy=False, optimum=1)
    assert ko.compare(problem, budget=12, runs=2).runs["gap"].max() < 1e-3


def test_a_stored_study_resumes_to_the_same_end(tmp_path):
    options = {"objective": "cvar(cost + a, 0.8)", "budget": 120, "seed": 0}
    whole = ko.minimize(shop, SPACE, **options)
    options["storage"] = tmp_path / "s.db"
    ko.minimize(shop, SPACE, callback=lambda result: result.nfev == 6, **options)
    resumed = ko.minimize(shop, SPACE, **options)
    for each in (resumed, ko.load(tmp_path / "s.db").result(), pickle.loads(pickle.dumps(resumed))):
        assert (each.x, each.interval) == (whole.x, whole.interval)
    again = ko.Study(SPACE, objective=options["objective"], data=whole.history).result()
    assert again.history["cost"].tolist() == whole.history["cost"].tolist()
    assert again._record.goal.statistics


def test_a_comparison_scores_the_statistic(device):
    problem = ko.Problem(shop, SPACE, objective="quantile(cost, 0.9)")
    runs = ko.compare(
        problem, budget=100, runs=2, checkpoints=1, replications=1000, device=device
    ).runs
    true = [np.dot(shape(x), [1, NORMAL]) for x in runs["x"]]
    assert runs["value"].tolist() == pytest.approx(true, abs=0.2)
    assert max(true) < 2


def test_a_ratio_without_a_value_is_no_success():
    def idle(x, seed):
        return {"cost": 1 + np.random.default_rng(seed).random(), "served": 0}

    result = ko.minimize(idle, [(0, 1)], objective="mean(cost) / mean(served)", budget=40, seed=0)
    assert not result.success
    assert "has no value at x" in result.message


def test_the_ranking_plot_promises_no_rate_for_a_tail():
    def cost(x, seed):
        return {"cost": x[0] + np.random.default_rng(seed).exponential()}

    result = ko.minimize(cost, [(0, 1)], objective="cvar(cost, 0.8)", budget=40, seed=0)
    label = ko.plots.candidates(result).axes[0].get_xlabel()
    assert label == "cvar(cost, 0.8), with a rough interval"
