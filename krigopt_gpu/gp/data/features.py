"""Input scaling and one-hot encoding: the coordinates in which a kernel measures distance."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor


@dataclass(frozen=True)
class Features:
    """Scales numbers to the unit cube, and gives each category of a categorical input a column.

    Two different categories then lie at distance 1, whichever they are.

    Attributes:
        dimension: d, the number of inputs.
        low, span: `(..., 1, d)`; None for inputs that lie in the unit cube already.
        categories: the sorted values `(count,)` of each categorical input, by its column.
    """

    dimension: int
    low: Tensor | None = None
    span: Tensor | None = None
    categories: dict[int, Tensor] = field(default_factory=dict)

    @property
    def numeric(self) -> list[int]:
        """The inputs that are not categorical. Their features come first."""
        return [column for column in range(self.dimension) if column not in self.categories]

    @property
    def owners(self) -> list[int]:
        """The input behind each of the D features."""
        return self.numeric + [
            at for at, values in self.categories.items() for _ in range(len(values))
        ]

    def __call__(self, points: Tensor) -> Tensor:
        """`(..., n, d)` to `(..., n, D)`. A categorical input counts as its nearest category."""
        scaled = (
            points if self.low is None or self.span is None else (points - self.low) / self.span
        )
        if not self.categories:
            return scaled
        parts = [scaled[..., self.numeric]]
        for column, values in self.categories.items():
            gaps = (points[..., column, None].detach() - values).abs()
            nearest = torch.zeros_like(gaps).scatter_(-1, gaps.argmin(-1, True), math.sqrt(0.5))
            parts.append(nearest.expand(*scaled.shape[:-1], -1))
        return torch.cat(parts, -1)

    def vjp(self, gradient: Tensor) -> Tensor:
        """A gradient in the features `(..., n, D)` as one in the inputs `(..., n, d)`."""
        if self.categories:
            numeric, given = self.numeric, gradient
            gradient = given.new_zeros(*given.shape[:-1], self.dimension)
            gradient[..., numeric] = given[..., : len(numeric)]
        return gradient if self.span is None else gradient / self.span
