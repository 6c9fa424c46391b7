import math
from functools import partial

import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.model import Model
from botorch.optim import optimize_acqf
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DiagLinearOperator
from scipy import integrate, stats

import krigopt_gpu as ko
from krigopt_gpu import acquisition as criteria
from krigopt_gpu.models.posterior_model import PosteriorModel
from krigopt_gpu.numerics.streams import Streams

BOUNDS = torch.tensor([[0.0, 0.0], [1.0, 1.0]], dtype=torch.float64)


class Literal(Model):
    """Predicts the mean x[0] with the deviation x[1]."""

    num_outputs = 1

    def posterior(self, X, **options):
        return GPyTorchPosterior(MultivariateNormal(X[..., 0], DiagLinearOperator(X[..., 1] ** 2)))


def at(mean, deviation):
    columns = torch.broadcast_tensors(*(torch.tensor(np.float64(v)) for v in (mean, deviation)))
    return torch.stack(columns, -1).view(-1, 1, 2).requires_grad_()


def log_moment(u, power):
    """log E max(u + Z, 0)^power by quadrature, with φ(u) taken out."""
    area = integrate.quad(
        lambda t: t**power * math.exp(u * t - t * t / 2), 0, 25, epsabs=0, epsrel=1e-12, limit=200
    )[0]
    return math.log(area) + stats.norm.logpdf(u)


def data(scale=1.0, noise=0.0, count=12):
    random = np.random.default_rng(0)
    X = torch.tensor(random.random((count, 2)))
    Y = (
        (6 * X[:, :1]).sin()
        + (4 * X[:, 1:]).cos()
        + noise * torch.tensor(random.normal(size=(count, 1)))
    )
    return X, scale * Y


def kriging(X, Y):
    return ko.Kriging(X, Y).fit()


def botorch_model(X, Y):
    return SingleTaskGP(X, Y).eval()


def every_criterion(fit, X, Y, maximize=True):
    """By name, with its degree in the objective's units; None for a logarithm."""
    model, best, unit = fit(X, Y), Y.max() if maximize else Y.min(), Y.std()
    widths = unit * (0.1 + 0.1 * X[:, :1])
    arguments = {
        "EI": (1, model, best),
        "GeneralizedEI": (3, model, best, 3),
        "WeightedEI": (1, model, best, 0.3),
        "AugmentedEI": (1, model, best, 0.01 * unit**2),
        "EIStar": (1, model, best, fit(X, widths)),
        "EIu": (1, fit, X, Y, widths),
        "ConfidenceBound": (1, model, best),
        "KnowledgeGradient": (1, model, X, 0.01 * unit**2),
    }
    built = {}
    for name, (degree, *given) in arguments.items():
        built[name] = getattr(criteria, name)(*given, maximize=maximize), degree
        if "Log" + name in criteria.__all__:
            built["Log" + name] = getattr(criteria, "Log" + name)(*given, maximize=maximize), None
    built["VarianceReduction"] = criteria.VarianceReduction(model, X + 0.03, 0.01 * unit**2), 2
    assert set(built) == set(criteria.__all__) - {"LogEHVI", "Pointwise"}
    return built


PLACES = torch.tensor(np.random.default_rng(1).random((9, 1, 2)))
LOG_FORMS = [
    criteria.LogEI,
    *(partial(criteria.LogGeneralizedEI, g=g) for g in (0, 1, 2, 10)),
    *(partial(criteria.LogWeightedEI, w=w) for w in (0, 0.3, 0.5)),
    *(partial(criteria.LogAugmentedEI, noise=noise) for noise in (0.0, 0.5)),
    partial(criteria.LogEIStar, half_width=Literal(), alpha=0.01),
]


