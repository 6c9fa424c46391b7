"""`compare`: from its arguments to chunks of runs, and from their records to a comparison."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any

from tqdm import tqdm

from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.engine.batch import MOST_EVALUATIONS
from krigopt_gpu.engine.stopping import Stopping
from krigopt_gpu.experiments.comparison import Comparison
from krigopt_gpu.experiments.gpus import place_chunks
from krigopt_gpu.experiments.outside import OutsideOptimizer
from krigopt_gpu.experiments.pairing import Pairing
from krigopt_gpu.experiments.spreading import run_here, run_on
from krigopt_gpu.experiments.store import Store
from krigopt_gpu.experiments.tables import tabulate
from krigopt_gpu.methods import Method, as_method
from krigopt_gpu.numerics.tensors import Device
from krigopt_gpu.problems import Problem, get
from krigopt_gpu.problems.from_botorch import from_botorch, is_test_function
from krigopt_gpu.study.evaluation.executors import check_executor
from krigopt_gpu.study.watching import is_watched

MOST_RUNS = 10**6
MOST_CHECKPOINTS = 10**4
MOST_REPLICATIONS = 10**6
MOST_SCORES = 2 * 10**7


def compare(
    problems: Any,
    methods: Any = "auto",
    *,
    budget: int | Mapping[str, int],
    tolerance: float | None = None,
    confirmation: int | None = None,
    runs: int = 30,
    seed: int = 0,
    device: Device = None,
    common_random_numbers: bool = False,
    checkpoints: int | None = None,
    replications: int = 50,
    memory: float | None = None,
    chunk_size: int | None = None,
    storage: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Run every method on every problem many times, and score the answers by their true values.

    Run r of every method meets the same simulation seeds, so methods are compared in pairs.

    Args:
        problems: a built-in name, a `Problem` or a BoTorch test function; a list of them; or a
            dict of them by label.
        methods: likewise, names, objects from `ko.methods`, or other people's optimizers as
            functions of `(fun, bounds, budget, seed)`. Labels that clash are numbered.
        budget: the evaluations of one run, its confirmation included, or a dict of them by problem
            label. At most 10⁷.
        tolerance, confirmation: as in `minimize`. `nfev` shows where each run stopped.
        runs: independent runs of each method on each problem, at most 10⁶.
        seed: fixes all runs.
        device: where the tensors live. With an executor, "cuda" stands for all GPUs.
        common_random_numbers: also within a run, let points share seeds.
        checkpoints: how often along the budget the answer is scored: at most 10⁴ times, and 2·10⁷
            over all runs. By default 100 times where that costs nothing (`noisy=False` and no
            `true_value`), else 10 times.
        replications: the fresh replications that score a noisy answer without a true value. At most
            10⁶.
        memory: the gigabytes that one chunk of runs may take: by default 1, or half a GPU divided
            by the workers that share it.
        chunk_size: the most runs that advance together.
        storage: an SQLite file that keeps each finished chunk. The same call again resumes.
        executor: a `concurrent.futures.Executor` or a Dask client that runs the chunks.
        progress: whether to show a bar; by default on a terminal and in a notebook.

    Returns:
        The comparison; after Ctrl-C, that of the chunks finished so far.

    Example:
        >>> comparison = ko.compare("sphere", ["random", "nelder-mead"], budget=30, runs=5)
        >>> comparison.summary()[["method", "runs"]].to_numpy().tolist()
        [['random', 5], ['nelder-mead', 5]]
    """
    by_name = _labelled("problems", problems, _read_problem)
    budgets, runs = _read_budgets(budget, by_name), check_count("runs", runs, 1, MOST_RUNS)
    if memory is not None:
        memory = 1e9 * check_number("memory (in gigabytes)", memory, 0, 1e5, strict=True)
    if checkpoints is not None:
        checkpoints = check_count("checkpoints", checkpoints, 1, MOST_CHECKPOINTS)
    if chunk_size is not None:
        chunk_size = check_count("chunk_size", chunk_size)
    check_executor(executor)
    devices, room = place_chunks(device, executor)
    shared: dict[str, Any] = {
        "seed": check_count("seed", seed, 0),
        "common_seeds": bool(common_random_numbers),
        "checkpoints": checkpoints,
        "replications": check_count("replications", replications, 1, MOST_REPLICATIONS),
        "device": devices[0],
    }
    as_given = _labelled("methods", methods, _label_method)
    by_label = {label: _read_method(method) for label, method in as_given.items()}
    stoppings = {
        name: Stopping.checked(tolerance, confirmation, budgets[name], len(each.goal.objectives))
        for name, each in by_name.items()
    }
    pairings = [
        Pairing(name, label, problem, method, budgets[name], **shared, stopping=stoppings[name])
        for name, problem in by_name.items()
        for label, method in by_label.items()
    ]
    if (scores := runs * sum(len(pairing.marks) for pairing in pairings)) > MOST_SCORES:
        raise ValueError(
            f"runs={runs} would score {scores:,} answers in all, and the limit is "
            f"{MOST_SCORES:,}. Lower checkpoints or runs."
        )

    with closing(Store(storage, as_given)) as store:
        records = {pairing: store.read(pairing) for pairing in pairings}
        chunks = [
            (pairing, missing)
            for pairing in pairings
            for chunk in pairing.chunks(runs, memory or room, chunk_size, len(set(devices)))
            if (missing := [run for run in chunk if run not in records[pairing]])
        ]
        total = sum(len(chunk) * pairing.budget for pairing, chunk in chunks)
        with suppress(KeyboardInterrupt), _bar(progress, total) as bar:
            work = (
                run_here(chunks, bar)
                if executor is None
                else run_on(executor, chunks, devices, bar)
            )
            with closing(work):
                for pairing, finished in work:
                    records[pairing].update({record.run: record for record in finished})
                    store.write(pairing, finished)
    table, curves, improvements = tabulate(records, runs)
    complete = len(table) == runs * len(pairings)
    return Comparison(table, curves, by_name, by_label, complete, improvements)


