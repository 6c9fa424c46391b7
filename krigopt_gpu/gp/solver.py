"""The one solver of the Kriging equations: generalized least squares for a given covariance."""

import torch
from torch import Tensor

from krigopt_gpu.numerics.factorization import (
    cholesky,
    inverse_of,
    orthonormalize,
    solve_lower,
    solve_transposed,
)
from krigopt_gpu.numerics.tensors import dot


class Solution:
    """Values y `(..., n, 1)` with the covariance C `(..., n, n)` around a trend Fβ.

    Args:
        basis: F, the trend's terms, `(..., n, p)`.
        patient: see `cholesky`.

    Attributes:
        factor: L with LLᵀ = C, `(..., n, n)`.
        jitter: what had to be added to C's diagonal, `(...)`.
        trend_axes: Q, an orthonormal basis `(..., n, p)` of L⁻¹F.
        trend_scale: T with L⁻¹FT = Q, `(..., p, p)`.
        along_trend: QᵀL⁻¹y, `(..., 1, p)`.
        residual: L⁻¹(y − Fβ), `(..., n, 1)`.
        weights: α = C⁻¹(y − Fβ), `(..., n, 1)`.
    """

    def __init__(
        self, covariance: Tensor, basis: Tensor, values: Tensor, patient: bool = True
    ) -> None:
        self.factor, self.jitter = cholesky(covariance, patient)
        whitened = solve_lower(self.factor, side_by_side(basis, values))
        basis, whitened = whitened.split_with_sizes([basis.shape[-1], 1], -1)
        self.trend_axes, self.trend_scale = orthonormalize(basis)
        self.along_trend = (self.trend_axes * whitened).sum(-2, keepdim=True)
        self.residual = whitened - dot(self.trend_axes, self.along_trend)
        self.weights = solve_transposed(self.factor, self.residual)

    def precision(self, *, projected: bool) -> Tensor:
        """C⁻¹ `(..., n, n)`; if `projected`, without the part that estimating the trend uses up."""
        inverse = inverse_of(self.factor)
        if projected:
            axes = solve_transposed(self.factor, self.trend_axes)
            inverse = inverse - axes @ axes.mT
        return inverse


def side_by_side(*blocks: Tensor) -> Tensor:
    """Join matrices along their columns; the last has the full batch shape."""
    rows = blocks[-1].shape[:-1]
    return torch.cat(
        [each if each.shape[:-1] == rows else each.expand(*rows, -1) for each in blocks], -1
    )
