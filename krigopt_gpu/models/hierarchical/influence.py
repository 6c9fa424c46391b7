"""The weight, or influence, of a model at a point.

A rule takes the point's Kriging distance D from the model (the squared distance in units of the
model's ranges) and the model's extent G, and returns the weight with its slope in D.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

# Keeps weights finite at a model's own points, where they still dwarf all others.
LEAST_DISTANCE = 1e-24


class Influence(NamedTuple):
    """A rule for the weights.

    Attributes:
        from_members: whether distance counts from the nearest member, and not from the centre.
        global_fills: whether the global model gets just what the local weights lack of 1.
    """

    rule: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
    from_members: bool = False
    global_fills: bool = False


def _inverse(distance: Tensor, extent: Tensor) -> tuple[Tensor, Tensor]:
    """1 / D."""
    weight = distance.reciprocal()
    return weight, -weight.square()


def _relative(distance: Tensor, extent: Tensor) -> tuple[Tensor, Tensor]:
    """G / D."""
    weight = extent / distance
    return weight, -weight / distance


def _within_extent(distance: Tensor, extent: Tensor) -> tuple[Tensor, Tensor]:
    """√(G / D − 1), and 0 beyond the extent."""
    ratio = extent / distance
    weight = (ratio - 1).where(ratio > 1, 1.0).sqrt() * (ratio > 1)  # no root of 0, for autograd
    return weight, torch.where(weight > 0, -0.5 * ratio / (distance * weight), 0.0)


def _plateau(distance: Tensor, extent: Tensor) -> tuple[Tensor, Tensor]:
    """2 − D / G, cut off at 0 and 1."""
    weight = (2 - distance / extent).clamp(0, 1)
    return weight, torch.where((weight > 0) & (weight < 1), -1 / extent, 0.0)


INFLUENCES = {
    "center": Influence(_inverse),
    "point": Influence(_inverse, from_members=True),
    "range1": Influence(_relative),
    "range2": Influence(_within_extent),
    "range3": Influence(_plateau, global_fills=True),
}
