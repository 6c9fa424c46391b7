import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint, minimize

from krigopt_gpu.numerics.quadratic_programs import lowest_within


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("seed", range(5))
def test_the_step_is_that_of_scipy_and_its_multipliers_balance_the_slope(count, seed):
    random = np.random.default_rng([count, seed])
    gradient, curvatures = random.normal(size=(1, 6)), random.uniform(0.2, 5, (1, 6))
    normals, excess = random.normal(size=(count, 6)), random.normal(size=(1, count))
    found = lowest_within(*map(torch.tensor, (gradient, curvatures, normals, excess)))
    step, multipliers = (each[0].numpy() for each in found)
    expected = minimize(
        lambda s: gradient[0] @ s + curvatures[0] @ s**2 / 2,
        np.zeros(6),
        constraints=LinearConstraint(normals, -np.inf, -excess[0]),
        tol=1e-12,
    )
    assert step == pytest.approx(expected.x, abs=1e-4)
    assert multipliers * (excess[0] + normals @ step) == pytest.approx(0, abs=1e-5)


def test_constraints_that_contradict_each_other_give_a_finite_step():
    normals, ones = torch.tensor([[1.0, 0], [-1, 0]]).double(), torch.ones(1, 2).double()
    assert lowest_within(ones, ones, normals, ones)[0].isfinite().all()
