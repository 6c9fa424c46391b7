"""Singular, badly scaled and noisy data, and input that must be refused."""

import gc
import math
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.kernels import RBFKernel
from numpy.testing import assert_allclose

import krigopt_gpu as ko
from tests.models import dense

X, Y = (each.numpy() for each in dense.sample(20))
NEW = dense.uniform(8, 2, seed=9).numpy()


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("difference", [0.0, 0.1])
def test_repeated_rows_become_replications(difference):
    model = ko.Kriging(np.r_[X, X[:5]], np.r_[Y, Y[:5] + difference]).fit()
    assert "25 values at 20 sites" in model.summary()
    assert model.estimates.noise == pytest.approx(difference**2 / 2, rel=0.6)
    assert_allclose(
        model.predict(NEW)[0], ko.Kriging(X, Y).predict(NEW)[0], atol=2 * difference + 1e-3
    )


@pytest.mark.parametrize("kernel", ["matern52", "gaussian", "power-exponential"])
@pytest.mark.parametrize("gap", [1e-15, 1e-12, 1e-8])
def test_near_duplicates_harm_no_prediction(gap, kernel):
    points = torch.from_numpy(np.r_[X, X[:5] + gap])
    mean, sd = ko.Kriging(points, dense.wave(points), kernel=kernel).predict(NEW)
    assert_allclose(mean, dense.wave(torch.from_numpy(NEW)), atol=0.15)
    assert (sd > 0).all()


@pytest.mark.parametrize(
    "function",
    [lambda x: (x - 0.3) ** 2, lambda x: np.sin(6 * x), lambda x: 1 / (1 + 25 * (x - 0.5) ** 2)],
)
def test_intervals_stay_honest_where_the_matrix_is_nearly_singular(function):
    crowded = np.r_[np.linspace(0, 1, 30), 0.3 + 0.1 * (-0.85) ** np.arange(120)]
    model, new = (
        ko.Kriging(crowded, function(crowded), kernel="gaussian").fit(),
        np.linspace(-0.1, 1.1, 997),
    )
    mean, sd = model.predict(new)
    assert torch.linalg.cond(model.solution.factor) > 1e6
    assert np.mean(np.abs(mean - function(new)) <= 1.96 * sd) >= 0.9
    assert np.median(sd) < 1e-3


def test_jitter_is_reported():
    class Indefinite(RBFKernel):
        def forward(self, first, second, diag=False, **options):
            values = super().forward(first, second, diag=diag, **options)
            return values if diag else values - 1e-8 * (first == second.mT)

    kernel, x = Indefinite(), np.linspace(0, 1, 30)
    kernel.raw_lengthscale.requires_grad_(False)
    with pytest.warns(RuntimeWarning, match="1e-07 was added"):
        model = ko.Kriging(x, x**2, kernel=kernel).fit()
    assert model.estimates.jitter == 1e-7
    assert "jitter" in model.summary()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [None, "fit", "varying"])
def test_constant_values_are_predicted(noise):
    mean, sd = ko.Kriging(X, np.full(20, 7), noise=noise).predict(NEW, observation_noise=True)
    assert (mean == 7).all()
    assert (sd < 1e-12).all()


def test_a_flat_fit_is_reported_and_a_penalty_cures_it():
    x, new = np.arange(0, 11, 2), np.linspace(0, 10, 50)
    with pytest.warns(RuntimeWarning, match="flat"):
        plain = ko.Kriging(x, np.sin(x), kernel="gaussian", guard=False).fit()
    assert plain.estimates.flat
    assert "flat fit" in plain.summary()
    cured = ko.Kriging(
        x, np.sin(x), kernel="gaussian", penalty=ko.SCAD(3, convention="dicekriging")
    )
    assert not cured.estimates.flat
    assert np.abs(cured.predict(new)[0] - np.sin(new)).mean() < 0.1


