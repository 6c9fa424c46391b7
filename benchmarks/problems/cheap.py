"""Problems that cost nothing to evaluate: four exact functions, and a noisy bowl."""

import krigopt_gpu as ko
from krigopt_gpu.numerics.streams import Streams

# The exact functions of `ko.problems`, with their budgets.
BUDGETS = {"branin": 40, "goldstein-price": 60, "hartmann6": 100, "rosenbrock4": 80}


def _bowl(x):
    return (x - 0.3).square().sum(-1)


def _noisy_bowl(x, seed):
    return _bowl(x) + 0.1 * Streams(seed).normal(1)[:, 0]


BOWL = ko.Problem(
    _noisy_bowl, [(0, 1)] * 3, name="bowl", true_value=_bowl, optimum=0.0, vectorized=True
)
