"""`minimize`, `maximize` and `explore`: a study that makes its own evaluations."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from tqdm import tqdm

from krigopt_gpu import methods
from krigopt_gpu.checks import check_count
from krigopt_gpu.engine.batch import MOST_EVALUATIONS
from krigopt_gpu.engine.goal_arguments import Limits, Objectives
from krigopt_gpu.engine.noise import Noise
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.numerics.tensors import Device
from krigopt_gpu.space.fidelity import whole_evaluations
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.evaluation.calls import Call
from krigopt_gpu.study.evaluation.choosing import choose_evaluator
from krigopt_gpu.study.opening import new_session
from krigopt_gpu.study.programs.command import Command
from krigopt_gpu.study.programs.false_start import is_false_start, reason_to_stop
from krigopt_gpu.study.runner import Runner
from krigopt_gpu.study.tables.results import Table
from krigopt_gpu.study.watching import is_watched

Catch = type[BaseException] | Sequence[type[BaseException]]


def minimize(
    fun: Callable[..., Any],
    space: Any,
    *,
    budget: int,
    args: Any = (),
    method: str | Method = "auto",
    noisy: bool | None = None,
    seed: int | None = None,
    constraints: Any = (),
    objective: Objectives = None,
    limits: Limits | None = None,
    x0: Any = None,
    candidates: Table | None = None,
    data: Table | None = None,
    catch: Catch = (),
    common_random_numbers: bool = False,
    workers: int | None = None,
    executor: Any = None,
    evaluation_timeout: float | None = None,
    vectorized: bool = False,
    device: Device = None,
    storage: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    target: float | None = None,
    tolerance: float | None = None,
    confirmation: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the `x` at which `fun`, or under noise its mean, is lowest.

    Args:
        fun: takes `x`, and a `seed` if it has a parameter of that name. It returns a number or a
            mapping of outputs; None, NaN and infinities count as a failed evaluation.
        space: a list (`x` is a vector) or a dict (`x` is a dict) of `(low, high)`, `Real`,
            `Integer`, `Ordinal` or `Categorical`; or SciPy's `Bounds`.
        budget: the most calls of `fun`, replications and the final confirmation included. It is
            never exceeded, and at most 10,000,000.
        args: further arguments, as in SciPy: the call is `fun(x, *args)`. A `seed` comes after
            them.
        method: a name, or an object from `ko.methods`.
        noisy: None means yes if `fun` takes a seed; otherwise a few repeated calls find out.
        seed: fixes everything that the library draws; None takes a random one. Global generators
            are not used.
        constraints: functions of `x`, feasible when at most 0, or SciPy's objects and dicts.
        objective: the output to optimize, or a formula such as "cost + 2*wait"; by default "value".
            A formula may take statistics over the replications, as "quantile(cost, 0.95)" does,
            and `LeastSquares` fits observations. Two to four, as `["cost", "wait"]` or
            `{"cost": "min", "fill_rate": "max"}`, give a Pareto front.
        limits: ranges for the means of other outputs, such as `{"fill_rate": (0.95, None)}`, or
            for formulas, such as `{"probability(wait > 30)": (None, 0.01)}`.
        x0: a feasible start point, evaluated first. `result.gain` is the improvement over it.
        candidates: a table or a CSV path with the only settings that may be run.
        data: earlier results, a table or a CSV path; not charged to the budget.
        catch: exception types that count as a failed evaluation.
        common_random_numbers: let points share seeds, which makes their differences clearer.
        workers: evaluations at a time: 1 by default, or as many as `executor` has workers.
        executor: a `concurrent.futures.Executor` or a Dask client, instead of local processes.
        evaluation_timeout: the seconds after which one evaluation counts as failed.
        vectorized: `fun` takes an `(m, d)` tensor, and `(m,)` int64 seeds, and returns `(m,)` or a
            mapping of such. Categories come as positions, and m is at most `workers`, or without
            it as many as the method has ready.
        device: where the tensors live; by default on the CPU.
        storage: an SQLite file that keeps every result. The same call again resumes.
        timeout: the seconds after which no new evaluation starts.
        target: stop at a value this good; under noise, once fresh replications show it.
        tolerance: stop searching once `result.headroom` is no more than this, and then confirm.
        confirmation: the replications that a noisy run keeps for its answer; by default as many
            as it has to decide.
        callback: gets the `Result` so far whenever evaluations finish; True stops the run.
        progress: whether to show a bar, with the best value seen that met the limits; by default on
            a terminal and in a notebook, which also gets a live plot.

    Returns:
        The answer and the history, also after Ctrl-C.

    Raises:
        EvaluationError: `fun` raised an exception that `catch` does not name. Any other
            exception during the run, such as a callback's, keeps its type and has a `result` too.

    Example:
        >>> result = ko.minimize(lambda x: (x[0] - 0.3) ** 2, [(0, 1)], budget=15, seed=0)
        >>> print(f"{result.x[0]:.1f}")
        0.3
    """
    return _optimize(**locals(), maximize=False)


