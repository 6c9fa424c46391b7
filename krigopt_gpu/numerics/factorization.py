"""Batched Cholesky and QR factorizations, in which a singular matrix affects no other.

linear_operator's `psd_safe_cholesky` also adds jitter, but it warns, raises for the whole batch if
one matrix fails, and does not return the jitter. Independent runs must go on when one of them
fails, and the predicted variance has to include the jitter.
"""

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import product

_JITTERS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1)
_SHIFT = 1e-13


def try_cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """The lower factors of symmetric matrices `(..., n, n)`, and which have failed, `(...)`."""
    # LAPACK wants columns; the transpose of a symmetric matrix spares it a transposing copy.
    factor, info = torch.linalg.cholesky_ex(matrix.mT)
    # CUDA reports no failure for a matrix that holds NaN, but it reaches the diagonal.
    return factor, factor.diagonal(dim1=-2, dim2=-1).sum(-1).isnan().logical_or_(info)


def cholesky(matrix: Tensor, patient: bool = True) -> tuple[Tensor, Tensor | float]:
    """The lower factor of correlation matrices `(..., n, n)`, and the jitter `(...)` each needed.

    A matrix that cannot be factorized at all, as one that holds NaN, gets the identity. To look for
    failures is to wait for a GPU. Unless it is `patient`, a factor that fails there is NaN instead.
    """
    factor, failed = try_cholesky(matrix)
    if not (patient or matrix.is_cpu):
        return factor.masked_fill_(failed[..., None, None], torch.nan), 0.0
    left = failed.view(-1).nonzero()
    if not len(left):
        return factor, 0.0
    size, jitter = matrix.shape[-1], torch.zeros_like(failed, dtype=matrix.dtype)
    identity = torch.eye(size, dtype=matrix.dtype, device=matrix.device)
    matrices = matrix.detach().reshape(-1, size, size)
    factors = factor.detach().view(-1, size, size)
    left = left[:, 0]
    for amount in _JITTERS:
        factors[left], failed = try_cholesky(matrices[left].add_(identity, alpha=amount))
        jitter.view(-1).index_fill_(0, left, amount)
        if not len(left := left[failed]):
            break
    else:
        factors[left] = identity
    if not factor.requires_grad:
        return factor, jitter
    factor, failed = try_cholesky(matrix + jitter[..., None, None] * identity)
    return torch.where(failed[..., None, None], identity, factor), jitter


def inverse_of(factor: Tensor) -> Tensor:
    """(LLᵀ)⁻¹ for `factor` L `(..., n, n)`."""
    if factor.is_cpu:
        return torch.cholesky_inverse(factor).mT
    # That function waits for a GPU, to see whether it has failed.
    identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
    whiten = solve_lower(factor, identity)
    return product(whiten.mT, whiten)


def solve_lower(factor: Tensor, columns: Tensor) -> Tensor:
    """L⁻¹B for `factor` L `(..., n, n)` and `columns` B `(..., n, m)`."""
    return torch.linalg.solve_triangular(factor, columns, upper=False)


def solve_transposed(factor: Tensor, columns: Tensor) -> Tensor:
    """L⁻ᵀB for `factor` L `(..., n, n)` and `columns` B `(..., n, m)`."""
    return torch.linalg.solve_triangular(factor.mT, columns, upper=True)


def orthonormalize(columns: Tensor) -> tuple[Tensor, Tensor]:
    """Q `(..., n, p)` with orthonormal columns, and the triangular T with `columns` @ T = Q."""
    count = columns.shape[-1]
    if count <= 1:
        scale = torch.linalg.vector_norm(columns, dim=-2, keepdim=True).reciprocal()
        return columns * scale, scale if count else scale[..., :0, :]
    identity = torch.eye(count, dtype=columns.dtype, device=columns.device)
    # The ridge prevents a division by zero where columns are collinear.
    size = columns.norm(dim=(-2, -1), keepdim=True)
    ridge = 1e-12 * size * identity
    axes, scale = torch.cat([columns, ridge], -2), identity
    # Shifted Cholesky QR (Fukaya and others, 2020), as linalg.qr loops over a batch on a GPU.
    # The shift lets the first pass succeed, and two more restore the digits.
    for shift in (_SHIFT * size.square(), 0.0, 0.0):
        triangle = torch.linalg.cholesky_ex(axes.mT @ axes + shift * identity, upper=True).L
        axes, scale = (
            torch.linalg.solve_triangular(triangle, each, upper=True, left=False)
            for each in (axes, scale)
        )
    return axes[..., :-count, :], scale
