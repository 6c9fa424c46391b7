"""The losses and their closed-form gradients, against autograd of the dense formulas."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

import krigopt_gpu as ko
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import Sites, collapse, first_equals
from krigopt_gpu.gp.fit.curvature import average_information
from krigopt_gpu.gp.fit.estimate import estimate
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.numerics.quasi_newton import descend
from tests.models import dense

CPU = torch.device("cpu")


def process_of(noise="none", dimension=2, **options):
    return KrigingOptions(guard=False, **options).prior(Features(dimension), noise, CPU)


def some_parameters(prior):
    parameters = -1.5 + 0.5 * dense.uniform(len(prior.parameter_prior.low), seed=3)
    return torch.where(prior.parameter_prior.low == 1, -parameters + 0.3, parameters)


def padded_sites(points, values):
    return collapse(points, values, first_equals(points), torch.ones_like(values))


def check(loss, expected, parameters):
    assert_close(loss.value, expected.detach(), rtol=1e-7, atol=1e-7)
    assert_close(
        loss.by_parameters, torch.autograd.grad(expected, parameters)[0], rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize(("kernel", "form"), dense.KERNELS)
def test_every_kernel_has_the_gradient_of_autograd(kernel, form, isotropic):
    points, values = dense.sample()
    prior = process_of(kernel=kernel, form=form, isotropic=isotropic)
    loss = prior.loss(prior.prepare(Sites.single(points, values)), some_parameters(prior))

    parameters, count = some_parameters(prior).requires_grad_(), prior.kernel.ranges
    matrix = dense.correlation(
        points, points, parameters[:count].exp(), kernel, form, parameters[count:]
    )
    expected = dense.negative_log_likelihood(matrix, dense.basis(points), values, restricted=False)
    check(loss, expected, parameters)


@pytest.mark.parametrize("variance", [None, 0.7])
@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("noise", ["none", "fitted", "known"])
@pytest.mark.parametrize("criterion", ["ml", "reml", "leave-one-out"])
def test_every_criterion_on_sites_equals_that_on_rows(criterion, noise, trend, variance):
    points, values = dense.sample(repeats=0 if noise == "none" else 4, noise=0.2)
    prior = process_of(noise, criterion=criterion, trend=trend, variance=variance)
    each = 0.02 + 0.1 * points[:, 0]
    prepared = prior.prepare(replace(padded_sites(points, values), noise=each))
    loss = prior.loss(prepared, some_parameters(prior))

    parameters = some_parameters(prior).requires_grad_()
    matrix = dense.correlation(points, points, parameters[:2].exp())
    held = None if variance is None else torch.tensor(variance, dtype=torch.float64)
    if noise == "fitted":
        matrix = matrix + torch.diag(each) * parameters[2].exp()
    if noise == "known":
        held = prepared.unit[0] / parameters[2].exp()
        matrix = matrix + torch.diag(each) / held
    arguments = matrix, dense.basis(points - 0.5, trend), values
    if criterion == "leave-one-out":
        expected = dense.negative_log_pseudo_likelihood(
            *arguments, first_equals(points), variance=held
        )
    else:
        expected = dense.negative_log_likelihood(
            *arguments, restricted=criterion == "reml", variance=held
        )
    check(loss, expected, parameters)


@pytest.mark.parametrize("criterion", ["ml", "reml", "leave-one-out"])
def test_the_gradient_in_the_means_matches_differences(criterion):
    points, values = dense.sample()
    prior = process_of(criterion=criterion)
    prepared, parameters = prior.prepare(Sites.single(points, values)), some_parameters(prior)
    step = 1e-6 * dense.normal(len(values))
    ahead, behind = (prior.loss(prepared, parameters, values + s).value for s in (step, -step))
    assert_close(
        prior.loss(prepared, parameters).by_means @ step, (ahead - behind) / 2, rtol=1e-5, atol=0
    )


def scad(theta, strength=4.0, a=3.7):
    middle = (2 * a * strength * theta - theta**2 - strength**2) / (2 * (a - 1))
    beyond = torch.where(theta <= a * strength, middle, (a + 1) * strength**2 / 2)
    return torch.where(theta <= strength, strength * theta, beyond)


@pytest.mark.parametrize(
    ("penalty", "formula"),
    [(ko.L1(0.3), lambda t: 0.3 * t), (ko.L2(0.3), lambda t: 0.15 * t**2), (ko.SCAD(4.0), scad)],
)
def test_penalties_follow_their_published_formulas(penalty, formula):
    points, values = dense.sample(dimension=3)
    prior = process_of(dimension=3, kernel="gaussian", penalty=penalty)
    theta = torch.tensor([2.0, 8.0, 30.0], dtype=torch.float64)
    parameters = (-0.5 * (2 * theta).log()).requires_grad_()
    loss = prior.loss(prior.prepare(Sites.single(points, values)), parameters.detach())

    matrix = dense.correlation(points, points, parameters.exp(), "gaussian")
    expected = dense.negative_log_likelihood(matrix, dense.basis(points), values, restricted=False)
    check(loss, expected + len(values) * formula(0.5 * (-2 * parameters).exp()).sum(), parameters)


@pytest.mark.parametrize(("kernel", "form"), [*dense.KERNELS, ("blend", "radial")])
def test_the_predictions_gradients_match_differences_and_autograd(kernel, form):
    prior = process_of("fitted", kernel=kernel, form=form, trend="quadratic")
    prepared = prior.prepare(Sites.single(*dense.sample()))
    posterior, new = prior.solve(prepared, some_parameters(prior)), dense.uniform(5, 2, seed=7)
    by_mean, by_deviation = dense.normal(2, 5)

    def total(points):
        mean, deviation, _ = posterior.moments(points)
        return mean @ by_mean + deviation @ by_deviation

    closed = posterior.moments(new).vjp(by_mean, by_deviation)
    assert_close(closed, torch.autograd.functional.jacobian(total, new))
    step = 1e-6 * dense.normal(5, 2, seed=1)
    assert_close(
        (closed * step).sum(), (total(new + step) - total(new - step)) / 2, rtol=1e-5, atol=0
    )


@pytest.mark.parametrize("form", ["radial", "product"])
@pytest.mark.parametrize("noise", ["none", "fitted", "known"])
def test_the_average_information_is_near_the_hessian_at_the_optimum(noise, form):
    points = dense.uniform(150, 2)
    matrix = dense.correlation(points, points, 0.15, form=form)
    values = torch.linalg.cholesky(matrix) @ dense.normal(150)
    values += (noise != "none") * 0.2 * dense.normal(150, seed=1)
    sites = replace(Sites.single(points, values), noise=torch.full_like(values, 0.04))
    prior = process_of(noise, form=form)
    prepared, best = prior.prepare(sites), estimate(prior, sites)
    steps = 1e-4 * torch.eye(len(best), dtype=torch.float64)
    slopes = [prior.loss(prepared, best + sign * steps).by_parameters for sign in (1, -1)]
    hessian, guess = (
        (slopes[0] - slopes[1]) / 2e-4,
        average_information(prior.solve(prepared, best)),
    )
    ratios = torch.linalg.eigvals(torch.linalg.solve(guess, hessian)).real
    assert ((ratios > 0.6) & (ratios < 1.6)).all()


@pytest.mark.parametrize(("noise", "repeats"), [("none", 0), ("fitted", 400)])
def test_a_large_fit_reaches_its_optimum_in_few_full_evaluations(noise, repeats, monkeypatch):
    points, values = dense.sample(400, 5, repeats=repeats, noise=0.05 * (repeats > 0))
    sites = padded_sites(points, values + (7 * points[:, 1:].prod(-1)).cos()).compact()
    prior, sizes, loss_of = KrigingOptions().prior(Features(5), noise, CPU), [], Prior.loss_of

    def counting(self, posterior):
        sizes.append(posterior.factor.shape[-1])
        return loss_of(self, posterior)

    monkeypatch.setattr(Prior, "loss_of", counting)
    found, prepared = estimate(prior, sites), prior.prepare(sites)
    assert sizes.count(400) <= 9

    box = prior.parameter_prior
    polished = descend(
        lambda point: prior.loss(prepared, point)[:2],
        found,
        box.low,
        box.high,
        steps=25,
        tolerance=1e-6,
        first_step=0.1,
    )
    assert prior.loss(prepared, found).value - polished.value < 0.1


def test_the_shares_of_the_sites_give_the_mean_and_reproduce_the_trend():
    (points, values), new = dense.sample(), dense.uniform(5, 2, seed=1)
    model = ko.Kriging(points, values, trend="linear").fit()
    posterior = model._state.posterior
    shares = posterior.shares(model.transform_inputs(new))
    assert_close(shares @ values, torch.as_tensor(model.predict(new)[0]))
    assert_close(shares @ dense.basis(points, "linear"), dense.basis(new, "linear"))
