"""Independent runs of one method, advanced together. A study is a batch of one."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.engine.confirmation import Confirmation
from krigopt_gpu.engine.front_confirmation import FrontConfirmation, front_size
from krigopt_gpu.engine.goal_arguments import check_served
from krigopt_gpu.engine.intake import Intake
from krigopt_gpu.engine.noise import Noise, NoiseWatch
from krigopt_gpu.engine.stopping import MOST_IDLE_REQUESTS, Stopping, only_repeats, used_up
from krigopt_gpu.engine.tolerance import ToleranceWatch
from krigopt_gpu.methods.core.caution import cautious_answer
from krigopt_gpu.methods.core.protocol import Method, Request, Search, Task
from krigopt_gpu.methods.core.stepwise import Steps, StepwiseSearch
from krigopt_gpu.methods.core.utility import Utility
from krigopt_gpu.numerics.snapshots import restored, to_plain
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64, take
from krigopt_gpu.space import Space

MOST_EVALUATIONS = 10**7

_NO_END = 2**40


class Batch:
    """The ask-and-tell loop around a search, for all runs at once.

    It decides what comes next: the start point, the search's points within the budget, a probe for
    noise, and at the end of a noisy run the confirmation. Its `intake` enters them.
    An evaluation is known by its slot in the `history`; slot -1 is padding.

    Args:
        noisy: see `NoiseWatch`.
        start: `(d,)`, evaluated first.
        utility: by default that of one objective without limits.
        stopping: by default none but the budget.

    Attributes:
        ending: why the search stopped before the budget did, or None.
    """

    def __init__(
        self,
        space: Space,
        method: Method,
        streams: Streams,
        *,
        budget: int | None,
        noisy: Noise,
        start: Tensor | None = None,
        utility: Utility | None = None,
        common_seeds: bool = False,
        stopping: Stopping | None = None,
    ) -> None:
        utility, stopping = utility or Utility.plain(space.device), stopping or Stopping()
        check_served(method, utility, space.fidelity is not None, noisy is True)
        penalized = utility.has_limits and not method.uses_model
        self.task = task = Task.of(
            space, utility, streams.at("search"), common_seeds=common_seeds, penalized=penalized
        )
        if start is not None:
            task.start = task.repair(start).expand(task.runs, -1)
        self.budget, self.history = budget, task.history
        self.ending: str | None = None
        self._method = method
        self._start_due = start is not None
        self._idle = torch.zeros_like(self.history.size)
        self.intake = Intake(task, streams.at("seeds"))
        if utility.statistics and noisy is not False:
            noisy = True  # nobody asks for the quantile of an exact output
        self.noise = NoiseWatch(task, noisy, method.uses_model)
        self.noise.once = not method.seeks_optimum
        self.confirmation = (FrontConfirmation if utility.objectives > 1 else Confirmation)(task)
        self._follow(stopping)
        self.search = self._start_search()

    @property
    def spent(self) -> Tensor:
        """The evaluations charged to each run's budget, `(runs,)`."""
        return self.intake.spent

    @property
    def confirming(self) -> Tensor | None:
        """The slots `(runs, r)` of the confirmation's replications, once it has begun."""
        return self.confirmation.slots

    @property
    def waiting(self) -> bool:
        """Whether results are outstanding."""
        return self.history.outstanding > 0

    def ask(self, count: int = 1) -> Tensor | None:
        """The slots `(runs, m)` to evaluate next; m may be more or less than `count`.

        None means that the batch is over, unless it is `waiting`.
        """
        if self.task.noisy and self.task.utility.residuals:
            check_served(self._method, self.task.utility, has_fidelity=False, noisy=True)
        while self.confirming is None:
            self.intake.deliver(self.search)
            self._look(count)
            self._update_room()
            self.task.most_room = int(self.task.room.max())
            if self._start_due and self.task.start is not None:
                self._start_due = False
                asked = self.intake.enter(Request(self.task.start.unsqueeze(1)), self.task.room)[0]
            elif self.noise.due(self.budget):
                asked = self._probe(self.noise.next_probe(self.budget, self._left()))
            elif self.ending is not None or not self.task.most_room:
                if self.waiting:
                    return None
                sites = self.noise.last_probe(self.budget, self._left())
                return self._confirm() if sites is None else self._probe(sites)
            elif (request := self.search.ask(count)) is not None:
                asked = self._enter_request(request)
            elif self.search.ending is not None:
                self.ending, asked = self.search.ending, None
            else:
                return self.intake.enter_rest()
            if asked is not None:
                return asked
        return None if self.waiting else self._confirm()

    def points(self, slots: Tensor) -> Tensor:
        """The points `(runs, m, d)` in `slots` `(runs, m)`."""
        return take(self.history.points, slots.clamp_min(0))

    def seeds(self, slots: Tensor) -> Tensor:
        """The simulation's seeds `(runs, m)` for the `slots` that `ask` has just returned.

        With common random numbers the search's `Request` says which are shared. Every other
        evaluation, and always the probe, has a seed of its own. So has the confirmation, but for
        its pairs of the candidate and a rival.
        """
        if self.confirming is not None:
            return self.intake.own_seeds(self.confirmation.partners[:, -slots.shape[1] :])
        if self.task.common_seeds:
            return self.history.seed.gather(1, slots.clamp_min(0))
        return self.intake.own_seeds(slots)

    def tell(self, slots: Tensor, values: Tensor, variances: Tensor | None = None) -> None:
        """Take the columns `(runs, m, columns)` of `slots` `(runs, m)`; not finite is failed.

        `variances` are those of the outputs, NaN where unknown.
        """
        self._record(slots, values, variances, self.noise.observe)

    def add(self, points: Tensor, values: Tensor, variances: Tensor | None = None) -> None:
        """Take earlier results, `(runs, m, d)` and `(runs, m, columns)`, free of charge."""
        wanted = torch.ones(points.shape[:2], dtype=torch.bool, device=points.device)
        room = torch.full_like(self.spent, _NO_END)
        slots = self.history.append(points, wanted, room, repeat=True)
        self._record(slots, values, variances, self.noise.compare_repeats)

    def answer(self) -> Tensor:
        """Each run's answer so far, `(runs, d)`."""
        if self.confirming is not None:
            return self.confirmation.answer()
        if self.task.noisy is False:
            return self.task.best_seen()
        point = self.task.space.repair(self.search.recommend())
        return cautious_answer(self.task, point) if self.task.penalized else point

    def front(self) -> Tensor:
        """Each run's trade-offs so far under noise, `(runs, m, d)`, some perhaps repeated."""
        if self.confirming is not None:
            assert self.confirmation.candidates is not None
            return self.confirmation.candidates
        reserve = self.budget and self.confirmation.size(self.budget)
        return self.task.space.repair(
            self.search.front(front_size(self.task.utility.objectives, reserve))
        )

    def headroom(self) -> Tensor:
        """How much is left to gain over each run's answer at most, `(runs,)`; NaN if unknown."""
        return self._tolerance.headroom(self.search, self.answer())

    def check(self, count: int) -> None:
        """Halt the search, and confirm its answer now with `count` replications."""
        self.confirmation.given, self._checking = count, True
        self._update_room()

    def extend(self, budget: int | None, stopping: Stopping) -> None:
        """Go on searching, perhaps further. An earlier confirmation becomes ordinary data."""
        if self._tolerance.settled.all():
            self.ending = self.search.ending
        self.budget = budget
        self._follow(stopping)
        self.confirmation.clear()
        self._update_room()

    def restart(self, label: int) -> None:
        """Begin the search anew at the best point so far, with other random numbers."""
        self.task.streams = self.task.streams.at("restart", label)
        self.task.start, self._start_due = self.task.best_seen(), False
        self.search = self._start_search()

    def snapshot(self) -> dict[str, Any] | None:
        """Plain numbers from which `restore` goes on; None if the search has none."""
        if (search := self.search.snapshot()) is None:
            return None
        candidates = self.confirmation.candidates
        return {
            "search": search,
            "noisy": self.task.noisy,
            "noise": to_plain(self.noise),
            "start_due": self._start_due,
            "ending": self.ending,
            "idle": self._idle.tolist(),
            "tolerance": to_plain(self._tolerance),
            "open": [
                [request.points.tolist(), slots.tolist()] for request, slots in self.intake.open
            ],
            "candidates": None if candidates is None else candidates.tolist(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot, once history, budget and confirmation are as they were then."""
        device, whole = self.spent.device, self.spent.new_tensor
        self._start_due = snapshot["start_due"]
        self.task.noisy = snapshot["noisy"]
        restored(self.noise, snapshot["noise"])
        self.ending, self._idle = snapshot["ending"], whole(snapshot["idle"])
        self.intake.open = [
            (Request(as_float64(points, device), whole(slots) >= 0), whole(slots))
            for points, slots in snapshot["open"]
        ]
        if candidates := snapshot.get("candidates"):
            self.confirmation.candidates = as_float64(candidates, device)
        if "tolerance" in snapshot:
            restored(self._tolerance, snapshot["tolerance"])
        self.search.restore(snapshot["search"])
        self._update_room()

    def _follow(self, stopping: Stopping) -> None:
        self._tolerance = ToleranceWatch(self.task, stopping.tolerance)
        self.confirmation.given = stopping.confirmation if self._method.seeks_optimum else 0
        self._checking = False

    def _start_search(self) -> Search:
        self._update_room(plainly_met=torch.zeros_like(self.spent, dtype=torch.bool))
        if self.task.space.dimension:
            return self._method.start(self.task)
        return StepwiseSearch(self.task, _only_point(self.task))

    def _record(
        self,
        slots: Tensor,
        values: Tensor,
        variances: Tensor | None,
        look: Callable[[Tensor], None],
    ) -> None:
        """Enter results and `look` for noise. A search that took them as exact ended too soon."""
        exact = self.task.noisy is False
        self.history.record(slots, values, variances)
        look(slots)
        if variances is not None and self.history.has_variances:
            self.noise.declare_noisy()
        if exact and self.task.noisy:
            self.ending, self._idle = None, torch.zeros_like(self._idle)
            if self.search.ending is not None:
                self.restart(self.history.length)

    def _look(self, count: int) -> None:
        """Look at the headroom, and for noise: last when `count` more would use the reserve."""
        if not self._checking:
            self._tolerance.look(self.search, self.answer)
        if self.task.noisy is None:
            reserve = self.confirmation.size(self.budget) if self.budget else 0
            reached = (self._left() - count < reserve) & (reserve > 0)
            self.noise.look(bool((reached | self._tolerance.settled).any()))

    def _update_room(self, plainly_met: Tensor | None = None) -> None:
        """Keep the reserves back. A run whose limits are `plainly_met` `(runs,)` needs less."""
        task, noise = self.task, self.noise
        task.budget, room = self.budget, (left := (self.budget or _NO_END) - self.spent)
        if self.budget is not None and (task.noisy or noise.probing):
            probe = noise.probing and not noise.has_probed
            usual, ample = (
                max(1, self.budget - self.confirmation.size(self.budget, in_doubt) - probe)
                for in_doubt in (True, False)
            )
            task.budget, room = usual, usual - self.spent
            if ample > usual:
                plainly_met = ~self.search.doubts_limits() if plainly_met is None else plainly_met
                task.budget = ample if plainly_met.any() else usual
                room = room + (ample - usual) * plainly_met
        room = room.minimum(left - noise.reserve(self.budget)).clamp_min_(0)
        if noise.probing and not noise.has_probed and not self.waiting:
            # While nothing succeeds, there is nothing to keep the reserve for.
            room = torch.maximum(room, self._left().clamp_max(1))
        halted = (self._idle >= MOST_IDLE_REQUESTS) | self._tolerance.settled | self._checking
        task.room = room.masked_fill(halted, 0)

    def _left(self) -> Tensor:
        return ((self.budget or _NO_END) - self.spent).clamp_min(0)

    def _enter_request(self, request: Request) -> Tensor | None:
        task, before = self.task, self.history.size
        asked, slots = self.intake.enter(request, task.room)
        self.intake.open.append((request, slots))
        if task.noisy is False:
            idle = self._idle + (slots >= 0).any(1)
            self._idle = idle.masked_fill_(self.history.size > before, 0)
            if asked is None:
                self.ending = only_repeats(self._idle)
            self.ending = used_up(task) or self.ending
        return asked

    def _probe(self, sites: Tensor) -> Tensor | None:
        noise, request = self.noise, Request(self.points(sites), sites >= 0)
        asked, slots = self.intake.enter(request, self._left(), repeat=True, own=True)
        noise.probe = slots if asked is None else asked
        noise.probing &= asked is not None
        return asked

    def _confirm(self) -> Tensor | None:
        self.ending = self.ending or only_repeats(self._idle)
        task, confirmation = self.task, self.confirmation
        self.ending = self._tolerance.ending(self.search, self.answer) or self.ending
        if not task.noisy or not (sizes := self._confirmation_sizes()).any():
            return None
        if self.confirming is None and task.utility.objectives > 1:
            confirmation.candidates = self.front()
        elif self.confirming is None:
            confirmation.begin(self.answer(), self.search)
        if (request := confirmation.next_round(sizes, self._left(), self.search)) is None:
            return None
        asked, slots = self.intake.enter(request, self._left(), own=True)
        confirmation.enter(slots)
        return None if asked is None else slots

    def _confirmation_sizes(self) -> Tensor:
        """`(runs,)`. A settled run confirms as if its search had taken all the budget."""
        confirmation, settled = self.confirmation, self._tolerance.settled
        sizes = torch.full_like(self.spent, confirmation.size(self.budget) if self.budget else 0)
        if not settled.any():
            return sizes
        searched = (self.spent - confirmation.made).tolist()
        own = [confirmation.size(self.budget or _NO_END, searched=each) for each in searched]
        return sizes.new_tensor(own).where(settled, sizes)


def _only_point(task: Task) -> Steps:
    """The search in a space whose variables are all pinned."""
    while True:
        yield Request(task.origin().unsqueeze(1))
        if not task.noisy:
            return "Every variable is pinned, so the space has one point."
