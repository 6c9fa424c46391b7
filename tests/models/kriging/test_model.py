import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch import kernels, priors
from numpy.testing import assert_allclose
from torch.testing import assert_close

import krigopt_gpu as ko
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.options import KrigingOptions
from tests.models import dense

NEW = dense.uniform(6, 2, seed=9)
OPTIONS = {
    "default": {},
    "auto": {"kernel": "auto"},
    "power": {"kernel": "power-exponential", "trend": "linear", "criterion": "reml"},
    "product": {"form": "product", "noise": "fit", "criterion": "leave-one-out"},
    "scad": {"penalty": ko.SCAD(), "isotropic": True},
    "known": {"train_Yvar": 0.01, "ranges": [0.4, None]},
    "nugget": {"noise": "nugget", "mean": 0.0},
    "varying": {"noise": "varying"},
    "gpytorch": {"kernel": kernels.ScaleKernel(kernels.RQKernel(ard_num_dims=2))},
}
every_kind = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


@pytest.mark.parametrize("trend", ["constant", "linear", "interactions", "quadratic"])
@pytest.mark.parametrize(("kernel", "form"), dense.KERNELS)
def test_predictions_solve_the_bordered_system(kernel, form, trend):
    points, values = dense.sample(repeats=3, noise=0.1)
    points, new, ranges = 10 + 3 * points, 10 + 3 * NEW, torch.tensor([0.7, 1.1]).double()
    noise, exponents = (
        0.01 + 0.05 * dense.uniform(17),
        1.5 if kernel == "power-exponential" else None,
    )
    given = {"kernel": kernel, "form": form, "ranges": ranges, "exponents": exponents}
    model = ko.Kriging(points, values, noise, trend=trend, variance=2.0, **given)

    def covariance(first, second):
        return 2.0 * dense.correlation(first, second, **given)

    matrix, terms = covariance(points, points) + noise.diag(), dense.basis(points, trend)
    mean, joint = dense.bordered(
        matrix,
        terms,
        values,
        covariance(points, new),
        dense.basis(new, trend),
        covariance(new, new),
    )
    assert_close(model.predict(new), (mean, joint.diag().sqrt()))
    assert_close(model.posterior(new).covariance_matrix, joint)
    weighted = torch.linalg.solve(matrix, terms).T
    coefficients = torch.linalg.solve(weighted @ terms, weighted @ values)
    assert_allclose(model.estimates.coefficients, coefficients, rtol=1e-5)


@pytest.mark.parametrize("count", [799, 801, 1000])
def test_large_models_equal_a_dense_solve(count):
    points, values = dense.sample(count)
    model = ko.Kriging(points, values, 0.01, ranges=0.2, variance=1.0, mean=0.0)
    matrix = dense.correlation(points, points, 0.2) + 0.01 * torch.eye(count, dtype=torch.float64)
    expected = dense.correlation(NEW, points, 0.2) @ torch.linalg.solve(matrix, values)
    assert_close(model.posterior(NEW).mean[:, 0], expected)


@every_kind
def test_every_kind_learns_a_smooth_function(options):
    model = ko.Kriging(*dense.sample(40), **options).fit()
    mean, sd = model.predict(NEW, observation_noise=True)
    posterior = model.posterior(NEW, observation_noise=True)
    assert (mean - dense.wave(NEW)).abs().max() < 0.15
    assert_close(posterior.mean[:, 0], mean)
    assert_close(posterior.variance[:, 0].sqrt(), sd, rtol=1e-3, atol=1e-5)


@every_kind
def test_a_run_alone_equals_the_same_run_in_a_batch(options):
    points, values = dense.sample(15, runs=(4,), noise=0.05)
    values[1], points[2, 5:], values[3] = 7.0, points[2, 0], (points[3, :, 0] - 0.5).abs()
    values[2, 5:] = values[2, 0]
    batch = ko.Kriging(points, values, **options).fit()
    mean, sd = batch.predict(NEW)
    assert mean.isfinite().all() & sd.isfinite().all()
    for run in (0, 3):
        alone = ko.Kriging(points[run], values[run], **options).fit()
        assert_close((mean[run], sd[run]), alone.predict(NEW), rtol=1e-3, atol=1e-4)


def test_a_noisy_run_leaves_its_neighbours_exact():
    points, values = dense.sample(runs=(2,), repeats=3)
    values[1, -1] += 0.3
    batch, alone = ko.Kriging(points, values).fit(), ko.Kriging(points[0], values[0]).fit()
    assert batch.estimates.noise[0] < 1e-20 < 1e-3 < batch.estimates.noise[1]
    assert_close(batch.predict(NEW)[0][0], alone.predict(NEW)[0], rtol=0, atol=1e-3)


@every_kind
def test_copies_predict_alike_without_a_fit(options, monkeypatch):
    data = dense.sample(noise=0.05)
    model = ko.Kriging(*data, **options).fit()
    expected, blank = model.predict(NEW, observation_noise=True), ko.Kriging(*data, **options)
    monkeypatch.delattr(ko.Kriging, "fit")
    blank.load_state_dict(model.state_dict())
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model)), blank, model.float()):
        assert_close(twin.predict(NEW, observation_noise=True), expected, rtol=1e-12, atol=1e-12)


