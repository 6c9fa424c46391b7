"""Kernels, means, priors and overridden methods, as a user of GPyTorch gives them."""

import copy
import pickle

import gpytorch
import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models.gpytorch import GPyTorchModel
from botorch.sampling.pathwise import draw_matheron_paths
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel
from gpytorch.means import ConstantMean, LinearMean, ZeroMean
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import LogNormalPrior, NormalPrior
from torch.testing import assert_close

import krigopt_gpu as ko
from tests.models import dense

X, Y = dense.sample(16, noise=0.05)
X = (X - X.amin(0)) / (X.amax(0) - X.amin(0))
NEW = dense.uniform(5, 2, seed=9)


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


class Plain(gpytorch.models.ExactGP, GPyTorchModel):
    _num_outputs = 1

    def __init__(self, mean, kernel, noise):
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.full_like(Y, noise))
        super().__init__(X, Y, likelihood)
        self.mean, self.kernel = copy.deepcopy(mean).double(), copy.deepcopy(kernel).double()

    def forward(self, x):
        return MultivariateNormal(self.mean(x), self.kernel(x))


def marginal(model):
    loss = ExactMarginalLogLikelihood(model.train().likelihood, model)
    return loss(model(*model.train_inputs), model.train_targets)


def test_the_modules_of_a_built_in_model_are_its_prior():
    model = ko.Kriging(3 * X, Y, trend="linear", noise="fit").fit()
    found, kernel = model.estimates, model.covar_module
    twin = ScaleKernel(MaternKernel(ard_num_dims=2)).double()
    twin.outputscale, twin.base_kernel.lengthscale = kernel.outputscale, kernel.lengthscale
    assert kernel.base_kernel.lengthscale[0].tolist() == pytest.approx(found.ranges)
    assert_close(kernel(NEW, X).to_dense(), twin(NEW, X).to_dense())
    assert_close(kernel(NEW, diag=True), model.forward(NEW).variance)
    coefficients = torch.tensor(found.coefficients)
    assert_close(model.mean_module(NEW), coefficients[0] + NEW @ coefficients[1:])


def test_a_lengthscale_that_is_set_is_used():
    for model in (ko.Kriging(X, Y).fit(), ko.Kriging(X, Y, covar_module=MaternKernel()).fit()):
        model.covar_module.lengthscale = 0.25
        assert_close(model.predict(NEW), ko.Kriging(X, Y, ranges=0.25).predict(NEW))


@pytest.mark.parametrize("mean", [ZeroMean, ConstantMean, lambda: LinearMean(2)])
def test_modules_with_priors_are_fitted_and_predict_as_in_a_plain_exact_gp(mean):
    kernel = ScaleKernel(
        RBFKernel(ard_num_dims=2, lengthscale_prior=LogNormalPrior(-1.0, 0.3)),
        outputscale_prior=LogNormalPrior(0.0, 1.0),
    )
    mean = mean()
    plain = Plain(mean, kernel, 0.01)
    model = ko.Kriging(X, Y, 0.01, kernel, mean_module=mean, variance=1.0, guard=False)
    assert_close(marginal(model), marginal(plain))
    assert_close(ko.losses.ML(model.likelihood, model)(None, Y), marginal(plain))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(plain.likelihood, plain))
    model.fit()
    assert_close(model.covar_module.outputscale, plain.kernel.outputscale, rtol=0.01, atol=0)
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert_close(each.predict(NEW), (plain(NEW).mean, plain(NEW).stddev), rtol=0, atol=2e-3)
    unfitted = ko.Kriging(X, Y, 0.01, kernel, mean_module=copy.deepcopy(mean), variance=1.0)
    unfitted.load_state_dict(model.state_dict())
    assert_close(unfitted.predict(NEW), model.predict(NEW))
    assert type(mean).__name__ in model.summary()


def test_a_mean_that_starts_far_from_the_values_reaches_the_trends_likelihood():
    values = 1e4 + 100 * Y
    own = ko.Kriging(X, values, noise="fit", mean_module=LinearMean(2)).estimates
    usual = ko.Kriging(X, values, noise="fit", trend="linear").estimates
    assert own.log_likelihood == pytest.approx(usual.log_likelihood, abs=0.3)