@pytest.mark.parametrize("g", [0, 1, 2, 3, 7, 20, 30])
def test_generalized_improvement_equals_quadrature(g):
    u = np.array([-40, -12, -4, -2.01, -1.99, -0.5, 0, 1, 6])
    expected = np.array([log_moment(each, g) for each in u]) + g * math.log(0.7)
    places = at(2 + 0.7 * u, 0.7).detach()
    found = criteria.LogGeneralizedEI(Literal(), 2.0, g)(places)
    np.testing.assert_allclose(found, expected, atol=1e-5 if g > 10 else 1e-8, rtol=0)
    np.testing.assert_allclose(criteria.GeneralizedEI(Literal(), 2.0, g)(places), found.exp())


def test_the_plain_names_return_true_values():
    u, s = np.array([-5, -1, 0, 0.5, 3]), 0.7
    places, model = at(1 - s * u, s).detach(), Literal()
    improvement = s * np.exp([log_moment(each, 1) for each in u])

    def check(kind, expected, **options):
        np.testing.assert_allclose(kind(model, 1.0, maximize=False, **options)(places), expected)

    check(criteria.EI, improvement)
    check(criteria.GeneralizedEI, stats.norm.cdf(u), g=0)
    check(criteria.AugmentedEI, improvement * (1 - 0.5 / math.hypot(s, 0.5)), noise=0.25)
    check(criteria.ConfidenceBound, s * u + 3 * s, c=3)
    for w in (0, 0.3, 0.5, 0.9, 1):
        weighted = w * s * u * stats.norm.cdf(u) + (1 - w) * s * stats.norm.pdf(u)
        check(criteria.WeightedEI, weighted, w=w)
        if w <= 0.5:
            check(criteria.LogWeightedEI, np.log(weighted), w=w)
    moved = u + 0.2 * (1 - s * u) / s
    starred = s * np.exp([log_moment(each, 1) for each in moved])
    check(criteria.EIStar, starred, half_width=Literal(), alpha=0.2)


@pytest.mark.parametrize("kind", LOG_FORMS)
def test_log_forms_rank_points_40_deviations_away(kind):
    places = at(np.linspace(-41, -39, 5), 1.0)
    values = kind(Literal(), 0.0)(places)
    assert (values.diff() > 0).all()
    assert (torch.autograd.grad(values.sum(), places)[0] > 0).all()
    near = at([-40, -3, -1, 0.3, 4], 0.9)
    assert torch.autograd.gradcheck(kind(Literal(), 0.0), near, rtol=1e-4)


@pytest.mark.parametrize("kind", LOG_FORMS)
def test_log_forms_are_finite_where_the_deviation_is_zero(kind):
    places = at([-1, 0, 2], 0.0)
    values = kind(Literal(), 0.0)(places)
    assert values.isfinite().all()
    assert torch.autograd.grad(values.sum(), places)[0].isfinite().all()


@pytest.mark.parametrize(
    ("kind", "limits"),
    [
        (criteria.EI, [0, 0, 2]),
        (partial(criteria.GeneralizedEI, g=0), [0, 0.5, 1]),
        (partial(criteria.GeneralizedEI, g=3), [0, 0, 8]),
        (partial(criteria.WeightedEI, w=0.8), [0, 0, 1.6]),
        (partial(criteria.AugmentedEI, noise=0.0), [0, 0, 2]),
        (partial(criteria.AugmentedEI, noise=1.0), [0, 0, 0]),
        (criteria.ConfidenceBound, [-1, 0, 2]),
    ],
)
def test_a_deviation_of_zero_gives_the_limit(kind, limits):
    places = at([-1, 0, 2], 0.0)
    values = kind(Literal(), 0.0)(places)
    np.testing.assert_allclose(values.detach(), limits, atol=1e-9)
    assert torch.autograd.grad(values.sum(), places)[0].isfinite().all()


def test_nothing_is_nan_at_the_training_points():
    X, Y = data()
    for name, (criterion, _) in every_criterion(kriging, X, Y).items():
        places = X.unsqueeze(1).requires_grad_()
        values = criterion(places)
        assert values.isfinite().all(), name
        assert torch.autograd.grad(values.sum(), places)[0].isfinite().all(), name


