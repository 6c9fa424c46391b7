"""What a fit minimizes, with its derivatives in closed form."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.models.solution import Solution
from krigopt_gpu.numerics.factorization import solve_transposed


class Slopes(NamedTuple):
    """A loss `(...)` and its derivatives.

    Attributes:
        by_matrix: twice the derivative in C, `(..., n, n)` and symmetric.
        by_means: `(..., n)`.
        by_log_ratio: the derivative in log g at a fixed C, `(..., 1)`.
    """

    loss: Tensor
    by_matrix: Tensor
    by_means: Tensor
    by_log_ratio: Tensor | float


class Criterion(ABC):
    """A measure of how badly a solution explains its data."""

    @abstractmethod
    def variance(self, solution: Solution) -> Tensor:
        """The σ² `(..., 1)` that this criterion prefers."""

    @abstractmethod
    def slopes(self, solution: Solution) -> Slopes:
        """The loss and its derivatives."""


@dataclass(frozen=True)
class Likelihood(Criterion):
    """The negative log likelihood of all observations.

    If it is `restricted` (REML), it allows for the p degrees of freedom that the trend takes.
    """

    restricted: bool = False

    def variance(self, solution: Solution) -> Tensor:
        return solution.squares / self._freedom(solution)

    def slopes(self, solution: Solution) -> Slopes:
        system, variance, freedom = solution.system, solution.variance, self._freedom(solution)
        pivots = solution.factor.diagonal(dim1=-2, dim2=-1).log().mul_(system.present)
        misfit = solution.squares / variance
        twice = torch.addcmul(misfit + system.constant, freedom, variance.log())
        twice.add_(pivots.sum(-1, keepdim=True), alpha=2)
        if self.restricted:
            scales = solution.trend_scale.diagonal(dim1=-2, dim2=-1).abs().log()
            twice -= (2 * scales + math.log(2 * math.pi)).sum(-1, keepdim=True)

        by_means = solution.weights.squeeze(-1) / variance
        by_matrix = precision(solution, projected=self.restricted)
        by_matrix.addcmul_(solution.weights, by_means.unsqueeze(-2), value=-1)
        by_log_ratio: Tensor | float = 0.0
        if solution.noise is not None:
            repeats = system.observations - system.size
            twice.addcmul_(repeats, solution.parameters[..., -1:])
            within = system.scatter / (solution.ratio * variance)
            # The last two terms cancel unless the noise is known, which ties σ² to g.
            by_log_ratio = 0.5 * (repeats - within + misfit - freedom)
        return Slopes(twice.squeeze(-1).mul_(0.5), by_matrix, by_means, by_log_ratio)

    def _freedom(self, solution: Solution) -> Tensor:
        system = solution.system
        if self.restricted:
            return (system.observations - system.trend.terms).clamp_min(1)
        return system.observations


def precision(solution: Solution, *, projected: bool) -> Tensor:
    """C⁻¹ `(..., n, n)`; if `projected`, without the part that estimating the trend uses up."""
    inverse = torch.cholesky_inverse(solution.factor).mT
    if projected:
        axes = solve_transposed(solution.factor, solution.trend_axes)
        inverse -= axes @ axes.mT
    return inverse


CRITERIA: dict[str, Criterion] = {"ml": Likelihood(), "reml": Likelihood(restricted=True)}
