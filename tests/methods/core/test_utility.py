import math

import torch

from krigopt_gpu.methods.core.utility import Utility

UTILITY = Utility(1, torch.tensor([[-math.inf, 1.0], [100.0, math.inf]]))


def test_the_lowest_row_within_the_limits_wins():
    outputs = torch.tensor([[0.0, 2.0, 100.0], [5.0, 1.0, 100.0], [3.0, 0.0, 200.0]])
    assert UTILITY.best_row(outputs).item() == 2
    assert UTILITY.best_row(outputs, torch.tensor([True, True, False])).item() == 1


def test_violations_count_as_shares_of_the_largest():
    outputs = torch.tensor([[0.0, 2.0, 100.0], [9.0, 1.0, 90.0], [0.0, 1.0, 0.0]])
    assert UTILITY.best_row(outputs).item() == 1
