"""Reads the arguments `objective` and `limits`, and rejects goals that a run cannot serve."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from krigopt_gpu.checks import MOST_OBJECTIVES, check_choice, check_number
from krigopt_gpu.engine.formulas import StatisticError, read_formula
from krigopt_gpu.engine.observations import Observed

if TYPE_CHECKING:
    from krigopt_gpu.engine.goal import Goal
    from krigopt_gpu.methods.core.protocol import Method
    from krigopt_gpu.methods.core.utility import Utility

Limits = Mapping[str, tuple[float | None, float | None]]
Objectives = str | Sequence[str] | Mapping[str, str] | Observed | None

OWN_NAME = "An output that has this very name is written between ``."
_IN_A_FORMULA = "join them in a formula such as objective='cost + 2*wait'"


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


def check_served(method: "Method", utility: "Utility", has_fidelity: bool, noisy: bool) -> None:
    """Refuse a method that cannot serve the goal, or a space with a `Fidelity`.

    It is called again when a simulation turns out to be `noisy`.
    """
    name, objectives = type(method).__name__, utility.objectives
    goal = "LeastSquares" if utility.residuals else "a quantile, cvar, sd or function of means"
    if has_fidelity and not utility.is_plain:
        raise ValueError(
            f"objective: a space with a Fidelity takes means and probabilities, not {goal}. Take "
            "the variable out of the space."
        )
    if not method.serves_statistics and (utility.composites or (utility.residuals and noisy)):
        ending = f". Use 'auto'. {OWN_NAME}" if utility.composites else " under noise. Use 'auto'."
        raise ValueError(
            f"method: {name} compares the means of single replications, so it cannot serve "
            f"{goal}{ending}"
        )
    if objectives > 1 and has_fidelity:
        raise ValueError(
            f"objective: a space with a Fidelity takes one objective, not {objectives}. Put "
            f"limits on the others, or {_IN_A_FORMULA}."
        )
    if objectives > 1 and not method.finds_fronts:
        raise ValueError(
            f"method: {name} serves one objective, not {objectives}. Use 'auto' or 'nsga2', or "
            f"{_IN_A_FORMULA}."
        )
    if has_fidelity and not method.chooses_levels:
        raise ValueError(
            f"method: {name} cannot choose the level of a Fidelity. Use 'auto', or take the "
            "variable out of the space."
        )
