"""How a trust region fares on exact results: whether its steps keep their promise, or it stalls."""

import torch
from torch import Tensor

from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.regions.newton import LocalStep
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import quantile, take

# As a share of the usual height: half of a float's digits.
_NO_GAIN = 1e-8


class TrackRecord:
    """The record of each run's region since it began, or began anew."""

    saved = ("_began", "_before", "_promise")

    def __init__(self, task: Task) -> None:
        self._task, self._began = task, torch.zeros_like(task.room).unsqueeze(1)
        self._before, self._promise = task.origin().unsqueeze(1), self._began.double()

    def reset(self, runs: Tensor) -> None:
        """In the `runs` `(runs, 1)`, count only what is evaluated from now on."""
        self._began = self._task.history.size.unsqueeze(1).where(runs, self._began)
        self._promise = self._promise * ~runs

    def trust(self, step: LocalStep) -> Tensor:
        """The factor `(runs, 1)` on a step's length: 2 if the last kept its promise, 1 for half.

        This is the ratio test of trust region methods (Nocedal and Wright, 2006, chapter 4).
        """
        kept = -step.saving(self._before) / self._promise
        return (2 * kept).nan_to_num(1.0, 1.0, 1.0).clamp(0.25, 2.0)

    def note(self, step: LocalStep, centre: Tensor, point: Tensor, runs: Tensor) -> None:
        """The `runs` `(runs, 1)` move from `centre` `(runs, d)` to `point` `(runs, 1, d)`."""
        self._before = centre.unsqueeze(1).where(runs.unsqueeze(-1), self._before)
        self._promise = step.saving(point).where(runs, self._promise)

    def stalled(self, cycle: int) -> Tensor:
        """Which runs `(runs, 1)` have gained nothing in a few times `cycle` evaluations.

        Coming nearer to a limit is a gain too.
        """
        task, history, utility = self._task, self._task.history, self._task.utility
        end = history.size.unsqueeze(1) - (history.status == Status.PENDING).sum(1, keepdim=True)
        earlier = end - (TUNING.least_sites + 1) * cycle
        then, now = (take(history.values, self._best(each)) for each in (earlier, end))
        before, after, values = (utility.values(e)[..., 0] for e in (then, now, history.values))
        usual = (quantile(values[:, : 2 * task.dimension + 4], 0.5) - after).abs()
        lower = utility.met(now) & (before - after > _NO_GAIN * usual)
        nearer = (utility.violation(now) < 0.9 * utility.violation(then)).any(-1)
        return (earlier > self._began) & ~lower & ~nearer

    def best(self) -> Tensor:
        """The best point `(runs, d)` since the `reset`."""
        history = self._task.history
        return self._task.at_last_level(
            take(history.points, self._best(history.size[:, None]))[:, 0]
        )

    def _best(self, end: Tensor) -> Tensor:
        task, history = self._task, self._task.history
        slots = torch.arange(history.length, device=end.device)
        usable = (history.status == Status.DONE) & (self._began <= slots) & (slots < end)
        return task.utility.best_row(history.values, usable & task.eligible(history.points))
