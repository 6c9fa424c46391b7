"""The built-in problems by name."""

from krigopt_gpu.checks import check_choice
from krigopt_gpu.problems import functions, inventory, lines
from krigopt_gpu.problems.problem import Problem
from krigopt_gpu.space import Integer

_POLICIES = {"s": Integer(1, 60), "S": Integer(10, 100)}
_ALL = {
    "branin": (functions.branin, [(-5, 10), (0, 15)], 0.39788735772973816, {}),
    "goldstein-price": (functions.goldstein_price, [(-2, 2)] * 2, 3.0, {}),
    "hartmann6": (functions.hartmann6, [(0, 1)] * 6, -3.3223680114155147, {}),
    "rosenbrock4": (functions.rosenbrock, [(-2, 2)] * 4, 0.0, {}),
    "three-wells": (functions.three_wells, [(-5, 5)] * 2, -2.5000033568, {}),
    "inventory": (
        inventory.monthly_cost,
        _POLICIES,
        118.0757,
        {"true_value": inventory.expected_cost},
    ),
    "inventory-fill-rate": (
        inventory.cost_and_fill_rate,
        _POLICIES,
        None,
        {
            "true_value": inventory.expected_cost_and_fill_rate,
            "objective": "cost",
            "limits": {"fill_rate": (0.95, None)},
        },
    ),
    "production-line": (
        lines.profit,
        [(0.1, 2)] * 3,
        98.52086,
        {"true_value": lines.expected_profit, "maximize": True},
    ),
}


def names() -> list[str]:
    """The names that `get` knows."""
    return list(_ALL)


def get(name: str) -> Problem:
    """The built-in problem of that name."""
    fun, space, optimum, options = _ALL[check_choice("problem", name, _ALL)]
    noisy = "true_value" in options
    return Problem(fun, space, name=name, vectorized=True, noisy=noisy, optimum=optimum, **options)