@every_kind
def test_another_device_gives_the_same(options, device):
    points, values = dense.sample(8, noise=0.05)
    here = ko.Kriging(points, values, **options).fit()
    there = ko.Kriging(points.numpy(), values.numpy(), device=device, **options).fit()
    for model in (there, copy.deepcopy(here).to(device)):
        mean, sd = model.predict(NEW.to(device), observation_noise=True)
        assert mean.device == model.posterior(NEW.to(device)).mean.device == device
        assert_close((mean.cpu(), sd.cpu()), here.predict(NEW, True), rtol=1e-4, atol=1e-5)
    assert_allclose(there.sample_paths(NEW.numpy()), here.sample_paths(NEW), atol=1e-4)
    assert_allclose(there.leave_one_out()[0], here.leave_one_out()[0], atol=1e-4)
    assert "leave-one-out" in there.summary()


@pytest.mark.parametrize("observation_noise", [False, True])
def test_leave_one_out_equals_dropping_each_site(observation_noise):
    points, values = dense.sample(8, repeats=3, noise=0.1)
    given = {"train_Yvar": 0.02, "ranges": 0.4, "variance": 1.5, "trend": "linear"}
    mean, sd = ko.Kriging(points, values, **given).leave_one_out(observation_noise)
    for row, point in enumerate(points):
        rest = (points != point).any(-1)
        expected = ko.Kriging(points[rest], values[rest], **given).predict(point, observation_noise)
        assert_close((mean[row, None], sd[row, None]), expected)


def test_sample_paths_follow_the_posterior_and_pass_through_exact_data():
    points, values = dense.sample(6)
    model, new = ko.Kriging(points, values).fit(), torch.cat([points[:2], NEW, NEW[:1]])
    paths, posterior = model.sample_paths(new, 20_000, seed=1), model.posterior(new)
    scale = posterior.variance.max().item()
    assert_close(paths.mean(0), posterior.mean[:, 0], rtol=0, atol=0.03 * scale**0.5)
    assert_close(paths.T.cov(), posterior.covariance_matrix, rtol=0, atol=0.04 * scale)
    assert (paths[:, :2] - values[:2]).abs().max() < 1e-3
    assert model.sample_paths(new, 2, seed=1).equal(model.sample_paths(new, 2, seed=1))


@pytest.mark.parametrize("noise", ["none", "fit", "known"])
def test_added_points_keep_every_parameter(noise):
    points, values = dense.sample(repeats=0 if noise == "none" else 2, noise=0.1)
    variances = 0.01 + 0.02 * points[:, 0]
    old, added = (variances[:10], variances[10:]) if noise == "known" else (None, None)
    model = ko.Kriging(points[:10], values[:10], old, noise="fit" if noise == "fit" else None).fit()
    found, larger = model.estimates, model.conditioned_on(points[10:], values[10:], added)

    variances = variances if noise == "known" else found.noise
    expected = ko.Kriging(points, values, variances, ranges=found.ranges, variance=found.variance)
    assert_close(larger.predict(NEW), expected.predict(NEW))
    assert len(model.train_targets) == 10
    refitted = ko.Kriging(points, values, variances if noise == "known" else None).fit()
    assert_close(larger.fit().predict(NEW), refitted.predict(NEW))


def test_auto_finds_the_smoothness_of_each_run():
    points = dense.uniform(60, 1).expand(2, -1, -1)
    rough = torch.linalg.cholesky(dense.correlation(points[0], points[0], 0.3, "exponential"))
    values = torch.stack([(9 * points[0, :, 0]).sin(), rough @ dense.normal(60)])
    assert list(ko.Kriging(points, values, kernel="auto").estimates.kernel) == [
        "gaussian",
        "exponential",
    ]


def test_power_exponential_finds_each_inputs_exponent():
    points, exponents = dense.uniform(200, 2), torch.tensor([1.2, 2.0])
    matrix = dense.correlation(points, points, 0.4, "power-exponential", exponents=exponents)
    model = ko.Kriging(
        points, torch.linalg.cholesky(matrix) @ dense.normal(200), kernel="power-exponential"
    )
    assert_allclose(model.estimates.exponents, exponents, atol=0.15)


def test_the_strength_left_open_has_the_least_leave_one_out_error():
    points, values = dense.sample(10, 4)

    def error(penalty):
        model = ko.Kriging(points, values, penalty=penalty).fit()
        return (model.leave_one_out()[0] - values).square().mean(), model.estimates.strength

    least, strength = error(ko.L1())
    assert_close(error(ko.L1(strength))[0], least, rtol=0.01, atol=0)  # from other starts
    assert all(least <= error(ko.L1(other))[0] + 1e-9 for other in (0.001, 0.1, 10))


