import numpy as np
import pytest
import torch
from scipy import stats

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import collapse, first_equals
from krigopt_gpu.gp.options import KrigingOptions

CPU = torch.device("cpu")


def problem(kernel="gaussian", trend="constant", noise="fitted"):
    """Three levels in the middle column, with replications, at random parameters."""
    random = np.random.default_rng(0)
    points = random.uniform(size=(14, 3))
    points[:, 1] = np.arange(14) % 3
    points = torch.tensor(np.vstack([points, points[:5]]) if noise == "fitted" else points)
    values = torch.tensor(random.normal(size=len(points)))
    features = Features(3, categories={1: torch.arange(3.0, dtype=torch.float64)})
    prior = KrigingOptions(kernel, trend, guard=False, fidelity=1).prior(features, noise, CPU)
    sites = collapse(points, values, first_equals(points), torch.ones_like(values)).compact()
    centre = prior.parameter_prior.centre
    parameters = centre + torch.tensor(random.uniform(-0.8, 0, len(centre)))
    return prior, prior.prepare(sites), parameters, points, values


def test_the_likelihood_is_that_of_kennedy_and_o_hagan_s_recursion():
    prior, prepared, parameters, points, values = problem()
    ranges = np.exp(parameters[:6].numpy()).reshape(3, 2)
    links, scales, noises, ratio = np.split(parameters[6:].numpy(), [2, 4, 6])
    x, level = points[:, [0, 2]].numpy(), points[:, 1].long().numpy()
    own = [np.exp(-0.5 * (((x[:, None] - x) / each) ** 2).sum(-1)) for each in ranges]
    holds = np.eye(3)
    for at, r in enumerate(np.tanh(links), 1):
        holds[at] = r * holds[at - 1] + np.sqrt(1 - r**2) * np.eye(3)[at]
    holds = (holds * np.exp([*scales, 0])[:, None])[level]
    matrix = sum(np.outer(holds[:, at], holds[:, at]) * own[at] for at in range(3))
    matrix += np.diag(np.exp(ratio + np.array([*noises, 0])[level]))
    basis, inverse, y = np.eye(3)[level], np.linalg.inv(matrix), values.numpy()
    means = basis @ np.linalg.solve(basis.T @ inverse @ basis, basis.T @ inverse @ y)
    variance = (y - means) @ inverse @ (y - means) / len(y)
    expected = stats.multivariate_normal(means, variance * matrix).logpdf(y)
    assert -prior.loss(prepared, parameters).value.item() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "case",
    [("blend", "constant", "fitted"), ("matern52", "linear", "none"), ("power-exponential",)],
)
def test_the_gradients_agree_with_differences(case):
    prior, prepared, parameters, points, _ = problem(*case)
    steps = 1e-6 * torch.eye(len(parameters), dtype=torch.float64)
    means = prepared.sites.means.expand(len(steps), -1)
    up, down = (prior.loss(prepared, parameters + each, means).value for each in (steps, -steps))
    found = prior.loss(prepared, parameters).by_parameters
    assert torch.allclose(found, (up - down) / 2e-6, atol=1e-5)

    posterior, step = prior.solve(prepared, parameters), points.new_tensor([1e-6, 0, 0])
    at = points[:3] + 5e4 * step
    up, down = (sum(posterior.moments(at + each)[:2]) for each in (step, -step))
    ones = torch.ones_like(up)
    assert torch.allclose(
        posterior.moments(at).vjp(ones, ones)[:, 0], (up - down) / 2e-6, atol=1e-5
    )
