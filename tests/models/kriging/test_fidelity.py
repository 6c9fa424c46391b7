import io
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

import krigopt_gpu as ko

GRID = np.linspace(0, 1, 101)


def forrester(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def at_level(x, level):
    return np.column_stack([x, np.full(len(x), level)])


def error(model, truth=forrester, level=1):
    return np.sqrt(np.mean((model.predict(at_level(GRID, level))[0] - truth(GRID)) ** 2))


def forrester_data():
    """The example of Forrester, Sóbester and Keane (2007)."""
    cheap, expensive = np.linspace(0, 1, 11), np.array([0, 0.4, 0.6, 1])
    values = np.append(forrester(cheap) / 2 + 10 * cheap - 10, forrester(expensive))
    return np.vstack([at_level(cheap, 0), at_level(expensive, 1)]), values


@pytest.fixture(scope="module")
def noisy():
    """Short and long runs with the deviations 0.5 and 0.05, as a table."""
    random = np.random.default_rng(0)
    x = np.append(np.repeat(np.linspace(0, 1, 20), 5), np.repeat(np.linspace(0, 1, 6), 5))
    short = np.arange(len(x)) < 100
    days = pd.Categorical(np.where(short, "short", "long"), ["short", "long"], ordered=True)
    y = np.sin(6 * x) + short * (3 + x) + np.where(short, 0.5, 0.05) * random.normal(size=len(x))
    return ko.Kriging(pd.DataFrame({"days": days, "x": x})[::-1], y[::-1], fidelity="days").fit()


@pytest.mark.parametrize("scale", [1, -1e3, 1e-2])
def test_cheap_values_on_another_scale_improve_the_prediction(scale):
    X, y = forrester_data()
    model = ko.Kriging(X, np.where(X[:, 1] == 0, scale * y, y), fidelity=-1).fit()
    assert error(model) < 0.15  # Kriging on the four expensive points alone errs by 5.6
    assert model.predict(X[11:])[0] == pytest.approx(y[11:], abs=1e-3)


def test_an_unrelated_level_does_little_harm_and_shows_in_the_correlations():
    cheap, expensive = np.linspace(0, 1, 25), np.linspace(0, 1, 10)
    X = np.vstack([at_level(cheap, 0), at_level(expensive, 1)])
    y = np.append(np.cos(17 * cheap), np.sin(5 * expensive))
    model = ko.Kriging(X, y, fidelity=1).fit()
    assert error(model, lambda x: np.sin(5 * x)) < 0.01
    assert model.estimates.correlations == pytest.approx([0, 1], abs=0.05)


def test_each_level_has_its_own_noise_and_bias(noisy):
    points = pd.DataFrame({"x": 0.5, "days": ["short", "long"]})
    (mean, latent), (_, observed) = noisy.predict(points), noisy.predict(points, True)
    assert np.sqrt(observed**2 - latent**2) == pytest.approx([0.5, 0.05], rel=0.25)
    assert mean == pytest.approx(np.sin(3) + np.array([3.5, 0]), abs=0.15)
    assert noisy.estimates.noise == pytest.approx(0.05**2, rel=0.5)
    assert noisy.estimates.ranges.shape == (2, 1)
    assert "correlation with the last" in noisy.summary()
    deviation = noisy.leave_one_out(True)[1]
    assert deviation[-1] > 0.4 > deviation[10]


def test_it_is_saved_and_conditioned(noisy):
    points = pd.DataFrame({"x": [0.3, 0.7], "days": ["short", "long"]})
    expected, file = np.array(noisy.predict(points, True)), io.BytesIO()
    assert pickle.loads(pickle.dumps(noisy)).predict(points, True) == pytest.approx(expected)
    torch.save(noisy.state_dict(), file)
    twin = ko.Kriging(noisy.train_inputs[0], noisy.train_targets, fidelity=0)
    twin.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    assert twin.predict([[0, 0.3], [1, 0.7]], True) == pytest.approx(expected)
    told = noisy.conditioned_on(points, expected[0])
    assert (told.predict(points)[1] < noisy.predict(points)[1]).all()


def test_runs_of_a_batch_fit_as_they_do_alone_on_any_device(device):
    X, y = (torch.tensor(each) for each in forrester_data())
    values = torch.stack([y, -2 * y])
    model = ko.Kriging(X.expand(2, -1, -1), values, fidelity=1, device=device).fit()
    mean = model.predict(at_level(GRID, 1))[0]
    assert np.abs(mean / [[1], [-2]] - forrester(GRID)).mean() < 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fidelity": "days"}, "names 'days'"),
        ({"fidelity": 2}, "from -2 to 1"),
        ({"fidelity": 0}, "2 to 6 levels"),
        ({"fidelity": 1, "noise": "varying"}, "by level"),
        ({"fidelity": 1, "ranges": 0.2}, "does not go with fidelity"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ko.Kriging(*forrester_data(), **options)


def forrester_pair(cheap, expensive):
    def true(x):
        return (6 * x - 2) ** 2 * np.sin(12 * x - 4)

    points = np.c_[np.r_[cheap, expensive], np.repeat([0, 1], [len(cheap), len(expensive)])]
    values = np.r_[true(cheap) / 2 + 10 * (cheap - 0.5) - 5, true(expensive)]
    grid = np.linspace(0, 1, 101)
    mean = ko.Kriging(points, values, fidelity=1).fit().predict(np.c_[grid, np.ones(101)])[0]
    return np.sqrt(np.mean((mean - true(grid)) ** 2))


@pytest.mark.parametrize("count", [11, 16, 21, 26, 31, 41, 51, 81])
def test_dense_cheap_points_do_not_let_the_nugget_choose_the_scale(count):
    assert forrester_pair(np.linspace(0, 1, count), np.array([0, 0.4, 0.6, 1])) < 0.1


def test_a_smooth_difference_is_found_on_every_design():
    for seed in range(0, 30, 3):
        expensive, more = (
            ko.designs.latin_hypercube(count, [(0, 1)], seed=seed + at)[:, 0].numpy()
            for at, count in enumerate([4, 11])
        )
        assert forrester_pair(np.r_[expensive, more], expensive) < 0.02


@pytest.mark.parametrize(("fine", "truth"), [(4, "fine"), (12, "fine"), (20, "coarse")])
def test_words_without_an_order_get_the_same_one_in_any_order_of_rows(fine, truth):
    x = np.r_[np.linspace(0, 1, 12), np.linspace(0.02, 0.98, fine)]
    table = pd.DataFrame({"x": x, "mesh": ["coarse"] * 12 + ["fine"] * fine})
    values = pd.Series(np.sin(6 * x) * np.where(table["mesh"] == "fine", 1, 0.5) + x)
    found = []
    for rows in (table, table[::-1], table.astype({"mesh": "category"})):
        with pytest.warns(UserWarning, match=f"have no order.*'{truth}' is the truth") as said:
            model = ko.Kriging(rows, values[rows.index], fidelity="mesh")
        assert said[0].filename == __file__
        found.append(model.predict({"x": [0.3, 0.7], "mesh": "fine"})[0])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=2e-3)
