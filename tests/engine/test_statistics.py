import numpy as np
import pytest
import torch
from scipy import stats

from krigopt_gpu.engine.formulas import read_formula
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.statistics import over_statistics
from krigopt_gpu.numerics.statistics import Statistic
from krigopt_gpu.numerics.tensors import as_float64


@pytest.mark.parametrize(
    "text",
    ["cost + 2*wait", "lost / calls", "mean(a) - b / 3", "100 * probability(1 < w <= 3)", "sd a"],
)
def test_a_formula_that_is_a_mean_of_replications_needs_nothing_more(text):
    assert over_statistics(text) is None


def test_statistics_and_their_parts_are_found():
    found = over_statistics("quantile(`a b`, 0.9) / mean(n) + cvar(2*c, .5) + k + mean(n)")
    assert found.statistics == (
        Statistic("quantile", "a b", 0.9),
        Statistic("mean", "n"),
        Statistic("cvar", "mean(2 * c)", 0.5),
        Statistic("mean", "mean(k)"),
    )
    operands = as_float64([6, 3, 10, 100]).unbind()
    assert found.formula.on_tensors(operands) == 6 / 3 + 10 + 100 + 3


def test_one_replication_is_a_sample_of_one():
    formula = read_formula("quantile(a, 0.9) + sd(a) + 10 * probability(2 < a <= 3)")
    assert [formula({"a": each}) for each in (2.0, 3.0)] == [2, 13]


def test_tensors_and_floats_agree():
    formula = read_formula("max(a, 1, b)^2 - sqrt(abs(-a)) / exp(min(b, 2)) + log(b) * 2^a")
    on_tensors = formula.on_tensors(as_float64([1.7, 0.4]).unbind())
    assert float(on_tensors) == pytest.approx(formula({"a": 1.7, "b": 0.4}))


def test_a_sample_gives_numpys_statistics():
    values = np.random.default_rng(0).exponential(size=200)
    expected = np.quantile(values, 0.9, method="median_unbiased")
    assert Statistic("quantile", "", 0.9).of(values) == pytest.approx(expected)
    assert Statistic("cvar", "", 0.9).of(values) == pytest.approx(np.sort(values)[-20:].mean())
    assert Statistic("mean", "").of(values) == pytest.approx(values.mean())
    assert Statistic("sd", "").of(values) == pytest.approx(values.std(ddof=1))


def working(objective, points, columns, size, device="cpu"):
    """Those of `columns` `(runs, n, parts)` in groups of that `size`."""
    utility = Goal.checked(objective, False, None).utility(device)
    told = as_float64(np.concatenate([0 * columns[..., :1], columns], -1), device)
    group = torch.arange(told.shape[1], device=told.device).expand(len(told), -1) // size * size
    return utility.working(told, as_float64(points, device), group, 16)[..., 0].cpu().numpy()


@pytest.mark.parametrize(
    ("objective", "true"),
    [
        ("quantile(y, 0.95)", stats.expon.ppf(0.95)),
        ("quantile(y, 0.5)", stats.expon.ppf(0.5)),
        ("cvar(y, 0.9)", 1 + stats.expon.ppf(0.9)),
        ("sd(y)", 1.0),
    ],
)
def test_groups_of_four_give_a_skewed_statistic_wherever_level_and_scale_lie(objective, true):
    rng = np.random.default_rng(0)
    points = rng.random((10, 400, 1)).repeat(4, 1)
    level, scale = 100 * np.sin(30 * points), np.exp(2 * points)
    values = working(objective, points, level + scale * rng.exponential(size=points.shape), 4)
    standard = (values - level[..., 0] * (objective != "sd(y)")) / scale[..., 0]
    for half in (points[..., 0] < 0.5, points[..., 0] > 0.5):
        assert standard[half].mean() == pytest.approx(true, rel=0.08)


def test_the_scatter_of_working_values_tells_the_error_of_their_mean():
    rng = np.random.default_rng(1)
    points = rng.random((1, 500, 2)).repeat(4, 1)
    groups = working("cvar(y, 0.95)", points, rng.normal(size=(1, 2000, 1)), 4).reshape(-1, 4)
    assert groups.var(1, ddof=1).mean() / 4 == pytest.approx(groups.mean(1).var(), rel=0.2)


def test_a_ratio_survives_denominators_that_are_often_zero(device):
    rng = np.random.default_rng(2)
    points = rng.random((1, 2000, 1)).repeat(2, 1)
    columns = np.stack([rng.normal(3, 1, (1, 4000)), rng.poisson(1, (1, 4000))], -1)
    values = working("mean(cost) / mean(served)", points, columns, 2, device)
    assert values.mean() == pytest.approx(3, rel=0.1)
