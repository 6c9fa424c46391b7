"""Users' criteria in the loop: they are the ones that count, and a batch rates all runs at once."""

from functools import partial

import pytest
from botorch.acquisition import (
    LogExpectedImprovement,
    UpperConfidenceBound,
    qLogExpectedImprovement,
    qLogNoisyExpectedImprovement,
)
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from torch.testing import assert_close

import krigopt_gpu as ko
from tests.methods.driving import bowl, finish, visited

BOX = [(-5, 4), (-2, 3)]


class OwnEI(ko.acquisition.Pointwise):
    _log = True

    def score(self, gain, deviation):
        return ko.acquisition.LogEI.score(self, gain, deviation).value


class Rightmost(ko.acquisition.LogEI):
    def forward(self, X):
        return X[..., 0, 0]


class ForOneRun(ko.acquisition.LogEI):
    def forward(self, X):
        return super().forward(X) + 30 * X[:, 0, 1]


class Mixing(AnalyticAcquisitionFunction):
    """Every shape fits a batch, but each run would aim at the highest of all the runs' values."""

    def __init__(self, model, best_f):
        super().__init__(model)
        self.aim = best_f.max()

    def forward(self, X):
        return -(self._mean_and_sigma(X)[0][..., 0] - self.aim + 0.5).square()


class Spoiled(ko.acquisition.LogEI):
    def score(self, gain, deviation):
        return super().score(gain, deviation)._replace(value=-gain)


def course(criterion, runs=range(4), budget=9, **options):
    method = ko.methods.EGO(acquisition=criterion, design=6)
    return finish(method, bowl, BOX, budget, runs=runs, **options)


@pytest.mark.parametrize("runs", [(0,), range(3)])
def test_an_overridden_forward_or_score_is_what_is_maximized(runs):
    assert (visited(course(Rightmost, runs))[6:, 0] == 4).all()
    worst = bowl(visited(course(Spoiled, runs)))
    assert worst[6:].min() > worst[:6].median()


def test_a_criterion_without_a_score_is_refused_before_any_evaluation():
    with pytest.raises(TypeError, match="Pointwise is incomplete"):
        ko.methods.EGO(acquisition=ko.acquisition.Pointwise)


def test_a_pointwise_criterion_takes_the_built_in_ones_course():
    assert_close(visited(course(OwnEI), 2), visited(course("ei"), 2), rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("criterion", "together"),
    [
        (OwnEI, True),
        (Rightmost, True),
        (LogExpectedImprovement, True),
        (partial(UpperConfidenceBound, beta=2.0), True),
        (qLogExpectedImprovement, True),
        (type("Knowing", (ko.acquisition.KnowledgeGradient,), {}), True),
        (ForOneRun, False),
        (Mixing, False),
        (qLogNoisyExpectedImprovement, False),
        (PathwiseThompsonSampling, False),
    ],
    ids=lambda given: getattr(given, "__name__", None),
)
def test_a_run_in_a_batch_is_that_run_alone(criterion, together, monkeypatch):
    from krigopt_gpu.methods.kriging.criteria import external

    alone, singly, one_by_one = course(criterion, (2,), 8), [], external._one_by_one
    monkeypatch.setattr(external, "_one_by_one", lambda *all: singly.append(1) or one_by_one(*all))
    assert_close(visited(course(criterion, budget=8), 2), visited(alone), rtol=0, atol=1e-3)
    assert together == (not singly)


@pytest.mark.parametrize("criterion", [OwnEI, LogExpectedImprovement])
def test_on_another_device(criterion, device):
    there, here = course(criterion, (0, 1), 8, device=device), course(criterion, (0, 1), 8)
    assert_close(visited(there), visited(here), rtol=0, atol=1e-5)
