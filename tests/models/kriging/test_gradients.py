import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models.transforms import Normalize, Standardize
from botorch.sampling import SobolQMCNormalSampler
from gpytorch import kernels, means

import krigopt_gpu as ko
from tests.models.dense import basis, bordered, correlation, normal, uniform, wave

SMOOTH = [(k, form) for k in ("matern32", "matern52") for form in ("radial", "product")]
SMOOTH.append(("gaussian", "radial"))
SPANS = torch.tensor([2.0, 50.0], dtype=torch.float64)


def function(points):
    return wave(points / SPANS) + 100


def data(count=8, seed=0):
    points = uniform(count, 2, seed=seed) * SPANS
    return points, function(points), torch.func.grad(lambda x: function(x).sum())(points)


def error(model):
    points = uniform(200, 2, seed=9) * SPANS
    return (model.predict(points)[0] - function(points)).square().mean().sqrt().item()


def slopes_of_mean(model, points):
    points = points.clone().requires_grad_()
    return torch.autograd.grad(model.predict(points)[0].sum(), points)[0]


@pytest.mark.parametrize("trend", ["constant", "quadratic"])
@pytest.mark.parametrize(("kernel", "form"), SMOOTH)
def test_it_is_the_limit_of_kriging_with_differences(kernel, form, trend):
    points, values, gradients = data()
    gradients[1], gradients[4, 0] = torch.nan, torch.nan
    known, ranges, new = ~gradients.isnan(), 0.4 * SPANS, uniform(6, 2, seed=3) * SPANS
    options = {"kernel": kernel, "form": form, "trend": trend, "ranges": ranges, "variance": 2.0}
    model = ko.Kriging(points, values, gradients=gradients, **options)

    rows, inputs = known.nonzero().T
    steps = 1e-4 * torch.diag(SPANS)[inputs]
    every = torch.cat([points, points[rows] + steps, points[rows] - steps])
    differences = torch.diag(0.5 / steps.sum(1))
    observe = torch.block_diag(torch.eye(8).double(), torch.cat([differences, -differences], 1))

    def k(first, second):
        return 2 * correlation(first, second, ranges, kernel, form)

    mean, covariance = bordered(
        observe @ k(every, every) @ observe.T,
        observe @ basis(every / SPANS, trend),
        torch.cat([values, gradients[known]]),
        observe @ k(every, new),
        basis(new / SPANS, trend),
        k(new, new),
    )
    found = model.predict(new)
    torch.testing.assert_close(found[0], mean, atol=5e-4, rtol=0)
    torch.testing.assert_close(found[1], covariance.diagonal().sqrt(), atol=5e-4, rtol=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "auto"},
        {"kernel": "matern32", "form": "product", "criterion": "reml"},
        {"isotropic": True, "penalty": ko.L1(0.01), "criterion": "leave-one-out"},
        {"kernel": kernels.MaternKernel(2.5, ard_num_dims=2)},
        {"kernel": kernels.RQKernel() + kernels.PeriodicKernel() * kernels.LinearKernel()},
    ],
)
def test_the_mean_passes_through_the_values_with_the_given_slopes(options):
    points, values, gradients = data()
    model = ko.Kriging(points, values, gradients=gradients, **options).fit()
    torch.testing.assert_close(model.predict(points)[0], values, atol=1e-3, rtol=0)
    torch.testing.assert_close(slopes_of_mean(model, points), gradients, atol=5e-3, rtol=0)


def test_each_gradient_that_is_known_makes_the_model_better():
    points, values, gradients = data(10)
    half = gradients.masked_fill(torch.arange(10)[:, None] % 2 == 0, torch.nan)
    given = [gradients, half, gradients * torch.nan, None]
    errors = [error(ko.Kriging(points, values, gradients=each).fit()) for each in given]
    assert errors[0] < errors[1] < errors[2] / 2
    assert errors[2] == pytest.approx(errors[3], rel=1e-4)


@pytest.mark.parametrize("noise", [{"noise": "fit"}, {"train_Yvar": 1e-6}])
def test_the_noise_of_each_input_s_slopes_is_found(noise):
    points, values, gradients = data(60)
    deviations = torch.tensor([0.3, 0.001], dtype=torch.float64)
    noisy = gradients + deviations * normal(60, 2)
    model = ko.Kriging(points, values, gradients=noisy, **noise).fit()
    np.testing.assert_allclose(model.estimates.gradient_noise**0.5, deviations, rtol=0.3)
    assert error(model) < 0.01
    assert "120 derivatives" in model.summary()


