"""The kinds of variable.

Between a user's value and the unit interval stands a *number*: the value itself, or for a
variable with choices the position of its choice.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any, ClassVar

import numpy as np

from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.released.old_paths import former_names

When = Mapping[str, Any] | None


@dataclass(frozen=True, repr=False)
class _Variable(ABC):
    """What all kinds share: a condition, and whether the values have an order."""

    ordered: ClassVar[bool] = True
    # Stored descriptions hold the `repr`, so other fields appear only where they are set.
    _always_shown: ClassVar[tuple[str, ...]] = ()

    when: When = field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.when, Mapping | None):
            raise TypeError(
                f"when must map variables to values, such as {{'rule': 'edd'}}, not {self.when!r}."
            )
        object.__setattr__(self, "when", dict(self.when) if self.when else None)

    @property
    @abstractmethod
    def value_count(self) -> int:
        """How many values it can take; 0 for a continuum."""

    @property
    def levels(self) -> int:
        """The same as `value_count`."""
        return self.value_count

    @property
    def pinned(self) -> bool:
        """Whether it can take only one value, and so is not searched."""
        return self.value_count == 1

    def __repr__(self) -> str:
        shown = [
            f"{each.name}={getattr(self, each.name)!r}"
            for each in sorted(fields(self), key=lambda each: each.name == "when")
            if each.name in self._always_shown or getattr(self, each.name) != each.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Real(_Variable):
    """A real number from `low` to `high`, both included. Equal bounds pin it.

    Args:
        low: the least value.
        high: the greatest value.
        log: search on a logarithmic scale; the bounds must be positive.
        step: allow only `low`, `low + step`, `low + 2 * step` and so on.
        when: `{name: value}`, or a list of values. It is active only where those variables have
            these values, and None elsewhere.

    Example:
        >>> space = {"rate": ko.Real(1e-4, 1, log=True), "share": ko.Real(0, 1, step=0.25)}
        >>> ko.Study(space, seed=0).ask().x["share"] in (0, 0.25, 0.5, 0.75, 1)
        True
    """

    _always_shown = ("log", "step")

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "low", check_number("low", self.low))
        object.__setattr__(self, "high", check_number("high", self.high))
        _check_order(self.low, self.high)
        if self.high - self.low == math.inf:
            raise ValueError(f"the range {self.low!r} to {self.high!r} is too wide. Rescale it.")
        _check_log(self.log, self.low)
        if self.step is not None:
            object.__setattr__(self, "step", check_number("step", self.step, 0, strict=True))
            if max(-self.low, self.high) > 2**50 * self.step:
                raise ValueError(f"step={self.step!r} is too fine for these bounds. Leave it out.")

    @property
    def value_count(self) -> int:
        """How many values it can take; 0 for a continuum."""
        if self.step is None:
            return int(self.low == self.high)
        return math.floor((self.high - self.low) / self.step + 1e-9) + 1

    def value(self, number: float) -> float:
        """The user's value of a number."""
        if self.step is None:
            return number
        # In decimal, three steps of 0.1 are 0.3.
        steps = round((number - self.low) / self.step)
        return min(float(Decimal(repr(self.low)) + steps * Decimal(repr(self.step))), self.high)

    def number(self, value: Any) -> float:
        """The number of a user's value."""
        return check_number("the value", value.item() if is_tensor(value) else value)


@dataclass(frozen=True, repr=False)
class Integer(_Variable):
    """A whole number from `low` to `high`, both included. Equal bounds pin it.

    Args:
        low: the least value.
        high: the greatest value.
        log: search on a logarithmic scale; the bounds must be positive.
        step: allow only `low`, `low + step`, `low + 2 * step` and so on.
        when: `{name: value}`, or a list of values. It is active only where those variables have
            these values, and None elsewhere.

    Example:
        >>> space = {"servers": ko.Integer(1, 5)}
        >>> ko.minimize(lambda x: abs(x["servers"] - 3), space, budget=10, method="grid").x
        {'servers': 3}
    """

    low: int
    high: int
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "low", check_count("low", self.low, -(2**50), 2**50))
        object.__setattr__(self, "high", check_count("high", self.high, -(2**50), 2**50))
        object.__setattr__(self, "step", check_count("step", self.step, 1, 2**50))
        _check_order(self.low, self.high)
        _check_log(self.log, self.low)

    @property
    def value_count(self) -> int:
        """How many values it can take."""
        return (self.high - self.low) // self.step + 1

    def value(self, number: float) -> int:
        """The user's value of a number."""
        return round(number)

    def number(self, value: Any) -> float:
        """The number of a user's value."""
        value = value.item() if is_tensor(value) else value
        return float(check_count("the value", value, -(2**50), 2**50))


