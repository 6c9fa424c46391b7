import numpy as np
import pytest
import torch
from torch.testing import assert_close

from krigopt_gpu.numerics.eigen import eigen
from krigopt_gpu.numerics.streams import Streams


@pytest.mark.parametrize("size", [5, 33, 64, 75])
def test_the_values_are_numpys_and_the_vectors_rebuild_the_matrix(size, device):
    draws = Streams.for_runs(0).normal(size, size)[0]
    turn, powers = torch.linalg.qr(draws).Q, torch.logspace(-13, 0, size, dtype=torch.float64)
    matrices = torch.stack(
        [
            1e9 * (draws + draws.T),
            1e-20 * (turn * powers) @ turn.T,
            (turn * (powers > 1e-3)) @ turn.T,
            torch.diag(powers.flip(0)),
            0 * draws,
        ]
    )
    values, vectors = (each.cpu() for each in eigen(matrices.to(device)))
    scale = matrices.abs().amax((1, 2), keepdim=True).clamp_min(1e-300)
    expected = torch.tensor(np.linalg.eigvalsh(matrices.numpy()))
    close = {"rtol": 0, "atol": 1e-11}
    assert_close(values / scale[:, 0], expected / scale[:, 0], **close)
    assert_close((vectors * values.unsqueeze(1)) @ vectors.mT / scale, matrices / scale, **close)
    assert_close(vectors.mT @ vectors, torch.eye(size).double().expand_as(vectors), **close)