def test_replications_that_disagree_in_their_gradients_are_averaged():
    points, values, gradients = (each.repeat_interleave(40, 0) for each in data(10))
    noisy = gradients + 0.2 / SPANS * normal(400, 2)
    noisy[::40] = torch.nan
    model = ko.Kriging(points, values, gradients=noisy).fit()
    np.testing.assert_allclose(model.estimates.gradient_noise**0.5, 0.2 / SPANS, rtol=0.15)
    assert error(model) < error(ko.Kriging(points, values).fit()) / 2


@pytest.mark.parametrize("noise", [None, "fit"])
@pytest.mark.parametrize(("kernel", "form"), [*SMOOTH, ("auto", None)])
def test_the_fit_s_gradient_is_autograd_s(kernel, form, noise):
    points, values, gradients = (torch.cat([each, each[:2]]) for each in data(6))
    gradients[0, 1] = torch.nan
    gradients[-1] += 0.1 * (noise is not None)
    model = ko.Kriging(points, values, gradients=gradients, kernel=kernel, form=form, noise=noise)
    prior, state = model.process, model._state
    prepared = prior.prepare(state.observed)
    parameters = (state.parameters - uniform(len(state.parameters))).requires_grad_()
    (expected,) = torch.autograd.grad(prior.loss(prepared, parameters).value, parameters)
    found = prior.loss(prepared, parameters.detach()).by_parameters
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("kernel", ["matern32", "matern52", "auto"])
def test_the_changes_behind_the_fit_s_curvature_are_autograd_s(kernel):
    points, values, gradients = data(6)
    posterior = ko.Kriging(points, values, gradients=gradients, kernel=kernel).solution
    features, vector = posterior.prepared.features, normal(18, 1)

    def product(parameters):
        return (posterior.kernel.between(parameters, features, features).values @ vector)[:, 0]

    expected = torch.autograd.functional.jacobian(product, posterior.parameters)[:, :2]
    torch.testing.assert_close(posterior.correlations.changes(vector), expected)


def test_predictions_have_true_derivatives_in_the_points_and_in_the_gradients():
    points, values, gradients = data(5)
    new = (uniform(3, 2, seed=1) * SPANS).requires_grad_()

    def predict(new, gradients):
        return ko.Kriging(points, values, gradients=gradients, ranges=0.4 * SPANS).predict(new)

    assert torch.autograd.gradcheck(predict, (new, gradients.clone().requires_grad_()))
    assert torch.autograd.gradgradcheck(lambda x: predict(x, gradients), new, fast_mode=True)


def test_leaving_one_out_leaves_its_gradient_out_too():
    points, values, gradients = data()
    gradients[2, 0] = torch.nan
    options = {"ranges": 0.4 * SPANS, "variance": 1.0}
    mean, deviation = ko.Kriging(points, values, gradients=gradients, **options).leave_one_out()
    for at in range(8):
        rest = torch.arange(8) != at
        model = ko.Kriging(points[rest], values[rest], gradients=gradients[rest], **options)
        found = torch.cat(model.predict(points[at]))
        torch.testing.assert_close(found, torch.stack([mean[at], deviation[at]]), atol=1e-6, rtol=0)


def test_new_observations_may_bring_gradients():
    points, values, gradients = data()
    options = {"ranges": 0.4 * SPANS, "variance": 1.0}
    first = ko.Kriging(points[:5], values[:5], gradients=gradients[:5], **options)
    grown = first.conditioned_on(points[5:], values[5:], gradients=gradients[5:])
    whole = ko.Kriging(points, values, gradients=gradients, **options)
    torch.testing.assert_close(grown.predict(points + 0.1), whole.predict(points + 0.1))
    with pytest.raises(ValueError, match="gradients must be left out"):
        ko.Kriging(points, values).conditioned_on(points, values, gradients=gradients)


def test_runs_and_outputs_are_models_of_their_own():
    runs = [data(8), data(6, seed=1)]
    both = [(x, torch.stack([y, -2 * y], 1), torch.stack([g, -2 * g], 1)) for x, y, g in runs]
    points, values, gradients = map(list, zip(*both, strict=True))
    model, new = ko.Kriging(points, values, gradients=gradients).fit(), uniform(4, 2) * SPANS
    for at, (x, y, g) in enumerate(runs):
        alone = ko.Kriging(x, y, gradients=g).fit()
        expected = alone.predict(new)[0]
        found = model.predict(new)[0][at]
        torch.testing.assert_close(found, torch.stack([expected, -2 * expected], 1))
        torch.testing.assert_close(
            model.leave_one_out()[0][at, : len(x), 0], alone.leave_one_out()[0]
        )


