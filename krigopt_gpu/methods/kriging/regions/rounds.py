"""The points of a round in the trust region: randomly turned simplexes and their mirror images.

A simplex is the least that shows a gradient. Its mirror image cancels what the curvature adds.
"""

import math

import torch
from torch import Tensor

from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.regions.ellipsoid import Ellipsoid
from krigopt_gpu.methods.kriging.step.feasibility import likely_to_fail
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.factorization import orthonormalize
from krigopt_gpu.numerics.streams import Streams


def simplexes(task: Task, ellipsoid: Ellipsoid, numbers: range, radius: float = 1.0) -> Tensor:
    """The centre and the corners `(runs, s, o + 2, d)` of each; an odd one mirrors the one before.

    The centre shows the curvature, and its repeats show the noise.
    """
    kinds, size = ellipsoid.kinds, ellipsoid.kinds.size
    blocks: list[Tensor] = []
    for number in numbers:
        if not (mirrored := number % 2) or not blocks:
            corners = _corners(streams := task.streams.at("simplex", number // 2), size)
        points = ellipsoid.to_points(corners * ((1 - 2 * mirrored) * radius), TUNING.wall_approach)
        if kinds.has_choices:
            draws = streams.at("choices", mirrored).uniform(*points.shape[1:])
            points = kinds.with_other_choices(points, draws, TUNING.other_choice_share)
        blocks += [ellipsoid.point, points]
    points = _away_from_failures(task, ellipsoid, torch.cat(blocks, 1))
    return task.repair(points).unflatten(1, (len(numbers), -1))


def exact_round_size(size: int) -> int:
    """The points of a round without noise, for so many ordered variables. A fit takes time too."""
    return 1 + max(1, round(size / TUNING.few_variables))


def some_corners(task: Task, ellipsoid: Ellipsoid, numbers: range, radius: float) -> Tensor:
    """The centre, and the corners with these `numbers` of all simplexes in turn, `(runs, m, d)`."""
    (first, skipped), size = divmod(numbers.start, ellipsoid.kinds.size + 1), ellipsoid.kinds.size
    points = simplexes(task, ellipsoid, range(first, numbers[-1] // (size + 1) + 1), radius)
    corners = points[:, :, 1:].flatten(1, 2)[:, skipped : skipped + len(numbers)]
    return torch.cat([points[:, 0, :1], corners], 1)


def _corners(streams: Streams, size: int) -> Tensor:
    """The rows of orthonormal columns that each sum to 0 are a regular simplex."""
    draws = streams.at("turn").normal(size + 1, size)
    corners = orthonormalize(draws - draws.mean(1, keepdim=True))[0] * math.sqrt(1 + 1 / size)
    radii = 1 + TUNING.radius_variation * (2 * streams.at("radii").uniform(size + 1, 1) - 1)
    return corners * radii


def _away_from_failures(task: Task, ellipsoid: Ellipsoid, points: Tensor) -> Tensor:
    """Points that are more likely to fail than not go half the way back, and if need be again."""
    if not task.history.has_failures:
        return points
    centre = ellipsoid.point
    for _ in range(2):
        failing = likely_to_fail(task, points).unsqueeze(-1)
        halfway = centre.where(ellipsoid.kinds.choices, (points + centre) / 2)
        points = halfway.where(failing, points)
    return points
