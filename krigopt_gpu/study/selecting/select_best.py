"""Choose the best of a list of candidates by simulating them."""

import secrets
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

from tqdm import tqdm

from krigopt_gpu.checks import check_count
from krigopt_gpu.selection.catalog import as_procedure
from krigopt_gpu.selection.procedure import MOST_CANDIDATES, Procedure, Selection
from krigopt_gpu.selection.samples import Samples
from krigopt_gpu.study.evaluation.executors import check_executor
from krigopt_gpu.study.runner import EvaluationError
from krigopt_gpu.study.selecting.choice import Choice
from krigopt_gpu.study.selecting.replicator import Replicator, read_value, seeded_call
from krigopt_gpu.study.watching import is_watched

_USUAL_BUDGET = 100_000
_USUAL_BUDGET_EACH = 1000
_MOST_BUDGET = 10**8
_NO_GUARANTEE = "This is the best so far, and the guarantee does not hold."


def select_best(
    simulate: Callable[..., Any],
    candidates: Iterable[Any],
    *,
    indifference: float | None = None,
    confidence: float | None = None,
    procedure: str | Procedure = "kn",
    keep: int = 1,
    first_stage: int | None = None,
    budget: int | None = None,
    maximize: bool = False,
    common_random_numbers: bool = False,
    seed: int | None = None,
    data: Iterable[Iterable[float]] | None = None,
    catch: Any = (),
    executor: Any = None,
    progress: bool | None = None,
) -> Choice:
    """Find the candidate with the lowest mean, or the `keep` lowest.

    Args:
        simulate: `simulate(candidate, seed)` makes one replication; None, NaN or ±inf if it fails.
            The seed is an int below 2³¹.
        candidates: a list of up to 2,000 of anything, or a DataFrame, whose rows become dicts.
        indifference: the least difference of means that matters, in the units of `simulate`.
            "fixed" and "unique" need none.
        confidence: the wanted chance of choosing right when the best lead by that much; 0.95.
        procedure: a name, or an object from `ko.selection`, which then holds `indifference`,
            `confidence` and `first_stage`.
        keep: how many candidates to choose. The lead is then that of the last of them over the
            rest.
        first_stage: the replications of every candidate before any is judged, from 2 to 1,000; by
            default 10. With fewer, the later stages grow steeply.
        budget: the most calls of `simulate`; by default 100,000, or 1,000 per candidate if more. No
            candidate gets more than a million results.
        maximize: whether larger means are better.
        common_random_numbers: give the j-th replication of every candidate the same seed.
        seed: fixes the seeds that `simulate` is given.
        data: earlier replications, a list for each candidate, such as a `Choice`'s `values`. They
            cost nothing.
        catch: exception types that count as a failure. Any other raises an `EvaluationError`,
            whose `result` is the choice so far.
        executor: a `concurrent.futures.Executor` or a Dask client to make the calls. The result is
            the same without it.
        progress: whether to show a count of the calls; None for on a terminal or in a notebook.

    Returns:
        The choice, with every replication, and whether the procedure's guarantee holds.

    Example:
        >>> def cost(servers, seed):
        ...     return servers + 16 / servers + np.random.default_rng(seed).normal(0, 0.5)
        >>> choice = ko.select_best(cost, [2, 4, 8], indifference=0.5, seed=0)
        >>> choice.best, choice.guaranteed
        (4, True)
    """
    call, listed = seeded_call(simulate, catch), _read_candidates(candidates)
    settings = {"indifference": indifference, "confidence": confidence, "first_stage": first_stage}
    procedure = _read_procedure(procedure, settings)
    keep = check_count("keep", keep, 1, len(listed))
    if budget is None:
        budget = max(_USUAL_BUDGET, _USUAL_BUDGET_EACH * len(listed))
    budget = check_count("budget", budget, 1, _MOST_BUDGET)
    seed = secrets.randbits(31) if seed is None else check_count("seed", seed, 0)
    check_executor(executor)

    values, sign = _read_data(data, len(listed)), -1.0 if maximize else 1.0
    replicator = Replicator(call, listed, values, seed, sign, executor)
    samples = replicator.samples(budget, bool(common_random_numbers))
    if progress is None:
        progress = is_watched()
    with tqdm(unit="eval", disable=not progress) as bar:
        verdict = replicator.run(procedure, samples, keep, bar)

    trouble = _trouble(replicator, samples, verdict, budget)
    guaranteed, message = (False, trouble) if trouble else _promise(procedure, samples, verdict)
    indices = verdict.chosen[0].tolist()
    choice = Choice(
        index=indices[0],
        best=listed[indices[0]],
        nfev=replicator.calls,
        success=not trouble,
        guaranteed=guaranteed,
        message=message,
        indices=indices,
        contenders=verdict.contenders[0].nonzero()[:, 0].tolist(),
        candidates=listed,
        values=values,
        common_random_numbers=samples.common,
        seed=seed,
    )
    if isinstance(replicator.stop, Exception):
        raise _error(replicator.stop, *replicator.where, choice) from replicator.stop
    return choice


