import pickle

import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.gp import inducing
from krigopt_gpu.gp.data.sites import Sites
from tests.models.dense import normal, sample, uniform


def smooth(points):
    return (points @ torch.linspace(0.2, 1.0, points.shape[-1], dtype=torch.float64)).sin()


def judged(model, function, dimension):
    """The error and the coverage."""
    points = uniform(1_000, dimension, seed=5)
    mean, deviation = model.predict(points)
    errors = (mean - function(points)).abs()
    return errors.square().mean().sqrt(), (errors < 1.96 * deviation).double().mean()


@pytest.mark.parametrize("noise", [{"noise": "fit"}, {"train_Yvar": 0.01}])
def test_with_all_sites_as_inducing_points_it_is_exact_kriging(monkeypatch, noise):
    monkeypatch.setattr(inducing, "_EVIDENCE_STEPS", 1)
    monkeypatch.setattr(inducing, "_SITES_AT_ONCE", 7)
    model = ko.Kriging(*sample(20, repeats=5, noise=0.1), trend="linear", **noise).fit()
    points, sites, new = inducing.InducingPoints(model.solution), model._state.sites, uniform(9, 2)
    sums = points.sums(sites)
    regression = inducing.Regression(points, sums, 20)
    found = regression.predictor(sums.omitted * model.solution.variance).moments(new + 0.1)
    torch.testing.assert_close(found[:2], model.predict(new + 0.1), atol=1e-5, rtol=0)
    torch.testing.assert_close(regression.means(new + 0.1), found.mean)


def test_all_sites_correct_the_variance_that_the_inducing_points_suggest():
    points = uniform(2_000, 2)
    values = smooth(4 * points) + 0.1 * normal(2_000)
    wrong = ko.Kriging(points[:60], values[:60], 0.01, variance=1e4, ranges=1.0).solution
    chosen = inducing.InducingPoints(wrong)
    found = inducing.Regression(chosen, chosen.sums(Sites(points, values, *_known(values))), 2_000)
    assert found.optimism < 1.05  # at σ² = 10,000 all 60 would count, for 1.06


def _known(values):
    return torch.ones_like(values), torch.zeros_like(values), torch.full_like(values, 0.01)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_in_many_inputs_all_rows_predict_better_than_a_tenth_and_than_the_clusters(noise):
    points, options = uniform(3_000, 6), {"noise": "fit" if noise else None}
    values = smooth(points) + noise * normal(3_000)
    model = ko.HierarchicalKriging(points, values, inducing=300, **options).fit()
    error, coverage = judged(model, smooth, 6)
    plain = ko.HierarchicalKriging(points, values, inducing=0, **options)
    assert error < 0.7 * judged(plain, smooth, 6)[0]
    assert error < 0.7 * judged(ko.Kriging(points[:300], values[:300], **options), smooth, 6)[0]
    assert 0.9 < coverage < 0.99
    assert model.noise.sqrt().item() == pytest.approx(noise, abs=0.01)
    if not noise:
        mean, deviation = model.predict(points[:50])
        assert max((mean - values[:50]).abs().max(), deviation.max()) < error / 10


def test_waves_too_fine_for_the_global_models_are_not_taken_for_noise():
    def fine(points):
        return (36 * points[:, 0]).sin() * (30 * points[:, 1]).cos()

    points = uniform(4_000, 2)
    options = {"noise": "fit", "inducing": 40, "max_global": 20}
    model = ko.HierarchicalKriging(points, fine(points) + 0.05 * normal(4_000), **options).fit()
    error, coverage = judged(model, fine, 2)
    assert error < 0.1
    assert coverage > 0.9


def test_the_default_follows_the_dimension_and_the_size():
    def count(size, dimension, **options):
        points = uniform(size, dimension)
        return ko.HierarchicalKriging(points, smooth(points), **options)._inducing

    assert [count(9_000, d) for d in (2, 5, 12)] == [400, 1_000, 1_500]
    assert [count(2_000, 12), count(2_400, 12), count(9_000, 2, models="all")] == [0, 800, 0]
    with pytest.raises(ValueError, match="inducing must be 0, or from 2 to 50 for 100 distinct"):
        count(100, 2, inducing=51)


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_it_has_true_derivatives_a_joint_posterior_and_pickles(noise):
    points = uniform(600, 3)
    points[:, 2] = points[:, 2].round()
    values = smooth(3 * points) + 0.03 * (14 * points[:, 0]).sin() + noise * normal(600)
    options = {"noise": "fit" if noise else None, "max_cluster": 32, "categorical": [2]}
    model = ko.HierarchicalKriging(points, values, inducing=60, **options).fit()
    assert "60 inducing points" in repr(model)
    new = uniform(4, 2, seed=3).requires_grad_()

    def predict(new):
        return model.predict(torch.nn.functional.pad(new, (0, 1)))

    assert torch.autograd.gradcheck(predict, new, atol=1e-4)
    near = torch.tensor([[0.5, 0.5, 0], [0.501, 0.5, 0]], dtype=torch.float64)
    assert torch.corrcoef(model.posterior(near).rsample(torch.Size([50]))[..., 0].T)[0, 1] > 0.9
    torch.testing.assert_close(pickle.loads(pickle.dumps(model)).predict(near), model.predict(near))


def test_it_stays_on_its_device(device):
    points = uniform(300, 4)
    values = smooth(points) + 0.05 * normal(300)
    model = ko.HierarchicalKriging(points, values, noise="fit", inducing=40, device=device).fit()
    mean = model.predict(points[:5].to(device))[0]
    assert (mean.device, "inducing" in repr(model)) == (device, True)
    torch.testing.assert_close(model.cpu().predict(points[:5])[0], mean.cpu())
