"""Refusing the options and the spaces that a method cannot use."""

import math
from types import UnionType

from krigopt_gpu.checks import check_count
from krigopt_gpu.methods.core.protocol import Method
from krigopt_gpu.space import Space


def check_counts(options: object, *names: str, least: int = 1, most: float = math.inf) -> None:
    """Check these fields of a frozen dataclass, and keep them as ints.

    A field whose default is None may be None.
    """
    for name in names:
        value = getattr(options, name)
        if value is not None or getattr(type(options), name) is not None:
            object.__setattr__(options, name, check_count(name, value, least, most))


def check_kind(name: str, value: object, kind: type | UnionType, example: str) -> None:
    """Refuse an option that is not of this kind."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an object such as {example}, not {value!r}.")


def refuse_categories(method: Method, space: Space) -> None:
    """Refuse a space in which some variable has no direction to step in."""
    for name, variable in space.variables.items():
        if not variable.ordered and variable.value_count > 1:
            raise ValueError(
                f"{type(method).__name__} steps along ordered variables, but {name!r} is "
                "categorical. Use method='auto' or 'random', or run once for each choice."
            )
