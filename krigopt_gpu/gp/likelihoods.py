"""The fit criteria (ML, REML and leave-one-out), with their derivatives in closed form."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.posterior import LEAST_SQUARES, Posterior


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


class FitCriterion(ABC):
    """A loss for the hyperparameters, computed from the posterior at their values."""

    @abstractmethod
    def variance(self, posterior: Posterior) -> Tensor:
        """The σ² `(..., 1)` that minimizes this criterion."""

    @abstractmethod
    def slopes(self, posterior: Posterior) -> Slopes:
        """The loss and its derivatives."""

    def freedom(self, posterior: Posterior) -> Tensor:
        """The degrees of freedom `(..., 1)` of that σ²."""
        return posterior.prepared.observations


@dataclass(frozen=True)
class Likelihood(FitCriterion):
    """The negative log likelihood of all observations.

    If it is `restricted` (REML), it allows for the p degrees of freedom that the trend takes.
    """

    restricted: bool = False

    def variance(self, posterior: Posterior) -> Tensor:
        return posterior.squares / self.freedom(posterior)

    def slopes(self, posterior: Posterior) -> Slopes:
        prepared = posterior.prepared
        variance = posterior.variance
        freedom = self.freedom(posterior)
        pivots = posterior.factor.diagonal(dim1=-2, dim2=-1).log().mul_(prepared.present)
        misfit = posterior.squares / variance
        twice = torch.addcmul(misfit + prepared.constant, freedom, variance.log())
        twice.add_(pivots.sum(-1, keepdim=True), alpha=2)
        if self.restricted:
            scales = posterior.trend_scale.diagonal(dim1=-2, dim2=-1).abs().log()
            twice -= (2 * scales + math.log(2 * math.pi)).sum(-1, keepdim=True)

        by_means = posterior.weights.squeeze(-1) / variance
        by_matrix = posterior.precision(projected=self.restricted)
        by_matrix.addcmul_(posterior.weights, by_means.unsqueeze(-2), value=-1)
        return with_replications(posterior, twice, by_matrix, by_means, misfit - freedom)

    def freedom(self, posterior: Posterior) -> Tensor:
        prepared = posterior.prepared
        if self.restricted:
            return (prepared.observations - prepared.trend.terms).clamp_min(1)
        return prepared.observations


@dataclass(frozen=True)
class PseudoLikelihood(FitCriterion):
    """The negative log density of each site under the prediction from all the others.

    Rasmussen and Williams call it the pseudo-likelihood. The trend is estimated anew each time.
    """

    def variance(self, posterior: Posterior) -> Tensor:
        return self._terms(posterior)[-1] / posterior.prepared.observations

    def slopes(self, posterior: Posterior) -> Slopes:
        prepared, variance = posterior.prepared, posterior.variance
        inverse, diagonal, errors, squares = self._terms(posterior)
        misfit = squares / variance
        twice = misfit + prepared.constant + prepared.observations * variance.log()
        twice -= diagonal.log().sum(-1, keepdim=True)

        by_means = inverse @ (errors / variance).unsqueeze(-1)
        emphasis = diagonal.reciprocal() + errors.square() / variance
        crossed = by_means * posterior.weights.mT
        by_matrix = (inverse * emphasis.unsqueeze(-2)) @ inverse - crossed - crossed.mT
        excess = misfit - prepared.observations
        return with_replications(posterior, twice, by_matrix, by_means.squeeze(-1), excess)

    def _terms(self, posterior: Posterior) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The projected C⁻¹, its diagonal, the errors, and their weighted sum of squares."""
        prepared, inverse = posterior.prepared, posterior.precision(projected=True)
        diagonal = inverse.diagonal(dim1=-2, dim2=-1).masked_fill(prepared.present == 0, 1.0)
        errors = posterior.weights.squeeze(-1) / diagonal
        squares = (errors.square() * diagonal).sum(-1, keepdim=True)
        if posterior.noise is not None:
            squares = squares + prepared.scatter / posterior.ratio
        return inverse, diagonal, errors, squares.clamp_min(LEAST_SQUARES)


def with_replications(
    posterior: Posterior, twice: Tensor, by_matrix: Tensor, by_means: Tensor, excess: Tensor
) -> Slopes:
    """Add the replications' terms in log g to a loss.

    `twice` is twice that loss `(..., 1)`, and its derivative in log σ² is −`excess`.
    """
    prepared = posterior.prepared
    by_log_ratio: Tensor | float = 0.0
    if posterior.noise is not None:
        repeats = prepared.observations - prepared.size
        twice.addcmul_(repeats, posterior.parameters[..., -1:])
        unexplained = repeats - prepared.scatter / (posterior.ratio * posterior.variance)
        # Known noise ties σ² to g.
        by_log_ratio = 0.5 * (unexplained if prepared.unit is None else unexplained + excess)
    return Slopes(twice.squeeze(-1).mul_(0.5), by_matrix, by_means, by_log_ratio)


CRITERIA: dict[str, FitCriterion] = {
    "ml": Likelihood(),
    "reml": Likelihood(restricted=True),
    "leave-one-out": PseudoLikelihood(),
}
