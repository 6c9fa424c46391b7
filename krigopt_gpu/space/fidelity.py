"""The variable that says how faithfully, and at what cost, a point is evaluated."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from krigopt_gpu.checks import check_number
from krigopt_gpu.space.variables import Categorical, Variable

# Each level adds n × n matrices and ranges of its own to co-Kriging.
MOST_LEVELS = 6
# Shares of a cost may add up to a little more than the whole.
ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class Fidelity(Categorical):
    """Levels of rising cost, such as run lengths or meshes. The last one is the truth.

    The budget counts evaluations at the last level, and a cheaper one is charged its share of that
    cost. The default method chooses the level. The answer and its confirmation are at the last.

    Args:
        choices: 2 to 6 levels, the cheapest first. The objective receives one of them as it is.
        costs: of one evaluation at each level, in any unit. They must rise.

    Example:
        >>> space = {"size": (0, 1), "mesh": ko.Fidelity(["coarse", "fine"], costs=[1, 10])}
        >>> def drag(x):
        ...     return (x["size"] - 0.3) ** 2 + 0.1 * x["size"] * (x["mesh"] == "coarse")
        >>> x = ko.minimize(drag, space, budget=8, noisy=False, seed=0).x
        >>> round(x["size"], 1), x["mesh"]
        (0.3, 'fine')
    """

    costs: tuple[float, ...]

    def __init__(self, choices: Iterable[Any], costs: Iterable[float]) -> None:
        super().__init__(choices)
        if not 2 <= self.value_count <= MOST_LEVELS:
            raise ValueError(
                f"choices must list 2 to {MOST_LEVELS} levels of fidelity, not {self.choices!r}."
            )
        if isinstance(costs, str | set | frozenset | Mapping) or not isinstance(costs, Iterable):
            raise TypeError(f"costs must be a list, such as [1, 10], not {costs!r}.")
        costs = costs.tolist() if hasattr(costs, "tolist") else costs
        listed = tuple(check_number("costs", each, 0, strict=True) for each in costs)
        if len(listed) != self.value_count:
            raise ValueError(f"costs must hold one number for each of {self.choices}, not {costs}.")
        if any(below >= above for below, above in itertools.pairwise(listed)):
            raise ValueError(
                f"costs must rise from level to level, and {list(listed)} do not. List the "
                "cheapest level first, and leave out any that is no cheaper than a better one."
            )
        object.__setattr__(self, "costs", listed)

    @property
    def shares(self) -> list[float]:
        """What an evaluation at each level is charged to the budget; 1 at the last."""
        return [each / self.costs[-1] for each in self.costs]

    def among(self, numbers: Iterable[float]) -> "Fidelity":
        """The fidelity that has only the levels with these numbers."""
        kept = [(self.choices[round(each)], self.costs[round(each)]) for each in numbers]
        return Fidelity(*zip(*kept, strict=True))


class FidelityColumn(NamedTuple):
    """A space's fidelity, with its place among the numbers of a point."""

    column: int
    name: str
    variable: Fidelity


def find_fidelity(variables: Mapping[str, Variable]) -> FidelityColumn | None:
    """The one `Fidelity` among the variables, if there is one and the others suit it."""
    found = [
        FidelityColumn(at, name, each)
        for at, (name, each) in enumerate(variables.items())
        if isinstance(each, Fidelity)
    ]
    if len(found) > 1:
        raise ValueError(
            f"space has the fidelities {[each.name for each in found]}, and takes only one. Join "
            "them, as in ko.Fidelity([(30, 'coarse'), (365, 'fine')], costs=[1, 50])."
        )
    if not found:
        return None
    name = found[0].name
    if all(each.pinned for other, each in variables.items() if other != name):
        raise ValueError(f"space has nothing to optimize beside the fidelity {name!r}.")
    for other, each in variables.items():
        if name in (each.when or ()):
            raise ValueError(
                f"space, variable {other!r}: when= cannot name the fidelity {name!r}, because "
                "the levels are compared at the same points."
            )
    return found[0]


def refuse_fidelity(found: FidelityColumn | None, what: str) -> None:
    """Raise if there is a fidelity, which `what` would take for a variable like any other."""
    if found is not None:
        raise ValueError(
            f"space, variable {found.name!r}: {what} cannot choose the level of a Fidelity. Pin "
            f"it, as in ko.Categorical([{found.variable.choices[-1]!r}])."
        )


def whole_evaluations(cost: float) -> int:
    """A cost, rounded up to evaluations at the last level."""
    return math.ceil(cost - ROUNDING)
