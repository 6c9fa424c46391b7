import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement, PosteriorMean, qLogNoisyExpectedImprovement
from botorch.models import ModelList
from botorch.optim import optimize_acqf

import krigopt_gpu as ko
from krigopt_gpu.models.hierarchical import model as model_module
from krigopt_gpu.models.hierarchical.influence import INFLUENCES
from krigopt_gpu.numerics.streams import Streams


def uniform(size, dimension=2, seed=0):
    return Streams.for_runs(seed).uniform(size, dimension)[0]


def waves(points):
    return (7 * points).sin().sum(-1) + points[..., 0] * points[..., -1]


def small(size=120, **options):
    points = uniform(size)
    points[0], points[1] = 0.0, 1.0
    options = {"max_cluster": 24, "min_cluster": 6, **options}
    return ko.HierarchicalKriging(points, waves(points), **options).fit(), points


def error(model, points):
    return float((model.predict(points)[0] - waves(points)).square().mean().sqrt())


def dense(sites, ranges, points):
    """Ordinary Kriging with the Matérn 3/2 kernel, by the textbook."""

    def correlation(first, second):
        t = 3**0.5 * ((first[:, None] - second) / ranges).norm(dim=-1)
        return (1 + t) * (-t).exp()

    inverse, r, values = (
        correlation(sites, sites).inverse(),
        correlation(points, sites),
        waves(sites),
    )
    mean = (inverse @ values).sum() / inverse.sum()
    variance = (values - mean) @ inverse @ (values - mean) / len(values)
    share = 1 - ((r @ inverse) * r).sum(1) + (1 - (r @ inverse).sum(1)) ** 2 / inverse.sum()
    return mean + r @ inverse @ (values - mean), (variance * share).sqrt()


