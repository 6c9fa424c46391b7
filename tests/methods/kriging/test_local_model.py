"""The parts of the trust region's model, against differences, SciPy and plain sums."""

import numpy as np
import pytest
import torch
from scipy import optimize
from torch.testing import assert_close

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.reducing import merged
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.kernels.local import COMPONENTS, LocalBasis, LocalKernel, LocalPoints
from krigopt_gpu.gp.mixed_model import MixedModel, improved
from krigopt_gpu.numerics.streams import Streams

STREAMS = Streams.for_runs(0, range(2))


def kernel_with(sites):
    """Three ordered coordinates, and the indicators of three choices."""
    basis = LocalBasis(STREAMS.at("shape").normal(3, 3), sites)
    kernel = LocalKernel(basis, STREAMS.at("weights").uniform(len(COMPONENTS)))
    return kernel, lambda local: LocalPoints(basis, local)


def test_the_gradients_are_those_of_differences():
    points, weights = STREAMS.at("points").normal(4, 6), STREAMS.normal(8, 1)
    kernel, at = kernel_with(STREAMS.at("sites").normal(8, 6))

    def mean(points):
        return kernel.between(at(points)) @ weights

    steps = 1e-6 * torch.eye(6, dtype=torch.float64)[:3]
    expected = torch.cat([(mean(points + step) - mean(points - step)) / 2e-6 for step in steps], -1)
    assert_close(kernel.gradients(at(points), weights), expected, rtol=1e-5, atol=1e-5)


def test_the_variance_of_a_change_follows_from_the_covariances():
    local = STREAMS.at("points").normal(12, 6)
    kernel, at = kernel_with(both := torch.cat([0 * local[:, :1], local], 1))
    matrix = kernel.between(at(both))
    own = matrix.diagonal(dim1=1, dim2=2)
    assert_close(kernel.of_change(at(local)), own[:, 1:] + own[:, :1] - 2 * matrix[:, 0, 1:])
    assert_close(kernel.at(at(both)), own)
    assert (torch.linalg.eigvalsh(matrix) > -1e-6).all()


def test_the_variance_components_reach_the_restricted_maximum_likelihood():
    random, group = np.random.default_rng(0), np.arange(60) // 5
    values = 3 + 2 * random.normal(size=12)[group] + 0.5 * random.normal(size=60)
    parts = np.stack([group[:, None] == group, np.eye(60)]).astype(float)

    def loss(logs):
        matrix = np.tensordot(np.exp(logs), parts, 1)
        inverse = np.linalg.inv(matrix)
        residuals = values - (inverse @ values).sum() / inverse.sum()
        return (
            np.linalg.slogdet(matrix)[1] + np.log(inverse.sum()) + residuals @ inverse @ residuals
        )

    components, matrices = torch.ones(1, 2, dtype=torch.float64), torch.tensor(parts)[None]
    for _ in range(30):
        covariance = (components[..., None, None] * matrices).sum(1)
        model = MixedModel(covariance, torch.tensor(values)[None], torch.ones(1, 60) > 0, 100.0)
        components = improved(components, model.of_matrices(matrices), 1e-6)
    expected = np.exp(optimize.minimize(loss, [0, 0]).x)
    assert components[0].numpy() == pytest.approx(expected, rel=1e-3)


def test_merged_sites_keep_every_replication_and_a_slope():
    points = STREAMS.uniform(3000, 3)
    counts = STREAMS.at("counts").integers(4, 3000).double()
    slope = torch.tensor([1.0, -2.0, 3.0], dtype=torch.float64)
    sites = Sites(points, points @ slope, counts, 0.1 * counts, torch.ones_like(counts))
    few = merged(sites, 50, Features(3))
    assert few.counts.shape == (2, 50)
    assert_close(few.counts.sum(1), counts.sum(1))
    assert_close(few.mean_and_variance(), sites.mean_and_variance())
    assert_close(few.means, few.points @ slope)
