"""Replays the journal into the optimizer, so that live and resumed runs share one path."""

import itertools
import math
from collections.abc import Container, Sequence
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.engine import amending
from krigopt_gpu.engine.batch import Batch
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import Outputs
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.released.pickling import fields_of
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.record import Headroom
from krigopt_gpu.study.journal.ledger import Ledger, Proposal, stopping_in
from krigopt_gpu.study.points import misses_pin, place


class _Diverged(Exception):
    """The search no longer proposes what the journal says it did."""


class Replay:
    """A batch of one run that reads results from the journal, and records its proposals there.

    The journal's "status" entries are a record of what the batch knows about noise and its end.

    Args:
        options: the content of a "start" entry: seed, noisy, x0 and so on.
        snapshot: what `snapshot` returned in an earlier process.
    """

    def __init__(
        self,
        space: Space,
        goal: Goal,
        method: Method,
        ledger: Ledger,
        options: dict[str, Any],
        snapshot: dict[str, Any] | None = None,
    ) -> None:
        self.space, self.goal, self.method, self.ledger = space, goal, method, ledger
        self.options = options
        self._position = 0
        self._interrupted = False
        # Points that the user gave come back digit for digit, without a trip through the cube.
        self._given = {tuple(point.unit): point.x for point in ledger.proposals if point.feasible}
        may_be_released = not method.uses_model and options["noisy"] in (None, "probe")
        if ledger.options != options or not (
            (snapshot and self._resume(snapshot))
            or self._resume(None)
            or (may_be_released and self._resume(None, one_probe=True))
        ):
            self.restart()

    def propose(self, count: int) -> bool:
        """Queue the search's next points. Returns whether there are any."""
        if self._interrupted:
            self.restart()
        self._catch_up()
        self._interrupted = True
        purpose, points = self._ask(count)
        kind, last = self.ledger.entries[-1]
        self._note_status()
        # An ask that gives nothing still hands results to the search, so a replay needs it.
        if points or kind != "propose" or last["points"]:
            self.ledger.record("propose", count=count, purpose=purpose, points=points)
        self._position, self._interrupted = len(self.ledger.entries), False
        return bool(points)

    def probe_is_due(self) -> bool:
        """Whether an evaluation that tests for noise should go ahead of the queue."""
        if self.batch.noise.watching:
            self._catch_up()
        return self.batch.noise.due(self.batch.budget)

    def is_probing(self) -> bool:
        """Whether the first test for noise is still to be made."""
        if self.batch.noise.probing:
            self._catch_up()
        return self.batch.noise.probing

    def answer(self) -> list[float] | None:
        """The numbers of the search's answer under noise; None for an exact objective."""
        self._catch_up()
        unit = None
        if self.batch.task.noisy is not False and self._has_one_answer():
            unit = self.batch.answer()
        self._note_status()
        return None if unit is None else self._numbers(unit)[0]

    def headroom(self) -> Headroom:
        """What the search thinks is left to gain, or why it cannot know."""
        self._catch_up()
        if not self._has_one_answer():
            return Headroom()
        if math.isfinite(bound := float(self.batch.headroom())):
            return Headroom(bound)
        return Headroom(None, self.batch.search.why_no_headroom(self.batch.answer()))

    def dropped(self) -> list[int]:
        """The levels of fidelity that the search has given up."""
        found = self.batch.search.dropped()
        return [] if found is None else found[0].nonzero()[:, 0].tolist()

    def snapshot(self) -> dict[str, Any] | None:
        """The state as of the entries that the batch has seen, if that can be plain numbers."""
        if self._interrupted:
            return None
        state = self.batch.snapshot()
        return state and {"position": self._position, "batch": state}

    def restart(self) -> None:
        """Start a new search on all the data."""
        self.batch = self._batch_at(len(self.ledger.entries), len(self.ledger.entries))
        self.ledger.record("start", **self.options)
        self._position, self._interrupted = len(self.ledger.entries), False
        self._note_status()

    def _has_one_answer(self) -> bool:
        if self._interrupted or self.goal.others:
            return False
        return bool((self.batch.history.status == Status.DONE).any())

    def _resume(self, snapshot: dict[str, Any] | None, one_probe: bool = False) -> bool:
        """Bring back the search that wrote the ledger. Returns whether that was possible.

        A search of release 0.1.0 made only `one_probe` for noise.
        """
        start = self.ledger.start
        # A snapshot from another release may hold anything.
        with suppress(_Diverged, LookupError, RuntimeError, TypeError, ValueError):
            if snapshot is None or snapshot["position"] <= start:
                self.batch, self._position = self._batch_at(start, start), start
                self.batch.noise.once |= one_probe
            else:
                self._position = snapshot["position"]
                self.batch = self._batch_at(self._position, start)
                self.batch.restore(snapshot["batch"])
            self._catch_up()
            return True
        return False

    def _batch_at(self, position: int, start: int) -> Batch:
        """A batch that holds the entries before `position`, with the search begun at `start`."""
        space, options = self.space, self.options
        past, before = Ledger(self.ledger.entries[:position]), Ledger(self.ledger.entries[:start])
        x0 = None if options["x0"] is None else place(space, [options["x0"]])[0][0]
        batch = Batch(
            space,
            self.method,
            Streams.for_runs(options["seed"], device=space.device),
            budget=past.budget,
            noisy=options["noisy"],
            start=x0,
            utility=self.goal.utility(space.device),
            common_seeds=options["common_random_numbers"],
            stopping=past.stopping,
        )
        if past.checking is not None:
            batch.check(past.checking)
        if batch.task.start is not None:
            self._given[tuple(batch.task.start[0].tolist())] = options["x0"]
        if past.proposals:
            self._load(batch, past)
        if before.proposals:
            batch.restart(start)
        return batch

    def _load(self, batch: Batch, past: Ledger) -> None:
        gaps = {each.point.id: each for each in past.evaluations if each.has_gaps(self.goal)}
        # In the order of the journal, because a point that was withdrawn may be proposed anew.
        for id, count in [*past.withdrawn.items(), (None, len(past.proposals))]:
            self._enter(batch, past.proposals[batch.history.length : count], gaps)
            if id is not None:
                amending.withdraw(batch, id, past.proposals[id].seed is not None)
        seeds = [[each.id, each.seed] for each in past.proposals if each.seed is not None]
        if batch.task.common_seeds and seeds:
            batch.history.note_seeds(*self._tensor(seeds).long().unbind(-1))
        batch.intake.charge(self._tensor([each.seed is not None for each in past.proposals]).long())
        self._fill(batch, [(each.point, each.outputs) for each in gaps.values()])
        complete = (each for each in past.evaluations if each.point.id not in gaps)
        if evaluations := [each for each in complete if not self._is_hidden(each.point)]:
            slots = self._tensor([each.point.id for each in evaluations]).long()
            batch.tell(slots, *self._results([fields_of(each) for each in evaluations]))
        if past.confirming:
            firsts: dict[int | None, int] = {}
            partners = [firsts.setdefault(past.proposals[id].seed, id) for id in past.confirming]
            batch.confirmation.resume(
                *(self._tensor(e).long() for e in (past.confirming, partners))
            )

    def _enter(self, batch: Batch, proposals: list[Proposal], gaps: Container[int] = ()) -> None:
        """Give points their slots, as pending. Those of the rows with `gaps` are left empty."""
        for hidden, group in itertools.groupby(
            proposals, key=lambda point: point.id in gaps or self._is_hidden(point)
        ):
            points = self._tensor([point.unit for point in group])
            if hidden:
                batch.history.skip(points.shape[1])
                continue
            wanted = torch.ones(points.shape[:2], dtype=torch.bool, device=points.device)
            batch.history.append(points, wanted, wanted.sum(1), repeat=True)

    def _fill(self, batch: Batch, rows: list[tuple[Proposal, Outputs]]) -> None:
        """Put rows with gaps into the slots that were left for them."""
        seen = [(e.id, e.unit, self.goal.row(own)) for e, own in rows if not self._is_hidden(e)]
        if seen:
            slots, points, values = (self._tensor(list(each)) for each in zip(*seen, strict=True))
            batch.history.fill(slots.long(), points, values)

    def _is_hidden(self, point: Proposal) -> bool:
        """Whether a point has another value of a pinned variable, which would look like noise."""
        return not point.feasible and misses_pin(self.space, point.x)

    def _catch_up(self) -> None:
        """Give the batch the entries that it has not seen."""
        news = self.ledger.entries[self._position :]
        news = [entry for entry in news if entry[0] not in ("start", "ask", "status")]
        for kind, group in itertools.groupby(news, key=lambda entry: entry[0]):
            contents = [content for _, content in group]
            if kind == "budget":
                self.batch.extend(contents[-1]["budget"], stopping_in(contents[-1]))
            elif kind == "check":
                self.batch.check(contents[-1]["count"])
            elif kind == "propose":
                self._replay(contents)
            elif kind == "expect":
                points = [Proposal(**each["point"]) for each in contents]
                self._given |= {tuple(point.unit): point.x for point in points if point.feasible}
                self._enter(self.batch, points)
            elif kind == "add":
                self._add(contents)
            elif kind in ("withdraw", "replace"):
                for each in contents:
                    self._amend(**each)
            else:
                self._tell(contents)
        self._position = len(self.ledger.entries)

    def _tell(self, contents: list[dict[str, Any]]) -> None:
        proposals = self.ledger.proposals
        if seen := [each for each in contents if not self._is_hidden(proposals[each["id"]])]:
            slots = self._tensor([each["id"] for each in seen]).long()
            self.batch.tell(slots, *self._results(seen))

    def _add(self, contents: list[dict[str, Any]]) -> None:
        rows = [(Proposal(**each["point"]), each) for each in contents]
        self._given |= {tuple(point.unit): point.x for point, _ in rows if point.feasible}
        gaps = {
            e.id: (e, each["outputs"]) for e, each in rows if self.goal.has_gaps(each["outputs"])
        }
        for hidden, group in itertools.groupby(
            rows, key=lambda row: row[0].id in gaps or self._is_hidden(row[0])
        ):
            points, added = zip(*group, strict=True)
            if hidden:
                self.batch.history.skip(len(points))
                continue
            self.batch.add(self._tensor([point.unit for point in points]), *self._results(added))
        self._fill(self.batch, list(gaps.values()))

    def _results(self, contents: Sequence[dict[str, Any]]) -> tuple[Tensor, Tensor | None]:
        """The "outputs" and "sems" of some entries as the batch's values and variances."""
        values = self._tensor([self.goal.row(each["outputs"]) for each in contents])
        sems = [each.get("sems", {}) for each in contents]
        return values, self._tensor([*map(self.goal.variances, sems)]) if any(sems) else None

    def _amend(self, id: int, point: dict[str, Any] | None = None) -> None:
        if point is None:
            amending.withdraw(self.batch, id, self.ledger.proposals[id].seed is not None)
        elif self._is_hidden(Proposal(**point)):
            amending.withdraw(self.batch, id, charged=False)  # the charge stays, for what was run
            self.batch.history.skip(1)
        else:
            if point["feasible"]:
                self._given[tuple(point["unit"])] = point["x"]
            amending.replace(
                self.batch, id, self._tensor([point["unit"]]), point["seed"] is not None
            )

    def _replay(self, proposals: list[dict[str, Any]]) -> None:
        for proposal in proposals:
            if self._ask(proposal["count"])[1] != proposal["points"]:
                raise _Diverged

    def _ask(self, count: int) -> tuple[str, list[dict[str, Any]]]:
        """The purpose and the points of a "propose" entry."""
        batch = self.batch
        if (slots := batch.ask(count)) is None:
            return "search", []
        purpose = "probe" if batch.noise.is_probe(slots) else "search"
        unit, seeds = batch.points(slots)[0], batch.seeds(slots)
        columns = (slots.tolist()[0], self._numbers(unit), unit.tolist(), seeds.tolist()[0])
        points = [
            {"id": slot, "x": x, "unit": unit, "seed": seed}
            for slot, x, unit, seed in zip(*columns, strict=True)
        ]
        return purpose if batch.confirming is None else "confirm", points

    def _numbers(self, unit: Tensor) -> list[list[float]]:
        pairs = zip(unit.tolist(), self.space.to_numbers(unit).tolist(), strict=True)
        return [self._given.get(tuple(key), numbers) for key, numbers in pairs]

    def _note_status(self) -> None:
        if (self.batch.task.noisy, self.batch.ending) != (self.ledger.noisy, self.ledger.ending):
            self.ledger.record("status", noisy=self.batch.task.noisy, ending=self.batch.ending)

    def _tensor(self, rows: list[Any]) -> Tensor:
        return as_float64([rows], self.space.device)