@pytest.mark.parametrize("extend_local", [False, True])
@pytest.mark.parametrize("influence", INFLUENCES)
def test_the_blend_follows_the_published_formulas(influence, extend_local):
    options = {"influence": influence, "extend_local": extend_local, "kernel": "matern32"}
    model, sites = small(models="all", neighbours=None, **options)
    table, levels, points = model.membership(), model.mixture.hierarchy, uniform(25, seed=1)
    rules = {
        "range1": lambda d, g: g / d,
        "range2": lambda d, g: (g / d - 1).clamp_min(0).sqrt(),
        "range3": lambda d, g: (2 - d / g).clamp(0, 1),
    }
    rule, weights, moments, extents = rules.get(influence, lambda d, g: 1 / d), [], [], []
    for centre in set(table["centre"]) - {-1}:
        own, ranges = table["centre"] == centre, levels.parameters[centre].exp()
        members = sites[table.index[own].tolist()]
        origins = members if influence == "point" else sites[[centre]]
        distance = torch.cdist(points / ranges, origins / ranges).amin(1) ** 2
        extents.append(((members - sites[centre]) / ranges).square().sum(1).max())
        weights.append(rule(distance, extents[-1]))
        rows = table.index[own | (table["extremum"] != "") & extend_local].tolist()
        moments.append(torch.stack(dense(sites[rows], ranges, points)))
    members, ranges = sites[table.index[table["global"]].tolist()], levels.top.parameters.exp()
    distance = torch.cdist(points / ranges, members / ranges).amin(1) ** 2
    own = rule(distance, sum(extents) / len(extents)) + 1e-60
    weights.append((1 - sum(weights)).clamp_min(0) if influence == "range3" else own)
    moments.append(torch.stack(dense(members, ranges, points)))
    expected = sum(w * m for w, m in zip(weights, moments, strict=True)) / sum(weights)
    torch.testing.assert_close(torch.stack(model.predict(points)), expected, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("models", ["all", "local"])
@pytest.mark.parametrize("influence", INFLUENCES)
def test_gradients_equal_finite_differences(influence, models):
    sites, span = uniform(120), torch.tensor([3.0, 0.5])
    options = {"models": models, "influence": influence, "neighbours": 2, "kernel": "matern32"}
    model = ko.HierarchicalKriging(sites * span, waves(sites), max_cluster=24, **options)
    points = (uniform(12, seed=1) * span).view(3, 4, 2).requires_grad_()
    assert torch.autograd.gradcheck(model.predict, points, atol=1e-4, fast_mode=True)


@pytest.mark.parametrize("models", ["all", "local"])
def test_it_interpolates_with_finite_gradients(models):
    model, sites = small(models=models)
    mean, deviation, vjp = model.moments(sites)
    torch.testing.assert_close(mean, waves(sites), atol=1e-5, rtol=0)
    assert deviation.max() < 1e-3
    assert vjp(torch.ones(120), torch.ones(120)).isfinite().all()


def test_it_is_continuous_where_the_nearest_models_change():
    model, _ = small(neighbours=2)
    ends = torch.tensor([0.0, 1.0]).double()
    for _ in range(3):
        along = torch.linspace(*ends, 2000, dtype=torch.float64)
        step, at = model.predict(torch.stack([along, 0.7 * along], 1))[1].diff().abs().max(0)
        ends = along[at : at + 2]
    assert step < 1e-6


def test_the_reduced_model_is_kriging_of_its_sites_and_of_all_if_extended():
    points = uniform(20, seed=1)
    for extended in (False, True):
        model, sites = small(60, models="global", extend_global=extended, kernel="matern32")
        kept = sites[torch.tensor(model.membership()["global"].to_numpy())]
        assert (len(kept) == 60) == extended
        expected = dense(kept, model.mixture.hierarchy.top.parameters.exp(), points)
        torch.testing.assert_close(model.predict(points), expected, atol=1e-5, rtol=1e-4)


def test_parameters_are_shared_only_on_request():
    for shared in (False, True):
        levels = small(share_parameters=shared)[0].mixture.hierarchy
        assert bool((levels.parameters == levels.top.parameters).all()) == shared


def test_more_data_beat_an_exact_model_of_a_part():
    sites, points = uniform(4000, 3), uniform(500, 3, seed=1)
    model = ko.HierarchicalKriging(sites, waves(sites))
    assert len(model.mixture.hierarchy.blocks) > 1
    assert error(model, points) < error(ko.Kriging(sites[:200], waves(sites[:200])), points)
    crowd = 0.01 * uniform(1500, 3)
    together, apart = model.predict(crowd), model.predict(crowd[:5])
    torch.testing.assert_close(together[0][:5], apart[0])


@pytest.mark.parametrize("known", [False, True])
def test_noise_is_found_and_intervals_cover(known):
    sites, noise = uniform(2500), 0.2 * Streams.for_runs(5).normal(2500)[0]
    values = waves(sites) + noise
    options = {"train_Yvar": 0.04} if known else {"noise": "fit"}
    model = ko.HierarchicalKriging(sites[:1500], values[:1500], **options)
    mean, deviation = model.predict(sites[1500:], observation_noise=True)
    assert float(model.mixture.noise.sqrt()) == pytest.approx(0.2, rel=0.08)
    assert 0.92 < ((values[1500:] - mean).abs() < 1.96 * deviation).double().mean() < 0.98
    assert error(model, sites[1500:]) < 0.08


def test_chunks_change_nothing(monkeypatch):
    (model, _), points = small(), uniform(100, seed=1)
    whole = model.predict(points)
    monkeypatch.setattr(model_module, "_NUMBERS_AT_ONCE", 7 * model.mixture.footprint)
    torch.testing.assert_close(model.predict(points), whole, atol=1e-6, rtol=0)
    assert model.predict(points[:0])[0].shape == (0,)


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "power-exponential"},
        {"kernel": "auto", "trend": "quadratic", "criterion": "reml"},
        {"form": "product", "isotropic": True, "penalty": ko.SCAD(0.01)},
    ],
)
def test_other_structures(options):
    assert error(small(300, max_cluster=64, **options)[0], uniform(100, seed=1)) < 0.03


def test_tables_are_read_by_name_with_labels_and_repeats():
    numbers = uniform(300).numpy()
    table = pd.DataFrame(
        {"load": 1e6 * numbers[:, 0], "rule": np.where(numbers[:, 1] < 0.5, *"ab")}
    )
    values = np.sin(6 * numbers[:, 0]) + (table["rule"] == "a")
    model = ko.HierarchicalKriging(pd.concat([table, table]), pd.concat([values, values]))
    assert model.predict(table[["rule", "load"]])[0] == pytest.approx(values, abs=1e-4)
    assert "300 points" in repr(model)


