"""Ordinary Kriging whose covariance is a weighted sum of fixed matrices: a linear mixed model.

The weights are its *variance components*. One fixed-point step (MacKay, 1992) improves them all at
once, without a line search, so a model can follow data that change from round to round.
"""

import math

import torch
from torch import Tensor

from krigopt_gpu.gp.prepared import PADDING_NOISE
from krigopt_gpu.gp.solver import Solution
from krigopt_gpu.numerics.factorization import solve_transposed
from krigopt_gpu.numerics.tensors import dot

_NUGGET = 1e-10
# The share of a normal law that lies within 1.28 deviations of its mean.
_CENTRAL_SHARE, _CENTRAL_WIDTH = 0.8, 1.28


class MixedModel:
    """The Kriging equations for a `covariance` `(runs, n, n)`, which they overwrite.

    All tensors may have further leading axes, such as one for the outputs.

    Args:
        values: `(runs, n)`, finite.
        present: which of them count, `(runs, n)`.
        outlier: a leave-one-out error beyond so many deviations is cut back to that size, if given.

    Attributes:
        precision: P, the inverse covariance less what estimating the mean uses up, `(runs, n, n)`.
        weights: α = Py, `(runs, n, 1)`.
        constant: the estimated mean, `(runs, 1)`.
    """

    def __init__(
        self, covariance: Tensor, values: Tensor, present: Tensor, outlier: Tensor | float | None
    ) -> None:
        diagonal = covariance.diagonal(dim1=-2, dim2=-1)
        diagonal.mul_(1 + _NUGGET).masked_fill_(~present, PADDING_NOISE)
        solution = Solution(covariance, present.to(values).unsqueeze(-1), values.unsqueeze(-1))
        self.precision, scale = solution.precision(projected=True), solution.trend_scale
        self._shares = solve_transposed(solution.factor, solution.trend_axes) * scale
        self._constant_variance = scale[..., 0].square()

        if outlier is not None:
            roots = self.precision.diagonal(dim1=-2, dim2=-1).sqrt()
            errors = solution.weights.squeeze(-1) / roots
            typical = errors.abs().where(present, math.nan).nanquantile(_CENTRAL_SHARE, -1, True)
            reach = outlier * (typical / _CENTRAL_WIDTH).clamp_min(1.0)
            excess = ((errors - errors.clamp(-reach, reach)) / roots).nan_to_num_() * present
            values = values - excess
        self.weights = self.precision @ values.unsqueeze(-1)
        self.constant = (self._shares * values.unsqueeze(-1)).sum(-2)

    def share_with(self, columns: Tensor) -> None:
        """Let it stand for m outputs `(runs, n, m)` that all have its covariance.

        `weights` and `constant` get a column for each. The variance components then suit the
        average output, if the `columns` are divided by √m.
        """
        self.weights, self.constant = self.precision @ columns, self._shares.mT @ columns

    def explained(self, covariances: Tensor) -> Tensor:
        """The variance `(runs, m)` that the data remove from m contrasts, such as differences.

        `covariances` `(runs, m, n)` are those of the contrasts with the data.
        """
        return ((covariances @ self.precision) * covariances).sum(-1)

    def predict(self, covariances: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
        """The means and variances `(runs, m)` at points with these prior `variances`."""
        added = self._constant_variance - 2 * (covariances @ self._shares)[..., 0]
        mean = self.constant + (covariances @ self.weights)[..., 0]
        return mean, variances - self.explained(covariances) + added

    def of_matrices(self, matrices: Tensor) -> Tensor:
        """αᵀKα and tr PK, `(runs, j, 2)`, for each K of `matrices` `(runs, j, n, n)`."""
        both = torch.stack([self.weights @ self.weights.mT, self.precision], -3)
        return torch.einsum("rjn,...rkn->...rjk", matrices.flatten(-2), both.flatten(-2))

    def of_diagonals(self, diagonals: Tensor) -> Tensor:
        """`of_matrices` for diagonal matrices, given as `(runs, j, n)`."""
        own = self.precision.diagonal(dim1=-2, dim2=-1).unsqueeze(-1)
        return diagonals @ torch.cat([dot(self.weights, self.weights), own], -1)

    def of_features(self, features: Tensor) -> Tensor:
        """`of_matrices` for the outer product of each column of `features` `(runs, n, j)`."""
        traces = ((self.precision @ features) * features).sum(-2).unsqueeze(-1)
        along = features.mT @ self.weights
        return torch.cat([dot(along, along), traces], -1)


def improved(components: Tensor, sums: Tensor, freedom: float) -> Tensor:
    """The `components` `(runs, j)` after one step towards the restricted maximum likelihood.

    Args:
        sums: αᵀKα and tr PK for each, `(runs, j, 2)`. They are equal at the maximum.
        freedom: a component that takes fewer degrees of freedom changes slowly. About half as
            many stay with one that the data do not need, so that it can come back.
    """
    found, expected = (components.unsqueeze(-1) * sums).unbind(-1)
    factor = ((found + 1.5 * freedom) / (expected + freedom)).nan_to_num_(1.0).clamp_(0.1, 10.0)
    return (components * factor).clamp_(1e-12, 1e3)
