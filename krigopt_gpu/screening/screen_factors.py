"""Find the few variables that matter among many, before optimizing them."""

import reprlib
import secrets
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from krigopt_gpu.checks import check_choice, check_count, check_number
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.screening.bifurcation import Bifurcation
from krigopt_gpu.screening.experiment import Experiment
from krigopt_gpu.screening.findings import Screening, findings
from krigopt_gpu.space import Space
from krigopt_gpu.space.fidelity import refuse_fidelity
from krigopt_gpu.study import Command, EvaluationError, Result
from krigopt_gpu.study.answer.evidence import Evidence
from krigopt_gpu.study.evaluation.calls import Call
from krigopt_gpu.study.evaluation.choosing import choose_evaluator
from krigopt_gpu.study.watching import is_watched

_LEAST_BUDGET, _MOST_BUDGET = 8, 5000


def screen_factors(
    fun: Callable[..., Any],
    space: Any,
    *,
    budget: int,
    directions: Any = None,
    threshold: float | None = None,
    noisy: bool = True,
    seed: int | None = None,
    objective: str | None = None,
    catch: Any = (),
    common_random_numbers: bool = True,
    workers: int | None = None,
    executor: Any = None,
    evaluation_timeout: float | None = None,
    progress: bool | None = None,
) -> Screening:
    """Find which variables move the mean of `fun`, even with fewer evaluations than variables.

    With `directions` this is sequential bifurcation, and else Morris's method on groups.

    Args:
        fun, space: as in `minimize`. `fun` must run anywhere within the bounds.
        budget: the most calls of `fun`, from 8 to 5,000.
        directions: 1 for a variable that never lowers the result as it grows, and -1 for one that
            never raises it: a dict, a list, or one number for all.
        threshold: the least effect that matters, in the units of the result. By default a tenth
            of the largest that is found.
        noisy: False spares the replications that measure the noise.
        seed: fixes the design, and the seeds that `fun` is given.
        objective: the output to screen for, if `fun` returns several; or a formula.
        catch: exception types that count as a failure. Any other raises an `EvaluationError`,
            whose `result` is the screening so far.
        common_random_numbers: give the evaluations that are compared the same seed.
        workers, executor, evaluation_timeout, progress: as in `minimize`.

    Returns:
        The `important` and the `undecided` factors, a `table` of all, and the `history`.

    Example:
        >>> def cost(x, seed):
        ...     return 5 * x[3] - 4 * x[17] + np.random.default_rng(seed).normal(0, 0.1)
        >>> found = ko.screen_factors(cost, [(0, 1)] * 50, budget=40, seed=0)
        >>> found.important, found.undecided
        ([3, 17], [])
    """
    call, goal = Call.checked(fun, catch), Goal.checked(objective, False, None).literally()
    if goal.observed:
        raise TypeError(
            "objective: screening compares means, and LeastSquares is none. Name an output."
        )
    call.check_signature()
    space = Space(space, device="cpu")
    refuse_fidelity(space.fidelity, "a screening")
    if not space.dimension:
        raise ValueError("space has nothing to screen: every variable is pinned. Widen its bounds.")
    budget = check_count("budget", budget, _LEAST_BUDGET, _MOST_BUDGET)
    signs = None if directions is None else _read_directions(directions, space)
    if threshold is not None:
        threshold = check_number("threshold", threshold, 0, strict=True)
    if noisy not in (True, False):
        raise TypeError(f"noisy must be True or False, not {noisy!r}.")
    seed = secrets.randbits(31) if seed is None else check_count("seed", seed, 0)
    if isinstance(fun, Command):
        call = replace(call, fun=fun._prepared(space, goal, None))
    evaluator = choose_evaluator(call, space, workers, executor, evaluation_timeout, False)

    streams = Streams.for_runs(seed, device="cpu").at("screening")
    plan = Bifurcation(space, signs, budget, bool(noisy), threshold, streams.generators()[0])
    experiment = Experiment(plan, goal, evaluator, streams, bool(common_random_numbers))
    hidden = not (is_watched() if progress is None else progress)
    with closing(evaluator), tqdm(total=budget, unit="eval", disable=hidden) as bar:
        experiment.run(bar)

    made, stop = experiment.evaluations, experiment.stop
    evidence = Evidence(space, goal, made, noisy, (), None)
    history, failed = Result(evidence, len(made), "").history, len(made) - len(evidence.successes())
    cause = "an interrupt" if isinstance(stop, KeyboardInterrupt) else "an error"
    remark = "" if stop is None else f"The screening was stopped by {cause}."
    found = findings(space, plan.assess(), history, failed, remark, seed)
    if stop is not None and not isinstance(stop, KeyboardInterrupt):
        raise _error(stop, space.to_user(experiment.where), found) from stop
    return found


def _read_directions(directions: Any, space: Space) -> np.ndarray:
    """The sign `(d,)` of each variable that is not pinned."""
    names = list(space.variables)
    if hasattr(directions, "to_dict") and space.named:  # a Series has its own order
        directions = directions.to_dict()
    if isinstance(directions, Mapping):
        numbered = {} if space.named else dict(enumerate(names))
        given = {
            check_choice("directions", numbered.get(key, key), names): each
            for key, each in directions.items()
        }
    elif isinstance(directions, str) or not np.iterable(directions):
        given = dict.fromkeys(names, directions)
    elif len(listed := list(directions)) == len(names):
        given = dict(zip(names, listed, strict=True))
    else:
        raise ValueError(
            f"directions must have an entry for each of the {len(names)} variables, "
            f"not {len(listed)}."
        )
    free = {name: variable for name, variable in space.variables.items() if not variable.pinned}
    for name, variable in free.items():
        if variable.when:
            raise ValueError(
                f"directions need every variable to be active, but {name!r} has a when. "
                "Leave directions out."
            )
        if not variable.ordered and variable.value_count > 2:
            raise ValueError(
                f"directions cannot hold for {name!r}, whose {variable.value_count} choices "
                "have no order. Keep two of them, or leave directions out."
            )
        if np.iterable(sign := given.get(name)) or sign not in (1, -1):
            raise ValueError(
                f"directions must be 1 or -1 for {name!r}, not {reprlib.repr(sign)}. "
                "If you do not know them all, leave directions out."
            )
    return np.array([float(given[name]) for name in free])


def _error(cause: BaseException, x: Any, found: Screening) -> EvaluationError:
    error = EvaluationError(
        f"The evaluation at x = {x} ended in {type(cause).__name__}: {cause}\n"
        "To count an exception of the objective as a failed evaluation, name its type in catch=. "
        "The evaluations so far are in this error's result.history."
    )
    error.result = found  # type: ignore[assignment]
    return error
