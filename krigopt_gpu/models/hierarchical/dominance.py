"""The points that mark a function's extrema, found through a k-d tree.

Points are `(n, D)`. Values enter by their `ranks` `(n,)`, which tell equal values apart, so that
a plateau does not consist of dominant points only.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

_FIRST_NEIGHBOURS = 6
_NEIGHBOURS_AT_ONCE = 2**20


def ranks_of(values: NDArray) -> NDArray:
    """0 for the lowest of `values`, up to n − 1 for the highest."""
    return values.argsort(kind="stable").argsort()


def extrema(points: NDArray, ranks: NDArray, radius: float, most: int) -> tuple[NDArray, float]:
    """Which points dominate all others within `radius`, after it has grown to leave `most`.

    Returns:
        -1 for a minimum, 1 for a maximum and 0 for the dominated, `(n,)`; and the radius.
    """
    to_lower, to_higher = _nearest_rivals(points, ranks)
    reach = np.maximum(to_lower, to_higher)
    if len(points) > most:
        radius = max(radius, np.sort(reach)[-most - 1])
    return np.where(to_lower >= to_higher, -1, 1) * (reach > radius), radius


def _nearest_rivals(points: NDArray, ranks: NDArray) -> NDArray:
    """The distance from each point to the nearest lower and the nearest higher one, `(2, n)`.

    Most points have both among their few nearest neighbours. Only the others look further.
    """
    tree, size = KDTree(points), len(points)
    found = np.full((2, size), math.inf)
    searching, count = np.arange(size), _FIRST_NEIGHBOURS
    while len(searching):
        count = min(count, size)
        for part in np.array_split(searching, 1 + len(searching) * count // _NEIGHBOURS_AT_ONCE):
            distance, index = (a.reshape(-1, count) for a in tree.query(points[part], count))
            rise = ranks[index] - ranks[part, None]
            found[:, part] = np.where([rise < 0, rise > 0], distance, math.inf).min(-1)
        if count == size:
            break
        searching, count = np.flatnonzero(np.isinf(found).any(0)), 4 * count
    return found


def shielded(
    points: NDArray, ranks: NDArray, kinds: NDArray, radius: float, angle: float, most: int
) -> NDArray:
    """`kinds` with the weaker extrema that a ridge or a valley separates from the stronger.

    The best candidates come first and then dominate in their turn, until there are `most`.
    """
    tree, kinds, room = KDTree(points), kinds.copy(), most - np.count_nonzero(kinds)
    dominators = KDTree(points[kinds != 0]).query_ball_point(points, radius, return_length=True)
    candidates = np.flatnonzero((kinds == 0) & (dominators >= 2))
    for kind in (-1, 1):
        height = -kind * ranks
        for point in candidates[height[candidates].argsort()]:
            if room <= 0:
                return kinds
            near = np.array(tree.query_ball_point(points[point], radius))
            stronger = points[near[(kinds[near] == kind) & (height[near] < height[point])]]
            walls = points[near[height[near] > height[point]]]
            separated = _between(walls, points[point], stronger, angle).any(-1)
            if kinds[point] == 0 and len(stronger) and separated.all():
                kinds[point], room = kind, room - 1
    return kinds


def _between(middles: NDArray, start: NDArray, ends: NDArray, angle: float) -> NDArray:
    """Whether each of `middles` is within `angle` of each line, seen from both of its ends."""
    lines, least = (ends - start)[:, None], math.cos(math.radians(angle))

    def along(offsets: NDArray) -> NDArray:
        lengths = np.linalg.norm(offsets, axis=-1) * np.linalg.norm(lines, axis=-1)
        return (offsets * lines).sum(-1) > least * lengths

    return along(middles - start) & along(ends[:, None] - middles)


def topped_up(points: NDArray, chosen: NDArray, least: int) -> NDArray:
    """The mask `chosen`, with the farthest point added again and again until it holds `least`."""
    chosen, missing = chosen.copy(), min(least, len(points)) - np.count_nonzero(chosen)
    if missing > 0:
        gaps = KDTree(points[chosen]).query(points)[0]
        for _ in range(missing):
            farthest = np.where(chosen, -1.0, gaps).argmax()
            chosen[farthest] = True
            gaps = np.minimum(gaps, np.linalg.norm(points - points[farthest], axis=-1))
    return chosen
