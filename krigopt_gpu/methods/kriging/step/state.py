"""The fitted models, the incumbent and the feasibility terms of one iteration."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import rate_improvement
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.step.feasibility import (
    confirming_noise,
    not_failing,
    safely_within,
    within_limits,
)
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, Term
from krigopt_gpu.methods.kriging.surrogates.base import FittedModel, SurrogateFitter
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import take


class StepState:
    """The models of the objective and of the limited outputs, and the incumbent.

    Attributes:
        objectives: their models, of which `fitted` is the first.
        exact: whether the models take the results for exact, so that no point is repeated.
        limited: the model of each limited output or batch of them, with its limits `(..., 2)`.
        feasibility_terms: the log probabilities of meeting each limit and of not failing.
        feasible: which sites are predicted to meet the limits and the constraints, `(runs, n)`.
        best: the lowest mean at a feasible site, `(runs, 1)`.
        centre: the incumbent: that site, or else the one most likely to be feasible, `(runs, d)`.
        index: its number, `(runs, 1)`.
        log_chance: if there are limits, each site's log probability of meeting them, `(runs, n)`.
        found: whether any site is feasible, `(runs, 1)`.
    """

    def __init__(
        self, task: Task, fitted_models: Sequence[FittedModel], streams: Streams, exact: bool
    ) -> None:
        self.task, self.fitted_models, self.streams = task, fitted_models, streams
        self.exact = exact
        self.objectives, limited = task.utility.split(fitted_models)
        self.fitted = fitted = self.objectives[0]
        points, present = fitted.sites.points, fitted.sites.counts > 0.0
        self.limited = _with_limits(limited, task.utility.limits)
        self.feasibility_terms = [within_limits(*pair) for pair in self.limited]
        self.feasible = present & task.space.feasible(points)
        standing = fitted.means
        if self.feasibility_terms:
            self.log_chance = sum(
                (term(points).values for term in self.feasibility_terms), 0 * standing
            )
            self.feasible &= self.log_chance > math.log(0.5)
            standing = torch.where(self.feasible.any(1, keepdim=True), standing, -self.log_chance)
        self.found = self.feasible.any(1, keepdim=True)
        eligible = torch.where(self.found, self.feasible, present)
        self.index = standing.masked_fill(~eligible, math.inf).argmin(1, keepdim=True)
        self.centre = take(points, self.index)[:, 0]
        # With nothing feasible yet, every point improves, and only the feasibility terms steer.
        self.best = torch.where(
            self.found, fitted.means.gather(1, self.index), fitted.means.amax(1, True)
        )
        if task.history.has_failures:
            self.feasibility_terms.append(not_failing(task))

    @cached_property
    def progress(self) -> Tensor:
        """The share of its budget that each run has spent, `(runs, 1)`; 0 without a budget."""
        room, budget = self.task.room.unsqueeze(1).double(), self.task.budget
        return torch.rsub(room, 1.0, alpha=1 / budget) if budget else torch.zeros_like(room)

    @cached_property
    def _valley(self) -> Tensor:
        points = self.fitted.sites.points
        standing = self.fitted.means.masked_fill(~self.feasible, math.inf)
        count = 2 * self.task.dimension + 2
        values, index = standing.topk(min(count, points.shape[1]), largest=False)
        index = index.where(values < math.inf, self.index)
        offsets = take(points, index) - self.centre.unsqueeze(1)
        return torch.nn.functional.pad(offsets, (0, 0, 0, count - index.shape[1]))

    def improvement(self, best: Tensor, sd_factor: Tensor | None = None) -> Term:
        """Log EI below `best` `(runs, 1)`, with the model's deviation times `sd_factor`."""
        moments = self.fitted.model.moments
        return lambda points: rate_improvement(moments(points), best, sd_factor)

    def barriers(self, margin: float) -> list[Term]:
        """A barrier for each limit, so far inside that the confirmation can show it to be met."""
        task, centre = self.task, self.centre.unsqueeze(1)
        return [
            safely_within(model, limits, margin, confirming_noise(task, model.noise_at(centre)))
            for model, limits in self.limited
        ]

    def weighted(
        self, *criterion: Term, smooth: bool = True, within: Sequence[Term] = ()
    ) -> AcquisitionObjective:
        """A criterion on a log scale, weighted by the probability of being feasible.

        `within` replaces the terms of the limits.
        """
        terms = [*criterion, *within, *self.feasibility_terms[len(within) :]]
        return AcquisitionObjective(
            self.task, terms, self.centre, self.fitted.ranges, smooth, self.exact, self._valley
        )

    def believing(
        self, fitters: Sequence[SurrogateFitter], points: Tensor, counts: Tensor
    ) -> "StepState":
        """The Kriging believer: impute so many results `(runs, m)` at `points` by their means."""
        # The best is expected to fall by their EI. Without that, the points after them would
        # crowd around a minimum that is only predicted.
        terms = [self.improvement(self.best), *self.feasibility_terms]
        gains = torch.stack([term(points).values for term in terms]).sum(0).exp()
        gains = gains.where((counts > 0) & ~self.task.is_cheap(points), 0.0)
        hoped = self.best - gains.amax(1, keepdim=True)
        fitted_models = []
        for fitter, fitted in zip(fitters, self.fitted_models, strict=True):
            means = fitted.model.moments(points).mean
            added = Sites.single(points.expand(*means.shape, -1), means, counts.expand_as(means))
            added = replace(added, noise=fitted.noise_at(points))
            fitted_models.append(fitter.condition(fitted.sites.join(added)))
        state = StepState(self.task, fitted_models, self.streams.at("next"), self.exact)
        state.best = torch.where(self.found, state.best.minimum(hoped), state.best)
        return state


def _with_limits(models: Sequence[FittedModel], limits: Tensor) -> list[tuple[FittedModel, Tensor]]:
    batches = [model.means.shape[:-2] for model in models]
    parts = limits.split([batch.numel() for batch in batches]) if models else ()
    return [
        (model, part.view(*batch, 1, 1, 2))
        for model, part, batch in zip(models, parts, batches, strict=True)
    ]
