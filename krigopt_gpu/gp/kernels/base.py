"""The interface of a kernel: its hyperparameters, its correlations and their gradients."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import totals

# From log ranges `(..., ranges)` and the number of sites `(...)` to a cost and its gradient.
Penalty = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


class Parameter(NamedTuple):
    """A hyperparameter's bounds, and the mean and deviation of its weak normal prior."""

    low: float
    high: float
    centre: float
    deviation: float = math.inf


class Correlations(NamedTuple):
    """Correlations `(..., m, n)`, and the gradient of their sum with weights `(..., m, n)`.

    Both functions may overwrite the weights.

    Attributes:
        to_parameters: the gradient `(..., k)`, for one set of points and symmetric weights.
        to_points: the gradient `(..., m, D)` in the first set of points. If the second is the
            same, the weights must be symmetric.
        changes: if it is cheap, the derivative `(..., n, ranges)` in each log range of the
            product with a vector `(..., n, 1)`, for one set of points.
    """

    values: Tensor
    to_parameters: Callable[[Tensor], Tensor]
    to_points: Callable[[Tensor], Tensor]
    changes: Callable[[Tensor], Tensor] | None = None


class Kernel(ABC):
    """A family of correlation functions. Its k parameters begin with the logs of its ranges.

    Args:
        owners: for each of the D features, the number of the range that it uses.
    """

    def __init__(self, owners: list[int]) -> None:
        self.owners = owners
        self.ranges = max(owners) + 1
        self._shared = owners != list(range(self.ranges))

    @property
    def parameters(self) -> list[Parameter]:
        """The k parameters. Distances in the unit cube grow with √d, and so does the prior."""
        centre = 0.5 * math.log(max(self.ranges, len(set(self.owners)))) - 0.7
        return [Parameter(-7.0, 5.0, centre, 1.0)] * self.ranges

    @property
    def penalty(self) -> Penalty | None:
        """The kernel's own term of the loss, which applies unless a range penalty is given."""
        return None

    @property
    def of_values(self) -> "Kernel":
        """The kernel without the slopes that it may have been extended to."""
        return self

    def smooth(self) -> "Kernel":
        """The kernel in a form whose second derivatives autograd finds between equal points too."""
        return self

    @abstractmethod
    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        """Correlations of features `(..., m, D)` and `(..., n, D)`, which autograd can follow."""

    def towards(self, parameters: Tensor, second: Tensor) -> Callable[[Tensor], Correlations]:
        """`between` as a function of the first points, for a kernel that can prepare the rest."""
        return lambda first: self.between(parameters, first, second)

    def tracked(
        self, values: Tensor, parameters: Tensor, first: Tensor, second: Tensor
    ) -> Correlations:
        """`values` that autograd follows, with the closed-form gradients should they be wanted."""

        def plain() -> Correlations:
            return self.between(parameters.detach(), first.detach(), second.detach())

        return Correlations(
            values,
            lambda weights: plain().to_parameters(weights.detach()),
            lambda weights: plain().to_points(weights.detach()),
        )

    def variances(
        self, parameters: Tensor, features: Tensor
    ) -> tuple[Tensor | float, Tensor | None]:
        """k(x, x) `(..., m)` and its gradient `(..., m, D)`, which is None where k(x, x) = 1."""
        return 1.0, None

    def inverse_ranges(self, parameters: Tensor) -> Tensor:
        """1 / range for each feature, `(..., 1, D)`."""
        columns = self.owners if self._shared else slice(self.ranges)
        return parameters[..., None, columns].neg().exp()

    def by_range(self, gradient: Tensor) -> Tensor:
        """Add up a gradient `(..., D)` over the features that share a range."""
        if not self._shared:
            return gradient
        owners = torch.tensor(self.owners, device=gradient.device)
        return totals(gradient, owners.expand_as(gradient), self.ranges)


class GroupedKernel(Kernel):
    """A kernel of sites in groups. If it is `noisy`, `log_noises` are among its parameters."""

    noisy: bool
    log_noises: slice

    @abstractmethod
    def groups(self, features: Tensor) -> Tensor:
        """1 for the group, if any, of each of `features` `(..., n, D)`; `(..., n, groups)`."""
