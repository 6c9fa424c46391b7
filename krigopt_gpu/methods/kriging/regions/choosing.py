"""The visits of one step of the global search, by its criterion."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.kriging.allocation.visits import Visits, visit_size
from krigopt_gpu.methods.kriging.choices import SearchParts
from krigopt_gpu.methods.kriging.criteria.catalog import Criterion
from krigopt_gpu.methods.kriging.criteria.limited import limits_in_doubt, provable_improvement
from krigopt_gpu.methods.kriging.criteria.planning import candidates, planned_visits
from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch
from krigopt_gpu.methods.kriging.searches.spreading import beside
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.base import SurrogateFitter
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import take


class Chooser:
    """Chooses visits for at least `count` workers, by the latest models of the `fitters`.

    Attributes:
        doubtful: in which runs `(runs, 1)` a limit may decide the answer; None if it did not look.
        promising: in which runs the criterion has stayed above any `stop_below`.
    """

    def __init__(self, parts: SearchParts, fitters: list[SurrogateFitter], count: int) -> None:
        self._parts, self._fitters, self._count = parts, fitters, count
        self.doubtful: Tensor | None = None
        self.promising: Tensor | bool = True

    def visits(self, state: StepState) -> Visits:
        """The latest pending points are imputed by their means, as are those chosen here."""
        task, parts = state.task, self._parts
        width = 0
        if task.history.outstanding:
            pending = task.history.status == Status.PENDING
            width = min(int(pending.sum(1).max()), TUNING.most_sites)
            numbers, latest = (pending * pending.cumsum(1)).topk(width)
            points = take(task.history.points, latest)
            state = state.believing(self._fitters, points, numbers.clamp_max(1))
        if parts.automatic and task.noisy and task.utility.objectives == 1:
            visits = self._under_noise(state)
        else:
            visits = self._one_by_one(state, None, parts.automatic or self._count + width == 1)
        if task.noisy and parts.replications is not None:
            return visits._replace(replications=(visits.replications > 0) * parts.replications)
        return visits

    def maximize(
        self, state: StepState, criterion: Criterion | None = None, count: int = 1
    ) -> tuple[Tensor, Tensor]:
        """`count` points `(runs, count, d)`, the criterion's best first, and its log value."""
        parts, objective = self._parts, (criterion or self._parts.criterion)(state)
        for hook in parts.hooks:
            objective = objective.plus(hook.terms())
        point, value = parts.search.maximize(objective, state.streams)
        if parts.stop_below is not None:
            least = state.fitted.sites.spread().log() + math.log(parts.stop_below)
            self.promising = (value >= least) & self.promising
        if count > 1:
            sites, streams = state.fitted.sites.points, state.streams.at("beside")
            point = beside(point, objective, sites, count, streams)
        return point, value

    def _under_noise(self, state: StepState) -> Visits:
        """A limit that is plainly met leaves the search as it would be without."""
        points, parts = candidates(state), self._parts
        if parts.stop_below is not None or not isinstance(parts.search, GradientSearch):
            points = torch.cat([self.maximize(state)[0], points], 1)
        doubtful = self.doubtful = limits_in_doubt(state, points)
        if limited := state.task.utility.has_limits and bool(doubtful.any()):
            proving = self._one_by_one(state, provable_improvement, True)
            if doubtful.all():
                return proving
        if state.task.levels is None:
            visits = planned_visits(state, points, self._count)
        else:  # a plan would take each visit for one at the last level
            visits = self._one_by_one(state, None, True)
        return proving.where(doubtful, visits) if limited else visits

    def _one_by_one(
        self, state: StepState, criterion: Criterion | None, replicating: bool
    ) -> Visits:
        """The criterion's best point, and the next in view of that, until there are enough.

        Each step solves the models again, so the steps take ever more points. Once the models hold
        as many imputed points as they have room for, the next takes all the rest.
        """
        visits = latest = self._best_visits(state, criterion, replicating, 1)
        count = self._count
        while count > 1 and (missing := count - int(visits.replications.sum(1).min())) > 0:
            state = state.believing(self._fitters, latest.points, latest.replications)
            if (chosen := visits.points.shape[1]) < TUNING.most_sites:
                missing = min(missing, max(1, int(TUNING.longest_turn * chosen)))
            visits = visits.then(self._best_visits(state, criterion, replicating, missing))
            visits = visits.only(visits.replications.cumsum(1) - visits.replications < count)
            latest = Visits(visits.points[:, chosen:], visits.replications[:, chosen:])
        return visits

    def _best_visits(
        self, state: StepState, criterion: Criterion | None, replicating: bool, count: int
    ) -> Visits:
        task, points = state.task, self.maximize(state, criterion, count)[0]
        if not (task.noisy and replicating and self._parts.replications is None):
            return Visits.once(points)
        known = [
            each.noise_at(points) / each.model.moments(points).deviation.square()
            for each in state.fitted_models
        ]
        most = torch.cat([each.view(-1, task.runs, count) for each in known]).amax(0)
        return Visits(points, visit_size(task, most, self._count))
