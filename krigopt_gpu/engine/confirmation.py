"""The end of a noisy run: fresh replications at the answer, at safer points, and at the start."""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Request, Search, Task
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.numerics.tensors import take

# A reserve of this size can spare the start point's share.
_AMPLE = 30
_LEAST_ROUND = 4
# A candidate is given up when its chance to meet the limits is below these: the first while
# another look will follow, the second at the last look and in the end.
_REFUTED, _DOUBTED = 0.2, 0.5


def confirmation_size(budget: int) -> int:
    """How many fresh replications a noisy run without limits or a start point keeps."""
    if budget >= 50:
        return max(10, budget // 10)
    return max(2, budget // 5) if budget >= 4 else 0


def choose(values: Tensor, utility: Utility) -> Tensor:
    """The first candidate that is likely to meet the limits, else the closest, `(..., 1)`.

    Args:
        values: the candidates' replications `(..., k, r, outputs)`, NaN where there is none.
    """
    return _first_or_closest(_chance(values, utility) >= _DOUBTED, values, utility)


class Confirmation:
    """Spends the reserve of the budget on replications that had no say in the search.

    That is one round at the answer, unless a limit is in doubt. Then there are up to four, and a
    candidate that fails a look gives way to the next. None is accepted early: the rounds that
    are left always go to it, so that looking cannot make a limit seem met.

    The last round also replicates the start point, under seeds that the candidate has in it.

    Attributes:
        slots: the replications so far `(runs, r)`; None before the first.
        candidates: the answer, the fall-backs and the start point, `(runs, k, d)`.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._start = task, task.start
        self.slots: Tensor | None = None
        self.candidates: Tensor | None = None
        self._lag: Tensor | int = 0

    def size(self, budget: int, in_doubt: bool = True) -> int:
        """The reserve that a noisy run keeps of this budget, with any limits `in_doubt` or not."""
        size = confirmation_size(budget)
        if self._start is not None and 4 <= size < _AMPLE:
            size = min(size + size // 2, _AMPLE)
        return max(size, budget // 4) if in_doubt and self._task.utility.has_limits else size

    def begin(self, answer: Tensor, search: Search) -> None:
        """Line up the `answer` `(runs, d)`, and what to fall back on if a limit is in doubt."""
        points = [answer.unsqueeze(1)]
        if search.doubts_limits().any():
            if (fallbacks := search.fallbacks()) is not None:
                points.append(self._task.space.repair(fallbacks))
            if self._start is not None:
                points.append(self._start.unsqueeze(1))
        self.candidates = torch.cat(points, 1)

    def resume(self, slots: Tensor) -> None:
        """Take over the replications `(runs, r)` of an earlier process, and their points."""
        self.slots = slots
        points = take(self._task.history.points, slots)
        self.candidates = points.unique_consecutive(dim=1)

    def clear(self) -> None:
        """Let the replications so far be ordinary data."""
        self.slots = self.candidates = None

    def next_round(self, budget: int, left: Tensor) -> Request | None:
        """What to replicate now that all results are in, and `left` `(runs,)` of the budget."""
        made = 0 if self.slots is None else self.slots.shape[1]
        count = min(self.size(budget) - made, int(left.max()))
        if count <= 0:
            return None
        step = max(_LEAST_ROUND, (made + count) // 5) if self._has_choice else count
        last = count < 3 * step
        candidate = self._candidate(_DOUBTED if last else _REFUTED).unsqueeze(1)
        points, self._lag = candidate.expand(-1, count if last else step, -1), 0
        pairs = min((made + count) // 3, step, count // 2)
        if not last or self._start is None or pairs < 2:
            return Request(points)
        start, own = self._start.unsqueeze(1), count - pairs
        paired = (torch.arange(count, device=left.device) >= own) & (candidate != start).any(-1)
        self._lag = own * paired
        return Request(torch.where(paired.unsqueeze(-1), start, points))

    def enter(self, slots: Tensor) -> None:
        """Note the `slots` `(runs, m)` that the round has got."""
        self.slots = slots if self.slots is None else torch.cat([self.slots, slots], 1)

    def partners(self, slots: Tensor) -> Tensor:
        """The slots whose seeds the `slots` `(runs, m)` of the newest round have."""
        return (slots - self._lag).clamp_min(0)

    def answer(self) -> Tensor:
        """The candidate that the replications so far speak for, `(runs, d)`."""
        assert self.candidates is not None
        if not self._has_choice:
            return self.candidates[:, 0]
        return take(self.candidates, choose(self._replications()[0], self._task.utility))[:, 0]

    @property
    def _has_choice(self) -> bool:
        assert self.candidates is not None
        return self._task.utility.has_limits and self.candidates.shape[1] > 1

    def _candidate(self, needed: float) -> Tensor:
        """The first candidate that is untried or has the `needed` chance, else the closest."""
        assert self.candidates is not None
        utility = self._task.utility
        if self.slots is None or not self._has_choice:
            return self.candidates[:, 0]
        values, tried = self._replications()
        standing = ~tried | (_chance(values, utility) >= needed)
        return take(self.candidates, _first_or_closest(standing, values, utility))[:, 0]

    def _replications(self) -> tuple[Tensor, Tensor]:
        """The candidates' values `(runs, k, r, outputs)`, and which were tried, `(runs, k)`."""
        assert self.slots is not None
        assert self.candidates is not None
        history, index = self._task.history, self.slots.clamp_min(0)
        sites = torch.where(self.slots >= 0, history.site.gather(1, index), -2)
        own = history.find(self.candidates).unsqueeze(-1) == sites.unsqueeze(1)
        values = take(history.values, index).unsqueeze(1)
        return torch.where(own.unsqueeze(-1), values, math.nan), own.any(-1)


def _chance(values: Tensor, utility: Utility) -> Tensor:
    """The chance `(..., k)` that the means of these replications meet all limits."""
    count, means = values.isfinite().sum(-2), _means(values)
    squares = (values - means.unsqueeze(-2)).square().nansum(-2)
    return utility.chance(means, (squares / (count * (count - 1))).sqrt())


def _means(values: Tensor) -> Tensor:
    """A second pass removes the rounding, so that an exact output can lie on its limit."""
    rough = values.nanmean(-2, keepdim=True)
    return (rough + (values - rough).nanmean(-2, keepdim=True)).squeeze(-2)


def _first_or_closest(standing: Tensor, values: Tensor, utility: Utility) -> Tensor:
    means = _means(values)
    closest = utility.best_row(means, means.isfinite().all(-1))
    first = standing.long().argmax(-1, keepdim=True)
    return torch.where(standing.any(-1, keepdim=True), first, closest)
