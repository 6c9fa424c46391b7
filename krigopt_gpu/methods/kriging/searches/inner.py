"""What every inner search does, and what several share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective, best_of
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import chunks


class InnerSearch(ABC):
    """A way to maximize an acquisition objective. Subclasses are frozen dataclasses of options."""

    @abstractmethod
    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        """The best point `(runs, 1, d)` that `objective.judge` returned, and its value."""


def judged(objective: AcquisitionObjective, points: Tensor) -> tuple[Tensor, Tensor]:
    """`objective.judge` of many `points` `(runs, m, d)`, a part at a time."""
    task = objective.task
    each = len(points) * task.utility.outputs * task.history.length
    parts = [objective.judge(points[:, at]) for at in chunks(points.shape[1], each, points.device)]
    repaired, values = zip(*parts, strict=True)
    return torch.cat(repaired, 1), torch.cat(values, 1)


def judged_best(objective: AcquisitionObjective, points: Tensor) -> tuple[Tensor, Tensor]:
    """The best of many `points` `(runs, m, d)` and its value."""
    return best_of(*judged(objective, points))


def best_among(found: Sequence[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """The best of several pairs of points `(runs, m, d)` and their values `(runs, m)`."""
    points, values = zip(*found, strict=True)
    return best_of(torch.cat(points, 1), torch.cat(values, 1))


class ListSearch(InnerSearch):
    """Rates every candidate. The nearest one to the criterion's peak may be a poor one."""

    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        task = objective.task
        assert task.space.candidates is not None
        return judged_best(objective, task.space.candidates.unit.expand(task.runs, -1, -1))
