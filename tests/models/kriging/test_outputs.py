"""Several outputs, and runs with different numbers of rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement, qKnowledgeGradient
from botorch.acquisition.multi_objective import qNoisyExpectedHypervolumeImprovement
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Log, Normalize, Standardize
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.kernels import RBFKernel
from gpytorch.mlls import ExactMarginalLogLikelihood

import krigopt_gpu as ko
from tests.models.dense import normal, sample, uniform, wave

NEW = uniform(5, 2, seed=7)


def outputs(points):
    return torch.stack([wave(points) + 3, 1e-7 * points.sum(-1).exp(), 1e4 * points[..., 0]], -1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "auto", "trend": "linear"},
        {"noise": "varying"},
        {"penalty": ko.L1(), "noise": "fit"},
        {"kernel": RBFKernel(ard_num_dims=2)},
        {"ranges": [0.5, None], "seeds": np.arange(16) % 4},
    ],
)
def test_each_output_is_the_model_that_it_would_be_alone(options):
    points = sample(12, repeats=4)[0]
    values = outputs(points)
    values[:, 0] += 0.1 * normal(16)
    model = ko.Kriging(points, values, **options).fit()
    found = [*model.predict(NEW, observation_noise=True), *model.leave_one_out()]
    assert [each.shape for each in found] == [(5, 3), (5, 3), (16, 3), (16, 3)]
    for at, scale in enumerate(values.std(0).tolist()):
        alone, part = ko.Kriging(points, values[:, at], **options).fit(), model.subset_output([at])
        expected = [*alone.predict(NEW, observation_noise=True), *alone.leave_one_out()]
        for one, other in zip(found, expected, strict=True):
            torch.testing.assert_close(one[:, at], other, atol=5e-3 * scale, rtol=0)
        torch.testing.assert_close(part.predict(NEW)[0], found[0][:, at], atol=1e-5 * scale, rtol=0)


@pytest.mark.parametrize("runs", [(), (4,)])
def test_the_shapes_are_botorch_s(runs):
    points = uniform(*runs, 10, 2)
    values = outputs(points)
    values = values / values.std(-2, keepdim=True)
    ours, theirs = ko.Kriging(points, values).fit(), SingleTaskGP(points, values)

    def shapes(model):
        new, sampler = uniform(6, *runs, 2, 2, seed=1), SobolQMCNormalSampler(torch.Size([7]))
        posterior, noisy = model.posterior(new), model.posterior(new, observation_noise=True)
        fantasy = model.fantasize(new[0], sampler)
        tensors = [model.train_inputs[0], model.train_targets, posterior.mean, noisy.variance]
        tensors += [sampler(posterior), fantasy.posterior(new[1]).mean, fantasy.train_targets]
        tensors.append(model.subset_output([2, 0]).posterior(new).variance)
        return model.num_outputs, model.batch_shape, [each.shape for each in tensors]

    assert shapes(ours) == shapes(theirs)
    assert ours.sample_paths(NEW, 9).shape == (9, *runs, 5, 3)


@pytest.mark.parametrize("transform", [None, "standardize", "log"])
def test_the_posterior_is_the_prediction_at_any_scale(transform):
    points = uniform(12, 2)
    made = {None: None, "standardize": Standardize(3, min_stdv=1e-20), "log": Log()}[transform]
    model = ko.Kriging(points, outputs(points), None, None, made, Normalize(2)).fit()
    (mean, deviation), posterior = model.predict(NEW), model.posterior(NEW)
    torch.testing.assert_close(posterior.mean, mean, atol=0, rtol=1e-6)
    torch.testing.assert_close(posterior.variance.sqrt(), deviation, atol=0, rtol=1e-2)
    assert ((mean - outputs(NEW)).abs() < 4 * deviation).all()
    assert ((model.sample_paths(NEW, 3) - mean).abs() < 6 * deviation).all()
    for kept in [] if transform == "log" else [[1], [2, 0]]:
        part = model.posterior(NEW, output_indices=kept)
        torch.testing.assert_close(part.variance, posterior.variance[:, kept], atol=0, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:qNoisyExpectedHypervolumeImprovement has known")
def test_botorch_s_criteria_take_it():
    points = uniform(10, 2)
    values = torch.stack([wave(points), points.sum(-1)], -1)
    model = ko.Kriging(points, values, 1e-4)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    first = ScalarizedPosteriorTransform(torch.tensor([1.0, 0.0], dtype=torch.float64))
    alone = ko.Kriging(points, values[:, 0], 1e-4).fit()
    new = NEW.unsqueeze(1).clone().requires_grad_()
    for kind in (LogExpectedImprovement, ko.acquisition.LogEI):
        found = kind(model, 0.5, posterior_transform=first)(new)
        torch.testing.assert_close(found, kind(alone, 0.5)(new), atol=1e-5, rtol=1e-5)
    for criterion, at in [
        (qNoisyExpectedHypervolumeImprovement(model, [-2.0, 0.0], points), new),
        (qKnowledgeGradient(model, 4, posterior_transform=first), new.transpose(0, 1)),
    ]:
        assert torch.autograd.grad(criterion(at).sum(), new)[0].abs().sum() > 0


def test_tables_known_variances_new_rows_and_pickles():
    table = pd.DataFrame(uniform(12, 2).numpy(), columns=["a", "b"])
    results = pd.DataFrame({"cost": table["a"] + table["b"], "wait": np.sin(3 * table["a"])})
    model = ko.Kriging(table, results, [1e-6, 1e-2]).fit()
    np.testing.assert_allclose(model.estimates.noise, [1e-6, 1e-2])
    assert "output wait" in model.summary()
    assert "2 outputs" in repr(model)
    far = {"a": 3.0, "b": 3.0}
    grown = pickle.loads(pickle.dumps(model)).conditioned_on(far, [[7.0, -2.0]], 1e-10)
    np.testing.assert_allclose(grown.predict(far)[0], [[7.0, -2.0]], atol=1e-3)
    with pytest.raises(ValueError, match=r"values .* in the shape \(1, 2\), not \(1,\)"):
        model.conditioned_on(far, [7.0])
    with pytest.raises(ValueError, match=r"train_Yvar .* in the shape \(12, 2\), not \(12,\)"):
        ko.Kriging(table, results, np.ones(12))
    with pytest.raises(ValueError, match=r"train_Y must hold finite numbers, but row 3 holds nan"):
        ko.Kriging(table, results.assign(wait=results["wait"].mask(table.index == 3)))


@pytest.mark.parametrize("options", [{}, {"noise": "fit", "trend": "linear"}, {"train_Yvar": 0.01}])
def test_runs_with_different_numbers_of_rows_are_the_models_that_they_would_be_alone(options):
    runs = [sample(size, noise=0.1 * bool(options), seed=size) for size in (7, 15, 11)]
    model = ko.Kriging([x for x, _ in runs], [y for _, y in runs], **options).fit()
    predicted, left_out = torch.stack(model.predict(NEW)), torch.stack(model.leave_one_out())
    for at, (points, values) in enumerate(runs):
        alone, size = ko.Kriging(points, values, **options).fit(), len(points)
        torch.testing.assert_close(predicted[:, at], torch.stack(alone.predict(NEW)))
        torch.testing.assert_close(left_out[:, at, :size], torch.stack(alone.leave_one_out()))
        assert left_out[:, at, size:].isnan().all()
        assert f"{size} values at {size} sites, run [{at}]" in model.summary()


def test_runs_may_be_tables_and_a_mistake_names_its_run():
    tables = [pd.DataFrame({"x": np.arange(n), "kind": list("ab" * n)[:n]}) for n in (6, 9)]
    model = ko.Kriging(tables, [np.sin(each["x"] / 3) for each in tables]).fit()
    np.testing.assert_allclose(model.predict({"x": 2, "kind": "a"})[0], [[np.sin(2 / 3)]] * 2, 1e-3)
    with pytest.raises(ValueError, match=r"Run 1: train_Y .* \(9,\)"):
        ko.Kriging(tables, [np.zeros(6), np.zeros(6)])
    with pytest.raises(ValueError, match="an entry for each of the 2 runs"):
        ko.Kriging(tables, np.zeros(15))
    with pytest.raises(ValueError, match=r"the same d, not the shapes \[\(3, 2\), \(4, 1\)\]"):
        ko.Kriging([np.zeros((3, 2)), np.zeros((4, 1))], [np.zeros(3), np.zeros(4)])


def test_outputs_beyond_the_memory_of_two_large_models_are_refused():
    with pytest.raises(ValueError, match="9 outputs, and a model of this size takes at most 8"):
        ko.Kriging(uniform(5_000, 2), np.zeros((5_000, 9)))


def test_a_foreign_loss_that_would_count_the_padding_is_refused():
    class Own(ExactMarginalLogLikelihood):
        pass

    model = ko.Kriging([uniform(5, 1), uniform(7, 1)], [uniform(5), uniform(7)])
    with pytest.raises(ValueError, match="Own would see neither"):
        fit_gpytorch_mll(Own(model.likelihood, model))


def test_they_stay_on_their_device(device):
    points = [uniform(size, 2) for size in (8, 11)]
    model = ko.Kriging(points, [*map(outputs, points)], device=device).fit()
    mean = model.posterior(NEW.to(device), output_indices=[0, 2]).mean
    assert (mean.device, mean.shape) == (device, (2, 5, 2))
