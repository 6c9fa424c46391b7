"""The levels of fidelity as a coordinate of the unit cube."""

from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space


@dataclass(frozen=True)
class Levels:
    """Reads and sets the level of points. Levels are numbered from 0, the cheapest, to `last`.

    Attributes:
        column: the coordinate that holds the level.
        shares: what each level is charged, `(L,)`; 1 for the last.
    """

    column: int
    shares: Tensor

    @classmethod
    def of(cls, space: Space) -> "Levels | None":
        """The levels of a space; None if it has no `Fidelity`."""
        if (found := space.fidelity) is None:
            return None
        before = list(space.variables.values())[: found.column]
        column = sum(not each.pinned for each in before)
        return cls(column, as_float64(found.variable.shares, space.device))

    @property
    def last(self) -> int:
        """The number of the level that is the truth."""
        return len(self.shares) - 1

    def number(self, points: Tensor) -> Tensor:
        """The level `(...)` of `points` `(..., d)`."""
        return (points[..., self.column] * len(self.shares)).long().clamp(0, self.last)

    def cost(self, points: Tensor) -> Tensor:
        """The charge `(...)` for `points` `(..., d)`."""
        return self.shares[self.number(points)]

    def without(self, points: Tensor) -> Tensor:
        """The other coordinates `(..., d − 1)` of `points` `(..., d)`."""
        return torch.cat([points[..., : self.column], points[..., self.column + 1 :]], -1)

    def at(self, others: Tensor, level: Tensor | int | None = None) -> Tensor:
        """The points `(..., d)` of `others` `(..., d − 1)` at `level` `(...)`, or at the last."""
        level = others.new_zeros(others.shape[:-1]) + (self.last if level is None else level)
        middle = ((level + 0.5) / len(self.shares)).unsqueeze(-1)
        return torch.cat([others[..., : self.column], middle, others[..., self.column :]], -1)