def maximize(
    fun: Callable[..., Any],
    space: Any,
    *,
    budget: int,
    args: Any = (),
    method: str | Method = "auto",
    noisy: bool | None = None,
    seed: int | None = None,
    constraints: Any = (),
    objective: Objectives = None,
    limits: Limits | None = None,
    x0: Any = None,
    candidates: Table | None = None,
    data: Table | None = None,
    catch: Catch = (),
    common_random_numbers: bool = False,
    workers: int | None = None,
    executor: Any = None,
    evaluation_timeout: float | None = None,
    vectorized: bool = False,
    device: Device = None,
    storage: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    target: float | None = None,
    tolerance: float | None = None,
    confirmation: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the `x` at which `fun`, or under noise its mean, is highest.

    Args:
        fun: takes `x`, and a `seed` if it has a parameter of that name. It returns a number or a
            mapping of outputs; None, NaN and infinities count as a failed evaluation.
        space: a list (`x` is a vector) or a dict (`x` is a dict) of `(low, high)`, `Real`,
            `Integer`, `Ordinal` or `Categorical`; or SciPy's `Bounds`.
        budget: the most calls of `fun`, replications and the final confirmation included.
        target: stop at a value at least this high; under noise, once fresh replications show it.

    The other arguments are as in `minimize`: `args`, `method`, `noisy`, `seed`, `constraints`,
    `objective`, `limits`, `x0`, `candidates`, `data`, `catch`, `common_random_numbers`, `workers`,
    `executor`, `evaluation_timeout`, `vectorized`, `device`, `storage`, `timeout`, `tolerance`,
    `confirmation`, `callback`, `progress`.

    Returns:
        The answer and the history, with values in the sign that `fun` gave them.

    Example:
        >>> def profit(x):
        ...     return x["price"] * (10 - x["price"])
        >>> result = ko.maximize(profit, {"price": (0, 8)}, budget=15, seed=0)
        >>> round(result.x["price"]), round(result.fun)
        (5, 25)
    """
    return _optimize(**locals(), maximize=True)


def explore(
    fun: Callable[..., Any],
    space: Any,
    *,
    budget: int,
    threshold: float | None = None,
    args: Any = (),
    noisy: bool | None = None,
    seed: int | None = None,
    constraints: Any = (),
    objective: str | None = None,
    candidates: Table | None = None,
    data: Table | None = None,
    catch: Catch = (),
    workers: int | None = None,
    executor: Any = None,
    evaluation_timeout: float | None = None,
    vectorized: bool = False,
    device: Device = None,
    storage: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Evaluate `fun` where that makes a Kriging model of it, or of its mean, most accurate.

    Args:
        fun: takes `x`, and a `seed` if it has a parameter of that name. It returns a number or a
            mapping of outputs; None, NaN and infinities count as a failed evaluation.
        space: a list (`x` is a vector) or a dict (`x` is a dict) of `(low, high)`, `Real`,
            `Integer`, `Ordinal` or `Categorical`; or SciPy's `Bounds`.
        budget: the most calls of `fun`, at most 5,000.
        threshold: a value near whose contour the model is to be accurate; None for everywhere.
        objective: the output or the formula that guides the design; by default "value".

    The other arguments are as in `minimize`: `args`, `noisy`, `seed`, `constraints`, `candidates`,
    `data`, `catch`, `workers`, `executor`, `evaluation_timeout`, `vectorized`, `device`, `storage`,
    `timeout`, `callback`, `progress`.

    Returns:
        A result without an `x`. It has `predict`, the `model`, its `cv_error`, and the `share` of
        the space in which `fun` exceeds any threshold.

    Example:
        >>> result = ko.explore(lambda x: x @ x, [(0, 1)] * 2, budget=20, threshold=1, seed=0)
        >>> round(result.share.mean, 2)  # 1 − π/4
        0.21
        >>> result.predict([0.6, 0.8])["value"].round(2).tolist()
        [1.0]
    """
    options = {name: value for name, value in locals().items() if name != "threshold"}
    options |= dict.fromkeys(["limits", "x0", "target", "tolerance", "confirmation"])
    method = methods.Explore(threshold)
    return _optimize(**options, method=method, maximize=False, common_random_numbers=False)


def _optimize(
    fun: Callable[..., Any],
    space: Any,
    budget: int,
    args: Any,
    noisy: Noise,
    data: Table | None,
    catch: Catch,
    workers: int | None,
    executor: Any,
    evaluation_timeout: float | None,
    vectorized: bool,
    timeout: float | None,
    target: float | None,
    callback: Callable[[Result], Any] | None,
    progress: bool | None,
    **options: Any,
) -> Result:
    budget = check_count("budget", budget, 1, MOST_EVALUATIONS)
    if isinstance(fun, Command) and not (isinstance(args, tuple) and not args):
        raise TypeError(f"args={args!r} is for a function. Write them into the Command's line.")
    call = Call.checked(fun, catch, args)
    call.check_signature()
    if noisy is None:
        noisy = "probe" if call.seed_parameter is None else True
    session = new_session(space, budget=budget, noisy=noisy, **options)
    if isinstance(fun, Command):
        call = replace(call, fun=fun._prepared(session.space, session.goal, options["storage"]))
    evaluator = choose_evaluator(
        call,
        session.space,
        workers,
        executor,
        evaluation_timeout,
        vectorized,
        bool(session.goal.observed),
    )
    with closing(session), closing(evaluator):
        runner = Runner(session, evaluator, timeout, target, callback)
        session.begin(data)  # only now, so that a mistake in an argument leaves no file
        if isinstance(fun, Command):
            runner.give_up = partial(reason_to_stop, space=session.space, patience=fun._patience)
            if is_false_start(session.ledger, session.space, fun._patience):
                session.start_afresh()
        with _bar(progress, whole_evaluations(session.spent), budget) as bar:
            return runner.run(bar)


def _bar(progress: bool | None, done: int, budget: int) -> tqdm:
    if progress is None:
        progress = is_watched()
    return tqdm(total=budget, initial=min(done, budget), unit="eval", disable=not progress)