def test_a_table_of_gradients_is_read_by_name_and_a_category_has_none():
    points, values, gradients = (each.numpy() for each in data(12))
    table = pd.DataFrame(points, columns=["a", "b"]).assign(kind=["u", "v"] * 6)
    slopes = pd.DataFrame({"kind": np.nan, "b": gradients[:, 1], "a": gradients[:, 0]})
    model = ko.Kriging(table, values, gradients=slopes).fit()
    change = model.predict(table.assign(a=table["a"] + 1e-3))[0] - model.predict(table)[0]
    np.testing.assert_allclose(change / 1e-3, gradients[:, 0], atol=0.02)
    with pytest.raises(ValueError, match="NaN for kind, which is categorical"):
        ko.Kriging(table, values, gradients=slopes.fillna(1.0))


@pytest.mark.parametrize("kernel", ["matern52", kernels.MaternKernel(2.5)])
def test_it_is_a_botorch_model_and_can_be_copied(kernel):
    points, values, gradients = data()
    model = ko.Kriging(points, values[:, None], gradients=gradients, kernel=kernel, noise="fit")
    fit_gpytorch_mll(ko.losses.ML(model.likelihood, model))
    new = (uniform(3, 2, 2, seed=1) * SPANS).requires_grad_()
    qLogExpectedImprovement(model, values.max())(new).sum().backward()
    assert new.grad.abs().sum() > 0
    fantasy = model.fantasize(new[0].detach(), SobolQMCNormalSampler(torch.Size([2]), seed=0))
    assert (fantasy.posterior(new[0]).variance < model.posterior(new[0]).variance).all()
    fresh = ko.Kriging(points, values, gradients=gradients, kernel=kernel, noise="fit")
    fresh.load_state_dict(model.state_dict())
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), fresh):
        with torch.inference_mode():
            assert error(twin) == pytest.approx(error(model))


@pytest.mark.parametrize("form", ["radial", "product"])
def test_it_stays_on_its_device(device, form):
    if form == "product" and device.type != "cuda":
        pytest.skip("the pretend device has no forward mode")
    points, values, gradients = data(6)
    options = {"gradients": gradients, "noise": "fit", "form": form}
    model = ko.Kriging(points, values, device=device, **options).fit()
    mean, expected = model.leave_one_out()[0], ko.Kriging(points, values, **options).leave_one_out()
    assert mean.device == device
    torch.testing.assert_close(mean.cpu(), expected[0], atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gradients": np.zeros((2, 8))}, r"in the shape \(8, 2\), not \(2, 8\)"),
        ({"gradients": np.zeros(8)}, r"in the shape \(8, 2\), not \(8,\)"),
        ({"gradients": np.full((8, 2), np.inf)}, "finite numbers or NaN, but row 0"),
        ({"kernel": "exponential"}, "kernel='exponential' is too rough"),
        ({"kernel": "power-exponential"}, "kernel='power-exponential' is too rough"),
        ({"kernel": kernels.ScaleKernel(kernels.MaternKernel(0.5))}, "'ScaleKernel' is too rough"),
        ({"noise": "varying"}, "noise='varying' does not go with gradients"),
        ({"fidelity": 1}, "fidelity=1 does not go with gradients"),
        ({"input_transform": Normalize(2)}, "input_transform=Normalize does not go"),
        ({"outcome_transform": Standardize(1)}, "outcome_transform=Standardize does not go"),
        ({"mean_module": means.ConstantMean()}, "mean_module=ConstantMean does not go"),
    ],
)
def test_bad_input_is_named(options, message):
    points, values, gradients = data()
    with pytest.raises(ValueError, match=message):
        ko.Kriging(points, values, **{"gradients": gradients} | options)


def test_the_limit_counts_the_derivatives_that_are_known():
    points = uniform(2_000, 100)
    with pytest.raises(ValueError, match=r"2,000 distinct points in 100 inputs .* at most 6,000"):
        ko.Kriging(points, points.sum(1), gradients=torch.ones_like(points))
    few = torch.ones_like(points).masked_fill(torch.arange(2_000)[:, None] >= 40, torch.nan)
    assert ko.Kriging(points, points.sum(1), gradients=few)._state.observed.means.shape == (6_000,)
