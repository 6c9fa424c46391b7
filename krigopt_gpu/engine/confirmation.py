"""The end of a noisy run: fresh replications at the answer, and at points that may replace it."""

import torch
from torch import Tensor

from krigopt_gpu.engine.tally import Tally
from krigopt_gpu.intervals import trials_to_rule_out
from krigopt_gpu.methods.core.protocol import Request, Search, Task
from krigopt_gpu.numerics.tensors import take

# A reserve of this size can spare the start point's share.
_AMPLE = 30
# While a limit is in doubt, a round takes this share of the reserve, and at least so many.
_ROUNDS, _LEAST_ROUND = 6, 4
# A candidate needs this chance to meet the limits: at first, and when the reserve is spent.
_FIRST_CHANCE, _LAST_CHANCE = 0.2, 0.7
# With this chance it is safer than it has to be.
_NEEDLESS_CHANCE = 0.99
# A statistic's replications are enough to show events of this chance, or those of a thinner tail.
_RARE = 0.1


def confirmation_size(budget: int) -> int:
    """How many fresh replications a noisy run without limits or a start point keeps."""
    if budget >= 50:
        return max(10, budget // 10)
    return max(2, budget // 5) if budget >= 4 else 0


class Confirmation:
    """Spends the reserve of the budget on replications that had no say in the search.

    In the first round the search's answer meets its rivals, such as the start point, under the same
    seeds. While a limit is in doubt, further rounds approach it: a candidate that is too risky or
    too safe gives way to what the search recommends in view of all replications.

    A look can only depose a candidate, and the rounds that are left go to its successor. So the
    replications that made a point the candidate never count towards its interval.

    Attributes:
        slots: the replications so far `(runs, r)`; None before the first.
        partners: for each, the slot whose seed it has, `(runs, r)`.
        candidates: the search's answer and its rivals, `(runs, k, d)`.
        given: its size, if that does not follow from the budget.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._start = task, task.start
        self.slots: Tensor | None = None
        self.candidates: Tensor | None = None
        self.partners = task.room.new_zeros(task.runs, 0)
        self.given: int | None = None
        self._lag: Tensor | int = 0

    @property
    def made(self) -> Tensor:
        """How many replications each run has had, `(runs,)`."""
        return (self.partners[:, :0] if self.slots is None else self.slots >= 0).sum(1)

    def size(self, budget: int, in_doubt: bool = True, searched: int | None = None) -> int:
        """The reserve that a noisy run keeps of this budget, with any limits `in_doubt` or not.

        If the search has stopped early, it goes by the evaluations that were `searched`.
        """
        if self.given is not None:
            return self.given
        size, needed = self._usual_size(searched or budget, in_doubt), self._for_chances()
        if not needed or (needed > budget // 2 and not self._task.utility.statistics):
            return size
        # Beside those, the rivals need their pairs.
        wish = needed + max(needed // 2, _LEAST_ROUND + 1)
        if self._task.utility.statistics:  # the start's tail needs as many, as does a successor's
            shares = 1 + len(self._starts()) + (in_doubt and self._task.utility.has_limits)
            wish = max(wish, min(shares * needed, budget // 3))
        return max(size, min(wish, budget // 2))

    def begin(self, answer: Tensor, search: Search) -> None:
        """Line up the `answer` `(runs, d)` and its rivals."""
        points = [answer.unsqueeze(1), *self._starts()]
        # A few pairs cannot show which of two points has the better tail.
        if not self._task.utility.statistics and (rivals := search.rivals()) is not None:
            points.append(self._task.space.repair(rivals))
        self.candidates = torch.cat(points, 1)

    def resume(self, slots: Tensor, partners: Tensor) -> None:
        """Take over the replications `(runs, r)` of an earlier process, and their points."""
        self.slots, self.partners = slots, partners
        self.candidates = take(self._task.history.points, slots[:, :1])

    def keep(self, kept: Tensor) -> None:
        """Let only the `kept` `(r,)` replications count. Without any, it has not begun."""
        assert self.slots is not None
        self.slots, self.partners = self.slots[:, kept], self.partners[:, kept]
        if not kept.any():
            self.clear()

    def clear(self) -> None:
        """Let the replications so far be ordinary data."""
        self.slots = self.candidates = None
        self.partners = self.partners[:, :0]

    def next_round(self, sizes: Tensor, left: Tensor, search: Search) -> Request | None:
        """What to replicate now that all results are in. `sizes` and `left` are `(runs,)`."""
        assert self.candidates is not None
        made, size = self.made.unsqueeze(1), sizes.minimum(self.made + left).unsqueeze(1)
        if not (count := (size - made).clamp_min(0)).any():
            return None
        looking = bool(search.doubts_limits().any())
        step = (size // _ROUNDS).clamp_min(_LEAST_ROUND) if looking else size // 3
        pairs = (step // 2).maximum(step.clamp_max(_LEAST_ROUND + 1)) if looking else step
        if (needed := self._for_chances()) and (spare := size - needed).gt(_LEAST_ROUND).all():
            pairs = pairs.minimum(spare // 2)
            if self._task.utility.statistics and not looking:
                pairs = spare.minimum(size // 2)
        if self.slots is None:
            candidate, rivals = self.candidates[:, :1], self.candidates[:, 1:]
        else:
            candidate, rivals = self._successor(search, float(made.sum() / size.sum()))
        trial = (pairs > 1) & (self.slots is None and rivals.shape[1] > 0)
        # Where no look could follow, the round takes all that is left.
        followed = (count >= 2 * step + pairs) & (trial | looking)
        count = (step + pairs * trial).where(followed, count)
        return self._round(candidate, rivals, count, pairs * (trial | ~followed))

    def enter(self, slots: Tensor) -> None:
        """Note the `slots` `(runs, m)` that the round has got."""
        self.slots = slots if self.slots is None else torch.cat([self.slots, slots], 1)
        self.partners = torch.cat([self.partners, (slots - self._lag).clamp_min(0)], 1)

    def answer(self) -> Tensor:
        """The point that the replications so far speak for, `(runs, d)`."""
        assert self.candidates is not None
        if self.slots is None:
            return self.candidates[:, 0]
        tally, points = self._tally()
        begun = self.slots[:, :1] >= 0
        return take(points, tally.answer())[:, 0].where(begun, self.candidates[:, 0])

    def _usual_size(self, budget: int, in_doubt: bool) -> int:
        size = confirmation_size(budget)
        if self._start is not None and 4 <= size < _AMPLE:
            size = min(size + size // 2, _AMPLE)
        return max(size, budget // 4) if in_doubt and self._task.utility.has_limits else size

    def _for_chances(self) -> int:
        """The fewest replications that can show all limits on outputs that are always 0 or 1.

        It takes as many to bound a quantile, and a tail's mean or a deviation needs no fewer.
        """
        utility = self._task.utility
        least = min([self._least_chance(), *(min(e.tail, _RARE) for e in utility.statistics)])
        return trials_to_rule_out(least) if least < 1 else 0

    def _least_chance(self) -> float:
        utility, history = self._task.utility, self._task.history
        if not (utility.has_limits and history.length):
            return 1.0
        values, (low, high) = utility.limited(history.values).nan_to_num(), utility.limits.T
        if self.slots is not None:  # its own results must not change its size
            earlier = torch.arange(history.length, device=low.device) < self.slots[:, :1]
            values = values * earlier.unsqueeze(-1)
        chances = high.minimum(1 - low)
        binary = ((values == 0) | (values == 1)).flatten(0, 1).all(0)
        for each in utility.composites:  # they change with the confirmation's results
            if each.output >= utility.objectives:
                binary[each.output - utility.objectives] = False
        return float(chances.where(binary & (chances > 0), 1.0).min())

    def _starts(self) -> list[Tensor]:
        return [] if self._start is None else [self._start.unsqueeze(1)]

    def _round(self, candidate: Tensor, rivals: Tensor, count: Tensor, pairs: Tensor) -> Request:
        """`count` replications: the candidate's, and then up to so many `pairs` for each rival."""
        points = torch.cat([candidate, rivals], 1)
        again = (points.unsqueeze(1) == points.unsqueeze(2)).all(-1).tril(-1).any(-1)
        points = take(points, again.long().argsort(dim=1, stable=True))
        distinct = (~again).sum(1, keepdim=True)
        each = (count // distinct).minimum(pairs)
        own = count - (distinct - 1) * each * (each > 1)
        order = torch.arange(int(count.max()), device=points.device)
        number = (1 + (order - own) // each.clamp_min(1)) * ((own <= order) & (order < count))
        self._lag = (own + (number - 1) * each) * (number > 0)
        return Request(take(points, number), order < count)

    def _successor(self, search: Search, progress: float) -> tuple[Tensor, Tensor]:
        """The next round's candidate `(runs, 1, d)`, and the start point if it lacks pairs."""
        (tally, points), doubtful = self._tally(), search.doubts_limits().view(-1, 1, 1)
        needed, best = _FIRST_CHANCE + progress * (_LAST_CHANCE - _FIRST_CHANCE), tally.best()
        candidate, chance = take(points, best), tally.chance.gather(1, best).unsqueeze(-1)
        risky = ~(chance >= needed) & self._task.utility.has_limits
        # An exact output, whose chance is 1, leaves nothing to learn.
        safe = doubtful & (chance > _NEEDLESS_CHANCE) & (chance < 1) & (progress < 0.5)
        if (risky | safe).any():
            options = self._options(search, candidate, progress > 0.5)
            tried = (options.unsqueeze(2) == points.unsqueeze(1)).all(-1)
            standing = ~(tried & ~(tally.chance >= needed).unsqueeze(1)).any(-1)
            first = take(options, standing.long().argmax(1, keepdim=True))
            first = first.where(standing.any(1)[:, None, None], take(points, tally.closest()))
            candidate = first.where(risky | (safe & standing[:, :1, None]), candidate)
        if self._start is None:
            return candidate, candidate[:, :0]
        start = self._start.unsqueeze(1)
        there, number = (points == start).all(-1).max(1, keepdim=True)
        stays = (candidate == take(points, tally.candidate)).all(-1)
        paired = there & stays & tally.paired(tally.candidate, number)
        return candidate, candidate.where(paired.unsqueeze(-1), start)

    def _options(self, search: Search, candidate: Tensor, late: bool) -> Tensor:
        """What the search offers in place of the `candidate`, and then the start, `(runs, m, d)`.

        The few replications that a `late` choice gets could not bear out the narrowest margin.
        """
        if (offers := search.revised(candidate[:, 0])) is None:
            offers = candidate
        offers = offers[:, int(late and offers.shape[1] > 1) :]
        return torch.cat([self._task.space.repair(offers), *self._starts()], 1)

    def _tally(self) -> tuple[Tally, Tensor]:
        """The tally of the replications so far, and its points `(runs, k, d)`."""
        assert self.slots is not None
        history, index, valid = self._task.history, self.slots.clamp_min(0), self.slots >= 0
        place = torch.arange(index.shape[1], device=index.device).expand_as(index)

        def first_with(keys: Tensor) -> Tensor:
            firsts = torch.full_like(history.site, index.shape[1] - 1)
            late = place.where(valid, index.shape[1] - 1)
            return firsts.scatter_reduce(1, keys, late, "amin").gather(1, keys)

        first = first_with(history.site.gather(1, index))
        new = (first == place) & valid
        number = (new.cumsum(1) - 1).gather(1, first).where(valid, -1)
        tally = Tally(
            take(history.told, index), number, first_with(self.partners), self._task.utility
        )
        firsts = (~new).long().argsort(dim=1, stable=True)[:, : tally.chance.shape[1]]
        points = take(history.points, index.gather(1, firsts))
        return tally, points.where(new.gather(1, firsts).unsqueeze(-1), -1.0)
