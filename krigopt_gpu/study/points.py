"""Points that the user brings: the start point, and those of earlier results."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.checks import nearest
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Categorical, Space
from krigopt_gpu.space.variables import Variable

_ON_STEP = 1e-9
# The most that rounding is taken to have moved a value, as a share of its variable's range.
_ROUNDING = 0.005


def place(space: Space, rows: list[list[float]]) -> tuple[Tensor, list[bool]]:
    """The coordinates `(m, d)` of rows of numbers, and whether each is a feasible point."""
    unit = space.to_unit(as_float64(rows, space.device))
    snapped = space.snap(unit)
    inside = ((snapped - unit).abs() <= _ON_STEP).all(-1)
    feasible = inside & space.feasible(snapped)
    pairs = zip(feasible.tolist(), rows, strict=True)
    met = [each and not misses_pin(space, row) for each, row in pairs]
    return torch.where(inside.unsqueeze(-1), snapped, unit), met


def misses_pin(space: Space, numbers: list[float]) -> bool:
    """Whether a pinned variable has another value here. Coordinates cannot show that."""
    pairs = zip(space.variables.values(), numbers, strict=True)
    return space.dimension < len(numbers) and any(
        variable.pinned and _is_outside(variable, number) for variable, number in pairs
    )


def read_start(space: Space, x0: Any) -> list[float]:
    """The numbers of a start point, which must be a feasible point of the space."""
    numbers = space.from_user(x0, "x0")
    if space.fidelity is not None:  # the gain over x0 is measured at the last level
        numbers[space.fidelity.column] = space.fidelity.variable.value_count - 1.0
    for (name, variable), number in zip(space.variables.items(), numbers, strict=True):
        if not isinstance(variable, Categorical) and not variable.low <= number <= variable.high:
            raise ValueError(
                f"x0, variable {name!r}: {number!r} is outside the bounds "
                f"({variable.low!r}, {variable.high!r})."
            )
    if not place(space, [numbers])[1][0]:
        if space.candidates is not None:
            raise ValueError(f"x0={x0!r} is not among the candidates. Add it, or give no x0.")
        raise ValueError(
            f"x0={x0!r} breaks a constraint or lies between a variable's steps. "
            "Give a feasible point, or none."
        )
    return numbers


def read_actual(space: Space, proposed: list[float], x: Any) -> list[float]:
    """The numbers of the settings `x` that were run instead of the `proposed`."""
    as_proposed = space.to_user(proposed)
    if isinstance(x, Mapping) and isinstance(as_proposed, dict):
        x = as_proposed | dict(x)
    numbers = space.from_user(x)
    if numbers == space.from_user(as_proposed):
        return proposed
    for (name, variable), number in zip(space.variables.items(), numbers, strict=True):
        if not isinstance(variable, Categorical) and (why := why_unusable(name, variable, number)):
            raise ValueError(f"x: {why}")
    return numbers


def why_unusable(name: str, variable: Variable, value: Any) -> str:
    """Why an earlier value has no place on a variable's scale; empty if it has one."""
    if isinstance(variable, Categorical) and value not in variable.choices:
        choices = list(variable.choices)
        hint = nearest(value, map(str, choices)) if isinstance(value, str) else ""
        return f"{name!r} is {str(value)[:40]!r}, which is not among {choices}.{hint}"
    if getattr(variable, "log", False) and isinstance(value, int | float) and value <= 0:
        return f"{name!r} is not positive, as log=True needs it."
    return ""


def admit(space: Space, rows: list[list[float]]) -> tuple[list[list[float]], list[str]]:
    """The numbers of earlier points, and for each a remark if it is no feasible point as it is.

    One that misses a constraint only by rounding becomes the feasible point that it stands for.
    """
    points, remarks = list(rows), [""] * len(rows)
    if not rows:
        return points, remarks
    unit, feasible = place(space, rows)
    broken = []
    for at in (at for at, met in enumerate(feasible) if not met):
        if not (fault := why_outside(space, rows[at], unit[at])):
            fault = "it is no candidate." if space.candidates else "a constraint is not met."
            broken.append(at)
        remarks[at] = f"{fault} Kept as data, but never the answer."
    if broken:
        repaired = space.repair(unit[broken])
        near = ((repaired - unit[broken]).abs() <= _ROUNDING).all(-1).tolist()
        for at, close, x in zip(broken, near, space.to_numbers(repaired).tolist(), strict=True):
            if close and _rounds_to(x, rows[at]) and place(space, [x])[1][0]:
                points[at] = x
                remarks[at] = (
                    "a constraint is missed only by rounding. Read as the nearest point that "
                    "meets it."
                )
    return points, remarks


def why_outside(space: Space, numbers: list[float], unit: Tensor) -> str:
    """Why a point with these coordinates `(d,)` lies off the bounds or the steps; else empty."""
    if fault := _broken_bound(space, numbers):
        return fault
    on_steps = ((space.snap(unit) - unit).abs() <= _ON_STEP).tolist()
    free = [name for name, variable in space.variables.items() if not variable.pinned]
    return "" if all(on_steps) else f"{free[on_steps.index(False)]!r} lies between its steps."


def _is_outside(variable: Variable, number: float) -> bool:
    if isinstance(variable, Categorical):
        return False
    high = variable.low if variable.pinned else variable.high
    nearest_inside = min(max(number, variable.low), high)
    return not math.isclose(number, nearest_inside, rel_tol=1e-14)


def _broken_bound(space: Space, numbers: list[float]) -> str:
    for (name, variable), number in zip(space.variables.items(), numbers, strict=True):
        if not isinstance(variable, Categorical) and _is_outside(variable, number):
            if variable.pinned:
                return f"{name!r} is not {variable.low!r}, at which the space pins it."
            side, bound = "above", variable.high
            if number < variable.low:
                side, bound = "below", variable.low
            return f"{name!r} is {side} its bound of {bound!r}."
    return ""


def _rounds_to(exact: list[float], written: list[float]) -> bool:
    """Whether `exact` is within half a digit of `written`, at the most decimals that it shows."""
    last = min(int(Decimal(repr(each)).normalize().as_tuple().exponent) for each in written)
    pairs = zip(exact, written, strict=True)
    return all(abs(a - b) <= 0.500001 * 10.0 ** min(last, 0) for a, b in pairs)
