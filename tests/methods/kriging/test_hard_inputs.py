"""The default method on objectives and data that break Kriging optimizers."""

import math

import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

import krigopt_gpu as ko
from krigopt_gpu.methods import EGO
from tests.methods.driving import answers, bowl, finish, visited

SQUARE = [(0, 1), (0, 1)]
BOX = [(-2, 3), (-2, 3)]


def wavy(x):
    return np.sin(5 * x[..., 0]) + (2 * x[..., 1] - 0.7) ** 2


def dip(x):
    return (x[..., 0] - 0.4) ** 2 + (x[..., 1] - 0.45) ** 2


def sites(count):
    return np.random.default_rng(0).random((count, 2))


def suggestion(X, y, space=SQUARE, seed=0, **options):
    return ko.Study(space, data=np.column_stack([X, y]), seed=seed, **options).ask().x


def points_of(result):
    return result.history[["x0", "x1"]].to_numpy()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [0, 1e-15, 1e-12, 1e-8])
@pytest.mark.parametrize("disagreement", [0, 0.1])
def test_duplicates_and_near_duplicates(gap, disagreement, capsys):
    X = np.vstack([sites(20), sites(5) + gap])
    y = dip(X) + disagreement * (np.arange(25) >= 20)
    assert np.median([dip(suggestion(X, y, seed=seed)) for seed in range(3)]) < 0.1
    assert capsys.readouterr() == ("", "")


def test_a_converged_run_with_the_gaussian_kernel_spends_its_budget():
    result = ko.minimize(
        lambda x: (x[0] - 0.3) ** 2,
        [(0, 1)],
        budget=150,
        method=EGO("gaussian"),
        noisy=False,
        seed=0,
    )
    assert result.nfev == result.history["x0"].nunique() == 150
    assert result.fun < 1e-10


@pytest.mark.parametrize("method", ["auto", "ego"])
def test_a_constant_objective_keeps_filling_the_space(method):
    result = ko.minimize(lambda x: 7.0, SQUARE, budget=30, noisy=False, method=method, seed=0)
    gaps = np.linalg.norm(sites(500)[:, None] - points_of(result), axis=-1).min(1)
    assert gaps.max() < 0.22
    np.testing.assert_allclose(result.model.predict(sites(5))[0], 7)


def test_a_constant_output_that_misses_its_limit_leads_to_no_nan():
    def simulate(x, seed):
        return {"cost": x[0] + x[1] ** 2 + np.random.default_rng(seed).normal(0, 0.1), "wait": 3.0}

    options = {"objective": "cost", "limits": {"wait": (None, 0.3)}, "common_random_numbers": True}
    result = ko.minimize(simulate, SQUARE, budget=60, seed=0, **options)
    assert np.isfinite(points_of(result)).all()
    assert "No point was found to meet the limit" in result.message


def test_a_small_well_in_a_plain_is_found():
    def well(x):
        return ((x - x.new_tensor([0.7, 0.3])).norm(dim=-1) / 0.12).square().clamp_max(1)

    assert well(answers(finish("auto", well, SQUARE, 45, runs=range(9)))).median() < 0.1


def test_it_proposes_points_with_fewer_results_than_inputs():
    study, seen = ko.Study([(0, 1)] * 6, method=EGO(design=1), noisy=False, seed=0), []
    for _ in range(8):
        seen.append((trial := study.ask()).x)
        study.tell(trial, trial.x.sum())
    assert pdist(seen).min() > 1e-3


def test_pinned_variables_are_passed_exactly():
    result = ko.minimize(lambda x: dip(x[::2]), [(0, 1), (0.1, 0.1), (0, 1)], budget=20, seed=0)
    assert (result.history["x1"] == 0.1).all()
    assert result.fun < 1e-4
    assert ko.minimize(sum, [(2, 2), (3, 3)], budget=9, noisy=False).nfev == 1


@pytest.mark.parametrize("log", [False, True])
def test_a_tiny_range(log):
    result = ko.minimize(
        lambda x: (x[0] / 3e-15 - 1) ** 2, [ko.Real(1e-19, 1e-14, log=log)], budget=25, seed=0
    )
    assert result.history["x0"].between(1e-19, 1e-14).all()
    assert result.x[0] == pytest.approx(3e-15, rel=0.02, abs=0)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_suggestion_ignores_the_units(factor, offset, noisy):
    X, units, origin = sites(12), np.array([1e-3, 1e6]), np.array([5.0, -1e6])
    space = list(zip(origin, origin + units, strict=True))
    found = suggestion(origin + units * X, factor * wavy(X) + offset, space, noisy=noisy)
    expected = suggestion(X, wavy(X), noisy=noisy)
    np.testing.assert_allclose((found - origin) / units, expected, atol=2e-3)


