"""How requests enter the history: their points are repaired, charged and given seeds."""

from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Request, Search, Task
from krigopt_gpu.numerics.streams import SEED_LIMIT, Streams
from krigopt_gpu.numerics.tensors import running_totals
from krigopt_gpu.space.fidelity import ROUNDING


class Intake:
    """Enters the requests of a batch, and holds the search's until their results are in.

    Attributes:
        spent: the evaluations charged to each run's budget, `(runs,)`. Cheaper levels of fidelity
            count by their share, and the sum is rounded up.
        open: the search's requests that it has not been told of, each with its slots.
        refunded: whether an evaluation was taken back, which may have left room in the budget.
    """

    def __init__(self, task: Task, seed_streams: Streams) -> None:
        self.spent = torch.zeros_like(task.history.size)
        self.open: list[tuple[Request, Tensor]] = []
        self.refunded = False
        self._task, self._seed_streams = task, seed_streams
        self._drawn_seeds = self.spent.new_zeros(len(self.spent), 0)

    def enter(
        self, request: Request, room: Tensor, *, repeat: bool = False, own: bool = False
    ) -> tuple[Tensor | None, Tensor]:
        """Enter a request in the history. Returns its new slots, if any, and all its slots.

        The batch's `own` requests, the probe and the confirmation, skip repair and shared seeds.
        """
        history, task = self._task.history, self._task
        points = request.points if own else task.space.repair(request.points)
        wanted = request.wanted
        if wanted is None:
            wanted = torch.ones(points.shape[:2], dtype=torch.bool, device=points.device)
        if task.levels is not None:
            costs = running_totals(task.levels.cost(points) * wanted)
            wanted = wanted & (costs <= (room + task.slack + ROUNDING).unsqueeze(1))
            room = wanted.sum(1) * (room > 0)
        size, outstanding = history.size, history.outstanding
        slots = history.append(points, wanted, room, repeat or task.noisy is not False)
        added = history.size - size
        if task.levels is None:
            self.spent = self.spent + added
        else:
            every = torch.arange(history.length, device=size.device)
            self.charge((size.unsqueeze(1) <= every) & (every < history.size.unsqueeze(1)))
        if not history.newest:
            return None, slots
        if task.common_seeds:
            history.note_seeds(
                slots, self.own_seeds(slots) if own else self._shared_seeds(request, slots)
            )
        if slots.numel() == history.outstanding - outstanding:  # as usual, all points are new
            return slots, slots
        offsets = torch.arange(history.newest, device=points.device)
        return torch.where(offsets < added.unsqueeze(1), size.unsqueeze(1) + offsets, -1), slots

    def charge(self, times: Tensor) -> None:
        """Charge each evaluation of the history so many `times` `(runs, length)`; −1 refunds it."""
        task = self._task
        if task.levels is None:
            self.spent = self.spent + times.sum(1)
            return
        cost = self.spent.double() - task.slack
        cost = cost + (task.levels.cost(task.history.points) * times).sum(1)
        self.spent = (cost - ROUNDING).ceil().long()
        task.slack = self.spent - cost

    def enter_rest(self) -> Tensor | None:
        """After a refund, enter more of the latest request, which the budget had cut short."""
        if not (self.refunded and self.open):
            return None
        request, slots = self.open[-1]
        rest = slots < 0 if request.wanted is None else request.wanted & (slots < 0)
        asked, more = self.enter(replace(request, wanted=rest), self._task.room)
        self.open[-1] = request, torch.maximum(slots, more)
        return asked

    def deliver(self, search: Search) -> None:
        """Tell the search the requests that are finished."""
        history, still_open = self._task.history, []
        for request, slots in self.open:
            if history.outstanding and history.pending(slots).any():
                still_open.append((request, slots))
            else:
                search.tell(request, self._task.told(slots))
        self.open = still_open

    def own_seeds(self, slots: Tensor) -> Tensor:
        """For each of `slots` `(runs, m)` a seed that no other evaluation has."""
        length = self._task.history.length
        if self._drawn_seeds.shape[1] < length:  # many at a time cost no more than one
            every = torch.arange(2 * length + 64, device=slots.device)
            self._drawn_seeds = self._seed_streams.seeds(every.expand(len(slots), -1))
        return self._drawn_seeds.gather(1, slots.clamp_min(0))

    def _shared_seeds(self, request: Request, slots: Tensor) -> Tensor:
        numbers = request.seeds
        if numbers is None:
            numbers = self._task.history.replication.gather(1, slots.clamp_min(0))
        shared = self._seed_streams.seeds(SEED_LIMIT // 2 + numbers)
        return shared.where(numbers >= 0, self.own_seeds(slots))
