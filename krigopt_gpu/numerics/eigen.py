"""Eigenvalues and vectors of a batch of symmetric matrices, without a loop over the batch.

On CUDA, torch before 2.12 takes matrices larger than 32 one after the other. The block Jacobi
method needs only batches of smaller ones.
"""

import math

import torch
from torch import Tensor

_LARGEST = 32
# It converges quadratically, in about six.
_MOST_SWEEPS = 30


def eigen(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The rising eigenvalues `(runs, n)` of `matrices` `(runs, n, n)`, and vectors as columns."""
    if matrices.is_cpu or len(matrices) == 1 or matrices.shape[-1] <= _LARGEST:
        return torch.linalg.eigh(matrices)
    return _block_jacobi(matrices)


def _block_jacobi(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Diagonalize within pairs of blocks of columns, until every block has met every other."""
    size, scale = matrices.shape[-1], matrices.abs().amax((1, 2), keepdim=True).clamp_min(1e-300)
    pairs = math.ceil(size / _LARGEST)
    half = math.ceil(size / (2 * pairs))
    extra = 2 * pairs * half - size
    # The padding gets eigenvalues above all others, so that its vectors stay apart and come last.
    padded = torch.nn.functional.pad(matrices / scale, (0, extra, 0, extra))
    padded.diagonal(dim1=1, dim2=2)[:, size:] = 2.0 * size
    columns = torch.arange(size + extra, device=matrices.device).view(-1, half)
    rounds = [columns[blocks].flatten() for blocks in _tournament(2 * pairs)]
    vectors = torch.diag_embed(torch.ones_like(padded[:, 0]))
    for _ in range(_MOST_SWEEPS):
        for chosen in rounds:
            parts = vectors[..., chosen].unflatten(-1, (pairs, -1)).transpose(1, 2)
            turns = torch.linalg.eigh(parts.mT @ (padded.unsqueeze(1) @ parts)).eigenvectors
            vectors = vectors.index_copy(2, chosen, (parts @ turns).transpose(1, 2).flatten(2))
        turned = vectors.mT @ padded @ vectors
        if not (turned.tril(-1).abs() > 1e-14 * size).any():
            break
    values, order = turned.diagonal(dim1=1, dim2=2).sort()
    vectors = vectors[:, :size].take_along_dim(order[:, None, :size], 2)
    return values[:, :size] * scale[:, 0], vectors


def _tournament(count: int) -> list[list[int]]:
    """Rounds in which an even `count` of blocks all meet; each lists its pairs in a row.

    The lower block comes first and gets the lower eigenvalues, so the columns settle in order.
    """
    last, rounds = count - 1, []
    for turn in range(last):
        others = [sorted([(turn + at) % last, (turn - at) % last]) for at in range(1, count // 2)]
        rounds.append([turn, last, *(block for pair in others for block in pair)])
    return rounds
