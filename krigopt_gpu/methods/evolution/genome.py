"""Individuals with their strategy parameters, and the binary encoding of a point."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.methods.local.base import step_sizes
from krigopt_gpu.numerics.tensors import as_float64, take
from krigopt_gpu.space import Space

MOST_BITS = 32


class Individuals(NamedTuple):
    """`m` individuals in each run.

    Attributes:
        points: `(runs, m, d)`, not rounded to their steps.
        steps: the standard deviations of Gaussian mutation, `(runs, m, d)`.
        angles: of correlated mutation, `(runs, m, d(d − 1)/2)`; else `(runs, m, 0)`.
        moves: the mutation that made each, in units of its steps, `(runs, m, d)`.
    """

    points: Tensor
    steps: Tensor
    angles: Tensor
    moves: Tensor

    def pick(self, index: Tensor) -> "Individuals":
        """The individuals at `index` `(runs, k)`."""
        return Individuals(*(take(part, index) for part in self))

    def first(self, count: int) -> "Individuals":
        """The first `count` of each run."""
        return Individuals(*(part[:, :count] for part in self))

    def join(self, others: "Individuals") -> "Individuals":
        """These individuals, followed by the `others`."""
        return Individuals(*(torch.cat(parts, 1) for parts in zip(self, others, strict=True)))

    def replaced(self, where: Tensor, others: "Individuals") -> "Individuals":
        """These individuals, but the `others` wherever `where` `(runs, m)` holds."""
        pairs = zip(others, self, strict=True)
        return Individuals(*(torch.where(where.unsqueeze(-1), new, old) for new, old in pairs))


class Genome:
    """The binary encoding of a space's points. Each coordinate is one whole number, its *word*.

    Attributes:
        length: the number of bits L of a point.
        owner: the coordinate that each bit belongs to, `(L,)`.
        unordered: which coordinates are categorical, `(d,)`.
        spacing: the distance between neighbouring values, `(d,)`; 0 for a continuum.
    """

    def __init__(self, space: Space, bits: int, gray: bool) -> None:
        free = [variable for variable in space.variables.values() if not variable.pinned]
        widths = [
            bits
            if not variable.value_count or variable.log
            else min(MOST_BITS, math.ceil(math.log2(variable.value_count)))
            for variable in free
        ]
        self.space, self.length, self._gray = space, sum(widths), gray
        layout = [(at, 2**bit) for at, width in enumerate(widths) for bit in reversed(range(width))]
        self.owner, self._worth = as_float64(layout, space.device).long().unbind(1)
        self._top = as_float64([2**width - 1 for width in widths], space.device)
        self.unordered = as_float64(space.categorical, space.device) > 0
        self.spacing = as_float64(step_sizes(space), space.device)

    def encode(self, points: Tensor) -> Tensor:
        """The words `(..., d)` of points in the cube."""
        words = (points.clamp(0.0, 1.0) * self._top).round().long()
        return words ^ (words >> 1) if self._gray else words

    def decode(self, words: Tensor) -> Tensor:
        """The points `(..., d)` of words."""
        for shift in (1, 2, 4, 8, 16) if self._gray else ():
            words = words ^ (words >> shift)
        return words / self._top

    def pack(self, bits: Tensor) -> Tensor:
        """The words `(..., d)` of booleans `(..., L)`."""
        words = self.owner.new_zeros(*bits.shape[:-1], len(self._top))
        return words.scatter_add_(-1, self.owner.expand_as(bits), bits * self._worth)

    def flip(self, points: Tensor, mask: Tensor) -> Tensor:
        """Flip the bits set in the words `mask`. Other coordinates keep their full precision."""
        return torch.where(mask == 0, points, self.decode(self.encode(points) ^ mask))
