"""The one loop of all Kriging methods. docs/auto.md walks through it."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Request, Search, Task
from krigopt_gpu.methods.kriging.allocation.visits import Visits, least_replications
from krigopt_gpu.methods.kriging.choices import SearchParts
from krigopt_gpu.methods.kriging.criteria.limited import safe_incumbent
from krigopt_gpu.methods.kriging.design import Design
from krigopt_gpu.methods.kriging.headroom import TOO_FEW, Bound, headroom
from krigopt_gpu.methods.kriging.hooks.base import Hooks
from krigopt_gpu.methods.kriging.recommending import Beliefs, best_front, best_points, rival
from krigopt_gpu.methods.kriging.regions.approaching import Approach
from krigopt_gpu.methods.kriging.regions.cube import Cube
from krigopt_gpu.methods.kriging.regions.trust_region import TrustRegion
from krigopt_gpu.methods.kriging.starting import first_centre, leading_centre
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.methods.kriging.turns import (
    Turns,
    global_standing,
    has_many_variables,
    is_better_elsewhere,
    region_leads,
    region_suffices,
    trust_in_global,
)
from krigopt_gpu.numerics.snapshots import restored, to_plain
from krigopt_gpu.numerics.tensors import reuse_freed_memory, threads_for


class KrigingSearch(Search):
    """A design, and then again and again: the region whose turn it is fits models and proposes.

    It never waits for results. Both regions read the one history, and so learn from each other.
    """

    saved = ("ending", "_design", "_cube", "_region", "_turns", "_hooks", "_doubtful")

    def __init__(self, task: Task, parts: SearchParts) -> None:
        super().__init__(task)
        reuse_freed_memory()
        self._parts, self._hooks = parts, Hooks(parts.hooks)
        self._cube = Cube(task, parts)
        self._region = TrustRegion(task) if parts.has_region else None
        self._turns = Turns(task)
        self._design = Design(task, parts)
        self._doubtful = super().doubts_limits().unsqueeze(1)
        self._kept: tuple[Tensor, bool | None, Beliefs] | None = None

    def ask(self, count: int) -> Request | None:
        self._kept = None
        if self.ending is not None:
            return None
        if (request := self._hooks.request(self._cube.steps, self._fit_for_hook)) is not None:
            return request
        if (visits := self._design.visits()) is not None:
            self._turns.spend(visits := visits.at_least(self._least_replications))
        else:
            with self._computing():
                visits = self._propose(count)
        if visits is None:
            self.ending = "The method converged: the expected improvement fell below stop_below."
            return None
        return visits.request(self.task, self._parts.own_seeds)

    def tell(self, request: Request, values: Tensor) -> None:
        self._hooks.tell(request, values)

    def recommend(self) -> Tensor:
        return self._best_points(TUNING.margins[:1])[:, 0]

    def revised(self, candidate: Tensor) -> Tensor | None:
        if not (self.task.utility.has_limits and self._cube.informed().any()):
            return None
        if self._region is None or not self._region.rounds:
            return self._best_points(TUNING.margins)
        with self._computing():
            approach = Approach(self.task, self._region.fit(), candidate)
            return torch.cat([approach.keeping(margin) for margin in TUNING.margins], 1)

    def rivals(self) -> Tensor | None:
        if not self._cube.informed().all():
            return None
        with self._computing():
            return rival(self._beliefs())

    def doubts_limits(self) -> Tensor:
        return self._doubtful[:, 0]

    def front(self, count: int) -> Tensor:
        seen, informed = super().front(count), self._cube.informed()
        if not informed.any():
            return seen
        with self._computing():
            front = best_front(self._beliefs(), count)
        return front.where(informed.unsqueeze(-1), seen)

    def headroom(self, answer: Tensor) -> Tensor:
        return self._bound(answer).where_known()

    def why_no_headroom(self, answer: Tensor) -> str:
        doubts = self._bound(answer).doubts
        return next((reason for reason, runs in doubts.items() if runs[0]), "the models failed")

    def dropped(self) -> Tensor | None:
        return self._cube.dropped()

    def snapshot(self) -> dict[str, Any] | None:
        return None if self._hooks.under_way else to_plain(self)

    def restore(self, snapshot: dict[str, Any]) -> None:
        restored(self, snapshot)

    def _propose(self, count: int) -> Visits | None:
        """The visits of the region whose turn it is; None if the criterion has become too small."""
        task, region, turns = self.task, self._region, self._turns
        count = int(min(count, task.most_room))
        if region is None or turns.are_opening(count):
            if (visits := self._global_step(count)) is not None:
                turns.spend(visits)
            return visits
        if not (waiting := self._waiting()).any():
            models = self._move(region, count)
            if not (waiting := self._waiting()).any():
                visits, self._doubtful = region.propose(count, models), region.doubtful
                turns.insist(~visits.replications.any(1, keepdim=True))  # it knows all its points
                return visits
        plan = self._global_step(count, waiting)
        assert plan is not None
        # A plan ends with the turn.
        before = plan.replications.cumsum(1) - plan.replications
        credit = turns.credit(self._doubtful).clamp_min(count)
        turns.spend(visits := plan.only(waiting & (before < credit)))
        return visits

    def _waiting(self) -> Tensor:
        """The runs `(runs, 1)` in which it is the global search's turn."""
        task = self.task
        due = self._turns.credit(self._doubtful) > 0
        if self._region is None or self._region.rounds or task.noisy or not task.utility.residuals:
            due |= ~self._cube.informed()  # an exact calibration opens in its region
        return due & (task.room > 0).unsqueeze(1)

    def _global_step(self, count: int, runs: Tensor | None = None) -> Visits | None:
        visits = self._cube.propose(math.ceil(count / (least := self._least_replications)))
        self._hooks.due = self._cube.has_model and not self._hooks.under_way
        doubtful = self._cube.doubtful
        self._doubtful = doubtful if runs is None else doubtful.where(runs, self._doubtful)
        return visits and visits.at_least(least)

    @property
    def _least_replications(self) -> int:
        return least_replications(self.task, self._region is not None)

    def _move(self, region: TrustRegion, count: int) -> LocalModels | None:
        """Move the trust region by the latest results. Now and then, the global model has a say."""
        models, task = None, self.task
        if region.rounds:
            region.advance(models := region.fit())
        if not task.noisy and region_leads(task):
            if not region.rounds:
                region.begin(leading_centre(task))
            # In many variables the global model is slow, and no better a guide than chance.
            turn = 0 if has_many_variables(task) else task.dimension + 2
            self._turns.insist(region.restart(count), turn)
            return models
        # Near a limit, the global model takes the far side of it for a bargain.
        alone = region.doubtful & (models is not None and region_suffices(task))
        if models is not None:
            alone = alone | models.objectives.unbeatable
        if not self._turns.review(region.rounds) or alone.all():
            return models
        self._cube.steps += 1
        state, winning = self._cube.fit(), self.task.room.unsqueeze(1) > 0
        if models is None:
            region.begin(first_centre(state))
        elif self.task.utility.objectives == 1:
            best = safe_incumbent(state)
            region.relocate(is_better_elsewhere(state, best, models) & ~alone, best)
            point, promise = self._cube.promise(state, region.doubtful & ~alone)
            winning = promise * trust_in_global(state, models, point) > region.gain
        self._turns.grant(winning & ~alone)
        return models

    def _best_points(self, margins: tuple[float, ...]) -> Tensor:
        """The answers `(runs, m, d)` that keep each of these margins from the limits."""
        seen, informed = self.task.best_seen().unsqueeze(1), self._cube.informed()
        if not informed.any():
            return seen.expand(-1, len(margins), -1)
        with self._computing():
            beliefs = self._beliefs()
            points = best_points(beliefs, margins)
            if (alone := self._cube.without_cheap_levels(beliefs.state)) is not None:
                plain = best_points(Beliefs(alone[1], beliefs.region, beliefs.models), margins)
                points = plain.where(alone[0].unsqueeze(-1), points)
        return points.where(informed.unsqueeze(-1), seen)

    def _bound(self, answer: Tensor) -> Bound:
        if not (informed := self._cube.informed()).any():
            return Bound(answer[:, :1], {TOO_FEW: ~informed})
        with self._computing():
            value, doubts = headroom(self._beliefs().state, answer)
            return Bound(value, doubts | {TOO_FEW: doubts[TOO_FEW] | ~informed})

    def _beliefs(self) -> Beliefs:
        """The models of all results, which the answer, its rival and the headroom share."""
        status, noisy = self.task.history.status, self.task.noisy
        if self._kept is None or self._kept[1] != noisy or not self._kept[0].equal(status):
            self._kept = status.clone(), noisy, self._fit_aside()
        return self._kept[2]

    def _fit_aside(self) -> Beliefs:
        """Results that came as a table get a trust region too, if they would have earned one."""
        state, region = self._cube.fit(aside=True), self._region
        if region is None:
            return Beliefs(state)
        if not region.rounds:
            utility = self.task.utility
            # A limited output's own mean must be known too, and the global model has all results.
            leads = utility.has_limits and global_standing(self.task, noisy=True) == 1
            if leads or utility.objectives > 1 or not self._turns.are_past_opening():
                return Beliefs(state)
            (region := copy.copy(region)).begin(first_centre(state), final=True)
        return Beliefs(state, region, region.fit())

    def _fit_for_hook(self) -> StepState:
        with self._computing():
            return self._cube.fit()

    @contextmanager
    def _computing(self) -> Iterator[None]:
        size = self.task.runs * self.task.history.length**2
        # Inference mode saves bookkeeping that only a CPU notices.
        lean = self._cube.closed_form and self.task.space.device.type == "cpu"
        with threads_for(size), torch.inference_mode(lean), torch.no_grad():
            yield