def test_a_gpytorch_kernel_fits_like_the_built_in_one():
    points, values = dense.sample(20, noise=0.05)
    module = kernels.MaternKernel(ard_num_dims=2)
    ours, theirs = (
        ko.Kriging(points, values, kernel=kernel, noise="fit", guard=False).fit()
        for kernel in ("matern52", module)
    )
    assert theirs.estimates.log_likelihood == pytest.approx(ours.estimates.log_likelihood, abs=0.01)
    assert_close(theirs.predict(NEW), ours.predict(NEW), rtol=0, atol=5e-3)
    spans = points.amax(0) - points.amin(0)
    fitted = theirs.estimates.kernel.lengthscale.detach()[0]
    assert_allclose(fitted * spans, ours.estimates.ranges, rtol=0.1)
    assert not module.raw_lengthscale.any()


def test_a_gpytorch_kernel_keeps_its_priors_and_need_not_be_stationary():
    rbf = kernels.RBFKernel(lengthscale_prior=priors.NormalPrior(0.25, 1e-3))
    model = ko.Kriging(*dense.sample(), kernel=kernels.ScaleKernel(rbf) + kernels.LinearKernel())
    fitted = model.estimates.kernel.kernels[0].base_kernel
    assert fitted.lengthscale.item() == pytest.approx(0.25, abs=1e-3)
    new, ones = NEW.clone().requires_grad_(), torch.ones(6, dtype=torch.float64)
    deviation, moments = model.posterior(new[:, None]).variance.flatten().sqrt(), model.moments(NEW)
    assert_close(moments.deviation, deviation)
    assert_close(moments.vjp(0 * ones, ones), torch.autograd.grad(deviation.sum(), new)[0])


def test_categories_have_no_order():
    x, kinds = dense.uniform(30).numpy(), np.arange(30) % 3
    values = np.sin(5 * x) + np.array([0.0, 2.0, 1.0])[kinds]
    table = pd.DataFrame({"x": x, "kind": np.array(["a", "b", "c"])[kinds]})
    by_word = ko.Kriging(table, values).fit()
    by_code = ko.Kriging(np.c_[x, np.array([70, -1, 5])[kinds]], values, categorical=[1]).fit()
    assert_allclose(by_word.predict({"kind": "b", "x": 0.5}), by_code.predict([0.5, -1]), atol=1e-6)
    assert by_code.predict([0.5, -1])[0] == pytest.approx(np.sin(2.5) + 2, abs=0.02)


def test_the_summary_shows_names_as_text():
    points, values = dense.sample()
    model = ko.Kriging(
        pd.DataFrame(points.numpy(), columns=["<b>bold</b>", "z"]), values, trend="linear"
    )
    assert "not fitted" in model._repr_html_()
    assert "<b>bold</b>" in model.summary()
    assert "14 values at 14 sites" in repr(model.summary())
    assert "<b>" not in model._repr_html_()
    assert "&lt;b&gt;bold" in model._repr_html_()


def test_many_predictions_run_in_chunks_of_a_fixed_size(monkeypatch):
    model, sizes = ko.Kriging(*dense.sample(20)).fit(), []
    moments = type(model.solution.predictor).moments

    def recording(posterior, points):
        sizes.append(len(points))
        return moments(posterior, points)

    monkeypatch.setattr(type(model.solution.predictor), "moments", recording)
    many = dense.uniform(1_000_000, 2).numpy()
    mean, sd = model.predict(many)
    assert max(sizes) * 20 <= 2**18
    assert_allclose((mean[-3:], sd[-3:]), model.predict(many[-3:]), atol=1e-9)


def test_an_adopted_solution_answers_everything():
    structure, cpu = KrigingOptions(kernel="blend"), torch.device("cpu")
    with torch.inference_mode():
        prior, solutions = structure.prior(Features(2), "fitted", cpu), []
        for count in (8, 12):
            points, values = dense.sample(count, runs=(3,), seed=count)
            sites = Sites.single(points, values, dense.uniform(3, count) < 0.8)
            solutions.append(
                prior.solve(
                    prior.prepare(sites), prior.parameter_prior.centre.expand(3, -1), 2 * values
                )
            )
        model = ko.Kriging.around(prior, solutions[0], structure)
        model.adopt(solutions[1])
        assert model.solution is solutions[1]
        expected = solutions[1].moments(NEW)
        slopes = expected.vjp(torch.ones_like(expected.mean), torch.zeros_like(expected.mean))
        assert_close(model.moments(NEW)[:2], expected[:2])
        assert_close(model.posterior(NEW).mean[..., 0], expected.mean)

    assert model.train_inputs[0].shape == (3, 12, 2)
    assert_close(pickle.loads(pickle.dumps(model)).predict(NEW), expected[:2])
    new = NEW.expand(3, -1, -1).clone().requires_grad_()
    assert_close(torch.autograd.grad(model.posterior(new).mean.sum(), new)[0], slopes)


def test_the_core_needs_no_botorch():
    modules = ", ".join(
        f"krigopt_gpu.gp.fit.{name}" for name in ("model_selection", "varying_noise")
    )
    code = f"import sys, {modules}; sys.exit('botorch' in sys.modules or 'gpytorch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
