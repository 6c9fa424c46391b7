"""From the trade-offs that a study has found to its Pareto front, and the balanced point on it."""

from collections.abc import Mapping, Sequence

import numpy as np

from krigopt_gpu.engine.front_confirmation import front_size
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.importing import deferred
from krigopt_gpu.methods.core.fronts import spread_rows
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.study.answer import remarks
from krigopt_gpu.study.answer.measurements import Measurements
from krigopt_gpu.study.answer.output_model import OutputModel
from krigopt_gpu.study.answer.record import present
from krigopt_gpu.study.answer.verdict import TradeOff
from krigopt_gpu.study.journal.ledger import Evaluation

moocore = deferred("moocore")

OBSERVED = "The values are those observed."

_ByPoint = Mapping[tuple[float, ...], list[Evaluation]]

# Among equally balanced points, the one that is better on the whole.
_TIE_BREAK = 1e-3


def trade_offs(
    goal: Goal,
    sites: _ByPoint,
    measurements: Measurements,
    models: Mapping[str, OutputModel],
    fresh: bool,
) -> list[TradeOff]:
    """The estimates at the `sites`. If their results are `fresh`, no model has seen them."""
    columns = {}
    for name in goal.names:
        if name in models and not measurements.is_exact(name):
            samples = [present(there, name) for there in sites.values() if fresh]
            columns[name] = models[name].estimates(np.array([*sites]), samples)
        else:
            columns[name] = [measurements.estimate(there, name) for there in sites.values()]
    return [
        TradeOff(list(x), {name: each[at] for name, each in columns.items()})
        for at, x in enumerate(sites)
    ]


def pareto_front(goal: Goal, candidates: Sequence[TradeOff]) -> list[TradeOff]:
    """The undominated `candidates` that meet the limits, sorted by the first objective."""
    allowed = [each for each in candidates if not remarks.missed_limits(goal, each.outputs)]
    kept = moocore.is_nondominated(_costs(goal, allowed)) if allowed else []
    front = [each for each, keep in zip(allowed, kept, strict=True) if keep]
    return sorted(front, key=lambda each: each.outputs[goal.objective].mean)


def well_spread(goal: Goal, front: Sequence[TradeOff]) -> list[TradeOff]:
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


def on_front(front: Sequence[TradeOff]) -> str:
    """What there is to say about a front's size."""
    if len(front) > 1:
        return f"The front has {len(front)} points, and x is a balanced one."
    if front:
        return "The front has one point: no trade-off between the objectives was found."
    return "The front is empty."


def on_source(fresh: _ByPoint, modelled: bool) -> str:
    """What the estimates of a noisy front rest on."""
    source = "not confirmed: too few points for a model"
    if fresh:
        source = "from the model and" if modelled else "from"
        source += f" {sum(map(len, fresh.values()))} fresh replications at {len(fresh)} points"
    elif modelled:
        source = "the model's predictions, not confirmed"
    return f"The values and their 95 % intervals are {source}."


def _costs(goal: Goal, points: Sequence[TradeOff]) -> np.ndarray:
    """The objectives' means `(m, k)`, as something to minimize."""
    means = [[each.outputs[name].mean for name in goal.objectives] for each in points]
    return np.array(means) * goal.signs[: len(goal.objectives)]
