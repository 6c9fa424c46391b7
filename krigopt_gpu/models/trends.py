"""The polynomial trend of a Kriging model."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import torch
from torch import Tensor

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class Trend:
    """A polynomial in the first `numeric` features; its first term is the constant.

    Attributes:
        mean: the known mean of simple Kriging, which leaves no term to estimate.
    """

    degree: int = 0
    numeric: int = 0
    mean: float | None = None

    @property
    def terms(self) -> int:
        """p, the number of coefficients."""
        return 0 if self.mean is not None else len(self._factors[0])

    def basis(self, features: Tensor) -> Tensor:
        """The terms `(..., n, p)` at `features` `(..., n, D)`."""
        if self.terms <= 1:
            return features.new_ones(*features.shape[:-1], self.terms)
        padded, (left, right) = self._padded(features), self._factors
        return padded[..., left] * padded[..., right]

    def pull_back(self, features: Tensor, weights: Tensor) -> Tensor:
        """The gradient `(..., n, D)` of the sum of the terms with `weights` `(..., n, p)`."""
        padded = self._padded(features)
        gradient = weights.new_zeros(*weights.shape[:-1], features.shape[-1] + 1)
        for own, other in (self._factors, self._factors[::-1]):
            index = torch.tensor(own, device=weights.device)
            gradient.index_add_(-1, index, weights * padded[..., other])
        return gradient[..., 1:]

    @cached_property
    def _factors(self) -> tuple[list[int], list[int]]:
        """Each term is the product of two columns of `_padded`."""
        pairs = combinations_with_replacement(range(self.numeric + 1 if self.degree else 1), 2)
        kept = [pair for pair in pairs if self.degree == 2 or pair[0] == 0]
        return [left for left, _ in kept], [right for _, right in kept]

    @staticmethod
    def _padded(features: Tensor) -> Tensor:
        return torch.nn.functional.pad(features - 0.5, (1, 0), value=1.0)
