"""The user's side of a space: its variables and their values. It needs no torch."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from krigopt_gpu.importing import deferred
from krigopt_gpu.space.fidelity import FidelityColumn, find_fidelity
from krigopt_gpu.space.rules import Rules, gaps_of, inherited, read_rules, step_of
from krigopt_gpu.space.variables import Categorical, Real, Variable, is_tensor

optimize = deferred("scipy.optimize")

MOST_VARIABLES = 1000

Point = dict[str, Any] | np.ndarray


class Domain:
    """Variables, and the way from a point's numbers, one per variable, to the user's values.

    Attributes:
        named: whether the user's points are dicts.
        variables: all D variables by name (x0, x1, ... for a list).
        rules: for each conditional variable, the numbers that its ancestors must be among.
        fidelity: the variable that is a `Fidelity`, if there is one.
    """

    # Pickles from release 0.1.0 lack these.
    rules: Rules = {}  # noqa: RUF012
    fidelity: FidelityColumn | None = None

    def __init__(self, variables: Any) -> None:
        self.named = isinstance(variables, Mapping)
        self.variables = _read_variables(as_pairs(variables))
        self.rules = inherited(read_rules(self.variables))
        self.fidelity = find_fidelity(self.variables)

    @property
    def argument(self) -> dict[str, Variable] | list[Variable]:
        """The `space` that a user would give for these variables."""
        return self.variables if self.named else list(self.variables.values())

    def to_user(self, numbers: Sequence[float]) -> Point:
        """One row of numbers as the `x` that the user's functions take."""
        return next(iter(self._to_points(np.array([numbers], dtype=np.float64))))

    def by_name(self, numbers: Sequence[float]) -> dict[str, Any]:
        """A point as formulas see it: numbers as they are, choices, and 0 for what is inactive."""
        values = {
            name: variable.value(number) if isinstance(variable, Categorical) else number
            for (name, variable), number in zip(self.variables.items(), numbers, strict=True)
        }
        if not self.rules:
            return values
        return dict.fromkeys(values, 0.0) | {name: values[name] for name in self.active(numbers)}

    def values(self, numbers: Sequence[float]) -> list[Any]:
        """One row of numbers as each variable's own kind of value; None for an inactive one."""
        active = set(self.active(numbers)) if self.rules else self.variables
        pairs = zip(self.variables.items(), numbers, strict=True)
        return [each.value(number) if name in active else None for (name, each), number in pairs]

    def cost(self, numbers: Sequence[float]) -> float:
        """What an evaluation there is charged to the budget: 1, or less at a cheap level."""
        if self.fidelity is None:
            return 1
        return self.fidelity.variable.shares[round(numbers[self.fidelity.column])]

    def is_cheap(self, numbers: Sequence[float]) -> bool:
        """Whether a point lies below the last level of fidelity, and so cannot be the answer."""
        return self.cost(numbers) < 1

    @cached_property
    def parents_first(self) -> list[str]:
        """The variables' names, each after those that decide whether it is active."""
        return sorted(self.variables, key=lambda name: len(self.rules.get(name, ())))

    def is_active(self, name: str, x: Mapping[str, Any]) -> bool:
        """Whether a variable is active, given the user's values of the active ones before it."""
        if name not in self.rules:
            return True
        numbers = dict.fromkeys(self.variables, math.nan)
        for parent in self.rules[name].keys() & x.keys():
            with suppress(TypeError, ValueError):
                numbers[parent] = self.variables[parent].number(x[parent])
        return name in self.active(list(numbers.values()))

    def active(self, numbers: Sequence[float]) -> list[str]:
        """The variables that are active at one row of numbers."""
        inactive = self.inactive_numbers(np.array(numbers, dtype=np.float64))
        return [name for name, unused in zip(self.variables, inactive, strict=True) if not unused]

    def inactive_numbers(self, numbers: np.ndarray) -> np.ndarray:
        """Which of the `numbers` `(..., D)` belong to inactive variables, `(..., D)`."""
        if not self.rules:
            return np.zeros(numbers.shape, dtype=bool)
        parents, low, high, silenced = self._gaps
        values = numbers[..., parents]
        return ((values > low) & (values < high)) @ silenced > 0

    @property
    def _steps(self) -> dict[str, float]:
        return {name: step_of(variable) for name, variable in self.variables.items()}

    @cached_property
    def _gaps(self) -> tuple[np.ndarray, ...]:
        return gaps_of(self.rules, self._steps)

    def _to_points(self, numbers: np.ndarray) -> Iterable[Point]:
        """Numbers `(n, D)` as the user's points, converted by column because that is faster."""
        every = self.variables.values()
        if not self.named and not any(variable.value_count for variable in every):
            return numbers.copy()
        columns = [
            column if variable.value_count == 0 else list(map(variable.value, column))
            for variable, column in zip(every, numbers.T.tolist(), strict=True)
        ]
        if self.rules:
            for row, at in np.argwhere(self.inactive_numbers(numbers)).tolist():
                columns[at][row] = None
        if self.named:
            return [
                dict(zip(self.variables, row, strict=True)) for row in zip(*columns, strict=True)
            ]
        if not any(isinstance(variable, Categorical) or variable.when for variable in every):
            return np.array(columns, dtype=np.float64).T.copy()
        return [np.fromiter(row, dtype=object) for row in zip(*columns, strict=True)]


def as_pairs(space: Any, x0: Any = None) -> Any:
    """SciPy's `Bounds` as a list of pairs, and any other space as it is.

    As in SciPy, a single pair holds for every entry of `x0`.
    """
    if not (hasattr(space, "lb") and isinstance(space, optimize.Bounds)):
        return space
    pairs = list(zip(np.ravel(space.lb).tolist(), np.ravel(space.ub).tolist(), strict=True))
    return pairs * len(x0) if len(pairs) == 1 and np.ndim(x0) == 1 else pairs


def _read_variables(given: Any) -> dict[str, Variable]:
    if isinstance(given, np.ndarray) or is_tensor(given):
        given = given.tolist()
    if isinstance(given, Sequence) and not isinstance(given, str):
        given = {f"x{column}": variable for column, variable in enumerate(given)}
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            f"space must be a list or a dict of variables, such as [(0, 1), (0, 5)], not {given!r}."
        )
    if len(given) > MOST_VARIABLES:
        raise ValueError(f"space has {len(given)} variables; the limit is {MOST_VARIABLES}.")
    return {name: _read_variable(name, variable) for name, variable in given.items()}


def _read_variable(name: Any, variable: Any) -> Variable:
    if not isinstance(name, str):
        raise TypeError(f"space must name its variables by strings, not by {name!r}.")
    if isinstance(variable, Variable):
        return variable
    pair = isinstance(variable, tuple | list | np.ndarray) and len(variable) == 2
    if not pair or isinstance(variable[0], str):
        hint = " A start point belongs in x0=." if isinstance(variable, int | float) else ""
        raise TypeError(
            f"space, variable {name!r}: expected (low, high), Real, Integer, Ordinal or "
            f"Categorical, not {variable!r}.{hint}"
        )
    try:
        return Real(*variable)
    except (TypeError, ValueError) as error:
        raise type(error)(f"space, variable {name!r}: {error}") from None
