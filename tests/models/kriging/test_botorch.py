"""The model in other people's loops: GPyTorch and BoTorch."""

import copy

import gpytorch
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement, qKnowledgeGradient, qSimpleRegret
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective import qNoisyExpectedHypervolumeImprovement
from botorch.acquisition.objective import LinearMCObjective, ScalarizedPosteriorTransform
from botorch.acquisition.predictive_entropy_search import qPredictiveEntropySearch
from botorch.acquisition.utils import get_optimal_samples
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP
from botorch.models.transforms import Log, Normalize, Standardize, Warp
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood, SumMarginalLogLikelihood
from torch.testing import assert_close

import krigopt_gpu as ko
from tests.models import dense

NEW = dense.uniform(5, 2, seed=9)
BOUNDS = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.float64)
LOSSES = {"ml": ko.losses.ML, "reml": ko.losses.REML, "leave-one-out": ko.losses.LeaveOneOut}
NOISES = {
    "none": {},
    "fit": {"noise": "fit"},
    "known": {"train_Yvar": 0.003},
    "varying": {"noise": "varying"},
}
every_noise = pytest.mark.parametrize("options", NOISES.values(), ids=NOISES)


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


def model_of(**options):
    points, values = dense.sample(16, noise=0.03)
    return ko.Kriging(points, values[:, None], **options)


def maximize(acquisition, q=1):
    options = {"maxiter": 15}
    return optimize_acqf(acquisition, BOUNDS, q, num_restarts=2, raw_samples=32, options=options)[0]


@pytest.mark.parametrize("criterion", LOSSES)
def test_fit_gpytorch_mll_fits_the_loss_that_it_is_given(criterion):
    model = model_of()
    loss = fit_gpytorch_mll(LOSSES[criterion](model.likelihood, model, penalty=ko.L1(0.1)))
    assert not loss.training
    assert not model.training
    assert isinstance(model, gpytorch.models.ExactGP)
    assert_close(model.predict(NEW), model_of(criterion=criterion, penalty=ko.L1(0.1)).predict(NEW))


@pytest.mark.parametrize("criterion", LOSSES)
def test_a_torch_optimizer_reaches_the_same_fit(criterion):
    model = model_of(noise="fit", criterion=criterion)
    loss = LOSSES[criterion](model.likelihood, model, penalty=ko.L2(0.01))
    optimizer = torch.optim.LBFGS(loss.parameters(), max_iter=40, line_search_fn="strong_wolfe")

    def closure():
        optimizer.zero_grad()
        value = -loss(model(*model.train_inputs), model.train_targets)
        value.backward()
        return value

    optimizer.step(closure)
    expected = model_of(noise="fit", criterion=criterion, penalty=ko.L2(0.01))
    assert_close(model.predict(NEW), expected.predict(NEW), rtol=0, atol=5e-3)


@pytest.mark.parametrize(
    "options", [{}, {"noise": "fit"}, {"train_Yvar": 0.01}, {"noise": "nugget"}]
)
def test_ml_has_the_value_and_gradient_of_gpytorchs_own_likelihood(options):
    model, results = model_of(guard=False, trend="linear", **options), []
    for kind in (ko.losses.ML, ExactMarginalLogLikelihood):
        value = kind(model.likelihood, model)(model(*model.train_inputs), model.train_targets)
        results.append((value, torch.autograd.grad(value, model.raw_parameters)[0]))
    assert_close(*results)


@every_noise
def test_the_acquisition_functions_find_the_peak(options):
    model = model_of(**options).fit()
    points, best = model.train_inputs[0], model.train_targets.max()
    sampler = SobolQMCNormalSampler(torch.Size([16]), seed=0)
    for acquisition, q in [
        (LogExpectedImprovement(model, best), 1),
        (qLogNoisyExpectedImprovement(model, points, sampler), 2),
    ]:
        found = maximize(acquisition, q)
        assert found.shape == (q, 2)
        assert dense.wave(found).max() > dense.wave(points).median()


@every_noise
def test_the_knowledge_gradient_expects_a_little_more_than_the_best_mean(options):
    model = model_of(**options).fit()
    acquisition, grid = qKnowledgeGradient(model, num_fantasies=8), dense.uniform(4000, 2)
    value = optimize_acqf(acquisition, BOUNDS, 1, 2, 32, options={"maxiter": 30})[1]
    mean, sd = model.predict(grid)
    assert mean.max() - 0.02 < value < (mean + 2 * sd).max() + 0.02


@every_noise
def test_fantasies_equal_a_new_factorization(options):
    model, where = model_of(**options).fit(), dense.uniform(3, 2, 2, seed=4)
    fantasy = model.fantasize(where, SobolQMCNormalSampler(torch.Size([4]), seed=0))
    fantasy = fantasy.fantasize(
        NEW[:1].expand(4, 3, 1, 2), SobolQMCNormalSampler(torch.Size([2]), seed=0)
    )
    assert fantasy.batch_shape == (2, 4, 3)
    posterior = fantasy.posterior(NEW[1:])
    assert_close(
        (posterior.mean[..., 0], posterior.variance[..., 0].sqrt()), fantasy.predict(NEW[1:])
    )


@every_noise
def test_autograd_works_after_a_prediction_in_inference_mode(options):
    model = model_of(**options).fit()
    with torch.inference_mode():
        model.predict(NEW, observation_noise=True)
    assert torch.autograd.gradcheck(
        lambda points: model.predict(points, True), NEW[:2].clone().requires_grad_(), atol=1e-4
    )


def test_the_knowledge_gradients_slope_matches_differences():
    acquisition = qKnowledgeGradient(model_of(noise="fit").fit(), num_fantasies=4)
    assert torch.autograd.gradcheck(acquisition, NEW[None].clone().requires_grad_(), atol=1e-5)


