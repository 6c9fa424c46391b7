"""A session as plain data, for the pickle of a `Study`."""

from dataclasses import replace

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.stopping import Stopping
from krigopt_gpu.methods import METHODS, as_method
from krigopt_gpu.released.old_paths import lend_former_names
from krigopt_gpu.released.pickling import Plain
from krigopt_gpu.space import Space
from krigopt_gpu.study.journal import settings
from krigopt_gpu.study.journal.ledger import Ledger
from krigopt_gpu.study.journal.storage import Stored
from krigopt_gpu.study.session import Session

lend_former_names()


def to_plain(session: Session) -> Plain:
    """A session's arguments, journal and notes. A method that has a name is stored by name."""
    space, goal, name = session.space, session.goal, session.options["method"]
    notes = dict(session._notes)
    if session.replay is not None:
        notes["snapshot"] = session.replay.snapshot()
    return {
        "space": space.variables if space.named else list(space.variables.values()),
        "constraints": space.constraints,
        "device": str(space.device),
        "goal": [goal.argument, goal.maximize, settings.describe_limits(goal)],
        "observed": goal.observed,
        "budget": session.budget,
        "stopping": session.stopping.given(),
        "method": name if session._method and name in METHODS else session._method,
        "options": session.options,
        "path": session._path,
        "entries": session.ledger.entries,
        "notes": notes,
        "abandoned": session.abandoned,
    }


def from_plain(plain: Plain) -> Session:
    """The session again. One with a file opens that at its first change, as after `load`."""
    start, listed = plain["options"]["x0"], plain["options"].get("candidates")
    x0 = start and Space(plain["space"]).to_user(start)
    session = Session(
        Space(plain["space"], plain["constraints"], plain["device"], x0).only(listed),
        replace(Goal.checked(*plain["goal"]), observed=plain.get("observed", {})),
        plain["budget"],
        Stopping(**plain.get("stopping", {})),
        plain["method"] and as_method(plain["method"]),
        plain["options"],
        plain["path"],
        Stored(Ledger(plain["entries"]), plain["notes"]),
    )
    if plain["path"] is None:
        session.open()
        session.abandoned = list(plain["abandoned"])
    return session
