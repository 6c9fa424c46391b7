"""The criteria of the loop by name. Each gives the acquisition objective of a step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from krigopt_gpu import acquisition
from krigopt_gpu.acquisition.closed_forms import HIGHEST_POWER
from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.methods.core.observations import features_of
from krigopt_gpu.methods.kriging.criteria.automatic import automatic, knowledge_gradient
from krigopt_gpu.methods.kriging.criteria.scales import on_log_scale, shifted
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, Term
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.base import SurrogateSpec

Criterion = Callable[[StepState], AcquisitionObjective]


def expected_improvement(state: StepState) -> AcquisitionObjective:
    """Log EI over the lowest mean at a site."""
    return state.weighted(state.improvement(state.best))


@dataclass(frozen=True)
class GeneralizedCriterion:
    """The `g`-th moment of the improvement, which `stop_below` sees in units of the spread."""

    g: int = 2

    def __post_init__(self) -> None:
        check_count("g", self.g, 0, HIGHEST_POWER)

    def __call__(self, state: StepState) -> AcquisitionObjective:
        model, sites = state.fitted.model, state.fitted.sites
        criterion = acquisition.LogGeneralizedEI(model, state.best, self.g, maximize=False)
        return state.weighted(shifted(criterion.rate, (1 - self.g) * sites.spread().log()))


@dataclass(frozen=True)
class WeightedCriterion:
    """Weighted EI."""

    w: float = 0.5

    def __post_init__(self) -> None:
        check_number("w", self.w, 0, 1)

    def __call__(self, state: StepState) -> AcquisitionObjective:
        kind = acquisition.LogWeightedEI if self.w <= 0.5 else acquisition.WeightedEI
        term = kind(state.fitted.model, state.best, self.w, maximize=False).rate
        return state.weighted(term) if self.w <= 0.5 else _of_signed(term, state)


@dataclass(frozen=True)
class BoundCriterion:
    """By how much the mean less `c` deviations lies below the lowest mean at a site."""

    c: float = 2.0

    def __post_init__(self) -> None:
        check_number("c", self.c, 0)

    def __call__(self, state: StepState) -> AcquisitionObjective:
        model, best = state.fitted.model, state.best
        bound = acquisition.ConfidenceBound(model, best, self.c, maximize=False)
        return _of_signed(bound.rate, state)


@dataclass(frozen=True)
class AugmentedCriterion:
    """Augmented EI over the mean at the site whose mean plus `c` deviations is lowest."""

    c: float = 1.0

    def __post_init__(self) -> None:
        check_number("c", self.c, 0)

    def __call__(self, state: StepState) -> AcquisitionObjective:
        fitted = state.fitted
        cautious = fitted.means + self.c * fitted.model.moments(fitted.sites.points).deviation
        best, index = _best_by(cautious, fitted.means, state)
        noise = fitted.sites.noise.gather(1, index)
        criterion = acquisition.LogAugmentedEI(fitted.model, best, noise, maximize=False)
        return state.weighted(criterion.rate)


@dataclass(frozen=True)
class _OptimisticCriterion:
    """Each mean is lowered by `alpha` half-widths. If `falling`, α falls to 0 with the budget."""

    alpha: float = 1.0
    falling: bool = False

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, 1)

    def _margins(self, state: StepState) -> Tensor:
        sites, quantile = state.fitted.sites, round(NORMAL_QUANTILE, 2)  # as in their source
        margins = self.alpha * quantile * (sites.noise / sites.counts.clamp_min(1)).sqrt()
        return margins * (1 - state.progress) if self.falling else margins


class StarredCriterion(_OptimisticCriterion):
    """EI*. The exponential kernel interpolates the margins, since it does not overshoot."""

    def __call__(self, state: StepState) -> AcquisitionObjective:
        fitted, space, margins = state.fitted, state.task.space, self._margins(state)
        prior = KrigingOptions("exponential").prior(features_of(space), "none", space.device)
        prepared = prior.prepare(
            Sites.single(fitted.sites.points, margins, fitted.sites.counts > 0)
        )
        second = prior.solve(prepared, fitted.ranges.log())
        best = _best_by(fitted.means - margins, fitted.means - margins, state)[0]
        criterion = acquisition.LogEIStar(fitted.model, best, second, maximize=False)
        return state.weighted(criterion.rate)


@dataclass(frozen=True, kw_only=True)
class RefittedCriterion(_OptimisticCriterion):
    """EI_u, with a second model of the loop's own kind."""

    spec: SurrogateSpec

    def __call__(self, state: StepState) -> AcquisitionObjective:
        sites, task = state.fitted.sites, state.task
        if task.noisy is False:
            return expected_improvement(state)
        means, noise = sites.means - self._margins(state), torch.ones_like(sites.noise)
        fitter = self.spec.for_limits().start(task)
        second = fitter.fit(replace(sites, means=means, noise=noise), noisy=True)
        best = _best_by(second.means, second.means, state)[0]
        return state.weighted(acquisition.LogEI(second.model, best, maximize=False).rate)


def _of_signed(term: Term, state: StepState) -> AcquisitionObjective:
    spread = state.fitted.sites.spread()
    return state.weighted(shifted(on_log_scale(term, spread), spread.log()))


def _best_by(standing: Tensor, values: Tensor, state: StepState) -> tuple[Tensor, Tensor]:
    """The value `(runs, 1)` at the feasible site of lowest `standing`, and that site's number."""
    index = standing.masked_fill(~state.feasible, math.inf).argmin(1, keepdim=True)
    return torch.where(state.found, values.gather(1, index), state.best), index


# From a name to a function of its options, and to the `acquisition` classes that stand for it.
CRITERIA: dict[str, tuple[Callable[..., Criterion], tuple[str, ...]]] = {
    "auto": (lambda: automatic, ()),
    "ei": (lambda: expected_improvement, ("EI", "LogEI")),
    "pi": (lambda: GeneralizedCriterion(0), ()),
    "generalized-ei": (GeneralizedCriterion, ("GeneralizedEI", "LogGeneralizedEI")),
    "weighted-ei": (WeightedCriterion, ("WeightedEI", "LogWeightedEI")),
    "lcb": (BoundCriterion, ("ConfidenceBound",)),
    "augmented-ei": (AugmentedCriterion, ("AugmentedEI", "LogAugmentedEI")),
    "ei-star": (StarredCriterion, ("EIStar", "LogEIStar")),
    "ei-u": (RefittedCriterion, ("EIu", "LogEIu")),
    "knowledge-gradient": (lambda: knowledge_gradient, ("KnowledgeGradient",)),
}