def test_a_model_list_fits_conditions_and_optimizes():
    points, values = dense.sample(16)
    both = ModelListGP(
        ko.Kriging(points, values, input_transform=Normalize(2)), model_of(noise="fit")
    )
    fit_gpytorch_mll(SumMarginalLogLikelihood(both.likelihood, both, mll_cls=ko.losses.REML))
    assert both.models[0].structure.criterion == "reml"
    assert_close(both.posterior(NEW).mean[:, 1], both.models[1].predict(NEW)[0])
    assert both.posterior(NEW, observation_noise=True).variance.shape == (5, 2)

    told = both.condition_on_observations([NEW[:1], NEW[:1]], torch.full((1, 2), 3.0).double())
    assert told.posterior(NEW[:1]).mean[0, 0].item() == pytest.approx(3.0)
    total = ScalarizedPosteriorTransform(torch.ones(2).double())
    assert (
        dense.wave(maximize(LogExpectedImprovement(both, 2 * values.max(), total)))
        > values.median()
    )


@every_noise
def test_linear_transforms_change_nothing(options):
    def transforms():
        return {"input_transform": Normalize(2), "outcome_transform": Standardize(1)}

    plain, model = model_of(**options).fit(), model_of(**transforms(), **options).fit()
    loaded = model_of(**transforms(), **options)
    loaded.load_state_dict(model.state_dict())
    ones, known = torch.ones(5).double(), options.get("train_Yvar")

    def everything(each):
        return [
            each.predict(NEW, observation_noise=True),
            each.posterior(NEW, observation_noise=True).covariance_matrix,
            each.moments(NEW).vjp(ones, ones),
            each.leave_one_out(),
            each.sample_paths(NEW),
            each.conditioned_on(NEW[:1], [0.5], known).predict(NEW),
        ]

    assert_close(everything(model), everything(plain), rtol=1e-4, atol=1e-5)
    assert_close(everything(loaded), everything(model))


def test_a_log_transform_predicts_on_the_users_scale():
    points, values = dense.sample(30)
    model = ko.Kriging(points, values.exp(), outcome_transform=Log())
    assert_close(model.predict(NEW)[0], dense.wave(NEW).exp(), rtol=0.05, atol=0)
    with pytest.raises(ValueError, match="input_transform=Warp has parameters"):
        model_of(input_transform=Warp(2, [0, 1]))


def test_a_state_dict_keeps_its_meaning_for_other_data():
    points, values = dense.sample(16)
    model, fewer = (
        ko.Kriging(points, values, kernel="auto").fit(),
        ko.Kriging(points[:6], values[:6], kernel="auto"),
    )
    fewer.load_state_dict(model.state_dict())
    assert fewer.estimates.kernel == model.estimates.kernel
    assert fewer.estimates.ranges == pytest.approx(model.estimates.ranges)


def test_new_training_data_keep_the_ranges():
    model, (points, values) = model_of().fit(), dense.sample(9, seed=5)
    expected = ko.Kriging(points, values, ranges=model.estimates.ranges)
    with pytest.raises(ValueError, match="strict=False"):
        model.set_train_data(points, values)
    model.set_train_data(points, values, strict=False)
    assert_close(model.predict(NEW), expected.predict(NEW))


def test_fantasies_work_on_another_device(device):
    model, sampler = model_of(noise="fit").fit(), SobolQMCNormalSampler(torch.Size([4]), seed=0)
    expected = qKnowledgeGradient(model, 4, sampler)(NEW[None])
    moved = NEW[None].to(device).requires_grad_()
    value = qKnowledgeGradient(model.to(device), 4, SobolQMCNormalSampler(torch.Size([4]), seed=0))(
        moved
    )
    assert torch.autograd.grad(value, moved)[0].isfinite().all()
    assert_close(value.cpu(), expected)


def test_the_only_output_can_be_chosen():
    model = model_of().fit()
    assert_close(model.subset_output([0]).predict(NEW), model.predict(NEW))
    with pytest.raises(ValueError, match=r"idcs must be \[0\]"):
        model.subset_output([1])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{}, {"noise": "fit", "outcome_transform": Standardize(1)}])
def test_criteria_that_bring_float32_tensors_take_a_model_of_float32_data(options):
    points, values = dense.sample(16, noise=0.03)

    def rated(dtype):
        X, weights = points.to(dtype), torch.ones(2, dtype=dtype)
        outputs = values.to(dtype), X.sum(1).cos()
        both = ModelListGP(*(ko.Kriging(X, y, **copy.deepcopy(options)).fit() for y in outputs))
        sampler = SobolQMCNormalSampler(torch.Size([256]), seed=0)
        criteria = [
            LogExpectedImprovement(both, -1.0, ScalarizedPosteriorTransform(weights)),
            qSimpleRegret(both, sampler, LinearMCObjective(weights)),
            qNoisyExpectedHypervolumeImprovement(both, [-3.0, -1.0], X, prune_baseline=False),
        ]
        return [criterion(NEW[:, None].to(dtype)) for criterion in criteria]

    assert_close(rated(torch.float32), [x.float() for x in rated(torch.float64)], atol=0.02, rtol=0)


@pytest.mark.filterwarnings("ignore")
def test_predictive_entropy_search_works_without_its_own_gradients():
    model = model_of().fit()
    optima = get_optimal_samples(model, BOUNDS, 2, raw_samples=32, num_restarts=1)[0]
    criterion, options = qPredictiveEntropySearch(model, optima), {"with_grad": False, "maxiter": 3}
    assert optimize_acqf(criterion, BOUNDS, 1, 1, 16, options)[1] > criterion(NEW[:, None]).median()
