"""Pareto dominance among rows of objectives, all to be minimized, for a batch of runs."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import chunks, take


class Boxes(NamedTuple):
    """Disjoint boxes that fill what a front leaves undominated below a reference point.

    Attributes:
        edges: for each objective the front's values in rising order, then the reference point's,
            `(runs, k, p + 1)`.
        lower: the number of the edge at which each box begins, `(runs, k, b)`; -1 is −∞.
        upper: the same for its end.
        present: which boxes are not empty, `(runs, b)`.
    """

    edges: Tensor
    lower: Tensor
    upper: Tensor
    present: Tensor


def nondominated(values: Tensor, usable: Tensor) -> Tensor:
    """Which `usable` `(runs, n)` rows of `values` `(runs, n, k)` no other beats.

    Of equal rows the first counts.
    """
    runs, count, _ = values.shape
    number, beaten = torch.arange(count, device=values.device), []
    columns = values.masked_fill(~usable.unsqueeze(-1), math.inf).unbind(-1)
    for part in chunks(count, runs * count, values.device):
        ahead, no_worse = number < number[part, None], usable.unsqueeze(1)
        for column in columns:
            ahead = ahead | (column.unsqueeze(1) < column[:, part, None])
            no_worse = no_worse & (column.unsqueeze(1) <= column[:, part, None])
        beaten.append((ahead & no_worse).any(-1))
    return usable & ~torch.cat(beaten, 1)


def crowding(values: Tensor, group: Tensor) -> Tensor:
    """The crowding distance `(runs, n)` of each row of `values` `(runs, n, k)` in its `group`.

    It sums the gaps between a row's two neighbours in each objective, as shares of the group's
    range (Deb and others, 2002). It is infinite at the ends of a group.
    """
    distances = torch.zeros_like(values[..., 0])
    for column in values.unbind(-1):
        order = column.argsort(dim=1, stable=True)
        order = order.gather(1, group.gather(1, order).argsort(dim=1, stable=True))
        ordered, groups = column.gather(1, order), group.gather(1, order)
        first, end = (torch.searchsorted(groups, groups, right=side) for side in (False, True))
        span = ordered.gather(1, end - 1) - ordered.gather(1, first)
        gaps = ((ordered.roll(-1, 1) - ordered.roll(1, 1)) / span).nan_to_num(0.0, 0.0, 0.0)
        place = torch.arange(order.shape[1], device=order.device)
        gaps = gaps.masked_fill((place == first) | (place == end - 1), math.inf)
        distances = distances + gaps.gather(1, order.argsort(1))
    return distances


def front_rows(values: Tensor, usable: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The numbers `(runs, p)` of the `nondominated` rows, and which of them are no padding.

    Of more than `most`, the most crowded are left out.
    """
    on_front = nondominated(values, usable)
    width = max(1, int(on_front.sum(1).max()))
    standing = on_front.to(values.dtype)
    if width > most:
        standing = (1 + crowding(values, on_front.long())).where(on_front, 0.0)
    rows = standing.argsort(dim=1, descending=True, stable=True)[:, : min(width, most)]
    return rows, on_front.gather(1, rows)


def undominated_boxes(front: Tensor, reference: Tensor) -> Boxes:
    """The boxes of Lacour, Klamroth and Fonseca (2017): one for each local upper bound.

    The bounds are read off a grid of ranks, so that the work has no loop over points or runs.

    Args:
        front: `(runs, p, k)`. Rows may be dominated, and infinite ones are padding.
        reference: `(runs, k)`.
    """
    runs, count, objectives = front.shape
    reference = reference.unsqueeze(-1)
    edges, order = front.mT.minimum(reference).sort(dim=-1, stable=True)
    ranks = order.argsort(-1)
    heights, is_bound = _staircase(ranks)
    width = int(is_bound.sum(1).max())
    present, cells = is_bound.to(torch.uint8).topk(width)
    strides = [(count + 1) ** power for power in reversed(range(objectives - 1))]
    ends = [cells // stride % (count + 1) for stride in strides]
    upper = torch.stack([*ends, heights.gather(1, cells).long()], 1)

    # A box begins where the points that define its bound in earlier objectives lie.
    lower = torch.full_like(upper, -1)
    for axis in range(objectives - 1):
        defining = take(ranks.mT, order[:, axis].gather(1, upper[:, axis].clamp_max(count - 1))).mT
        defining = defining.masked_fill(upper[:, axis : axis + 1] == count, -1)
        lower[:, axis + 1 :] = lower.maximum(defining)[:, axis + 1 :]
    edges = torch.cat([edges, reference.expand(runs, -1, -1)], -1)
    wide = (lower < 0) | (edges.gather(-1, lower.clamp_min(0)) < edges.gather(-1, upper))
    return Boxes(edges, lower, upper, (present > 0) & wide.all(1))


def gained_volume(boxes: Boxes, values: Tensor) -> Tensor:
    """The hypervolume `(runs, m)` that each row of `values` `(runs, m, k)` would add alone."""
    starts = boxes.edges.gather(-1, boxes.lower.clamp_min(0)).masked_fill(
        boxes.lower < 0, -math.inf
    )
    ends = boxes.edges.gather(-1, boxes.upper).unsqueeze(1)
    sides = (ends - starts.unsqueeze(1).maximum(values.unsqueeze(-1))).clamp_min(0)
    return (sides.prod(2) * boxes.present.unsqueeze(1)).sum(-1)


def _staircase(ranks: Tensor) -> tuple[Tensor, Tensor]:
    """Over the grid of the other objectives' `ranks` `(runs, k, p)`: where the last is dominated.

    Returns:
        That rank for each cell, and whether it falls beyond the cell in every direction, both
        `(runs, cells)`.
    """
    runs, objectives, count = ranks.shape
    cells = torch.zeros_like(ranks[:, 0])
    for axis in range(objectives - 1):
        cells = cells * (count + 1) + ranks[:, axis] + 1
    heights = ranks.new_full((runs, (count + 1) ** (objectives - 1)), count, dtype=torch.int16)
    heights.scatter_(1, cells, ranks[:, -1].to(torch.int16))
    heights = heights.view(runs, *[count + 1] * (objectives - 1))
    for axis in range(1, objectives):
        heights = heights.cummin(axis).values
    is_bound = torch.ones_like(heights, dtype=torch.bool)
    for axis in range(1, objectives):
        is_bound.narrow(axis, 0, count).logical_and_(heights.diff(dim=axis) < 0)
    return heights.flatten(1), is_bound.flatten(1)
