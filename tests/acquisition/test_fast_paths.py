"""`rate` is the loop's fast way to a criterion, and must agree with `forward` in every setting."""

import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize, Standardize
from torch.testing import assert_close

import krigopt_gpu as ko
from tests.models import dense

X, Y = dense.sample(12, noise=0.1)
NEW = dense.uniform(4, 2, seed=9)
WIDTHS = SingleTaskGP(X, X[:, :1]).eval()
CRITERIA = {
    "ei": lambda model, **options: ko.acquisition.LogEI(model, 0.5, **options),
    "augmented": lambda model, **options: ko.acquisition.AugmentedEI(model, 0.5, **options),
    "starred": lambda model, **options: ko.acquisition.EIStar(model, 0.5, WIDTHS, **options),
    "knowledge": lambda model, **options: ko.acquisition.KnowledgeGradient(model, X, **options),
}
SETTINGS = {
    "plain": {},
    "pending": {"X_pending": NEW[:2] + 0.02},
    "scalarized": {
        "posterior_transform": ScalarizedPosteriorTransform(-2 * torch.ones(1).double())
    },
}


@pytest.fixture(scope="module")
def model():
    return ko.Kriging(X, Y, 0.01, None, Standardize(1), Normalize(2)).fit()


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name", CRITERIA)
def test_rate_has_the_values_and_gradients_of_forward(model, name, setting):
    criterion, points = CRITERIA[name](model, **SETTINGS[setting]), NEW.clone().requires_grad_()
    values, rating = criterion(points.unsqueeze(-2)), criterion.rate(NEW)
    assert_close(rating.values, values)
    assert_close(rating.gradients(), torch.autograd.grad(values.sum(), points)[0])
    assert (setting == "plain") == values.allclose(CRITERIA[name](model)(NEW.unsqueeze(-2)))


def test_the_runs_of_a_batch_allow_for_pending_points():
    batch = ko.Kriging(X.expand(2, -1, -1), torch.stack([Y, -Y]), 0.01).fit()
    criterion = ko.acquisition.EI(batch, 0.5, X_pending=NEW[:1])
    alone = ko.acquisition.EI(ko.Kriging(X, -Y, 0.01).fit(), 0.5, X_pending=NEW[:1])
    together = criterion.rate(NEW.expand(2, -1, -1)).values[1]
    assert_close(together, alone(NEW.unsqueeze(-2)), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("kind", ["LogEI", "KnowledgeGradient", "LogEHVI"])
@pytest.mark.parametrize("way", ["subclass", "attribute", "hook"])
def test_rate_notices_that_forward_has_been_replaced(model, kind, way):
    given = {"LogEI": (model, 0.5), "KnowledgeGradient": (model, X)}
    arguments = given.get(kind, ([model, model], X, [-3, -3]))
    parent = getattr(ko.acquisition, kind)
    if way == "subclass":
        parent = type("Own", (parent,), {"forward": lambda _, X: X.sum((-2, -1))})
    criterion = parent(*arguments)
    if way == "attribute":
        criterion.forward = lambda X: X.sum((-2, -1))
    elif way == "hook":
        criterion.register_forward_hook(lambda _, given, __: given[0].sum((-2, -1)))
    rating = criterion.rate(NEW[None])
    assert_close((rating.values[0], rating.gradients()[0]), (NEW.sum(1), torch.ones_like(NEW)))


@pytest.mark.parametrize("maximize", [True, False])
def test_autograd_gives_the_slopes_of_a_users_score(model, maximize):
    class Bound(ko.acquisition.Pointwise):
        def score(self, gain, deviation):
            return gain + 2 * deviation

    kinds = Bound, ko.acquisition.ConfidenceBound
    own, built_in = (kind(model, 0.5, maximize=maximize).rate(NEW) for kind in kinds)
    assert_close((own.values, own.gradients()), (built_in.values, built_in.gradients()))
    Bound.score = lambda self, gain, deviation: gain.sum()
    with pytest.raises(TypeError, match="score must return a tensor in the shape of its gain"):
        Bound(model, 0.5).rate(NEW)


@pytest.mark.parametrize("best", [-9.0, 0.5, 2.0])
def test_every_criterion_has_true_second_derivatives(model, best):
    names = ["EI", "GeneralizedEI", "WeightedEI", "AugmentedEI"]
    names += [f"Log{name}" for name in names] + ["ConfidenceBound"]
    criteria = [getattr(ko.acquisition, name)(model, best) for name in names]
    criteria += [ko.acquisition.KnowledgeGradient(model, X)]
    criteria += [ko.acquisition.LogEHVI([model, model], X + best, [best - 1] * 2)]
    points = NEW[:2, None].clone().requires_grad_()
    for criterion in criteria:
        assert torch.autograd.gradcheck(criterion, points, atol=1e-4)
        assert torch.autograd.gradgradcheck(criterion, points, torch.ones(2).double(), atol=1e-4)