@pytest.mark.parametrize("scale", [1e-12, -1e12])
def test_values_follow_the_scale_and_the_sign_of_the_objective(scale):
    usual = every_criterion(kriging, *data())
    for name, (criterion, degree) in every_criterion(kriging, *data(scale), scale > 0).items():
        found, expected = criterion(PLACES), usual[name][0](PLACES)
        if degree is None:
            found, expected = found - found[0], expected - expected[0]
        else:
            found = found / abs(scale) ** degree
        torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-7, msg=name)


@pytest.mark.parametrize("maximize", [True, False])
def test_the_closed_form_agrees_with_autograd(maximize):
    for name, (criterion, _) in every_criterion(kriging, *data(), maximize).items():
        places = PLACES.clone().requires_grad_()
        values, rating = criterion(places), criterion.rate(PLACES[:, 0])
        torch.testing.assert_close(rating.values, values, msg=name)
        if name != "KnowledgeGradient":
            expected = torch.autograd.grad(values.sum(), places)[0][:, 0]
            torch.testing.assert_close(rating.gradients(), expected, msg=name, rtol=1e-5, atol=1e-7)


@pytest.mark.filterwarnings("ignore::botorch.exceptions.warnings.BotorchWarning")
@pytest.mark.filterwarnings("ignore:Optimization failed:RuntimeWarning")
@pytest.mark.parametrize("fit", [kriging, botorch_model])
def test_optimize_acqf_finds_distinct_good_points(fit):
    for name, (criterion, _) in every_criterion(fit, *data()).items():
        with torch.random.fork_rng([], device_type="cuda"):
            torch.manual_seed(0)
            points, values = optimize_acqf(
                criterion, BOUNDS, 2, 2, 64, {"maxiter": 15}, sequential=True
            )
        assert values[0] >= criterion(PLACES).max() - 1e-9, name
        assert (points[0] - points[1]).norm() > 1e-3, name


def test_a_pending_point_counts_as_one_that_returned_its_prediction():
    X, Y = data()
    model, pending = botorch_model(X, Y), torch.tensor([[0.25, 0.05]], dtype=torch.float64)
    criterion = criteria.EI(model, Y.max())
    before = criterion(pending[None])
    criterion.set_X_pending(pending)
    assert criterion(pending[None]) < 1e-3 * before
    criterion.set_X_pending(None)
    assert criterion(pending[None]) == before


def test_other_models_of_botorch():
    X, Y = data(noise=0.1)
    model, best = botorch_model(X, Y), Y.max()
    expected = LogExpectedImprovement(model, best)(PLACES)
    torch.testing.assert_close(criteria.LogEI(model, best)(PLACES), expected)
    first = ScalarizedPosteriorTransform(torch.tensor([1.0, 0.0], dtype=torch.float64))
    noise = model.likelihood.noise.detach() * Y.var()
    augmented = criteria.AugmentedEI(model, best, noise)(PLACES)
    for both in (ModelListGP(model, botorch_model(X, -Y)), botorch_model(X, Y.repeat(1, 2))):
        own = criteria.AugmentedEI(both, best, posterior_transform=first)
        torch.testing.assert_close(own(PLACES), augmented)
    single = criteria.LogEI(botorch_model(X, Y).float(), best)(PLACES.float())
    torch.testing.assert_close(single, expected.float(), rtol=1e-2, atol=1e-2)


def test_an_ensemble_gets_the_average_over_its_members():
    X, Y = data()
    model = EnsembleMapSaasSingleTaskGP(X, Y, taus=torch.tensor([0.1, 1, 3, 9]).double()).eval()
    expected = LogExpectedImprovement(model, Y.max())(PLACES)
    torch.testing.assert_close(criteria.LogEI(model, Y.max())(PLACES), expected)
    torch.testing.assert_close(criteria.EI(model, Y.max())(PLACES), expected.exp())


