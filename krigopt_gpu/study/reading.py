"""The result in a study's journal, without a search. With a stored verdict it needs no torch."""

import os
from pathlib import Path
from typing import Any

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import known_sems
from krigopt_gpu.intervals import TIES_FOR_EXACT
from krigopt_gpu.space import Domain
from krigopt_gpu.space.fidelity import whole_evaluations
from krigopt_gpu.study.answer.record import Exploring, Record, present, repeats
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.answer.verdict import Verdict
from krigopt_gpu.study.journal import settings
from krigopt_gpu.study.journal.ledger import Ledger
from krigopt_gpu.study.journal.storage import Stored, read

# After any other kind of entry the answer may be another.
_HARMLESS = ("ask", "budget", "check", "expect", "propose", "status")


def stored_result(storage: str | os.PathLike[str]) -> Result:
    """What `load(storage).result()` gives."""
    stored = read_study(storage)[1]
    problem, ledger = stored.notes["problem"], stored.ledger
    space = Domain(settings.read_variables(problem))
    goal = settings.read_goal(problem, ledger.options["limits"])
    goal = apply_formulas(ledger, space, goal)
    record = record_of(space, goal, ledger, ledger.options["x0"])
    verdict = verdict_in(stored.notes, ledger)
    return Result(record, ledger.nfev, ending(ledger, space, ledger.budget), verdict)


def read_study(storage: str | os.PathLike[str]) -> tuple[Path, Stored]:
    """The full path of a study file that must be there, and what it holds."""
    path = Path(storage).expanduser().absolute()
    if (stored := read(path)) is None:
        raise FileNotFoundError(f"There is no study in '{storage}': the file is missing or empty.")
    return path, stored


def apply_formulas(ledger: Ledger, space: Domain, goal: Goal) -> Goal:
    """Give stored evaluations the values of the formulas that have become limits since.

    Returns the goal in view of their outputs.
    """
    for each in ledger.evaluations:
        if goal.statistics:
            goal = goal.knowing(each.outputs, space.by_name(each.point.x))
        if any(name not in each.outputs for name in [*goal.limits, *goal.parts]):
            derived = goal.derived(each.readings(), space.by_name(each.point.x))
            each.outputs.update({name: value and float(value) for name, value in derived.items()})
            each.sems.update(known_sems(derived))
    return goal


def record_of(
    space: Domain,
    goal: Goal,
    ledger: Ledger,
    start: list[float] | None,
    within: Domain | None = None,
    **of_search: Any,
) -> Record:
    """What the journal tells, with any further fields that only the search knows.

    `within` is the space with its constraints, if they are at hand.
    """
    # A file's status may be older than its last results.
    sems = (each.sems.get(name) for each in ledger.evaluations if each.sems for name in goal.names)
    noisy = any(sems) or ledger.noisy
    if noisy is False and ledger.options["noisy"] is None:
        binary = set(present(ledger.evaluations, goal.objective)) == {0, 1}
        if repeats(ledger.evaluations) < (TIES_FOR_EXACT if binary else 1):
            noisy = None  # the probes are yet to come
    facts: dict[str, Any] = {"start": start, "confirmations": ledger.confirmations}
    if "threshold" in (options := ledger.options):
        facts["exploring"] = Exploring(options["threshold"], options["constrained"], within)
    facts |= of_search
    return Record(space, goal, tuple(ledger.evaluations), noisy, ledger.confirming, **facts)


def verdict_note(verdict: Verdict, ledger: Ledger) -> dict[str, Any]:
    """A verdict as plain data, with how much of the journal it rests on."""
    seen = {"evaluations": len(ledger.evaluations), "entries": len(ledger.entries)}
    return verdict.to_plain() | seen


def verdict_in(notes: dict[str, Any], ledger: Ledger) -> Verdict | None:
    """The verdict among the `notes`, unless the journal has outdated it."""
    note, kinds = dict(notes.get("verdict", {})), [kind for kind, _ in ledger.entries]
    if note.pop("evaluations", None) != len(ledger.evaluations):
        return None
    # Release 0.1.0 counted only the evaluations.
    earliest = max(
        (at + 1 for at, kind in enumerate(kinds) if kind in ("add", "result")), default=0
    )
    if any(kind not in _HARMLESS for kind in kinds[note.pop("entries", earliest) :]):
        return None
    return Verdict.from_plain(note) if ledger.noisy in (None, note["noisy"]) else None


def spent(ledger: Ledger, space: Domain) -> float:
    """What the finished evaluations have taken of the budget."""
    if space.fidelity is None:
        return ledger.nfev
    points = (each.point for each in ledger.evaluations)
    return sum(space.cost(point.x) for point in points if point.seed is not None)


def ending(ledger: Ledger, space: Domain, budget: int | None) -> str:
    """Why the run has ended, or how far it is."""
    if ledger.ending and ledger.withdrawn:
        return f"{ledger.ending} {len(ledger.withdrawn)} trials were not run as proposed."
    if ledger.ending:
        return ledger.ending
    if budget is not None and whole_evaluations(spent(ledger, space)) >= budget:
        return f"The budget of {budget} evaluations is spent."
    return f"{ledger.nfev} evaluations were made so far."
