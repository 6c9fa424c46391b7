"""The state of a study: its journal, its optimizer and its file."""

import dataclasses
import math
import secrets
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import Outputs
from krigopt_gpu.engine.stopping import Stopping
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.space import Space
from krigopt_gpu.space.fidelity import ROUNDING
from krigopt_gpu.study import given, reading, stored_rows
from krigopt_gpu.study.answer.record import Headroom
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.journal import settings
from krigopt_gpu.study.journal.ledger import Ledger, Proposal
from krigopt_gpu.study.journal.storage import Stored, Writer
from krigopt_gpu.study.points import place
from krigopt_gpu.study.replay import Replay
from krigopt_gpu.study.tables.results import Earlier, Row, Table, read_results


class Session:
    """Hands out points and takes results, for `Study` and `minimize` alike.

    Until it is opened it writes nothing, and can only report what is stored.

    Args:
        method: None if it cannot be rebuilt from a file; the session cannot be opened then.
        options: the content of the journal's "start" entry: seed, noisy, x0 and so on.
        path: the storage file, if there is one, and `stored` what was read from it.

    Attributes:
        replay: the optimizer, while the session is open.
        abandoned: the ids of trials that an earlier process left without a result.
    """

    def __init__(
        self,
        space: Space,
        goal: Goal,
        budget: int | None,
        stopping: Stopping,
        method: Method | None,
        options: dict[str, Any],
        path: Path | None,
        stored: Stored | None = None,
    ) -> None:
        self.space, self.goal, self.budget, self.stopping = space, goal, budget, stopping
        self._method, self.options, self._path = method, options, path
        self.ledger = Ledger() if stored is None else stored.ledger
        self.goal = reading.apply_formulas(self.ledger, space, goal)
        self.replay: Replay | None = None
        self.abandoned: list[int] = []
        self._notes = {} if stored is None else stored.notes
        self._writer: Writer | None = None
        self._equalities = [name for name, (low, high) in goal.limits.items() if low == high]
        # Results are pickled and sent about, so they hold neither constraints nor a device.
        self._plain_space = Space(space.argument)

    def begin(self, data: Table | None, *, can_wait: bool = False) -> None:
        """Open, and add the earlier results that the file lacks. Bad `data` leaves no file.

        Only a caller that `can_wait` for their results keeps a table's trials under way.
        """
        earlier = Earlier() if data is None else read_results(data, self.space, self.goal)
        self.open()
        ledger = self.ledger
        if data is not None:
            self._take_data(earlier.rows)
        if can_wait:
            under_way = given.not_yet_settled(ledger, earlier.under_way)
            given.expect_rows(ledger, self.space, Earlier(earlier.rows, under_way))
        elif count := len(earlier.under_way) or len(ledger.expected()):
            for point in ledger.expected():
                self.withdraw(point.id)
            message = f"data: {count} row(s) are under way, and a run cannot wait. Set aside."
            warnings.warn(message, stacklevel=2)
        self.commit()

    def open(self) -> None:
        """Start the search, or resume the one in the file, unless that is done already."""
        if self.replay is not None:
            return
        method, options = self._method, self.options
        if method is None:
            raise ValueError(
                f"'{self._path}' was made with constraints or a method object, which a file "
                "cannot hold. To go on, pass them again: ko.Study(space, ..., storage=path)."
            )
        self._writer = None if self._path is None else Writer(self._path)
        try:
            if self._writer is not None:
                self._adopt(self._writer)
            if options["seed"] is None:
                options = options | {"seed": self.ledger.options.get("seed", secrets.randbits(53))}
            options = settings.as_stored(options, self.ledger.options, method)
            if not self.ledger.entries:
                self.search_on()
            snapshot = self._notes.get("snapshot")
            self.replay = Replay(self.space, self.goal, method, self.ledger, options, snapshot)
            pending = self.ledger.pending.values()
            self.abandoned = [point.id for point in pending if point.seed is not None]
            self.commit()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Give up the file, if there is one."""
        if self._writer is not None:
            self._writer.close()
            self._writer = self.replay = None

    def commit(self) -> None:
        """Make what has happened so far durable."""
        if self._writer is not None:
            self._writer.commit(self.ledger)

    def take(self, count: int, *, whole_queue: bool = False) -> list[Proposal]:
        """Up to `count` new proposals, now pending; with `whole_queue`, all that are ready."""
        ledger, replay = self.ledger, self.replay
        assert replay is not None
        room = self.room()
        changed = (self.budget, self.stopping) != (ledger.budget, ledger.stopping)
        if changed and room > len(ledger.queue):
            self.search_on()
        count = int(min(count, room))
        if count and replay.probe_is_due():
            self._propose(replay, 1)
        while len(ledger.queue) < count and self._propose(replay, count - len(ledger.queue)):
            pass
        taken = []
        for _ in range(int(min(len(ledger.queue), room if whole_queue else count))):
            taken.append(next(iter(ledger.queue.values())))
            ledger.record("ask", id=taken[-1].id)
        self.commit()
        return taken

    def check(self, count: int) -> None:
        """Halt the search, and confirm its answer with `count` replications."""
        self.ledger.record("check", count=count)

    def search_on(self) -> None:
        """Go on under the present budget. A confirmation so far becomes ordinary data."""
        self.ledger.record("budget", budget=self.budget, **self.stopping.given())

    def take_abandoned(self, count: int) -> list[Proposal]:
        """Up to `count` of the trials that an earlier process left unfinished, each only once."""
        left = [each for each in self.abandoned if each in self.ledger.pending]
        if self.budget is not None:
            points = (self.ledger.pending[each] for each in left)
            left = left[: self._affordable(points, self.budget - self.spent)]
        self.abandoned = left[count:]
        return [self.ledger.pending[each] for each in left[:count]]

    @property
    def spent(self) -> float:
        """What the finished evaluations have taken of the budget."""
        return reading.spent(self.ledger, self.space)

    def room(self) -> float:
        """How many more trials the budget allows."""
        if self.budget is None:
            return float("inf")
        ledger, cost = self.ledger, self.space.cost
        asked = sum(cost(each.x) for each in ledger.pending.values() if each.seed is not None)
        queue = () if self.space.fidelity is None else ledger.queue.values()
        return self._affordable(queue, self.budget - self.spent - asked)

    def read(self, returned: Any, numbers: list[float]) -> Outputs:
        """The outputs in what the objective returned at a point, with the values of formulas."""
        return self.goal.read(returned, self.space.by_name(numbers))

    def start_afresh(self) -> None:
        """Set the search and its trials aside, so that they cost nothing. Added rows stay."""
        ledger, options = self.ledger, self.ledger.options
        assert self._method is not None
        added = [each for each in ledger.evaluations if each.point.seed is None]
        ledger.record("reset")
        self.search_on()
        self.replay = Replay(self.space, self.goal, self._method, ledger, options)
        self.abandoned, self._notes["verdict"] = [], {}
        if self._writer is not None:
            self._writer.notes["verdict"] = {}
        self.add(Earlier([Row(each.point.x, each.readings(), each.row_seed) for each in added]))

    def finish(self, id: int, outputs: Outputs, seconds: float | None, error: str | None) -> None:
        """Record the result of a pending trial. The caller commits."""
        self.ledger.record("result", id=id, outputs=outputs, seconds=seconds, error=error)
        self._learn([Row(self.ledger.proposals[id].x, outputs)])

    def withdraw(self, id: int) -> None:
        """Record that a pending trial will never be run."""
        self.ledger.record("withdraw", id=id)
        self.commit()

    def add(self, earlier: Earlier) -> None:
        """Record a table's results, and make its trials under way pending."""
        given.add_rows(self.ledger, self.space, self.goal, earlier.rows)
        given.expect_rows(self.ledger, self.space, earlier)
        self._learn(earlier.rows)
        self.commit()

    def result(self, reason: str | None = None, headroom: Headroom | None = None) -> Result:
        """The result so far. `reason` says why the run stopped, if not by itself.

        A `headroom` that is at hand spares the model behind it.
        """
        space, ledger, replay = self._plain_space, self.ledger, self.replay
        facts: dict[str, Any] = {}
        if replay is not None:
            facts = {"answer": replay.answer(), "dropped": replay.dropped()}
            facts["headroom"] = headroom or replay.headroom()
        within = self.space if self.space.constrained else None
        record = reading.record_of(space, self.goal, ledger, self.options["x0"], within, **facts)
        verdict = reading.verdict_in(self._notes, ledger) if replay is None else None
        reason = reason or reading.ending(ledger, space, self.budget)
        return Result(record, ledger.nfev, reason, verdict)

    def salvage(self, reason: str) -> Result:
        """The result after an error, which may have left the search unable to answer."""
        try:
            return self.result(reason)
        except BaseException:  # the caller raises the first error
            self.replay = None
            return self.result(reason)

    def keep(self, result: Result) -> None:
        """Store a result's verdict, so that a reader of the file needs no model and no torch."""
        if self._writer is not None:
            note = reading.verdict_note(result._verdict, self.ledger)
            if note != self._notes.get("verdict"):
                self._notes["verdict"] = self._writer.notes["verdict"] = note
        self.commit()

    def _take_data(self, rows: list[Row]) -> None:
        changes = stored_rows.find_changes(self.ledger, self.space, self.goal, rows)
        for remark in changes.remarks:
            warnings.warn(f"data: {remark}", stacklevel=3)
        if changes.corrected:
            assert self.replay is not None
            points = self.ledger.proposals
            confirmed = {tuple(points[id].x) for id in self.ledger.confirming}
            if any(tuple(points[row["id"]].x) in confirmed for row in changes.corrected):
                self.search_on()  # the candidate may have been chosen for its wrong result
            self.ledger.record("correct", rows=changes.corrected)
            self.replay.restart()
        given.add_rows(self.ledger, self.space, self.goal, changes.new, as_data=True)
        self._learn(rows)

    def _learn(self, rows: list[Row]) -> None:
        """Search anew if results show that what looked like a statistic is an output's name."""
        goal = self.goal
        for x, outputs, _ in rows if goal.statistics else ():
            self.goal = self.goal.knowing(outputs, self.space.by_name(x))
        if self.goal is not goal and self.replay is not None:
            self.replay.goal = self.goal
            self.replay.restart()

    def _affordable(self, points: Iterable[Proposal], left: float) -> int:
        """How many trials fit into `left` of the budget: `points`, then any at full cost."""
        count = 0
        for point in points:
            if (left := left - self.space.cost(point.x)) < -ROUNDING:
                return count
            count += 1
        return count + max(0, math.floor(left + ROUNDING))

    def _propose(self, replay: Replay, count: int) -> bool:
        proposed = replay.propose(count)
        while self.ledger.noisy and self._equalities:
            name = self._equalities.pop()
            warnings.warn(
                f"limits[{name!r}] has equal ends, {self.goal.limits[name]}, but the simulation is "
                "noisy, and no noisy mean can be shown to equal a value. Give a band around it.",
                stacklevel=2,
            )
        if proposed and self._writer is not None and (snapshot := replay.snapshot()):
            self._writer.notes["snapshot"] = snapshot
        return proposed

    def _adopt(self, writer: Writer) -> None:
        """Continue with the file's journal, or refuse it if it belongs to another problem."""
        problem = settings.describe_problem(self.space, self.goal)
        if writer.stored is None:
            writer.notes["problem"] = problem
            return
        if difference := settings.difference(writer.stored.notes["problem"], problem):
            raise ValueError(
                f"storage '{writer.path}' holds {difference}. Name a new file; "
                "data=ko.load(old).result().history carries the results over."
            )
        self.ledger, self._notes = writer.stored.ledger, writer.stored.notes
        self.goal = reading.apply_formulas(self.ledger, self.space, self.goal)
        if self.space.constrained and (evaluations := self.ledger.evaluations):
            # Functions cannot be stored, so the constraints may not be the ones of last time.
            feasible = place(self.space, [each.point.x for each in evaluations])[1]
            evaluations[:] = [
                dataclasses.replace(each, point=dataclasses.replace(each.point, feasible=inside))
                for each, inside in zip(evaluations, feasible, strict=True)
            ]
