"""Which points of the trust region share a seed, under common random numbers."""

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task


class Seeds:
    """Numbers the seeds. A number is the slot of an evaluation, so no later round has it again.

    The points of one simplex share a seed, so that its luck cancels in the slope. New simplexes
    take new seeds, because the optimum of one sample path is not that of the mean.
    """

    saved = ("_latest",)

    def __init__(self, task: Task) -> None:
        self._task, self._latest = task, torch.zeros_like(task.room).view(-1, 1)

    def of_round(self, numbers: range, size: int, replications: Tensor, again: Tensor) -> Tensor:
        """The first seeds `(runs, s × size)` of the simplexes with these `numbers`.

        Args:
            size: the points of each.
            replications: of each point, `(runs, 1)`.
            again: in which runs `(runs, 1)` a mirror image takes the seeds of its original.
        """
        first, seeds = self._task.history.size.unsqueeze(1), []
        for place, number in enumerate(numbers):
            new = first + place * size * replications
            self._latest = self._latest.where(again & (number % 2 == 1), new)
            seeds.append(self._latest.expand(-1, size))
        return torch.cat(seeds, 1)
