"""The journal of a study, and the state that follows from it. docs/storage.md lists the entries."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import Outputs, known_sems
from krigopt_gpu.engine.stopping import Stopping
from krigopt_gpu.measured import Reading

Entry = tuple[str, dict[str, Any]]


@dataclass(frozen=True, slots=True)
class Proposal:
    """A point to evaluate, or one that came with its result.

    Attributes:
        id: its slot in the history.
        x: its numbers, one per variable.
        unit: its coordinates in the unit cube.
        seed: None for a row that the user added.
        feasible: whether it may be the answer; an added row can lie outside the space.
    """

    id: int
    x: list[float]
    unit: list[float]
    seed: int | None = None
    feasible: bool = True


@dataclass(frozen=True, slots=True)
class Evaluation:
    """A finished evaluation. `error` says why it failed, where that is known.

    Attributes:
        sems: the standard errors of those outputs that came with one.
        row_seed: the seed that a table gave for an added row.
    """

    point: Proposal
    outputs: Outputs
    seconds: float | None = None
    error: str | None = None
    sems: dict[str, float] = field(default_factory=dict)
    row_seed: int | None = None

    @property
    def seed(self) -> int | None:
        """The seed with which it was simulated, if that is known."""
        return self.row_seed if self.point.seed is None else self.point.seed

    def has_gaps(self, goal: Goal) -> bool:
        """Whether it is an added row with only some of the outputs, which is no failure."""
        return self.point.seed is None and goal.has_gaps(self.outputs)

    def readings(self) -> Outputs:
        """The outputs as they were read, with their standard errors."""
        return {
            name: Reading.of(value, self.sems[name])
            if value is not None and name in self.sems
            else value
            for name, value in self.outputs.items()
        }


class Ledger:
    """The journal: an append-only list of entries, and the state that they add up to.

    Attributes:
        queue: the proposals that nobody has asked for yet, by id.
        pending: those that were asked for, or came as under way, and have no result.
        withdrawn: those that were taken back or replaced, by id: the count of proposals then.
        tabled: the ids of the results that came as rows of `data=`.
        nfev: how many evaluations were told; added rows do not count.
        confirming: the ids of the confirmation's replications.
        confirmations: how many have begun, the present one included.
        checking: while the search is halted for an early one, its size.
        start: the position of the entry at which the present search began, and `options` its own.
    """

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries: list[Entry] = []
        self._reset()
        for kind, content in entries:
            self.record(kind, **content)

    def _reset(self) -> None:
        self.proposals: list[Proposal] = []
        self.evaluations: list[Evaluation] = []
        self.queue: OrderedDict[int, Proposal] = OrderedDict()
        self.pending: dict[int, Proposal] = {}
        self.withdrawn: dict[int, int] = {}
        self.tabled: set[int] = set()
        self.nfev = 0
        self.confirming: list[int] = []
        self.start = 0
        self.options: dict[str, Any] = {}
        self.budget: int | None = None
        self.stopping = Stopping()
        self.confirmations = 0
        self.checking: int | None = None
        self.noisy: bool | None = None
        self.ending: str | None = None

    def record(self, kind: str, **content: Any) -> None:
        """Append an entry."""
        if sems := known_sems(content.get("outputs", {})):
            outputs = content["outputs"] | {name: float(content["outputs"][name]) for name in sems}
            content |= {"outputs": outputs, "sems": sems}
        sems = content.get("sems", {})
        match kind:
            case "start":
                self.start, self.options, self.ending = len(self.entries), content, None
            case "reset":
                self._reset()
            case "budget":
                self.budget, self.confirming, self.checking = content["budget"], [], None
                self.stopping = stopping_in(content)
            case "check":
                self.checking = content["count"]
            case "status":
                self.noisy, self.ending = content["noisy"], content["ending"]
            case "propose":
                self._propose(
                    [Proposal(**point) for point in content["points"]], content["purpose"]
                )
            case "ask":
                self.pending[content["id"]] = self.queue.pop(content["id"])
            case "result":
                point = self.pending.pop(content["id"])
                self.evaluations.append(
                    Evaluation(
                        point, content["outputs"], content["seconds"], content["error"], sems
                    )
                )
                self.nfev += point.seed is not None
            case "withdraw":
                self._withdraw(content["id"])
            case "replace":
                self._withdraw(content["id"])
                self.proposals.append(Proposal(**content["point"]))
                self.pending[self.proposals[-1].id] = self.proposals[-1]
            case "expect":
                self.proposals.append(Proposal(**content["point"]))
                self.pending[self.proposals[-1].id] = self.proposals[-1]
            case "add":
                self.proposals.append(Proposal(**content["point"]))
                point, seed = self.proposals[-1], content.get("seed")
                self.evaluations.append(
                    Evaluation(point, content["outputs"], sems=sems, row_seed=seed)
                )
            case "correct":
                self._correct(content["rows"])
            case _:
                raise ValueError(f"the journal holds an entry of the unknown kind {kind!r}")
        if content.get("data"):
            self.tabled.add(self.evaluations[-1].point.id)
        self.entries.append((kind, content))

    def expected(self) -> list[Proposal]:
        """The pending trials that came from a table. They are not charged."""
        return [point for point in self.pending.values() if point.seed is None]

    def _correct(self, rows: list[dict[str, Any]]) -> None:
        by_id = {row["id"]: row for row in rows}
        for at, each in enumerate(self.evaluations):
            if row := by_id.get(each.point.id):
                self.evaluations[at] = replace(
                    each, outputs=row["outputs"], sems=row["sems"], row_seed=row["seed"]
                )

    def _withdraw(self, id: int) -> None:
        del self.pending[id]
        self.withdrawn[id] = len(self.proposals)
        self.confirming = [each for each in self.confirming if each != id]

    def _propose(self, points: list[Proposal], purpose: str) -> None:
        self.proposals += points
        for point in _alternating(points) if purpose == "confirm" else points:
            self.queue[point.id] = point
            if purpose == "probe":
                self.queue.move_to_end(point.id, last=False)
        if purpose == "confirm":
            self.confirmations += not self.confirming
            self.confirming = self.confirming + [point.id for point in points]


def stopping_in(content: dict[str, Any]) -> Stopping:
    """The stopping rules in a "budget" entry."""
    return Stopping(content.get("tolerance"), content.get("confirmation"))


def _alternating(points: list[Proposal]) -> list[Proposal]:
    """The points with pairs side by side, in the order AB BA AB, so that no drift favours one."""
    by_seed = defaultdict(list)
    for point in points:
        by_seed[point.seed].append(point)
    return [each for at, pair in enumerate(by_seed.values()) for each in pair[:: (-1) ** at]]
