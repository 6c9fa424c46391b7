"""A list of the only points that may be run."""

import torch
from torch import Tensor

from krigopt_gpu.numerics.hashing import row_keys
from krigopt_gpu.numerics.tensors import chunks, rough_distances

MOST_CANDIDATES = 100_000


class Candidates:
    """Distinct points, in the order of their keys.

    Attributes:
        unit: their coordinates, `(n, d)`.
        numbers: `(n, D)`, digit for digit as the user gave them.
    """

    def __init__(self, numbers: Tensor, unit: Tensor, categorical: Tensor) -> None:
        keys, order = row_keys(unit).sort(stable=True)
        first = keys.diff(prepend=keys[:1] - 1) != 0
        self._keys, self._categorical = keys[first], categorical
        self.numbers, self.unit = numbers[order[first]], unit[order[first]]

    def find(self, unit: Tensor) -> tuple[Tensor, Tensor]:
        """Whether each point `(..., d)` is one of them, and if so which, both `(...)`."""
        keys = row_keys(unit.detach())
        index = torch.searchsorted(self._keys, keys).clamp_max(len(self._keys) - 1)
        return self._keys[index] == keys, index

    def nearest(self, unit: Tensor) -> Tensor:
        """The one `(..., d)` that lies nearest to each point. All other choices are equally far."""
        listed, index = self.find(unit)
        if listed.all():
            return unit
        rows, found = unit[~listed], []
        ordered, choices = ~self._categorical, self._categorical
        for part in chunks(len(rows), len(self.unit), unit.device):
            squares = rough_distances(rows[part] * ordered, self.unit * ordered).square()
            squares += (rows[part][:, None, choices] != self.unit[:, choices]).sum(-1)
            found.append(squares.argmin(1))
        return self.unit[index.masked_scatter(~listed, torch.cat(found))]