def test_data_in_single_precision_or_whole_numbers():
    rows = np.column_stack([100 * sites(12), 100 * wavy(sites(12))]).round()
    found = [
        ko.Study([(0, 100)] * 2, data=rows.astype(kind), seed=0).ask().x
        for kind in (np.float64, np.float32, np.int64)
    ]
    np.testing.assert_array_equal(found, [found[0]] * 3)


@pytest.mark.parametrize("wild", [1e4, 1e12, 1e300])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_one_wild_value_does_not_flatten_the_model(wild, noise):
    calls = []

    def spoilt(x):
        values = bowl(x)
        if not calls:
            values[:, 2] = wild
        calls.append(x)
        return values

    batch = finish("auto", spoilt, BOX, 45 if noise else 28, noise=noise, runs=range(5))
    assert bowl(answers(batch)).median() < (0.1 if noise else 0.01)


@pytest.mark.parametrize("failure", [math.nan, math.inf, None, ZeroDivisionError])
def test_the_search_steers_away_from_a_failing_quarter(failure):
    def fragile(x):
        if (x < 0.5).any():
            return dip(x)
        return 1 / 0 if failure is ZeroDivisionError else failure

    result = ko.minimize(fragile, SQUARE, budget=30, catch=ZeroDivisionError, seed=0)
    failed = result.history["status"] == "failed"
    assert failed.tolist() == (points_of(result) >= 0.5).all(1).tolist()
    assert 0 < failed.sum() <= 8
    assert result.fun < 1e-4


def test_an_optimum_at_the_edge_of_a_failing_region():
    def cliff(x):
        return (-x.sum(-1)).masked_fill(x.square().sum(-1) > 0.5, math.nan)

    batch = finish("auto", cliff, SQUARE, 40, runs=range(5))
    assert cliff(answers(batch)).median() < -0.95


def test_all_first_points_fail():
    calls = iter(range(99))
    result = ko.minimize(lambda x: dip(x) if next(calls) > 9 else None, SQUARE, budget=40, seed=0)
    assert pdist(points_of(result)[:10]).min() > 0.05
    assert result.fun < 0.01


def test_a_missing_result_is_no_minimum():
    calls = iter(range(99))
    result = ko.minimize(
        lambda x: None if next(calls) == 9 else 5 + dip(x), SQUARE, budget=25, seed=0
    )
    assert (result.history["status"] == "failed").sum() == 1
    assert 5 <= result.fun < 5.005


def test_an_interrupt_returns_what_was_found():
    seen = []

    def interrupted(x):
        if len(seen) == 12:
            raise KeyboardInterrupt
        seen.append(dip(x))
        return seen[-1]

    result = ko.minimize(
        interrupted, SQUARE, budget=50, constraints=[lambda x: x.sum() - 1], seed=0
    )
    assert (result.nfev, result.fun) == (12, min(seen))


def test_a_time_limit_ends_a_constrained_run():
    ring = [lambda x: abs(np.hypot(*x) - 0.7) - 0.01]
    result = ko.minimize(dip, SQUARE, budget=10**6, constraints=ring, timeout=1, seed=0)
    assert 0 < result.nfev == len(result.history) < 10**6
    assert result.fun == result.history["value"].min()


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_constant_a_singular_and_a_failing_run_harm_no_other(noise):
    def motley(x):
        values = bowl(x)
        values[1], values[2], values[3] = 7.0, 1e150 * values[2].floor(), math.nan
        return values

    together = finish("auto", motley, BOX, 20, noise=noise, runs=range(4))
    alone = finish("auto", bowl, BOX, 20, noise=noise)
    torch.testing.assert_close(visited(together)[:9], visited(alone)[:9], atol=1e-4, rtol=0)
    assert bowl(answers(together)[0]) < 0.01 + 2 * noise
    assert together.history.points.isfinite().all()
    assert (together.spent == 20).all()
