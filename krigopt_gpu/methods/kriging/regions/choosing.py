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
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.base import SurrogateFitter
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
        """Pending points are imputed by their means, as are those chosen in this step."""
        task, parts = state.task, self._parts
        width = 0
        if task.history.outstanding:
            pending = task.history.status == Status.PENDING
            width = int(pending.sum(1).max())
            wanted, slots = pending.long().topk(width)
            state = state.believing(self._fitters, take(task.history.points, slots), wanted)
        if parts.automatic and task.noisy and task.utility.objectives == 1:
            visits = self._under_noise(state)
        else:
            visits = self._one_by_one(state, None, parts.automatic or self._count + width == 1)
        if task.noisy and parts.replications is not None:
            return visits._replace(replications=(visits.replications > 0) * parts.replications)
        return visits

    def maximize(
        self, state: StepState, criterion: Criterion | None = None
    ) -> tuple[Tensor, Tensor]:
        """The best point `(runs, 1, d)` of the criterion, and its log value `(runs, 1)`."""
        parts, objective = self._parts, (criterion or self._parts.criterion)(state)
        for hook in parts.hooks:
            objective = objective.plus(hook.terms())
        point, value = parts.search.maximize(objective, state.streams)
        if parts.stop_below is not None:
            least = state.fitted.sites.spread().log() + math.log(parts.stop_below)
            self.promising = (value >= least) & self.promising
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
        """The criterion's best point, and the next in view of that, until there are enough."""
        visits = latest = self._best_visit(state, criterion, replicating)
        count = self._count
        while count > 1 and not (made := visits.replications.sum(1, True) >= count).all():
            state = state.believing(self._fitters, latest.points, latest.replications)
            latest = self._best_visit(state, criterion, replicating).only(~made)
            visits = visits.then(latest)
        return visits

    def _best_visit(
        self, state: StepState, criterion: Criterion | None, replicating: bool
    ) -> Visits:
        task, point = state.task, self.maximize(state, criterion)[0]
        if not (task.noisy and replicating and self._parts.replications is None):
            return Visits.once(point)
        known = [
            each.noise_at(point) / each.model.moments(point).deviation.square()
            for each in state.fitted_models
        ]
        most = torch.cat([each.view(-1, task.runs, 1) for each in known]).amax(0)
        return Visits(point, visit_size(task, most, self._count))
