import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.models.posterior_model import PosteriorModel
from tests.models.dense import sample, uniform


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_it_is_the_variance_that_goes_when_the_point_is_observed(noise):
    model = ko.Kriging(*sample(10, noise=noise), noise**2 or None).fit()
    candidates, weights, points = uniform(30, 2, seed=1), uniform(30, seed=2), uniform(4, 2, seed=3)

    def variance(model):
        return model.predict(candidates)[1].square() @ weights / weights.sum()

    criterion = ko.acquisition.VarianceReduction(model, candidates, weights=weights)
    expected = [variance(model) - variance(model.conditioned_on(x, 0.0)) for x in points]
    torch.testing.assert_close(criterion(points[:, None]), torch.stack(expected), rtol=1e-4, atol=0)
    criterion.set_X_pending(points[:1])
    after = model.conditioned_on(points[0], 0.0)
    expected = variance(after) - variance(after.conditioned_on(points[1], 0.0))
    assert criterion(points[1:2]).item() == pytest.approx(expected.item(), rel=1e-3)


def test_the_closed_form_is_autograd_s():
    model = PosteriorModel(ko.Kriging(*sample(10, runs=(2,)), trend="linear").fit().solution)
    candidates, points = uniform(2, 20, 2, seed=1), uniform(2, 3, 2, seed=2).requires_grad_()
    noise, weights = torch.full((2, 1), 0.01, dtype=torch.float64), uniform(2, 20)
    criterion = ko.acquisition.VarianceReduction(model, candidates, noise, weights=weights)
    values, gradients = criterion.rate(points.detach())
    expected = torch.autograd.grad(criterion.rate(points).values.sum(), points)[0]
    torch.testing.assert_close(gradients(), expected)
    assert (values > 0).all()


def test_weights_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"each of the 5 candidates, not the shape \(4,\)"):
        ko.acquisition.VarianceReduction(ko.Kriging(*sample()), uniform(5, 2), weights=uniform(4))