def test_ei_u_is_ei_on_the_hopeful_values():
    X, Y = data()
    hoped = Y - 0.5 * X[:, :1]
    expected = criteria.EI(kriging(X, hoped), hoped.min(), maximize=False)(PLACES)
    found = criteria.EIu(kriging, X, Y[:, 0], X[:, 0], 0.5, maximize=False)(PLACES)
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("maximize", [True, False])
def test_the_knowledge_gradient_equals_quadrature(maximize):
    X, Y = data(noise=0.1)
    model, sign = botorch_model(X, Y), 1 if maximize else -1
    found = criteria.KnowledgeGradient(model, X, outcomes=2000, maximize=maximize)(PLACES)
    rough = criteria.KnowledgeGradient(model, X, maximize=maximize)(PLACES)
    z = torch.linspace(-8, 8, 40_001, dtype=torch.float64)
    for place, value in zip(PLACES, found, strict=True):
        normal = model.posterior(torch.cat([place, X])).distribution
        spread = model.posterior(place, observation_noise=True).variance.sqrt()
        means = sign * (normal.mean + z[:, None] * normal.covariance_matrix[0] / spread)
        rise = (means.amax(1) - (sign * normal.mean).max()).detach().numpy()
        assert value.item() == pytest.approx(np.trapezoid(rise * stats.norm.pdf(z), z), abs=1e-6)
    torch.testing.assert_close(rough, found, rtol=0.02, atol=1e-5)


def test_on_another_device(device):
    X, Y = data()
    usual = every_criterion(kriging, X, Y)
    for name, (criterion, _) in every_criterion(kriging, X.to(device), Y.to(device)).items():
        for each, pending in ((criterion, X[:1].to(device) / 2), (usual[name][0], X[:1] / 2)):
            each.set_X_pending(pending)
        places = PLACES.to(device).requires_grad_()
        values = criterion(places)
        assert torch.autograd.grad(values.sum(), places)[0].device == places.device
        torch.testing.assert_close(values.cpu(), usual[name][0](PLACES), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: criteria.GeneralizedEI(Literal(), 0, g=1.5), "g must be a whole number"),
        (lambda: criteria.WeightedEI(Literal(), 0, w=2), "w must be"),
        (lambda: criteria.LogWeightedEI(Literal(), 0, w=0.6), "Use WeightedEI"),
        (lambda: criteria.AugmentedEI(Literal(), 0, noise=-1), "noise must be"),
        (lambda: criteria.AugmentedEI(Literal(), 0), "Give the variance"),
        (lambda: criteria.EIStar(Literal(), 0, 0.1), "half_width must be a model"),
        (lambda: criteria.EIu(Literal(), *data(), [1] * 12), "function that fits"),
        (lambda: criteria.EIu(kriging, *data(), [1]), "half_widths must hold"),
        (lambda: criteria.EIu(kriging, *data(), [-1] * 12), "at least 0"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize("closed_form", [True, False])
def test_the_knowledge_gradient_has_the_gradient_of_its_differences(maximize, closed_form):
    streams = Streams.for_runs(0, range(2))
    X, points, candidates = (streams.at(count).uniform(count, 2) for count in (15, 6, 9))
    model = ko.Kriging(X, (5 * X).sin().sum(-1), train_Yvar=0.3, trend="linear").fit()
    model = PosteriorModel(model.solution) if closed_form else model
    rate = ko.acquisition.KnowledgeGradient(model, candidates, 0.2, maximize=maximize).rate
    steps = 1e-6 * torch.eye(2, dtype=torch.float64)
    slopes = [(rate(points + step).values - rate(points - step).values) / 2e-6 for step in steps]
    assert torch.stack(slopes).abs().max() > 1e-3
    torch.testing.assert_close(
        rate(points).gradients(), torch.stack(slopes, -1), rtol=1e-4, atol=1e-7
    )
