"""The cases of the testbed, in four groups. Methods are tuned on one half and judged on the other.

SimOpt's problems all count as tuning cases, since the default method was developed on them.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import torch

import krigopt_gpu as ko
from benchmarks.problems import suite_functions as suite
from benchmarks.testbed import noisy_functions as own
from benchmarks.testbed import operations, simopt_problems
from krigopt_gpu.space import Space

GROUPS = ("simopt", "simulations", "functions", "lognormal")
HALVES = TUNING, REPORTED = ("tuning", "reported")
BEST_KNOWN = Path(__file__).with_name("best_known.json")


@dataclass(frozen=True)
class Case:
    """A problem that is built on first use.

    Attributes:
        keywords: returns those of the problem.
        shares: whether a seed carries any noise from one point to another.
    """

    name: str
    group: str
    half: str
    keywords: Callable
    shares: bool = True

    @cached_property
    def problem(self):
        keywords = {"name": self.name, "noisy": True, "vectorized": True} | self.keywords()
        if "optimum_at" not in keywords:
            keywords["optimum_at"] = json.loads(BEST_KNOWN.read_text())[self.name]
        best = Space(keywords["space"]).from_user(keywords["optimum_at"])
        optimum = keywords["true_value"](torch.tensor([best], dtype=torch.float64)).item()
        return ko.Problem(**keywords, optimum=optimum)

    @cached_property
    def first_gap(self):
        """The gap of x0, or else of the centre of the box."""
        x0 = self.problem.x0
        return self.problem.gap(
            [sum(ends) / 2 for ends in self.problem.space] if x0 is None else x0
        )


def select(groups=GROUPS, halves=HALVES):
    """The cases of these groups and halves."""
    return [case for case in CASES.values() if case.group in groups and case.half in halves]


def _built_in(name, x0):
    problem = ko.problems.get(name)
    kept = ("fun", "space", "true_value", "optimum_at", "maximize")
    return {keyword: getattr(problem, keyword) for keyword in kept} | {"x0": x0}


def _function(half, formula, dimension, width, noise, rotated, shared):
    name = f"{formula.__name__}-{dimension}-{noise}".replace("_", "-")
    options = {"rotated": rotated, "shared": shared}
    keywords = partial(own.noisy_function, formula, dimension, width, noise, **options)
    return Case(name, "functions", half, keywords, shared > 0)


def _lognormal(half, formula, width, rotated):
    options = {"rotated": rotated, "has_x0": False}
    keywords = partial(own.noisy_function, formula, 10, width, "log-normal", **options)
    return Case(formula.__name__.replace("_", "-"), "lognormal", half, keywords, shares=False)


_SIMOPT = {
    "SAN-1": simopt_problems.activity_network,
    "DYNAMNEWS-1": simopt_problems.substitution,
    "RMITD-1": simopt_problems.revenue_management,
    "SSCONT-1": simopt_problems.continuous_inventory,
    "PARAMESTI-1": simopt_problems.estimation,
    "CNTNEWS-1": simopt_problems.newsvendor,
}
_SIMULATIONS = [
    (TUNING, "inventory", partial(_built_in, "inventory", [40, 80])),
    (TUNING, "line-10", partial(operations.line, 10)),
    (TUNING, "appointments", operations.appointments),
    (TUNING, "supply-chain", operations.supply_chain),
    (TUNING, "joint-orders", operations.joint_orders),
    (REPORTED, "production-line", partial(_built_in, "production-line", [0.7, 0.7, 0.7])),
    (REPORTED, "line-20", partial(operations.line, 20)),
    (REPORTED, "project", operations.project),
    (REPORTED, "staffing", operations.staffing),
    (REPORTED, "maintenance", operations.maintenance),
]
# The half, formula, dimension, width and noise; whether it is rotated; what a seed shares.
_FUNCTIONS = [
    (TUNING, own.mild_ellipsoid, 10, 1, "constant", True, 0.9),
    (TUNING, own.lopsided, 10, 2, "skewed", False, 0),
    (TUNING, suite.rosenbrock, 20, 1, "proportional", False, 0.5),
    (TUNING, own.hyperbola, 20, 5, "skewed", True, 0.9),
    (TUNING, own.few_matter, 50, 1, "constant", False, 0),
    (TUNING, suite.sum_of_squares, 50, 1, "proportional", True, 0.9),
    (REPORTED, suite.trid, 10, 1, "skewed", True, 0.9),
    (REPORTED, suite.dixon_price, 10, 1.5, "proportional", False, 0),
    (REPORTED, own.lopsided, 20, 2, "constant", True, 0.9),
    (REPORTED, own.mild_ellipsoid, 20, 1, "proportional", True, 0.5),
    (REPORTED, own.few_matter, 50, 1, "skewed", True, 0),
    (REPORTED, own.hyperbola, 50, 5, "constant", False, 0.9),
]
# In each half: a bowl, an ill-conditioned one, a curved valley, a kink, plateaus, many peaks.
_LOGNORMAL = [
    (TUNING, own.sphere, 5, False),
    (TUNING, suite.ellipsoid, 5, True),
    (TUNING, suite.rosenbrock, 2, False),
    (TUNING, suite.absolute_sum, 5, True),
    (TUNING, own.stairs, 10, True),
    (TUNING, suite.rastrigin, 5, True),
    (REPORTED, suite.sum_of_squares, 5, False),
    (REPORTED, suite.discus, 5, True),
    (REPORTED, suite.dixon_price, 5, False),
    (REPORTED, suite.sharp_ridge, 5, True),
    (REPORTED, own.terraces, 20, True),
    (REPORTED, suite.levy, 10, True),
]
CASES = {
    case.name: case
    for case in [
        *(Case(name, "simopt", TUNING, keywords) for name, keywords in _SIMOPT.items()),
        *(Case(name, "simulations", half, keywords) for half, name, keywords in _SIMULATIONS),
        *(_function(*row) for row in _FUNCTIONS),
        *(_lognormal(*row) for row in _LOGNORMAL),
    ]
}