def test_a_mean_module_reaches_every_kind_of_prediction():
    mean = LinearMean(2).requires_grad_(False)
    model, less = ko.Kriging(X, Y, mean_module=mean), ko.Kriging(X, Y - mean(X), mean=0.0)
    assert_close(model.leave_one_out()[0], less.leave_one_out()[0] + mean(X))
    assert_close(model.sample_paths(NEW, 2), less.sample_paths(NEW, 2) + mean(NEW))
    assert model.conditioned_on(NEW[:1], [7.0]).predict(NEW[:1])[0].item() == pytest.approx(7.0)
    ones = torch.ones(5).double()
    slopes = [each.moments(NEW).vjp(ones, 0 * ones) for each in (model, less)]
    assert_close(slopes[0], slopes[1] + mean.weights.T)


def test_gradients_reach_the_modules_own_parameters():
    model = ko.Kriging(X, Y, 0.01, MaternKernel(), mean_module=ConstantMean()).eval()
    leaves = model.covar_module.raw_lengthscale, model.mean_module.raw_constant
    assert torch.autograd.gradcheck(lambda *_: model.posterior(NEW).mean, leaves)


@pytest.mark.parametrize("runs", [(), (2,)])
@pytest.mark.parametrize("kernel", ["matern52", MaternKernel()], ids=["ours", "gpytorch"])
def test_a_prior_registered_later_moves_the_fit(kernel, runs):
    model = ko.Kriging(X.expand(*runs, -1, -1), Y.expand(*runs, -1), kernel=kernel, noise="fit")
    before = marginal(model)
    model.covar_module.register_prior("short", LogNormalPrior(-2.0, 0.01), "lengthscale")
    model.likelihood.register_prior("loud", LogNormalPrior(-3.0, 0.01), "noise")
    assert (marginal(model) < before - 100).all()
    model.fit()
    assert (model.covar_module.lengthscale.log() + 2).abs().max() < 0.02
    assert (model.likelihood.noise.log() + 3).abs().max() < 0.02


def test_a_prior_on_the_raw_parameters_and_a_frozen_parameter():
    model = ko.Kriging(X, Y)
    model.register_prior("near", NormalPrior(-1.0, 0.001), "raw_parameters")
    assert model.fit().raw_parameters.tolist() == pytest.approx([-1, -1], abs=0.01)
    model.covar_module = ScaleKernel(RBFKernel())
    del model._priors["near"]
    inner = model.covar_module.base_kernel
    inner.lengthscale = 0.2
    inner.raw_lengthscale.requires_grad_(False)
    assert model.fit().estimates.kernel.base_kernel.lengthscale.item() == pytest.approx(0.2)
    assert model.covar_module.base_kernel is inner


def test_what_cannot_work_is_refused():
    with pytest.raises(ValueError, match="trend='linear' does not go with a mean_module"):
        ko.Kriging(X, Y, mean_module=ZeroMean(), trend="linear")
    with pytest.raises(TypeError, match="mean_module must be a module"):
        ko.Kriging(X, Y, mean_module=0.0)
    with pytest.raises(ValueError, match="'outputscale' is estimated in closed form"):
        ko.Kriging(X, Y).covar_module.register_prior("p", NormalPrior(0.0, 1.0), "outputscale")


class Warped(ko.Kriging):
    def __init__(self, *data):
        super().__init__(*data, 0.01, guard=False)
        self.mean_module, self.covar_module = ConstantMean(), ScaleKernel(RBFKernel())

    def forward(self, x):
        return MultivariateNormal(self.mean_module(x), self.covar_module(x.square()))


class PlainWarped(Plain):
    def forward(self, x):
        return MultivariateNormal(self.mean(x), self.kernel(x.square()))


