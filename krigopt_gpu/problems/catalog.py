"""The built-in problems by name. An entry turns its options into the arguments of a `Problem`."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from krigopt_gpu.checks import check_choice, check_count
from krigopt_gpu.problems import functions, inventory, lines, petrol, terminal, workstations
from krigopt_gpu.problems.analytic import Analytic
from krigopt_gpu.problems.problem import Problem
from krigopt_gpu.space import Integer

Arguments = dict[str, Any]


@dataclass(frozen=True)
class _Line:
    """A production line.

    Attributes:
        optima: the best profit and its rates for one, two and three stations. With more, the
            Markov chain is too large for a cheap true value.
    """

    fun: Callable[..., Tensor]
    true_value: Callable[[Tensor], Tensor] | None
    rates: tuple[float, float]
    stations: int
    most_stations: int
    optima: list[tuple[float, list[float]]]

    def __call__(self, dimension: int | None = None) -> Arguments:
        given = self.stations if dimension is None else dimension
        stations = check_count("dimension", given, 1, self.most_stations)
        arguments = {"fun": self.fun, "space": [self.rates] * stations, "maximize": True}
        if stations <= len(self.optima):
            optimum, rates = self.optima[stations - 1]
            arguments |= {"true_value": self.true_value, "optimum": optimum, "optimum_at": rates}
        return arguments | {"noisy": self.true_value is not None}


def _inventory() -> Arguments:
    return {
        "fun": inventory.monthly_cost,
        "space": {"s": Integer(1, 60), "S": Integer(10, 100)},
        "true_value": inventory.expected_cost,
        "optimum": 118.07568511121949,
        "optimum_at": [26, 62],
    }


def _inventory_fill_rate() -> Arguments:
    return _inventory() | {
        "fun": inventory.cost_and_fill_rate,
        "true_value": inventory.expected_cost_and_fill_rate,
        "objective": "cost",
        "limits": {"fill_rate": (0.95, None)},
        "optimum": 124.64936267274288,
        "optimum_at": [41, 74],
    }


def _workstations() -> Arguments:
    machines = {f"machines{at}": Integer(1, workstations.MOST_MACHINES) for at in (1, 2, 3, 4)}
    slots = {f"slots{at}": Integer(1, workstations.MOST_SLOTS) for at in (1, 2, 3)}
    return {
        "fun": workstations.profit,
        "space": machines | slots,
        "maximize": True,
        "true_value": workstations.expected_profit,
        "optimum": 577737.9225904588,
        "optimum_at": [3, 3, 2, 2, 10, 10, 7],
    }


def _petrol_station() -> Arguments:
    space = {"tanker_gap": (600, 1500), "tank": (1000, 5000)}
    return {"fun": petrol.profit, "space": space, "maximize": True}


def _freight_terminal() -> Arguments:
    space = {"interval1": (10, 40), "interval2": (10, 40)}
    return {"fun": terminal.throughput, "space": space, "maximize": True}


_LONG_OPTIMA = [
    (2632.091221583, [0.547373]),
    (693.936666096, [0.543575, 0.448541]),
    (98.520914133, [0.547690, 0.457457, 0.425338]),
]
_SHORT_OPTIMA = [
    (-159.511455470, [0.718451]),
    (-175.350391412, [0.682844, 0.603907]),
    (-195.416667045, [0.586982, 0.511798, 0.473392]),
]
_STEADY_OPTIMA = [
    (2651.952731742, [0.545132]),
    (708.286761389, [0.538122, 0.447952]),
    (108.445448078, [0.535310, 0.453270, 0.422714]),
]
_HARTMANN_MINIMIZER = [0.20168951, 0.15001069, 0.47687397, 0.27533243, 0.31165162, 0.65730053]

_ENTRIES: dict[str, Callable[..., Arguments]] = {
    "inventory": _inventory,
    "inventory-fill-rate": _inventory_fill_rate,
    "production-line": _Line(lines.profit, lines.expected_profit, (0.1, 2), 3, 4, _LONG_OPTIMA),
    "short-production-line": _Line(
        lines.short_profit, lines.expected_short_profit, (0.001, 3), 2, 100, _SHORT_OPTIMA
    ),
    "queueing-network": _Line(lines.steady_profit, None, (0.1, 2), 2, 3, _STEADY_OPTIMA),
    "workstations": _workstations,
    "petrol-station": _petrol_station,
    "freight-terminal": _freight_terminal,
    "ackley": Analytic(functions.ackley, least_dimension=1),
    "branin": Analytic(functions.branin, [math.pi, 2.275], [(-5, 10), (0, 15)]),
    "chain": Analytic(functions.chain, box=[(-10, 10)], dimension=50, least_dimension=1),
    "damped-sine": Analytic(functions.damped_sine, [0.467940095], [(0, 5)], dimension=1),
    "ellipsoid": Analytic(functions.ellipsoid, least_dimension=1),
    "goldstein-price": Analytic(functions.goldstein_price, [0, -1], least_dimension=1),
    "griewank": Analytic(functions.griewank, least_dimension=1),
    "hartmann6": Analytic(functions.hartmann6, _HARTMANN_MINIMIZER, [(0, 1)], dimension=6),
    "himmelblau": Analytic(functions.himmelblau, [3, 2], [(-6, 6)]),
    "mirrored-rosenbrock": Analytic(functions.mirrored_rosenbrock, [1, -1]),
    "rastrigin": Analytic(functions.rastrigin, least_dimension=1),
    "rosenbrock": Analytic(functions.rosenbrock, [1], least_dimension=2),
    "rosenbrock4": Analytic(functions.rosenbrock, [1], dimension=4),
    "schaffer": Analytic(functions.schaffer, least_dimension=1),
    "schwefel-ridge": Analytic(functions.schwefel_ridge, least_dimension=1),
    "shekel": Analytic(functions.shekel, [3.793122191, 3.951132427], [(0, 10)]),
    "sinus": Analytic(functions.sinus, box=[(-1.5, 1.5)], least_dimension=1),
    "six-hump-camel": Analytic(
        functions.six_hump_camel, [0.089842013, -0.712656402], [(-3, 3), (-2, 2)]
    ),
    "sphere": Analytic(functions.sphere, least_dimension=1),
    "step": Analytic(functions.step, least_dimension=1),
    "three-wells": Analytic(functions.three_wells, [-2.500000015, 2.499999386], [(-5, 5)]),
    "trough": Analytic(functions.trough, box=[(-1, 1)]),
    "valley": Analytic(functions.valley, box=[(-1, 1)]),
    "wave": Analytic(functions.wave, [-1.5, 0], [(-25, 25)]),
}


def names() -> list[str]:
    """The names that `get` knows."""
    return list(_ENTRIES)


def get(name: str, *, x0: Any = None, **options: Any) -> Problem:
    """The built-in problem of that name, with `x0` as its start point if one is given.

    The production lines take `dimension`, their number of stations. The test functions take:

    Args:
        dimension: where the formula allows another.
        bounds: one `(low, high)` for all variables.
        scaled: shift and divide the values so that they run from 0 to about 1.
        noise: the standard deviation of normal noise, which is added after scaling.
        noise_kind: "absolute"; "relative" to the size of the value; or by "position", times
            1 + Σ sin(π xᵢ) / 2d.
    """
    entry = _ENTRIES[check_choice("problem", name, _ENTRIES)]
    known = ["x0", *inspect.signature(entry).parameters]
    for option in options:
        check_choice(f"For {name!r}, the option", option, known)
    arguments = entry(**options) | ({} if x0 is None else {"x0": x0})
    if settings := ", ".join(f"{option}={value}" for option, value in sorted(options.items())):
        name = f"{name}({settings})"
    return Problem(name=name, vectorized=True, **arguments)
