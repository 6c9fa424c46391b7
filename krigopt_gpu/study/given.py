"""How the user's own points enter the journal: a table's rows, and settings changed by hand."""

from collections import Counter

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.released.pickling import fields_of
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal.ledger import Ledger, Proposal
from krigopt_gpu.study.points import misses_pin, place
from krigopt_gpu.study.tables.results import Earlier, Row


def add_rows(
    ledger: Ledger, space: Space, goal: Goal, rows: list[Row], *, as_data: bool = False
) -> None:
    """Record earlier results. One at the point of a table's pending trial finishes that."""
    if not rows:
        return
    expected, origin = ledger.expected(), {"data": True} if as_data else {}
    unit, feasible = place(space, [row.x for row in rows])
    for (x, outputs, seed), coordinates, inside in zip(rows, unit.tolist(), feasible, strict=True):
        if awaited := next((point for point in expected if point.x == x), None):
            expected.remove(awaited)
            if not goal.has_gaps(outputs):
                ledger.record(
                    "result", id=awaited.id, outputs=outputs, seconds=None, error=None, **origin
                )
                continue
            ledger.record("withdraw", id=awaited.id)
        point = Proposal(len(ledger.proposals), x, coordinates, None, inside)
        known = {} if seed is None else {"seed": seed}
        ledger.record("add", point=fields_of(point), outputs=outputs, **known, **origin)


def expect_rows(ledger: Ledger, space: Space, earlier: Earlier) -> None:
    """Make a table's trials under way pending, unless they are known. Add its rows first."""
    points = [*ledger.pending.values(), *(each.point for each in ledger.evaluations)]
    known = Counter(tuple(point.x) for point in points)
    known.subtract(tuple(row.x) for row in earlier.rows)
    for x in _beyond(known, earlier.under_way):
        if not misses_pin(space, x):
            ledger.record("expect", point=fields_of(_next_point(ledger, space, x, None)))


def not_yet_settled(ledger: Ledger, under_way: list[list[float]]) -> list[list[float]]:
    """Those of a table's trials `under_way` that the study has neither withdrawn nor changed."""
    gone = (ledger.proposals[id] for id in ledger.withdrawn)
    settled = Counter(tuple(point.x) for point in gone if point.seed is None)
    return _beyond(settled, under_way)


def replace_point(ledger: Ledger, space: Space, id: int, x: list[float]) -> int:
    """Put the numbers that were run in place of a pending trial's. Returns their id."""
    if x == (proposed := ledger.pending[id]).x:
        return id
    new = _next_point(ledger, space, x, proposed.seed)
    ledger.record("replace", id=id, point=fields_of(new))
    return new.id


def _next_point(ledger: Ledger, space: Space, x: list[float], seed: int | None) -> Proposal:
    unit, feasible = place(space, [x])
    return Proposal(len(ledger.proposals), x, unit[0].tolist(), seed, feasible[0])


def _beyond(known: Counter[tuple[float, ...]], points: list[list[float]]) -> list[list[float]]:
    """The `points` that come more often than they are `known`."""
    left, new = known.copy(), []
    for x in points:
        left[tuple(x)] -= 1
        if left[tuple(x)] < 0:
            new.append(x)
    return new