def test_an_overridden_forward_is_the_prior_that_is_fitted_and_conditioned():
    model, plain = Warped(X, Y).fit(), PlainWarped(ConstantMean(), ScaleKernel(RBFKernel()), 0.01)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(plain.likelihood, plain))
    expected, close = (plain(NEW).mean, plain(NEW).stddev), {"rtol": 0, "atol": 3e-3}
    assert_close(model.predict(NEW), expected, **close)
    assert_close(model.posterior(NEW).mean[:, 0], expected[0], **close)
    assert_close(model.moments(NEW)[:2], expected, **close)
    more = plain.get_fantasy_model(NEW[:1], Y[:1], noise=torch.full_like(Y[:1], 0.01))
    assert_close(model.conditioned_on(NEW[:1], Y[:1]).predict(NEW)[0], more(NEW).mean, **close)
    assert model.estimates.log_likelihood == pytest.approx(
        len(Y) * marginal(plain).item(), abs=0.01
    )


class Shifted(ko.Kriging):
    def posterior(self, X, **options):
        assert self.predict(X)[0].isfinite().all()
        normal = super().posterior(X, **options).distribution
        return type(super().posterior(X))(
            MultivariateNormal(normal.mean + 9, normal.lazy_covariance_matrix)
        )


def test_an_overridden_posterior_is_what_predictions_draws_and_criteria_see():
    model, plain = Shifted(X, Y, 0.01).fit(), ko.Kriging(X, Y, 0.01).fit()
    mean, deviation = plain.predict(NEW)
    assert_close(model.predict(NEW), (mean + 9, deviation))
    assert_close(model.sample_paths(NEW), plain.sample_paths(NEW) + 9)
    assert (draw_matheron_paths(model, torch.Size([3]))(NEW) > 6).all()
    ratings = [ko.acquisition.EI(*pair).rate(NEW) for pair in [(model, 9.0), (plain, 0.0)]]
    assert_close(*[(each.values, each.gradients()) for each in ratings])


def test_a_loss_with_its_own_forward_and_a_closure_are_what_is_fitted():
    class Pulled(ko.losses.REML):
        def forward(self, *given):
            return super().forward(*given) - 1e3 * (self.model.raw_parameters + 2).square().sum()

    model = ko.Kriging(X, Y)
    fit_gpytorch_mll(Pulled(model.likelihood, model))
    assert model.raw_parameters.tolist() == pytest.approx([-2, -2], abs=0.01)
    assert not model.training

    def closure(parameters=model.raw_parameters):
        loss = (parameters + 1).square().sum()
        return loss, torch.autograd.grad(loss, parameters)

    fit_gpytorch_mll(ko.losses.ML(model.likelihood, model), closure=closure)
    assert model.estimates.ranges == pytest.approx([torch.e**-1] * 2, rel=1e-3)


def test_a_penaltys_cost_may_be_overridden_with_or_without_its_slope():
    class Tripled(ko.L1):
        def cost(self, theta, strength):
            return super().cost(theta, 3 * strength)

    class Bare(ko.L2):
        def cost(self, theta, strength):
            return 3 * strength * theta

    expected = ko.Kriging(X, Y, penalty=ko.L1(0.3)).estimates.ranges
    for kind in (Tripled, Bare):
        assert ko.Kriging(X, Y, penalty=kind(0.1)).estimates.ranges == pytest.approx(expected)


def test_a_kernels_forward_may_be_overridden():
    class FirstInput(RBFKernel):
        def forward(self, x1, x2, **options):
            return super().forward(x1[..., :1], x2[..., :1], **options)

    mean = ko.Kriging(X, Y, 0.1, FirstInput()).predict([[0.3, 0.0], [0.3, 1.0]])[0]
    assert mean[0] == pytest.approx(mean[1])


def test_modules_move_to_another_device(device):
    model = ko.Kriging(X, Y, 0.01, MaternKernel(), mean_module=ConstantMean()).fit()
    lengthscale, expected = model.covar_module.lengthscale, model.predict(NEW)
    model.to(device)
    assert_close([each.cpu() for each in model.predict(NEW.to(device))], list(expected))
    assert_close(model.covar_module.lengthscale.cpu(), lengthscale)
