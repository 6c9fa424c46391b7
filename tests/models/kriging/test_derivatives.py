"""First and second derivatives against differences, in the inputs, the parameters and the data."""

import copy

import gpytorch
import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

import krigopt_gpu as ko
from krigopt_gpu.gp.prior import Prior
from tests.models import dense


class BarePenalty(ko.L2):
    def cost(self, theta, strength):
        return strength * theta**2


X, Y = dense.sample(9, noise=0.05)
NEW = dense.uniform(2, 2, seed=9)
LEVELS = (torch.arange(9) % 2).double()[:, None]
KERNELS = {
    f"{kernel} {form}": {"kernel": kernel, "form": form}
    for kernel in ("exponential", "matern32", "matern52", "gaussian")
    for form in ("radial", "product")
} | {
    "power-exponential": {"kernel": "power-exponential"},
    "blend": {"kernel": "blend"},
    "gpytorch matern": {"kernel": gpytorch.kernels.MaternKernel()},
    "gpytorch linear": {"kernel": gpytorch.kernels.LinearKernel() + gpytorch.kernels.RBFKernel()},
    "gpytorch scaled": {"kernel": gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel())},
}
OPTIONS = {
    "quadratic": {"trend": "quadratic", "criterion": "reml"},
    "simple": {"mean": 0.3, "isotropic": True},
    "noise": {"noise": "fit", "criterion": "leave-one-out"},
    "known": {"train_Yvar": 0.01},
    "varying": {"noise": "varying"},
    "nugget": {"noise": "nugget"},
    "penalty": {"penalty": ko.L2(0.3, variance=True)},
    "penalty without its slope": {"penalty": BarePenalty(0.3, variance=True)},
}
every_model = pytest.mark.parametrize(
    "options", (KERNELS | OPTIONS).values(), ids=KERNELS | OPTIONS
)


def short_ranged(points=X, **options):
    """Differences keep few digits where the correlation matrix is nearly singular."""
    model = ko.Kriging(points, Y, **options).eval()
    with torch.no_grad():
        model.raw_parameters[..., : model.process.kernel.ranges] = -1.2
    return model.fit() if options.get("noise") == "varying" else model


def check_twice(function, *inputs):
    inputs = [x if x.requires_grad else x.clone().requires_grad_() for x in inputs]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        assert gradcheck(function, inputs, atol=1e-5, rtol=1e-4)
        assert gradgradcheck(function, inputs, atol=1e-5, rtol=1e-4, fast_mode=True)


def moments(model, points):
    posterior = model.posterior(points, observation_noise=True)
    return torch.cat([posterior.mean.flatten(), posterior.covariance_matrix.flatten()])


@every_model
def test_a_posterior_in_the_points_and_the_parameters(options):
    model = short_ranged(**options)
    check_twice(lambda points, _: moments(model, points), NEW, model.raw_parameters)


@every_model
def test_a_prediction_in_the_training_data(options):
    model = short_ranged(**options)

    def predicted(points, values):
        model.set_train_data(points, values)
        return torch.cat(model.predict(NEW))

    check_twice(predicted, X, Y)


@every_model
def test_a_loss_in_the_parameters_and_the_values(options):
    model = short_ranged(**options).train()
    kind = {"reml": ko.losses.REML, "leave-one-out": ko.losses.LeaveOneOut}
    loss = kind.get(options.get("criterion"), ko.losses.ML)(model.likelihood, model)
    check_twice(lambda _: loss(model(X), model.train_targets), model.raw_parameters)
    check_twice(lambda _, values: loss(model(X), values), model.raw_parameters, Y)


def test_co_kriging_and_a_batch():
    levels = short_ranged(torch.cat([X, LEVELS], 1), fidelity=2, noise="fit")
    check_twice(
        lambda points, _: moments(levels, torch.cat([points, LEVELS[:2]], 1)),
        NEW,
        levels.raw_parameters,
    )
    batch = ko.Kriging(X.expand(2, -1, -1), torch.stack([Y, Y**2]), 0.01, kernel="auto").fit()
    check_twice(lambda points, _: moments(batch, points), NEW, batch.raw_parameters)


