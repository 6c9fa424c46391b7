"""`KrigingRegressor` under scikit-learn's own checks, and beside its Gaussian process."""

import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import krigopt_gpu as ko
from tests.models import dense

X, Y = (each.numpy() for each in dense.sample(20))
NEW = dense.uniform(5, 2, seed=9).numpy()


@pytest.mark.filterwarnings("ignore:The fit is flat")
def test_it_passes_scikit_learns_checks():
    results = check_estimator(ko.integrations.KrigingRegressor(), on_skip=None)
    assert sum(each["status"] == "passed" for each in results) > 40


def test_predictions_are_those_of_scikit_learns_process_with_a_vague_mean():
    ours = ko.integrations.KrigingRegressor(noise=None, ranges=[0.3, 0.4]).fit(X, Y)
    variance = ours.model_.estimates.variance
    kernel = ConstantKernel(1e5) + variance * Matern([0.3, 0.4], nu=2.5)
    theirs = GaussianProcessRegressor(kernel, optimizer=None).fit(X, Y)
    for option in ("return_std", "return_cov"):
        pairs = zip(*(each.predict(NEW, **{option: True}) for each in (ours, theirs)), strict=True)
        for found, expected in pairs:
            assert found == pytest.approx(expected, abs=1e-5)
    draws = ours.sample_y(NEW, 2000)
    assert draws.std(1) == pytest.approx(theirs.predict(NEW, return_std=True)[1], rel=0.1)
    with pytest.raises(ValueError, match="Ask for one"):
        ours.predict(NEW, return_std=True, return_cov=True)


def test_a_search_finds_the_kernel_for_a_table_with_a_category():
    table = pd.DataFrame({"x": X[:, 0], "kind": np.arange(20) % 2})
    regressor = ko.integrations.KrigingRegressor(categorical=["kind"])
    search = GridSearchCV(regressor, {"kernel": ["exponential", "gaussian"]}, cv=2)
    search.fit(table, np.sin(5 * table["x"]) + table["kind"])
    assert search.best_params_ == {"kernel": "gaussian"}
    assert list(search.best_estimator_.model_.process.features.categories) == [1]


@pytest.mark.parametrize(
    ("name", "module", "command"),
    [
        ("KrigingRegressor", "sklearn", "pip install scikit-learn"),
        ("OptunaSampler", "optuna", "pip install optuna"),
    ],
)
def test_a_missing_extra_is_reported_with_its_command(name, module, command, monkeypatch):
    for each in list(sys.modules):
        if each.startswith((f"krigopt_gpu.integrations.for_{module}", f"{module}.")):
            monkeypatch.delitem(sys.modules, each)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'{command}, or pip install "\.\[{module}\]"'):
        getattr(ko.integrations, name)


def shop(count=30):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(count), "rule": rng.choice(["fifo", "edd"], count)})
    return table, (np.sin(4 * table["x"]) + (table["rule"] == "edd") / 2).to_numpy()


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.astype({"rule": "category"}),
        lambda table: table.to_numpy(),
        lambda table: table.to_numpy().tolist(),
    ],
)
def test_text_is_a_category_in_any_kind_of_table(form):
    table, y = shop()
    regressor = ko.integrations.KrigingRegressor().fit(form(table[:24]), y[:24])
    assert regressor.predict(form(table[24:])) == pytest.approx(y[24:], abs=0.02)
    assert regressor.categories_ == {1: ["edd", "fifo"]}


def test_a_stray_word_among_numbers_and_a_missing_category_are_refused():
    table, y = shop()
    for column, cell, words in [("x", "n/a", "'n/a'"), ("rule", None, "NaN")]:
        broken = table.astype(object)
        broken.loc[3, column] = cell
        with pytest.raises(ValueError, match=words):
            ko.integrations.KrigingRegressor().fit(broken, y)


@pytest.mark.parametrize(("form", "error"), [("radial", 1e-4), ("product", 0.02)])
def test_an_unseen_category_is_predicted_as_one_that_has_no_data(form, error):
    table, y = shop()
    options = {"ranges": [0.5, 2.0], "form": form}
    regressor = ko.integrations.KrigingRegressor(noise=None, **options).fit(table, y)
    new = pd.DataFrame({"x": [0.2, 0.7, 0.7], "rule": ["lifo", "lifo", "edd"]})
    with pytest.warns(UserWarning, match="'lifo' in column 1"):
        mean, deviation = regressor.predict(new, return_std=True)
    # One value with an enormous variance makes the level known, and says nothing of it.
    more, variance = pd.concat([table, new[:1]]), regressor.model_.estimates.variance
    known = ko.Kriging(more, [*y, 0], [0] * len(y) + [1e6], variance=variance, **options)
    assert (mean, deviation) == tuple(pytest.approx(e, abs=error) for e in known.predict(new))


@pytest.mark.filterwarnings("ignore:X holds")
def test_cross_validation_survives_a_category_that_one_fold_lacks():
    table, y = shop()
    table["rule"] = [*(table["rule"][:-2] == "edd"), 2, 2]
    regressor = ko.integrations.KrigingRegressor(categorical=["rule"])
    assert cross_val_score(regressor, table.astype(float), y, cv=3).min() > 0.8


def test_weights_and_known_variances_are_the_noise_of_scikit_learns_process():
    rng = np.random.default_rng(1)
    weights = rng.choice([0.2, 1, 30], len(Y))
    y = Y + rng.normal(0, 0.1 / np.sqrt(weights))
    regressor = ko.integrations.KrigingRegressor(ranges=[0.3, 0.4])
    for given in ({"sample_weight": weights}, {"variances": 0.01 / weights}):
        found = regressor.fit(X, y, **given).model_.estimates
        alpha = given.get("variances", found.noise * weights.mean() / weights)
        kernel = ConstantKernel(1e5) + found.variance * Matern([0.3, 0.4], nu=2.5)
        theirs = GaussianProcessRegressor(kernel, alpha=alpha, optimizer=None).fit(X, y)
        assert regressor.predict(NEW) == pytest.approx(theirs.predict(NEW), abs=1e-4)


def test_the_noise_is_found_whatever_the_scale_of_the_weights_and_despite_copies():
    rng = np.random.default_rng(2)
    x, counts = rng.random((200, 1)), rng.integers(1, 9, 200)
    y = np.sin(4 * x[:, 0]) + rng.normal(0, 0.3 / np.sqrt(counts))
    for data in [(x, y, counts), (x, y, counts / 1e6), (x.repeat(counts, 0), y.repeat(counts))]:
        found = ko.integrations.KrigingRegressor().fit(*data).model_.estimates
        assert found.noise * counts.mean() == pytest.approx(0.09, rel=0.25)


@pytest.mark.parametrize(
    ("options", "given", "words"),
    [
        ({}, {"sample_weight": -np.ones(20)}, "sample_weight"),
        ({}, {"variances": [1, 2]}, "variances must hold one number for each point"),
        ({}, {"variances": -1}, "variances of at least 0"),
        ({"noise": "varying"}, {"sample_weight": np.arange(20)}, "Use 'fit'"),
    ],
)
def test_bad_weights_and_variances_are_refused(options, given, words):
    with pytest.raises(ValueError, match=words):
        ko.integrations.KrigingRegressor(**options).fit(X, Y, **given)