@pytest.mark.parametrize("size", [2, 5, 22, 200])
def test_constant_data_of_any_size(size):
    mean, deviation = ko.HierarchicalKriging(uniform(size), [7] * size).predict(uniform(9, seed=1))
    assert mean.tolist() == pytest.approx([7] * 9)
    assert deviation.max() < 1e-9


def test_copies_predict_the_same():
    (model, _), points = small(models="all"), uniform(9, seed=1)
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        torch.testing.assert_close(twin.predict(points), model.predict(points))


@pytest.mark.filterwarnings("ignore:Optimization failed")
def test_botorch_optimizes_on_it():
    model, sites = small(noise="fit")
    box, best = torch.tensor([[0.0, 0], [1, 1]]).double(), waves(sites).max()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        criterion = LogExpectedImprovement(model, best)
        start = (0.98 * sites[waves(sites).argmax()]).view(1, 1, 2)
        value = optimize_acqf(criterion, box, 1, 1, batch_initial_conditions=start)[1]
        assert value > criterion(start)
        point, _ = optimize_acqf(PosteriorMean(model), box, 1, 2, 128)
        assert waves(point) > best - 0.05
        joint = qLogNoisyExpectedImprovement(model, sites[:20])
        points, value = optimize_acqf(joint, box, 2, 2, 16, options={"maxiter": 5})
    assert points.shape == (2, 2)
    assert value.isfinite()
    posterior = ModelList(model, model).posterior(points, observation_noise=True)
    torch.testing.assert_close(posterior.variance[:, 1].sqrt(), model.predict(points, True)[1])


def test_any_device(device):
    (model, sites), points = small(60, models="all", noise="fit"), uniform(9, seed=1)
    expected = model.predict(points)
    fitted_there, _ = small(60, models="all", noise="fit", device=device)
    for there in (fitted_there, model.to(device)):
        mean, deviation = there.predict(points.to(device))
        assert mean.device == device
        torch.testing.assert_close((mean.cpu(), deviation.cpu()), expected, atol=1e-5, rtol=0)
    assert model.posterior(sites[:3].to(device)).variance.device == device


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"train_Y": [np.nan] * 30}, "train_Y.*row 0"),
        ({"train_X": uniform(1), "train_Y": [1]}, "at least 2"),
        ({"train_X": uniform(30).expand(2, 30, 2)}, r"shape \(n, d\)"),
        ({"influence": "centre"}, "Did you mean 'center'"),
        ({"max_clusters": 9}, "Did you mean 'max_cluster'"),
        ({"min_cluster": 100}, "min_cluster must be a whole number from 2 to 64"),
        ({"max_cluster": 8, "trend": "quadratic"}, "max_cluster must be at least 14"),
        ({"shielding": True}, "shielding must be a finite number"),
        ({"noise": "fit", "train_Yvar": 1.0}, "Leave one out"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ko.HierarchicalKriging(**{"train_X": uniform(30), "train_Y": range(30), **options})


def test_extensions_past_their_limits_are_refused():
    sites = uniform(6000)
    with pytest.raises(ValueError, match="Use extend_global=False"):
        ko.HierarchicalKriging(sites, waves(sites), extend_global=True).fit()
    with pytest.raises(ValueError, match="extend_local=False"):
        ko.HierarchicalKriging(
            sites, waves(sites), extend_local=True, radius=0, max_global=2000, max_cluster=8
        ).fit()


def test_the_posterior_of_tiny_values_has_no_floor():
    points, new = uniform(120), uniform(5, seed=1)
    model = ko.HierarchicalKriging(points, 1e-9 * waves(points), max_cluster=24)
    variance = model.posterior(new).variance[:, 0]
    torch.testing.assert_close(variance, model.predict(new)[1].square(), rtol=1e-6, atol=0)


def test_the_codes_of_levels_do_not_scale_an_isotropic_model():
    points, new = uniform(120, 3), uniform(5, 3, seed=1)
    points[:, 2], new[:, 2] = points[:, 2].round(), 1.0
    predictions = [
        ko.HierarchicalKriging(
            points * codes, waves(points), categorical=[2], isotropic=True, max_cluster=24
        ).predict(new * codes)
        for codes in torch.tensor([[1, 1, 1], [1, 1, 1e6]])
    ]
    torch.testing.assert_close(*predictions)
