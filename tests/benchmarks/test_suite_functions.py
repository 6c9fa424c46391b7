import pytest
import torch

from benchmarks.problems.suite_functions import REPORTED, TUNING
from krigopt_gpu.numerics.streams import Streams


@pytest.mark.parametrize("case", TUNING + REPORTED, ids=lambda case: case.name)
def test_the_least_value_is_zero_at_the_shifted_optimum(case):
    points = 2 * Streams.for_runs(0).uniform(2000, case.dimension)[0] - 1
    assert case.mean(points).min() > 0
    assert case.formula(torch.zeros(1, case.dimension, dtype=torch.float64)).abs() < 1e-12