def test_data_given_to_the_constructor_are_followed():
    def predicted(points, values, variances):
        return torch.cat(
            ko.Kriging(points, values, variances, ranges=0.3, variance=2.0).predict(NEW)
        )

    check_twice(predicted, X, Y, torch.full_like(Y, 0.01))
    model = ko.Kriging(X, Y.clone().requires_grad_()).fit()
    assert_close(copy.deepcopy(model).predict(NEW), ko.Kriging(X, Y).predict(NEW))


@pytest.mark.parametrize("name", ["matern52 radial", "matern52 product", "gaussian radial"])
def test_the_hessian_is_right_at_a_site_too(name):
    model = short_ranged(**KERNELS[name])
    check_twice(lambda points: model.predict(points)[0], X[:1])


def test_a_power_of_two_keeps_its_curvature_at_a_site():
    power = ko.Kriging(X, Y, kernel="power-exponential", exponents=2, ranges=0.3 * 2**0.5)
    bell = ko.Kriging(X, Y, kernel="gaussian", ranges=0.3)
    hessian = torch.autograd.functional.hessian
    assert_close(*(hessian(lambda x, m=m: m.predict(x)[0][0], X[:1]) for m in (power, bell)))


@pytest.mark.parametrize("form", ["radial", "product"])
def test_torch_func_agrees_with_autograd(form):
    model = short_ranged(form=form)

    def in_points(points):
        return model.predict(points)[0].sum()

    def in_parameters(parameters):
        return torch.func.functional_call(model, {"raw_parameters": parameters}, NEW).mean.sum()

    for function, at in [(in_points, NEW), (in_parameters, model.raw_parameters.detach())]:
        assert_close(torch.func.jacfwd(function)(at), torch.func.grad(function)(at))
        assert_close(
            torch.func.hessian(function)(at), torch.autograd.functional.hessian(function, at)
        )


def test_a_fantasy_follows_its_observations_and_its_parents_parameters():
    model = short_ranged(noise="fit")

    def imagined(point, values, _):
        return model.condition_on_observations(point, values).posterior(NEW).mean

    check_twice(imagined, NEW[:1] / 2, Y[:3].view(3, 1, 1), model.raw_parameters)


def test_repeated_rows_have_no_derivative_and_say_so():
    points = torch.cat([X, X[:1]]).requires_grad_()
    values = torch.cat([Y, Y[:1] + 0.1]).requires_grad_()
    total = ko.Kriging(points, values).predict(NEW)[0].sum()
    assert torch.autograd.grad(total, values, retain_graph=True)[0].sum() == pytest.approx(len(NEW))
    with pytest.raises(NotImplementedError, match="repeated rows"):
        total.backward()


def test_a_gradient_in_the_points_solves_nothing_and_each_prediction_has_its_own_graph(monkeypatch):
    model, points, solves = ko.Kriging(X, Y).fit(), NEW.clone().requires_grad_(), []
    solve = Prior.solve
    monkeypatch.setattr(Prior, "solve", lambda *given: solves.append(1) or solve(*given))
    first, second = (model.posterior(points).mean.sum() for _ in range(2))
    torch.autograd.grad(model.posterior(points).variance.sum(), points)
    assert not solves
    first.backward()
    once = model.raw_parameters.grad.clone()
    second.backward()
    assert_close(model.raw_parameters.grad, 2 * once)


def test_results_at_plain_points_need_no_detach():
    model = ko.Kriging(X, Y, noise="fit").fit()
    mean, deviation = model.predict(NEW)
    assert not mean.requires_grad
    posterior = model.posterior(NEW)
    assert posterior.mean.requires_grad
    np.testing.assert_allclose((posterior.mean + posterior.variance.sqrt())[:, 0], mean + deviation)
    assert_close(copy.deepcopy(posterior.mean)[:, 0], mean)
    assert ko.acquisition.EI(model, 0.0)(NEW[:, None]).numpy().shape == (2,)
    assert model.likelihood.noise.numpy() == pytest.approx(model.estimates.noise)


@pytest.mark.parametrize("influence", ["center", "point", "range1", "range2", "range3"])
def test_the_hierarchical_model_in_the_points(influence):
    points, values = dense.sample(150, noise=0.05)
    options = {"noise": "fit", "influence": influence, "max_global": 30, "max_cluster": 30}
    model = ko.HierarchicalKriging(points, values, **options).fit()
    assert model.mixture.hierarchy.blocks
    check_twice(lambda at: torch.cat(model.predict(at)), NEW)
