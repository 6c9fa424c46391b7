"""The arguments `objective` and `limits`: how they are read, and what is refused."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from krigopt_gpu.checks import MOST_OBJECTIVES, check_choice, check_number
from krigopt_gpu.engine.formulas import StatisticError, read_formula
from krigopt_gpu.engine.observations import Observed

if TYPE_CHECKING:
    from krigopt_gpu.engine.goal import Goal

Limits = Mapping[str, tuple[float | None, float | None]]
Objectives = str | Sequence[str] | Mapping[str, str] | Observed | None

OWN_NAME = "An output that has this very name is written between ``."


def read_objectives(given: Objectives, maximize: bool) -> dict[str, bool]:
    """The objectives' names, each with whether it is maximized."""
    if isinstance(given, str | None):
        return {given or "value": maximize}
    if not isinstance(given, list | tuple | Mapping) or not all(isinstance(n, str) for n in given):
        raise TypeError(
            f"objective must be the name of an output, not {given!r}. Several are given as "
            "['cost', 'wait'], or as {'cost': 'min', 'fill_rate': 'max'}."
        )
    if not 1 <= len(given) <= MOST_OBJECTIVES or not all(given):
        raise ValueError(
            f"objective must name 1 to {MOST_OBJECTIVES} outputs, not {given!r}. Turn those that "
            "only need to be good enough into limits=."
        )
    if isinstance(given, Mapping):
        return {
            name: check_choice(f"objective[{name!r}]", direction, ("min", "max")) == "max"
            for name, direction in given.items()
        }
    if twice := [name for name in given if given.count(name) > 1]:
        raise ValueError(f"objective={given!r} names {twice[0]!r} twice. Name each output once.")
    return dict.fromkeys(given, maximize)


def read_limit(name: str, pair: Any) -> tuple[float, float]:
    where = f"limits[{name!r}]"
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{where} must be (low, high), with None for an open end, not {pair!r}.")
    low = -math.inf if pair[0] in (None, -math.inf) else check_number(where, pair[0])
    high = math.inf if pair[1] in (None, math.inf) else check_number(where, pair[1])
    if low > high:
        raise ValueError(f"{where} is reversed: {low!r} is above {high!r}. Swap them.")
    return low, high


def check_statistics(goal: "Goal", budget: int | None) -> None:
    """Refuse those that are used wrongly, and those whose tail a `budget` would not reach.

    The confirmation takes up to half of it, and should see at least one replication in the tail.
    """
    for name in goal.names:
        where = f"objective={name!r}" if name in goal.maximized else f"limits[{name!r}]"
        try:
            read_formula(name)
        except StatisticError as error:
            raise ValueError(f"{where}: {error} {OWN_NAME}") from None
        except ValueError:
            continue
        tail = goal.statistics[name].tail if name in goal.statistics else 1
        if tail < 1 and (budget or math.inf) < (least := math.ceil(round(2 / tail, 6))):
            raise ValueError(
                f"budget={budget:,} is too small for {where}: only one replication in "
                f"{1 / tail:,.0f} lies beyond that level. Give a budget of at least {least:,}, "
                f"or a level nearer to 0.5. {OWN_NAME}"
            )
