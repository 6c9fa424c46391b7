"""From a study's evaluations to its Pareto front, and the balanced point on it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from krigopt_gpu.engine.front_confirmation import front_size
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import Estimate, Support, from_replications
from krigopt_gpu.methods.core.fronts import spread_rows
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer import remarks
from krigopt_gpu.study.answer.front_model import combined, predict
from krigopt_gpu.study.answer.verdict import TradeOff
from krigopt_gpu.study.journal.ledger import Evaluation

moocore = deferred("moocore")

BySite = Sequence[Sequence[Evaluation]]

# Among equally balanced points, the one that is better on the whole.
_TIE_BREAK = 1e-3


def observed(goal: Goal, sites: BySite, supports: Mapping[str, Support] | None) -> list[TradeOff]:
    """Each site with its own means. Without the outputs' `supports` they are exact."""

    def estimate(there: Sequence[Evaluation], name: str) -> Estimate:
        values = remarks.present(there, name)
        if supports is None:
            return Estimate(values[0], values[0], values[0])
        return from_replications(values, supports[name])

    return [TradeOff(t[0].point.x, {n: estimate(t, n) for n in goal.names}) for t in sites]


def estimated(
    space: Space,
    goal: Goal,
    earlier: Sequence[Evaluation],
    sites: BySite,
    supports: Mapping[str, Support],
    *,
    fresh: bool,
) -> list[TradeOff]:
    """Each site by a model of the `earlier` results, and by its own if those are `fresh`."""
    predictions = predict(space, goal, earlier, [there[0].point.unit for there in sites])
    columns = {}
    for name, prediction in predictions.items():
        samples = [remarks.present(there, name) for there in sites]
        if _is_exact(samples, earlier, name) and not supports[name].counted:
            columns[name] = [Estimate(each[0], each[0], each[0]) for each in samples]
        else:
            rows = combined(prediction, samples if fresh else [[] for _ in sites]).tolist()
            columns[name] = [supports[name].confine(Estimate(*row)) for row in rows]
    return [
        TradeOff(there[0].point.x, {name: column[at] for name, column in columns.items()})
        for at, there in enumerate(sites)
    ]


def pareto_front(goal: Goal, candidates: Sequence[TradeOff]) -> list[TradeOff]:
    """Those that meet the limits and that no other beats, by the first objective's value."""
    allowed = [each for each in candidates if not remarks.missed_limits(goal, each.outputs)]
    kept = moocore.is_nondominated(_costs(goal, allowed)) if allowed else []
    front = [each for each, keep in zip(allowed, kept, strict=True) if keep]
    return sorted(front, key=lambda each: each.outputs[goal.objective].mean)


def thinned(goal: Goal, front: Sequence[TradeOff]) -> list[TradeOff]:
    """No more of a front than a confirmation would take, well spread."""
    if len(front) <= (most := front_size(len(goal.objectives))):
        return list(front)
    costs = as_float64(_costs(goal, front)[None], "cpu")
    rows = spread_rows(costs, costs[..., 0].isfinite(), most)
    return [front[at] for at in rows.unique().tolist()]


def balanced(goal: Goal, front: Sequence[TradeOff]) -> TradeOff:
    """The point whose worst objective is best, each as a share of its range along the front."""
    costs = _costs(goal, front)
    spans = np.ptp(costs, axis=0)
    shares = (costs - costs.min(0)) / np.where(spans > 0, spans, 1.0)
    return front[int(np.argmin(shares.max(1) + _TIE_BREAK * shares.sum(1)))]


def on_front(
    goal: Goal, front: Sequence[TradeOff], successes: Sequence[Evaluation]
) -> Iterator[str]:
    """What there is to say about a front's size, and about objectives that do not trade off."""
    if len(front) > 1:
        yield f"The front has {len(front)} points, and x is a balanced one."
    elif front:
        yield "The front has one point: no trade-off between the objectives was found."
    else:
        yield "The front is empty."
    for name in goal.objectives:
        if len(successes) > 1 and len(values := set(remarks.present(successes, name))) == 1:
            yield f"The objective {name!r} was {values.pop():g} in every evaluation."


def _costs(goal: Goal, points: Sequence[TradeOff]) -> np.ndarray:
    """The objectives' means `(m, k)`, as something to minimize."""
    means = [[each.outputs[name].mean for name in goal.objectives] for each in points]
    return np.array(means) * goal.signs[: len(goal.objectives)]


def _is_exact(samples: list[list[float]], earlier: Sequence[Evaluation], name: str) -> bool:
    """Whether there are repeats, and the output agreed in all and never came with an error."""
    by_point: dict[tuple[float, ...], list[float]] = {}
    for each in earlier:
        by_point.setdefault(tuple(each.point.x), []).extend(remarks.present([each], name))
    repeated = [each for each in [*samples, *by_point.values()] if len(each) > 1]
    measured = any(each.sems.get(name) for each in earlier)
    return bool(repeated) and not measured and all(len(set(each)) == 1 for each in repeated)
