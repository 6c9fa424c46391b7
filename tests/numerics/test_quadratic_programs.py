import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint, minimize

from krigopt_gpu.numerics.quadratic_programs import lowest_within


@pytest.mark.parametrize("count", [1, 2, 4, 50])
@pytest.mark.parametrize("seed", range(5))
def test_the_step_is_that_of_scipy_and_its_multipliers_balance_the_slope(count, seed):
    random = np.random.default_rng([count, seed])
    gradient, curvatures = 5 * random.normal(size=(1, 6)), random.uniform(0.2, 5, (1, 6))
    normals = random.normal(size=(count, 6))
    inside = normals @ random.normal(size=6)
    low, high = inside - random.choice([0.5, np.inf], count), inside + random.uniform(0, 1, count)
    problem = (
        *map(torch.tensor, (gradient, curvatures, normals)),
        torch.tensor(np.array([[low], [high]])),
    )
    guess = torch.tensor(random.normal(size=(1, count)) * (np.arange(count) < 3))
    expected = minimize(
        lambda s: gradient[0] @ s + curvatures[0] @ s**2 / 2,
        np.zeros(6),
        constraints=LinearConstraint(normals, low, high),
        tol=1e-12,
    )
    for found in (lowest_within(*problem), lowest_within(*problem, guess)):
        step, multipliers = (each[0].numpy() for each in found)
        assert step == pytest.approx(expected.x, abs=1e-4)
        held = multipliers != 0
        assert (normals @ step)[held] == pytest.approx(np.where(multipliers > 0, high, low)[held])


def test_constraints_that_contradict_each_other_give_a_finite_step():
    normals, ones = torch.tensor([[1.0, 0], [-1, 0]]).double(), torch.ones(1, 2).double()
    assert lowest_within(ones, ones, normals, (-torch.inf * ones, -ones))[0].isfinite().all()
