"""Which point a confirmation has chosen, read from its replications."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.tally import Tally
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.study.answer.remarks import on_succession
from krigopt_gpu.study.journal.ledger import Evaluation


class Confirmed(NamedTuple):
    """The answer's `replications`, how many points were `candidates`, and `why` it is this one."""

    replications: Sequence[Evaluation] = ()
    candidates: int = 0
    why: str = ""


def confirmed(goal: Goal, fresh: Sequence[Evaluation]) -> Confirmed:
    """Judge the `fresh` replications, in the order of their ids, as the confirmation did.

    Those that a point had as a rival chose it, so they count only if it has no others.
    """
    if not fresh:
        return Confirmed()
    points: dict[tuple[float, ...], int] = {}
    seeds: dict[int | None, int] = {}
    number = [points.setdefault(tuple(each.point.x), len(points)) for each in fresh]
    partner = [seeds.setdefault(each.point.seed, at) for at, each in enumerate(fresh)]
    values = as_float64([[goal.row(each.outputs) for each in fresh]])
    values = values.where(values.isfinite().all(-1, keepdim=True), math.nan)
    point, first = as_float64([[number], [partner]]).long()
    tally = Tally(values, point, first, goal.utility())
    chosen = int(tally.answer())
    there = [at for at in range(len(fresh)) if number[at] == chosen]
    own = [at for at in there if partner[at] == at]
    why = on_succession(float(tally.chance[0, 0]), len(own) < len(there)) if chosen else ""
    candidates = len({chosen, *(number[at] for at in seeds.values())})
    return Confirmed([fresh[at] for at in (own if len(own) > 1 else there)], candidates, why)
