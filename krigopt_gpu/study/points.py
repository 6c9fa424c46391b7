"""Points that the user brings: the start point, and those of earlier results."""

from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Categorical, Real, Space

_ON_LEVEL = 1e-9


def place(space: Space, rows: list[list[float]]) -> tuple[Tensor, list[bool]]:
    """The coordinates `(m, d)` of rows of numbers, and whether each is a feasible point."""
    unit = space.to_unit(as_float64(rows, space.device))
    snapped = space.snap(unit)
    inside = ((snapped - unit).abs() <= _ON_LEVEL).all(-1)
    feasible = inside & space.feasible(snapped)
    return torch.where(inside.unsqueeze(-1), snapped, unit), feasible.tolist()


def read_start(space: Space, x0: Any) -> list[float]:
    """The numbers of a start point, which must be a feasible point of the space."""
    numbers = space.from_user(x0, "x0")
    for (name, variable), number in zip(space.variables.items(), numbers, strict=True):
        if not isinstance(variable, Categorical) and not variable.low <= number <= variable.high:
            raise ValueError(
                f"x0, variable {name!r}: {number!r} is outside the bounds "
                f"({variable.low!r}, {variable.high!r})."
            )
    if not place(space, [numbers])[1][0]:
        raise ValueError(
            f"x0={x0!r} breaks a constraint or lies between a variable's steps. "
            "Give a feasible point, or none."
        )
    return numbers


def read_earlier(space: Space, x: list[Any], where: str) -> list[float]:
    """The numbers of an earlier point. It may lie outside the space, if a model can place it."""
    numbers = space.from_user(x, where)
    for (name, variable), number in zip(space.variables.items(), numbers, strict=True):
        if isinstance(variable, Categorical):
            continue
        if variable.levels == 1 and number != variable.low:
            raise ValueError(
                f"{where}: {name!r} is {number!r}, but the space pins it at {variable.low!r}. "
                "Leave the row out, or widen the bounds."
            )
        if isinstance(variable, Real) and variable.log and number <= 0:
            raise ValueError(f"{where}: {name!r} is {number!r}, but log=True needs it positive.")
    return numbers
