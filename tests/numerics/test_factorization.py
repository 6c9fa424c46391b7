import math

import numpy as np
import pytest
import torch
from scipy import linalg
from torch.testing import assert_close

from krigopt_gpu.numerics.factorization import (
    cholesky,
    orthonormalize,
    solve_lower,
    solve_transposed,
)
from krigopt_gpu.numerics.streams import Streams

COLUMNS = Streams.for_runs(0, range(2)).normal(6, 3)
IDENTITY = torch.eye(6, dtype=torch.float64)
REGULAR = COLUMNS[0] @ COLUMNS[0].T + IDENTITY
MIXED = torch.stack([REGULAR, torch.ones_like(REGULAR), 1 - 1e-6 * IDENTITY, REGULAR * math.nan])


def test_the_factor_and_its_solves_match_scipy():
    factor, jitter = cholesky(REGULAR)
    assert jitter == 0
    np.testing.assert_allclose(factor, linalg.cholesky(REGULAR.numpy(), lower=True))
    solved = solve_transposed(factor, solve_lower(factor, COLUMNS[1]))
    np.testing.assert_allclose(solved, linalg.solve(REGULAR.numpy(), COLUMNS[1].numpy()))


def test_each_matrix_gets_only_the_jitter_that_it_needs():
    factor, jitter = cholesky(MIXED)
    assert jitter[:3].tolist() == [0, 1e-13, 1e-5]
    assert_close(factor[0], cholesky(REGULAR)[0], rtol=1e-14, atol=0)
    expected = MIXED + jitter[:, None, None] * IDENTITY
    assert_close((factor @ factor.mT)[:3], expected[:3], rtol=0, atol=1e-14)
    assert factor[3].equal(IDENTITY)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_orthonormal_columns_span_the_given_ones(count):
    columns = COLUMNS[..., :count]
    axes, scale = orthonormalize(columns)
    assert_close(axes.mT @ axes, IDENTITY[:count, :count].expand(2, -1, -1))
    assert_close(columns @ scale, axes)


def test_dependent_columns_still_give_the_projection():
    columns = COLUMNS[0][:, [0, 1, 1]]
    axes, scale = orthonormalize(columns)
    assert scale.isfinite().all()
    assert_close(axes @ axes.T, columns @ torch.linalg.pinv(columns), rtol=0, atol=1e-3)


def test_another_device_gives_the_same(device):
    there = *cholesky(MIXED.to(device)), *orthonormalize(COLUMNS.to(device))
    assert_close([each.cpu() for each in there], [*cholesky(MIXED), *orthonormalize(COLUMNS)])


def test_nan_is_a_failure_also_where_torch_reports_none_as_on_cuda(monkeypatch):
    on_cpu = torch.linalg.cholesky_ex

    def as_on_cuda(matrix, **options):
        factor, info = on_cpu(matrix, **options)
        return factor, info.masked_fill(matrix.isnan().flatten(-2).any(-1), 0)

    monkeypatch.setattr(torch.linalg, "cholesky_ex", as_on_cuda)
    identity = torch.eye(3, dtype=torch.float64)
    matrices = 4 * identity.repeat(2, 1, 1)
    matrices[0, 0, 1] = matrices[0, 1, 0] = torch.nan
    assert torch.equal(cholesky(matrices)[0], torch.stack([identity, 2 * identity]))


def test_without_patience_a_device_marks_only_the_factor_that_fails(device):
    matrices = torch.tensor([[[1.0, 2], [2, 1]], [[4, 0], [0, 4]]], dtype=torch.float64)
    failed, sound = cholesky(matrices.to(device), patient=False)[0].cpu()
    assert failed.isnan().all()
    assert sound.tolist() == [[2, 0], [0, 2]]
