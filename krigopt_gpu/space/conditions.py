"""Conditional variables: where they are inactive, and what they hold there.

An inactive variable *rests* at one fixed number. Points that differ only in inactive variables
thus become one point, at distance 0 for any kernel and with one count of replications.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space.rules import Rules, gaps_of
from krigopt_gpu.space.scales import Scales


@dataclass(frozen=True)
class Conditions:
    """The gaps in the parents' ranges within which other variables are inactive.

    Attributes:
        parents, low, high: the column that each gap lies in, and its ends, `(gaps,)`.
        silenced: 1 for the columns that are inactive within each gap, `(gaps, d)`.
        rest: what each column holds while it is inactive, `(d,)`.
    """

    parents: Tensor
    low: Tensor
    high: Tensor
    silenced: Tensor
    rest: Tensor

    @classmethod
    def of(cls, rules: Rules, steps: dict[str, float], rest: Tensor) -> Self:
        """The conditions on numbers. `steps` has the step of every column."""
        parents, low, high, silenced = (as_float64(a, rest.device) for a in gaps_of(rules, steps))
        return cls(parents.long(), low, high, silenced, rest)

    def inactive(self, points: Tensor) -> Tensor:
        """Which columns of `points` `(..., d)` are inactive, `(..., d)`."""
        values = points.index_select(-1, self.parents)
        return ((values > self.low) & (values < self.high)).double() @ self.silenced > 0

    def settle(self, points: Tensor) -> Tensor:
        """The points `(..., d)` with their inactive columns at rest."""
        return torch.where(self.inactive(points), self.rest, points)

    def to(self, device: torch.device) -> Self:
        """The conditions on another device."""
        return replace(self, **{name: each.to(device) for name, each in vars(self).items()})

    def in_cube(self, scales: Scales, columns: Tensor) -> Self:
        """The conditions on the coordinates with these `scales`, which stand for `columns`."""
        own = self.to(columns.device)
        # A pinned parent is no coordinate, and never lies in a gap.
        gaps, parents = (own.parents.unsqueeze(1) == columns).nonzero().unbind(1)
        ends = torch.stack([own.low, own.high], 1)[gaps].unsqueeze(-1)
        ends = scales.to_unit(ends).gather(2, parents.view(-1, 1, 1).expand(-1, 2, 1))
        low, high = ends[..., 0].nan_to_num(-math.inf, math.inf, -math.inf).unbind(1)
        rest = scales.snap(torch.full_like(scales.low, 0.5))
        return type(self)(parents, low, high, own.silenced[gaps][:, columns], rest)
