"""The poll step of a pattern search, for an objective that takes a seed but has no noise.

Such an objective often has jumps, which a model smooths over. Moving one variable at a time from
the best point, each by a step of its own, finds their edges.
"""

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.allocation.visits import Visits
from krigopt_gpu.methods.kriging.regions.ellipsoid import VariableKinds
from krigopt_gpu.methods.kriging.tuning import TUNING


class Polls:
    """Alternates between a poll around the best point, and all of its successful moves at once."""

    saved = ("_base", "_steps")

    def __init__(self, task: Task, kinds: VariableKinds) -> None:
        self._task, self._kinds, self._base = task, kinds, task.origin()
        self._steps = self._base.new_full((task.runs, 1, kinds.size), TUNING.first_width)

    def beside(self, visits: Visits, runs: Tensor, polling: bool) -> Visits:
        """In the `runs` `(runs, 1)`, a poll in place of a round's `visits`, or its sum before."""
        if polling:
            self._base = self._task.best_seen()
        points = self._polled() if polling else self._task.repair(self._combined(runs))
        new = (runs & (self._task.history.find(points) < 0)).long()
        own = None if visits.seeds is None else torch.full_like(new, -1)
        return Visits(points, new, own).then(visits.only(~(runs & polling)))

    def _polled(self) -> Tensor:
        """The base with each ordered variable moved up, then down: `(runs, 2o, d)`."""
        moves = self._steps.maximum(self._kinds.spacing).mT * self._kinds.ordered.mT
        return self._task.repair(self._base.unsqueeze(1) + torch.cat([moves, -moves], 1))

    def _combined(self, polled: Tensor) -> Tensor:
        """Adapt the steps of the `polled` runs `(runs, 1)`; returns their sum `(runs, 1, d)`."""
        history, base, points = self._task.history, self._base.unsqueeze(1), self._polled()
        slots = history.find(torch.cat([base, points], 1))
        met = self._task.utility.met(history.values).gather(1, slots.clamp_min(0))
        values = history.objective(slots).where(met, torch.inf)
        up, down = values[:, 1:].chunk(2, 1)
        better = torch.cat([up <= down, down < up], 1) & (values[:, 1:] < values[:, :1])
        success = torch.logical_or(*better.chunk(2, 1)).unsqueeze(1)
        steps = self._steps * torch.where(success, TUNING.fastest_growth, 0.5)
        steps = steps.where(steps > 1e-7, TUNING.first_width)
        self._steps = steps.where((polled & values[:, :1].isfinite()).unsqueeze(-1), self._steps)
        return base + ((points - base) * better.unsqueeze(-1)).sum(1, keepdim=True)
