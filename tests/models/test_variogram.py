import json

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import pdist

import krigopt_gpu as ko
from krigopt_gpu.models.variogram import Variogram

CORRELATIONS = {
    "exponential": lambda t: np.exp(-t),
    "matern32": lambda t: (1 + 3**0.5 * t) * np.exp(-(3**0.5) * t),
    "matern52": lambda t: (1 + 5**0.5 * t + 5 * t**2 / 3) * np.exp(-(5**0.5) * t),
    "gaussian": lambda t: np.exp(-(t**2) / 2),
    "power-exponential": lambda t: np.exp(-(t**1.4)),
    "spherical": lambda t: np.where(t < 1, 1 - 1.5 * t + 0.5 * t**3, 0),
}


def test_agrees_with_gstat_on_the_meuse_data(reference):
    data = pd.read_csv(reference / "meuse_zinc.csv")
    gstat = json.loads((reference / "meuse_gstat_variogram.json").read_text())
    found = ko.variogram(data[["x", "y"]], np.log(data["zinc"]))
    assert found.pairs.tolist() == gstat["np"]
    assert found.distance == pytest.approx(gstat["dist"], abs=1e-5)
    assert found.gamma == pytest.approx(gstat["gamma"], abs=1e-7)
    fit, theirs = found.fit("spherical", weights="near"), gstat["fit_spherical"]
    expected = [theirs["nugget"], theirs["psill"], theirs["range"]]
    assert [fit.nugget, fit.variance, fit.range] == pytest.approx(expected, rel=2e-4)


def test_equals_the_sum_over_all_pairs_across_chunks():
    generator = np.random.default_rng(0)
    points, values = generator.random((900, 3)), generator.normal(size=900)
    distances, squares = pdist(points), pdist(values[:, None]) ** 2
    table = ko.variogram(points, values, bins=[0.1, 0.2, 0.5, 0.9]).table
    for row, low, high in zip(table.itertuples(), [0.1, 0.2, 0.5], [0.2, 0.5, 0.9], strict=True):
        inside = (distances > low) & (distances <= high)
        assert row.pairs == inside.sum()
        assert row.distance == pytest.approx(distances[inside].mean())
        assert row.gamma == pytest.approx(squares[inside].mean() / 2)


def test_bins_hold_their_upper_edge_and_repeats_and_empty_ones_go():
    found = ko.variogram([0, 0, 1, 4], [1, 3, 1, 1], bins=4, cutoff=4)
    assert found.pairs.tolist() == [3, 1, 2]
    assert found.gamma == pytest.approx([8 / 6, 0, 1])


@pytest.mark.parametrize("kernel", CORRELATIONS)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_fit_recovers_an_exact_curve_in_any_unit(kernel, unit):
    lags = np.linspace(0.5, 12, 15) * unit
    gamma = (0.3 + 2 * (1 - CORRELATIONS[kernel](lags / (4 * unit)))) / unit
    fit = Variogram(lags, gamma, np.arange(1, 16)).fit(kernel)
    assert [fit.nugget * unit, fit.sill * unit, fit.range / unit] == pytest.approx(
        [0.3, 2.3, 4], rel=1e-4
    )
    assert fit(lags) == pytest.approx(gamma, rel=1e-5)
    assert fit(0.0) == 0
    assert fit.exponent == (pytest.approx(1.4, rel=1e-4) if "power" in kernel else None)


def test_a_given_nugget_is_kept_and_no_variance_is_negative():
    lags = np.linspace(1, 10, 10)
    assert Variogram(lags, lags, np.ones(10)).fit("exponential", nugget=0.25).nugget == 0.25
    falling = Variogram(lags, 11 - lags, np.ones(10)).fit("spherical")
    assert min(falling.nugget, falling.variance) >= 0
    assert falling.sill == pytest.approx(5.5)
    assert ko.variogram(lags, np.ones(10), cutoff=9).fit().sill == 0


def test_any_device(device):
    points = torch.linspace(0, 1, 30, dtype=torch.float64) ** 2
    there = ko.variogram(points.to(device), points.sin().to(device))
    assert there.gamma == pytest.approx(ko.variogram(points, points.sin()).gamma)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ko.variogram([0, 1, 2], [0, np.nan, 1]), "values.*row 1"),
        (lambda: ko.variogram([0, 1, 2], [0, 1]), "values must hold one number for each"),
        (lambda: ko.variogram([0], [0]), "number of points"),
        (lambda: ko.variogram(np.zeros(100_001), np.zeros(100_001)), "100,000"),
        (lambda: ko.variogram([0, 1], [0, 1]), "larger cutoff"),
        (lambda: ko.variogram([0, 1], [0, 1], bins=[2, 1]), "rising edges"),
        (lambda: ko.variogram([0, 1], [0, 1], bins=[0, 1], cutoff=1), "Leave one out"),
        (lambda: ko.variogram([0, 1], [0, 1], cutoff=2).fit(), "needs 3 bins"),
        (lambda: ko.variogram([0, 1], [0, 1], cutoff=2).fit("sperical"), "mean 'spherical'"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