def _read_candidates(candidates: Any) -> list[Any]:
    if hasattr(candidates, "iterrows"):
        candidates = candidates.to_dict("records")
    if not isinstance(candidates, Iterable) or isinstance(candidates, str | Mapping | Set):
        raise TypeError(f"candidates must be a list, such as [10, 20, 30], not {candidates!r}.")
    listed = [each for _, each in zip(range(MOST_CANDIDATES + 1), candidates, strict=False)]
    if not listed:
        raise ValueError("candidates is empty. List at least one.")
    if len(listed) > MOST_CANDIDATES:
        raise ValueError(f"candidates has more than {MOST_CANDIDATES:,} entries. Use ko.minimize.")
    return listed


def _read_procedure(procedure: str | Procedure, settings: dict[str, Any]) -> Procedure:
    given = {name: value for name, value in settings.items() if value is not None}
    if given and isinstance(procedure, Procedure):
        raise ValueError(
            f"{next(iter(given))} is set by procedure={procedure!r}. Give it there, or name the "
            "procedure by a string."
        )
    lacking = "indifference" not in given and isinstance(procedure, str)
    if lacking and as_procedure(procedure, indifference=1.0).indifference:
        raise TypeError(
            f"procedure={procedure!r} needs indifference=, the least difference of means "
            "that matters to you."
        )
    return as_procedure(procedure, **given)


def _read_data(data: Any, count: int) -> list[list[float]]:
    if data is None:
        return [[] for _ in range(count)]
    rule = f"data must hold a list of earlier values for each of the {count} candidates"
    try:
        values = [[read_value(value) for value in row] for row in data]
    except (TypeError, ValueError) as error:
        raise TypeError(f"{rule}: {error}") from None
    if len(values) != count:
        raise ValueError(f"{rule}, not {len(values)} lists.")
    return values


def _trouble(replicator: Replicator, samples: Samples, verdict: Selection, budget: int) -> str:
    """Why the selection did not come to its end; empty if it did."""
    if replicator.stop is not None:
        cause = "an error" if isinstance(replicator.stop, Exception) else "an interrupt"
        return f"The selection was stopped by {cause}. {_NO_GUARANTEE}"
    if not samples.working.gather(1, verdict.chosen).all():
        last = f" The last error was {replicator.failure}" if replicator.failure else ""
        return f"Too few candidates work: most of their replications failed.{last}"
    if samples.short.any():
        limit = "A candidate needs over a million replications"
        if replicator.calls >= budget:
            limit = f"The budget of {budget:,} calls ran out"
        return f"{limit}. {_NO_GUARANTEE} Raise budget or indifference, or lower confidence."
    return ""


def _promise(procedure: Procedure, samples: Samples, verdict: Selection) -> tuple[bool, str]:
    """Whether a finished selection is guaranteed, and what it can claim."""
    name, keep = type(procedure).__name__, verdict.chosen.shape[1]
    if failed := (~samples.working[0]).nonzero()[:, 0].tolist():
        return False, (
            f"{name} chose among the candidates that work. The guarantee does not hold for those "
            f"at {failed}, which were given up because over three quarters of their calls failed."
        )
    if keep == samples.present.shape[1]:
        return True, "Every candidate was to be kept, so there was nothing to decide."
    if not procedure.guarantees(keep, samples.common):
        return (
            False,
            f"{name} came to its end. Used like this it is a heuristic, with no guarantee.",
        )
    if tied := _tied(samples, procedure.first_stage):
        return False, (
            f"{name} came to its end, with no guarantee: the first {procedure.first_stage} results "
            f"were all alike for {len(tied)} of the candidates, such as the one at {tied[0]}, and "
            "say nothing of their variance. Raise first_stage, or average several runs in each."
        )
    best = procedure.promised(keep)
    claim = (
        f"the best{f' {best}' if best > 1 else ''} with a probability of at least "
        f"{procedure.confidence}, given normal noise and a lead of {procedure.indifference:g}."
    )
    if (left := int(verdict.contenders.sum())) > keep:
        return False, f"The guarantee is only for the {left} contenders: they contain {claim}"
    return True, f"The choice {'is' if best == keep else 'contains'} {claim}"


def _tied(samples: Samples, first_stage: int) -> list[int]:
    """The candidates whose first stage shows no noise, unless the simulation is plainly exact.

    It is so if no candidate varies, no two are equal, and the results are not just 0 and 1.
    """
    stages = [row[row.isfinite()].tolist() for row in samples.first(first_stage)[0]]
    tied = [at for at, stage in enumerate(stages) if len(set(stage)) == 1]
    sizes = {abs(stages[at][0]) for at in tied}
    exact = len({stages[at][0] for at in tied}) == len(stages) and not sizes <= {0, 1}
    return [] if exact else tied


def _error(cause: Exception, position: int, seed: int, choice: Choice) -> EvaluationError:
    error = EvaluationError(
        f"Simulating candidates[{position}] with seed {seed} raised {type(cause).__name__}: "
        f"{cause}\nTo count an exception as a failed replication, name its type in catch=. "
        "The replications so far are in this error's result.values."
    )
    error.result = choice  # type: ignore[assignment]
    return error