def _labelled(argument: str, given: Any, read: Callable[[Any], tuple[str, Any]]) -> dict[str, Any]:
    """The things in a dict by their keys, and others by their names, numbered where they clash."""
    if isinstance(given, Mapping):
        pairs = [(str(label), read(thing)[1]) for label, thing in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        pairs = [read(thing) for thing in (given if several else [given])]
    if not pairs:
        raise ValueError(f"{argument} is empty. List at least one.")
    labelled, seen = {}, Counter[str]()
    for name, thing in pairs:
        label = name
        while label in labelled:
            seen[name] += 1
            label = f"{name} ({seen[name] + 1})"
        labelled[label] = thing
    return labelled


def _read_problem(given: Any) -> tuple[str, Problem]:
    if isinstance(given, str):
        given = get(given)
    elif is_test_function(given):
        given = from_botorch(given)
    if not isinstance(given, Problem):
        raise TypeError(
            f"problems must hold names, ko.Problem objects or BoTorch test functions, not "
            f"{given!r}. Wrap a function as ko.Problem(fun, space)."
        )
    return given.name, given


def _label_method(given: Any) -> tuple[str, Any]:
    if isinstance(given, str):
        return given, given
    named = given.func if isinstance(given, partial) else given
    return getattr(named, "__name__", type(named).__name__), given


def _read_method(given: Any) -> Method:
    if callable(given) and not isinstance(given, Method | type):
        return OutsideOptimizer(given)
    return as_method(given)


def _read_budgets(budget: Any, problems: dict[str, Problem]) -> dict[str, int]:
    if not isinstance(budget, Mapping):
        return dict.fromkeys(problems, check_count("budget", budget, 1, MOST_EVALUATIONS))
    if missing := [name for name in problems if name not in budget]:
        raise ValueError(f"budget has the keys {list(budget)}. Add one for each of {missing}.")
    return {
        name: check_count(f"budget[{name!r}]", budget[name], 1, MOST_EVALUATIONS)
        for name in problems
    }


def _bar(progress: bool | None, total: int) -> tqdm:
    if progress is None:
        progress = is_watched()
    return tqdm(total=total, unit="eval", unit_scale=True, disable=not (progress and total))
