"""The global search: a model of each output over the whole cube, and what to visit by them."""

import copy

import torch
from torch import Tensor

from krigopt_gpu.methods.core.observations import sites_of
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.levels import at_best_levels, while_waiting
from krigopt_gpu.methods.kriging.allocation.visits import Visits
from krigopt_gpu.methods.kriging.choices import SearchParts
from krigopt_gpu.methods.kriging.criteria.limited import provable_improvement
from krigopt_gpu.methods.kriging.regions.choosing import Chooser
from krigopt_gpu.methods.kriging.regions.filling import far_from_all, on_plateau, shows_only_noise
from krigopt_gpu.methods.kriging.regions.second_opinion import SecondOpinion, has_misled
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.cokriging import CoKrigingFitter, CoKrigingSpec
from krigopt_gpu.methods.kriging.tuning import TUNING


class Cube:
    """The region that is the whole space. The published methods have no other.

    Attributes:
        steps: how many it has made.
        doubtful: in which runs `(runs, 1)` a limit may decide the answer.
    """

    saved = ("steps", "has_model", "doubtful", "_going", "_fitters", "_second")

    def __init__(self, task: Task, parts: SearchParts) -> None:
        self._task, self._parts, self._fitters = task, parts, parts.spec.start_all(task)
        self._cokriging = [each for each in self._fitters if isinstance(each, CoKrigingFitter)]
        self._second = None
        if isinstance(parts.spec, CoKrigingSpec):
            self._second = SecondOpinion(task, parts.spec)
        self.closed_form = all(
            getattr(each, "closed_form", True) for each in (self._fitters[0], parts.criterion)
        )
        self.steps, self.has_model, self._all_informed = 0, False, False
        self._all = torch.ones(task.runs, 1, dtype=torch.bool, device=task.space.device)
        self._going = self._all
        self.doubtful = self._going & task.utility.has_limits

    def informed(self) -> Tensor:
        """Which runs `(runs, 1)` have results at enough sites for a model."""
        if self._all_informed:  # no result is ever taken back
            return self._all
        task, counts = self._task, self._task.history.site_counts()
        enough = (
            counts.count_nonzero(1).unsqueeze(1)
            >= TUNING.least_sites - task.history.incomplete_sites()
        )
        if task.levels is None:
            return enough
        last = counts * ~task.is_cheap(task.history.points)
        return enough & (last.count_nonzero(1).unsqueeze(1) > 1)

    def fit(self, aside: bool = False) -> StepState:
        """The models of the results so far. A fit `aside` leaves the search as it is."""
        task, parts = self._task, self._parts
        # Until noise shows, the default method searches as if there were none.
        noisy = bool(task.noisy) if parts.automatic and not aside else task.noisy is not False
        fitters = map(copy.copy, self._fitters) if aside else self._fitters
        models = [
            fitter.fit(sites_of(task, fitter.outputs, not parts.own_seeds), noisy)
            for fitter in fitters
        ]
        return StepState(task, models, task.streams.at("step", self.steps), not noisy)

    def propose(self, count: int) -> Visits | None:
        """Visits for at least `count` workers; None if the criterion is too small in all runs."""
        informed = self.informed()
        self.steps += 1
        self._all_informed = self._all_informed or bool(informed.all())
        self.has_model = self.has_model or self._all_informed or bool(informed.any())
        if not self.has_model:
            return self._blind(count)
        state, chooser = self.fit(), Chooser(self._parts, self._fitters, count)
        visits = chooser.visits(state)
        if chooser.doubtful is not None:
            self.doubtful = chooser.doubtful
        if (lost := self._sees_no_slope(state)) is not None and lost.any():
            visits = self._filled(visits, lost)
        if self._second is not None:
            visits = self._with_levels(state, visits, count, self._second)
        if not self._all_informed:
            blind = self._blind(visits.points.shape[1]).only(visits.replications > 0)
            visits = visits.where(informed, blind)
        if self._parts.stop_below is None:
            return visits
        self._going = self._going & (chooser.promising | ~informed)
        return visits.only(self._going) if self._going.any() else None

    def promise(self, state: StepState, doubtful: Tensor) -> tuple[Tensor, Tensor]:
        """The criterion's best point `(runs, 1, d)`, and the expected gain `(runs, 1)` there."""
        chooser = Chooser(self._parts, self._fitters, 1)
        point, value = chooser.maximize(state)
        if self._task.noisy and self._task.utility.has_limits and doubtful.any():
            safe, gain = chooser.maximize(state, provable_improvement)
            point, value = safe.where(doubtful.unsqueeze(-1), point), gain.where(doubtful, value)
        return point, value.exp() * state.fitted.unit / TUNING.lookahead

    def dropped(self) -> Tensor | None:
        """The levels of fidelity `(runs, L)` that no output's model uses any more."""
        found = [each.dropped for each in self._cokriging]
        return torch.stack(found).all(0) if found else None

    def without_cheap_levels(self, state: StepState) -> tuple[Tensor, StepState] | None:
        """The runs `(runs, 1)` that have dropped them all, if any has, and their plain models."""
        if self._second is None or not self._alone.any():
            return None
        return self._alone, self._second.fit(state, aside=True)

    @property
    def _alone(self) -> Tensor:
        return torch.cat([each.dropped[:, :-1] for each in self._cokriging], 1).all(1, keepdim=True)

    def _with_levels(
        self, state: StepState, visits: Visits, count: int, second: SecondOpinion
    ) -> Visits:
        task = self._task
        single = count == 1 and not task.history.outstanding
        visits = at_best_levels(task, self._cokriging, visits, single)
        if not (due := second.due() | self._alone).any():
            return visits
        plain = second.fit(state)
        for fitter in self._cokriging if task.noisy else ():
            fitter.drop_cheap_levels(due & has_misled(state, plain))
        return Chooser(self._parts, second.fitters, count).visits(plain).where(due, visits)

    def _sees_no_slope(self, state: StepState) -> Tensor | None:
        """The runs that fill the space. Under noise, every third step follows the model anyway."""
        task = self._task
        if not self._parts.automatic or task.utility.objectives > 1:
            return None
        if not task.noisy:
            return on_plateau(task)
        return shows_only_noise(state) & ~self.doubtful if self.steps % 3 else None

    def _filled(self, visits: Visits, runs: Tensor) -> Visits:
        """The `visits`, but in the `runs` `(runs, 1)` single ones far from all points."""
        task, (points, counts, _) = self._task, visits
        far = far_from_all(task, task.streams.at("blind", self.steps), points.shape[1])
        points = far.where(runs.unsqueeze(-1), points)
        return Visits(points, counts.clamp_max(1).where(runs, counts))

    def _blind(self, count: int) -> Visits:
        task = self._task
        visits = Visits.once(far_from_all(task, task.streams.at("blind", self.steps), count))
        return visits if task.levels is None else while_waiting(task, visits)