@dataclass(frozen=True, repr=False)
class Categorical(_Variable):
    """One of several choices that have no order.

    Args:
        choices: a list of distinct values. The objective receives one of them as it is, but a
            copy of a list, dict or set, so that it cannot change the choices.
        when: `{name: value}`, or a list of values. It is active only where those variables have
            these values, and None elsewhere.

    Example:
        >>> waits = {"fifo": 4.0, "lifo": 5.5, "shortest": 2.5}
        >>> space = {"rule": ko.Categorical(list(waits))}
        >>> ko.minimize(lambda x: waits[x["rule"]], space, budget=6, method="grid").x
        {'rule': 'shortest'}
    """

    ordered = False
    log: ClassVar[bool] = False

    choices: tuple[Any, ...]

    def __init__(self, choices: Iterable[Any], *, when: When = None) -> None:
        super().__init__(when=when)
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise TypeError(f"choices must be a list, such as ['fifo', 'lifo'], not {choices!r}.")
        listed = tuple(choices.tolist() if hasattr(choices, "tolist") else choices)
        scalars = np.number | np.bool_ | np.str_
        listed = tuple(each.item() if isinstance(each, scalars) else each for each in listed)
        if not listed or any(listed.index(choice) != at for at, choice in enumerate(listed)):
            raise ValueError(f"choices must list at least one value, each once, not {listed!r}.")
        object.__setattr__(self, "choices", listed)

    @property
    def value_count(self) -> int:
        """How many values it can take."""
        return len(self.choices)

    def value(self, number: float) -> Any:
        """The user's value of a number."""
        return _copied(self.choices[round(number)])

    def number(self, value: Any) -> float:
        """The number of a user's value."""
        if value not in self.choices:
            raise ValueError(f"the value must be one of {list(self.choices)}, not {value!r}.")
        return float(self.choices.index(value))


class Ordinal(Categorical):
    """One of several choices in an order, in which neighbours are expected to do alike.

    Args:
        choices: a list of distinct values, such as sizes or grades. They count as evenly spaced,
            and the objective receives one of them as it is.
        when: `{name: value}`, or a list of values. It is active only where those variables have
            these values, and None elsewhere.

    Example:
        >>> space = {"batch": ko.Ordinal([16, 32, 64, 128])}
        >>> ko.minimize(lambda x: abs(x["batch"] - 60), space, budget=6, method="grid").x
        {'batch': 64}
    """

    ordered = True


Variable = Real | Integer | Categorical


def is_tensor(thing: Any) -> bool:
    """Whether it is a tensor, which nothing is before torch has been imported."""
    return isinstance(thing, getattr(sys.modules.get("torch"), "Tensor", ()))


def _copied(choice: Any) -> Any:
    """Plain containers anew, at any depth. Other objects keep their identity."""
    if type(choice) in (list, tuple, set):
        return type(choice)(map(_copied, choice))
    if type(choice) is dict:
        return {key: _copied(value) for key, value in choice.items()}
    return choice


def _check_log(log: Any, low: float) -> None:
    if log not in (False, True):
        raise TypeError(f"log must be True or False, not {log!r}. Give a step as step=.")
    if log and low <= 0:
        raise ValueError(f"log=True needs positive bounds, but low is {low!r}.")


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"the bounds are reversed: low={low!r} is above high={high!r}. Swap them.")


__getattr__ = former_names(__name__)
