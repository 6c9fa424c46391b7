"""The two ways to a `Session`: from a user's arguments, or from a study file."""

import os
import warnings
from pathlib import Path
from typing import Any

from krigopt_gpu import methods
from krigopt_gpu.checks import check_count
from krigopt_gpu.engine.batch import MOST_EVALUATIONS
from krigopt_gpu.engine.goal import OWN_COLUMNS, Goal
from krigopt_gpu.engine.goal_arguments import Limits, Objectives, check_statistics
from krigopt_gpu.engine.noise import Noise
from krigopt_gpu.engine.stopping import Stopping
from krigopt_gpu.methods import METHODS, as_method
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.numerics.tensors import Device
from krigopt_gpu.space import Space
from krigopt_gpu.space.domain import as_pairs
from krigopt_gpu.study.journal import settings
from krigopt_gpu.study.points import read_start
from krigopt_gpu.study.reading import read_study
from krigopt_gpu.study.session import Session
from krigopt_gpu.study.tables.candidates import with_candidates
from krigopt_gpu.study.tables.results import Table


def new_session(
    variables: Any,
    *,
    budget: int | None,
    tolerance: float | None,
    confirmation: int | None,
    method: str | Method,
    maximize: bool,
    noisy: Noise,
    seed: int | None,
    constraints: Any,
    objective: Objectives,
    limits: Limits | None,
    x0: Any,
    candidates: Table | None,
    common_random_numbers: bool,
    device: Device,
    storage: str | os.PathLike[str] | None,
) -> Session:
    """Check the arguments that `Study` and `minimize` share. The file is not touched yet."""
    if budget is not None:
        budget = check_count("budget", budget, 1, MOST_EVALUATIONS)
    if noisy not in (True, False, None, "probe"):
        raise ValueError(f"noisy must be True, False or None, not {noisy!r}.")
    if not isinstance(storage, str | os.PathLike | None):
        raise TypeError(f"storage must be a path, such as 'study.db', not {storage!r}.")
    goal = Goal.checked(objective, maximize, limits)
    stopping = Stopping.checked(tolerance, confirmation, budget, len(goal.objectives))
    space = Space(as_pairs(variables, x0), constraints, device, x0)
    constrained, space = space.constrained, with_candidates(space, candidates)
    if taken := [name for name in space.variables if name in OWN_COLUMNS]:
        raise ValueError(
            f"space, variable {taken[0]!r}: the history has a column of that name. "
            f"Choose a name other than {', '.join(OWN_COLUMNS)}."
        )
    chosen = as_method(method)
    if stopping.tolerance is not None and not chosen.uses_model:
        warnings.warn(
            f"tolerance={tolerance!r} needs a headroom, which takes a model, and "
            f"{type(chosen).__name__} has none. Use the method 'auto', or give target= instead.",
            stacklevel=2,
        )
    options: dict[str, Any] = {
        "method": settings.describe_method(method),
        "seed": None if seed is None else check_count("seed", seed, 0),
        "noisy": noisy if noisy in (None, "probe") else bool(noisy),
        "x0": None if x0 is None else read_start(space, x0),
        "limits": settings.describe_limits(goal),
        "constrained": constrained,
        "common_random_numbers": bool(common_random_numbers),
    }
    if space.candidates is not None:
        options["candidates"] = space.candidates.numbers.tolist()
    if not chosen.seeks_optimum and isinstance(chosen, methods.Explore):
        chosen._check(budget, stopping.given())
        options["threshold"] = chosen.threshold
    path = None if storage is None else Path(storage).expanduser().absolute()
    if path is None or not path.exists():  # in a stored study such a name may be an output's
        check_statistics(goal, budget)
    return Session(space, goal, budget, stopping, chosen, options, path)


def stored_session(storage: str | os.PathLike[str]) -> Session:
    """The session in a file, which is read but not locked."""
    path, stored = read_study(storage)
    problem, options = stored.notes["problem"], stored.ledger.options
    goal = settings.read_goal(problem, options["limits"])
    can_go_on = options["method"] in METHODS and not options["constrained"]
    method = as_method(options["method"]) if can_go_on else None
    if "threshold" in options and not options["constrained"]:
        method = methods.Explore(options["threshold"])
    space = Space(settings.read_variables(problem)).only(options.get("candidates"))
    ledger = stored.ledger
    return Session(space, goal, ledger.budget, ledger.stopping, method, options, path, stored)