@pytest.mark.filterwarnings("ignore:The fit is flat")
def test_the_guard_prevents_most_flat_fits_of_a_rugged_function():
    points = dense.uniform(100, 10, 2)
    values = (12 * points).sin().sum(-1) + (17 * points.prod(-1)).cos()
    plain, guarded = (
        ko.Kriging(points, values, guard=guard).estimates.flat.sum() for guard in (False, True)
    )
    assert guarded <= 1
    assert plain >= 5


@pytest.mark.parametrize("options", [{}, {"noise": "fit", "trend": "linear"}, {"noise": "varying"}])
@pytest.mark.parametrize(("factor", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_change_nothing(factor, shift, options):
    values, units = Y + 0.05 * dense.normal(20).numpy(), np.array([1e-19, 1e6])
    mean, sd = ko.Kriging(X, values, **options).predict(NEW)
    model = ko.Kriging((X + 5) * units, values * factor + shift, **options).fit()
    other_mean, other_sd = model.predict((NEW + 5) * units)
    assert_allclose([(other_mean - shift) / factor, other_sd / factor], [mean, sd], atol=1e-4)
    variance = model.posterior(torch.from_numpy((NEW + 5) * units)).variance
    assert_allclose(variance[:, 0].sqrt(), other_sd, rtol=1e-6)


def test_a_pinned_input_and_more_inputs_than_points_are_fine():
    pinned = ko.Kriging(np.c_[X, np.full(20, 3.0)], Y, trend="linear")
    assert_allclose(
        pinned.predict(np.c_[NEW, np.full(8, 3.0)])[0], dense.wave(torch.tensor(NEW)), atol=0.15
    )
    points, values = dense.sample(3, 6)
    assert_allclose(ko.Kriging(points, values).predict(points)[0], values, atol=1e-8)


def test_any_numbers_are_computed_in_float64_and_shapes_never_broadcast():
    grid = np.array([[0, 1, 2], [3, 1, 0], [5, 4, 4]])
    expected = ko.Kriging(grid / 1.0, [1.0, 2.0, 4.0]).predict(grid + 0.5)
    model = ko.Kriging(torch.tensor(grid).float(), np.array([[1], [2], [4]]))
    assert_allclose(
        torch.stack(model.predict(torch.tensor(grid + 0.5).float())), expected, rtol=1e-12
    )
    assert model.predict([1, 2, 3])[0].shape == (1,)
    assert model.predict(np.empty((0, 3)))[0].shape == (0,)

    points, values = dense.sample(3, 3, runs=(3,))
    for column in (values, values[..., None]):
        assert_allclose(ko.Kriging(points, column).predict(points)[0], values, atol=1e-8)


def test_later_changes_to_the_users_tensors_do_not_reach_the_model():
    points, values = dense.sample()
    model, expected = ko.Kriging(points, values), ko.Kriging(points, values).predict(NEW)
    points.zero_(), values.zero_()
    assert_allclose(model.predict(NEW), expected)


def test_columns_are_matched_by_name():
    model, table = (
        ko.Kriging(pd.DataFrame(X, columns=["s", "S"]), pd.Series(Y)),
        pd.DataFrame(NEW, columns=["s", "S"]),
    )
    assert_allclose(model.predict(table[["S", "s"]].assign(note="text")), model.predict(NEW))
    assert_allclose(model.predict(table[["S", "s"]].iloc[0]), model.predict(NEW[0]))
    with pytest.raises(ValueError, match=r"points lacks the columns \['S'\]"):
        model.predict(table[["s"]])


@pytest.mark.parametrize("noise", ["fit", "varying"])
def test_single_and_tied_replications_borrow_their_variance(noise):
    sites = np.linspace(0, 1, 18)
    x = sites.repeat(np.tile([1, 2, 10], 6))
    values = np.sin(5 * x) + 0.3 * dense.normal(len(x)).numpy()
    values[2] = values[1]
    model = ko.Kriging(x, values, noise=noise)
    latent, observed = (model.predict(sites, each)[1] for each in (False, True))
    assert (latent > 0.03).all()
    assert_allclose(np.sqrt(observed**2 - latent**2), 0.3, rtol=0.5)


def test_varying_noise_is_found_in_the_users_units():
    sites = np.linspace(100, 200, 25)
    x, deviation = sites.repeat(20), np.linspace(0.1, 3, 25)
    model = ko.Kriging(
        x, 50 * np.sin(x / 20) + deviation.repeat(20) * dense.normal(500).numpy(), noise="varying"
    )
    latent, observed = (model.predict(sites, each)[1] for each in (False, True))
    assert_allclose(np.sqrt(observed**2 - latent**2), deviation, rtol=0.2, atol=0.05)


def test_noise_smooths_and_a_nugget_effect_interpolates():
    values = Y + 0.3 * dense.normal(20).numpy()
    noisy, nugget = (ko.Kriging(X, values, noise=noise) for noise in ("fit", "nugget"))
    assert_allclose(noisy.predict(X), noisy.predict(X + 1e-9), atol=1e-7)
    assert_allclose(
        noisy.predict(X, True)[1] ** 2 - noisy.predict(X)[1] ** 2, noisy.estimates.noise
    )
    assert_allclose(nugget.predict(X), [values, np.zeros(20)], atol=1e-5)
    assert_allclose(nugget.predict(X + 1e-9), noisy.predict(X, observation_noise=True), atol=1e-7)


def test_common_random_numbers_sharpen_the_differences():
    seeds = (np.arange(20)[:, None] % 4 * 2 + np.arange(6)).ravel()
    values = (
        Y.repeat(6) + dense.normal(12).numpy()[seeds] + 0.02 * dense.normal(120, seed=1).numpy()
    )
    plain, paired = (
        ko.Kriging(X.repeat(6, 0), values, seeds=each).predict(X)[0] for each in (None, seeds)
    )
    assert np.std(paired - Y) < 0.5 * np.std(plain - Y)


def test_a_model_is_freed_at_once_and_leaves_global_state_alone():
    def global_state():
        return torch.get_rng_state().tolist(), torch.get_num_threads(), list(warnings.filters)

    kriging, before = ko.Kriging, global_state()
    gc.disable()
    try:
        model = kriging(X, Y, noise="varying").fit()
        model.posterior(torch.from_numpy(NEW), observation_noise=True), model.sample_paths(NEW)
        factor = weakref.ref(model.solution.factor)
        del model
        assert factor() is None
    finally:
        gc.enable()
    assert global_state() == before


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (
            (spoiled(X, (3, 1), math.nan), Y),
            {},
            "train_X must hold finite numbers, but row 3 holds nan",
        ),
        ((X, spoiled(Y, 4, math.inf)), {}, "train_Y .* row 4 holds inf"),
        ((X, [None, *Y[1:]]), {}, "train_Y .* row 0 holds nan"),
        ((np.stack([X, X]), np.stack([Y, spoiled(Y, 2, math.nan)])), {}, "row 2 of run 1"),
        ((X, Y, spoiled(Y**2, 5, -1)), {}, "train_Yvar .* row 5 holds -1"),
        ((X, Y, spoiled(Y**2, 6, math.nan)), {}, "train_Yvar .* row 6 holds nan"),
        ((X, Y, Y[:7] ** 2), {}, r"train_Yvar .* \(20,\) .* not \(7,\)"),
        ((X, Y[:19]), {}, r"train_Y .* \(20,\) .* not \(19,\)"),
        ((X, X.T), {}, r"For m outputs it is \(20, m\)"),
        ((pd.DataFrame({"a": ["1.5", "n/a", "2"]}), Y[:3]), {}, "row 1 holds the text 'n/a'"),
        ((X[:0], Y[:0]), {}, "train_X .* holds no point"),
        ((X[[0, 0]], Y[:2]), {}, "at least 2 distinct points, but train_X has 1"),
        ((X[:5], Y[:5]), {"trend": "quadratic"}, "at least 7 distinct points"),
        ((np.arange(10_001), np.zeros(10_001)), {}, "at most 10,000.*HierarchicalKriging"),
        ((X, Y), {"kernel": "matern"}, "Did you mean 'matern"),
        ((X, Y), {"noise": "fitted"}, "Did you mean 'fit'"),
        ((X, Y, 0.1), {"noise": "fit"}, "train_Yvar"),
        ((X, Y), {"ranges": [1, 2, 3]}, "ranges must be one number or 2"),
        ((X, Y), {"ranges": -1}, "each above 0"),
        ((X, Y), {"exponents": 1.5}, "exponents=1.5 does not go with kernel='matern52'"),
        ((X, Y), {"mean": 0, "trend": "linear"}, "trend='linear' does not go with mean=0"),
        ((X, Y), {"kernel": RBFKernel(), "penalty": ko.L1()}, "does not go with kernel=RBFKernel"),
        ((X, Y), {"categorical": [2]}, "categorical .* from 0 to 1"),
        ((X, Y), {"seeds": [1, 2]}, "seeds must hold one number for each point"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        ko.Kriging(*arguments, **options).fit()


@pytest.mark.parametrize("options", [{"kernal": "gaussian"}, {"noise": 0.1}, {"penalty": "scad"}])
def test_options_of_the_wrong_kind_are_named(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        ko.Kriging(X, Y, **options)


def test_bad_points_and_penalties_are_named():
    model = ko.Kriging(np.c_[X, np.arange(20) % 2], Y, categorical=[2])
    for points, message in [
        (NEW, "points has 2 columns, but the model has 3"),
        ([[0, 0, 1], [0, math.nan, 1]], "row 1 holds nan"),
        ([0, 0, 2], r"one of \[0.0, 1.0\] for x2"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(points)
    with pytest.raises(ValueError, match="strength"):
        ko.SCAD(-1)


def test_the_limit_counts_sites_and_not_rows():
    x = np.linspace(0, 1, 10).repeat(3000)
    assert ko.Kriging(x, x + dense.normal(len(x)).numpy()).estimates.noise == pytest.approx(
        1, rel=0.03
    )


def test_a_single_value_in_a_dict_serves_all_points():
    model = ko.Kriging(pd.DataFrame(X, columns=["a", "b"]), Y, categorical=None)
    assert_allclose(
        model.predict({"b": 0.3, "a": [0.1, 0.2]}), model.predict([[0.1, 0.3], [0.2, 0.3]])
    )
    with pytest.raises(ValueError, match="points must hold single values or lists of one length"):
        model.predict({"a": [0.1, 0.2], "b": [0.1, 0.2, 0.3]})


def test_large_seeds_stay_apart():
    seeds = np.tile([0, 1, 2], 20)
    points, values = X.repeat(3, 0), Y.repeat(3) + seeds + 0.01 * dense.normal(60).numpy()
    small, large = (ko.Kriging(points, values, seeds=seeds + start) for start in (0, 2**60))
    assert large.estimates.noise == small.estimates.noise < 1e-3


def test_masked_values_and_decimal_commas_do_not_pass_for_data():
    with pytest.raises(ValueError, match="row 3 holds nan"):
        ko.Kriging(X, np.ma.masked_array(Y, np.arange(20) == 3))
    table = pd.DataFrame({"dose": [f"{each:.3f}".replace(".", ",") for each in X[:, 0]]})
    with pytest.raises(ValueError, match="mostly numbers for dose, but row 0 holds the text '0,"):
        ko.Kriging(table, Y)


def test_points_for_other_runs_are_refused():
    model = ko.Kriging(np.stack([X, X]), np.stack([Y, Y]))
    with pytest.raises(ValueError, match=r"the model has the runs \(2,\)"):
        model.predict(np.zeros((3, 4, 2)))
