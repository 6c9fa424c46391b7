"""The rows of `data=` beside those that a study's file holds from earlier calls."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import Outputs, known_sems
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal.ledger import Evaluation, Ledger
from krigopt_gpu.study.tables.results import Row

_Pairs = list[tuple[Row, Evaluation]]


class Changes(NamedTuple):
    """What a table brings: rows to add, the rows of a "correct" entry, and what to warn of."""

    new: list[Row]
    corrected: list[dict[str, Any]]
    remarks: list[str]


def find_changes(ledger: Ledger, space: Space, goal: Goal, rows: list[Row]) -> Changes:
    """Tell unchanged rows from corrected and from new ones.

    Another result at a stored row's settings may be a correction or a replication. It is taken for
    the former only if the table is plainly the earlier one: half of those rows are in it unchanged.
    """
    stored = [each for each in ledger.evaluations if each.point.seed is None]
    if not stored:
        return Changes(rows, [], [])

    # Files of earlier formats do not say which rows came as `data=`.
    earlier = ledger.tabled or {each.point.id for each in stored}
    known = [name for name in goal.names if all(name in each.outputs for each in stored)]
    kept, rows, stored = _pair(rows, stored, known, _agree)
    unchanged = sum(old.point.id in earlier for _, old in kept)
    gone, changed = [each for each in stored if each.point.id in earlier], []
    if unchanged >= len(earlier) / 2:
        for names in ([goal.objective], []):
            pairs, rows, gone = _pair(rows, gone, names)
            changed += pairs
    others = [each for each in stored if each.point.id not in earlier]
    doubtful, _, left = _pair(rows, gone + others, [])
    gone, remarks = [each for each in left if each.point.id in earlier], []
    if changed:
        remarks.append(f"{_listed(space, changed)} were corrected, and replace the stored results.")
    if doubtful:
        remarks.append(
            f"{_listed(space, doubtful)} have the settings of stored rows, but other results. Both "
            "count, as replications. If they are corrections, name a new file as storage."
        )
    values = {each.outputs.get(goal.objective) for each in gone} - {None}
    has_moved = any(row.outputs.get(goal.objective) in values for row in rows)
    if gone and (has_moved or (unchanged and (rows or ledger.tabled))):
        remarks.append(
            f"{len(gone)} stored row(s), such as that at {space.to_user(gone[0].point.x)}, are not "
            "in the table, but still count. To be rid of them, name a new file as storage."
        )
    completed = [pair for pair in kept if _facts(pair[0]).keys() - _facts(_row(pair[1])).keys()]
    entries = [_entry(row, old, _row(old)) for row, old in completed]
    return Changes(rows, entries + [_entry(row, old, row) for row, old in changed], remarks)


def _pair(
    rows: list[Row],
    stored: list[Evaluation],
    names: list[str],
    fits: Callable[[Row, Evaluation], bool] = lambda row, old: True,
) -> tuple[_Pairs, list[Row], list[Evaluation]]:
    """Rows and stored ones with the same settings and outputs `names`, and the rest of each."""

    def key(x: list[float], outputs: Outputs) -> tuple[str | None, ...]:
        return tuple(map(_rounded, [*x, *map(outputs.get, names)]))

    alike = defaultdict(list)
    for old in stored:
        alike[key(old.point.x, old.outputs)].append(old)
    pairs, unpaired = [], []
    for row in rows:
        there = alike[key(row.x, row.outputs)]
        if (at := next((at for at, old in enumerate(there) if fits(row, old)), None)) is None:
            unpaired.append(row)
        else:
            pairs.append((row, there.pop(at)))
    return pairs, unpaired, [old for there in alike.values() for old in there]


def _agree(row: Row, old: Evaluation) -> bool:
    """Whether they say the same of all that both know. A new limit reads a new column."""
    new, known = _facts(row), _facts(_row(old))
    return all(new[key] == known[key] for key in new.keys() & known.keys())


def _facts(row: Row) -> dict[Any, Any]:
    facts: dict[Any, Any] = {name: _rounded(value) for name, value in row.outputs.items()}
    facts |= {(name, "sem"): _rounded(sem) for name, sem in known_sems(row.outputs).items()}
    return facts if row.seed is None else facts | {(): row.seed}


def _row(old: Evaluation) -> Row:
    return Row(old.point.x, old.readings(), old.row_seed)


def _rounded(number: float | None) -> str | None:
    """A spreadsheet that saves a table keeps only 15 digits."""
    return None if number is None else f"{number + 0.0:.12g}"


def _entry(row: Row, old: Evaluation, base: Row) -> dict[str, Any]:
    """What the journal is to hold for `old`: the `row`, and what else its `base` knows."""
    outputs = base.outputs | row.outputs
    return {
        "id": old.point.id,
        "outputs": {name: None if each is None else float(each) for name, each in outputs.items()},
        "sems": known_sems(outputs),
        "seed": base.seed if row.seed is None else row.seed,
    }


def _listed(space: Space, pairs: _Pairs) -> str:
    return f"{len(pairs)} row(s), such as that at {space.to_user(pairs[0][0].x)},"
