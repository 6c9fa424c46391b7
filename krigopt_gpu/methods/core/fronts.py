"""The answer for several objectives: a few rows that stand for the whole Pareto front."""

import math

import torch
from torch import Tensor

from krigopt_gpu.numerics.pareto import front_rows, gained_volume, undominated_boxes
from krigopt_gpu.numerics.tensors import take

_MOST_ROWS = 200
# A share of the front's range, which counts as at least this share of all values' range.
_MARGIN = 0.1


def reference_point(values: Tensor, known: Tensor, front: Tensor) -> Tensor:
    """The point `(runs, k)` beyond the front's worst values, by a tenth of their range.

    Args:
        values: all that are `known` `(runs, n)`, `(runs, n, k)`. They stand in for an empty front.
        front: `(runs, p, k)`, infinite in the padding.
    """
    least, most = _ends(values.where(known.unsqueeze(-1), math.inf))
    best, worst = _ends(front)
    best, worst = best.where(best.isfinite(), least), worst.where(worst.isfinite(), most)
    span = torch.maximum(worst - best, _MARGIN * (most - least))
    # An objective that is constant must not leave every box flat.
    return (worst + _MARGIN * span.where(span > 0, 1.0)).nan_to_num(0.0, 0.0, 0.0)


def spread_rows(values: Tensor, usable: Tensor, count: int) -> Tensor:
    """`count` of the `usable` `(runs, n)` rows of `values` `(runs, n, k)`, as numbers.

    Each adds the most hypervolume to those before it. A smaller front is gone through again.
    """
    rows, present = front_rows(values, usable, _MOST_ROWS)
    front = take(values, rows).where(present.unsqueeze(-1), math.inf)
    reference = reference_point(values, usable, front)
    chosen, gaining = rows[:, :0], torch.zeros_like(rows[:, :1])
    taken = torch.full_like(front[:, :1], math.inf)
    for _ in range(min(count, rows.shape[1])):
        gain, best = gained_volume(undominated_boxes(taken, reference), front).max(1, keepdim=True)
        chosen, gaining = torch.cat([chosen, best], 1), gaining + (gain > 0)
        taken = take(front, chosen)
    turns = torch.arange(count, device=rows.device) % gaining.clamp_min(1)
    return rows.gather(1, chosen.gather(1, turns))


def _ends(values: Tensor) -> tuple[Tensor, Tensor]:
    """The least and the greatest finite entry in each column of `(runs, n, k)`."""
    return values.amin(1), values.where(values.isfinite(), -math.inf).amax(1)
