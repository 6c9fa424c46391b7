"""A run whose first evaluations all fail alike: the program is probably set up wrongly."""

import re
from collections.abc import Sequence

from krigopt_gpu.space import Categorical, Space
from krigopt_gpu.space.fidelity import whole_evaluations
from krigopt_gpu.study import reading
from krigopt_gpu.study.journal.ledger import Evaluation, Ledger
from krigopt_gpu.study.programs.program import REMEDY

WITH_REMEDY, WITHOUT_REMEDY = 3, 10

# The share of a variable's range, at each end, that must have been tried.
_END = 0.25
# What differs between failures of one kind: numbers, paths and quoted values.
_PARTICULARS = re.compile(r"'[^']*'|\"[^\"]*\"|\S*[\d/\\]\S*")


def reason_to_stop(ledger: Ledger, space: Space, patience: int | None) -> str | None:
    """Why the run should not go on, if the failures so far are enough to tell."""
    failures = _failed_alike(ledger)
    if not failures or not _are_enough(failures, space, patience):
        return None
    return (
        f"The run was stopped, because its first {len(failures)} evaluations failed alike. Once "
        "that is mended, the same call starts afresh with its whole budget. If the program is "
        "right to fail there, give an x0 that works, or raise the command's patience."
    )


def is_false_start(ledger: Ledger, space: Space, patience: int | None) -> bool:
    """Whether a stored run should start afresh. One that was merely cut short is resumed."""
    if not (failures := _failed_alike(ledger)):
        return False
    spent = whole_evaluations(reading.spent(ledger, space))
    is_over = ledger.ending is not None or spent >= (ledger.budget or float("inf"))
    return is_over or _have_remedy(failures) or _are_enough(failures, space, patience)


def _failed_alike(ledger: Ledger) -> list[Evaluation]:
    """The run's own evaluations if all have failed in one way; else none."""
    failures, kinds = [], set()
    for each in ledger.evaluations:
        if each.point.seed is not None:
            if each.error is None:
                return []
            failures.append(each)
            kinds.add(_kind(each.error))
            if len(kinds) > 1:
                return []
    return failures


def _kind(error: str) -> tuple[str, str]:
    lines = [line for line in error.splitlines() if not line.startswith("Its folder is")]
    first, last = (" ".join(_PARTICULARS.sub("", lines[at]).split()) for at in (0, -1))
    return first, last


def _have_remedy(failures: Sequence[Evaluation]) -> bool:
    return all(REMEDY in (each.error or "") for each in failures)


def _are_enough(failures: Sequence[Evaluation], space: Space, patience: int | None) -> bool:
    if patience is not None:
        return len(failures) >= patience
    if _have_remedy(failures):
        return len(failures) >= WITH_REMEDY
    return len(failures) >= WITHOUT_REMEDY and (space.constrained or _span(failures, space))


def _span(failures: Sequence[Evaluation], space: Space) -> bool:
    """Whether every choice, and both ends of every range, were tried."""
    free = [(at, each) for at, each in enumerate(space.variables.values()) if not each.pinned]
    for axis, (at, variable) in enumerate(free):
        numbers = {each.point.x[at] for each in failures}
        if isinstance(variable, Categorical):
            if len(numbers) < len(variable.choices):
                return False
            continue
        unit = [each.point.unit[axis] for each in failures]
        low = min(unit) <= _END or min(numbers) <= variable.low
        high = max(unit) >= 1 - _END or max(numbers) >= variable.high
        if not (low and high):
            return False
    return True
