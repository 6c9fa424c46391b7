"""The numbers in what a simulation returns, and the formulas' values on one such result."""

import math
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from krigopt_gpu.engine.formulas import Formula, operands, output_name, read_formula
from krigopt_gpu.measured import LARGEST_SEM, Measured, Reading

Outputs = dict[str, float | None]

_SEVERAL = (
    'Return several outputs as a dict, such as {"cost": 3.2, "wait": 0.4}, and choose among them '
    "with objective=. Return a mean with its standard error as ko.Measured(mean, sem). Leave out "
    "a gradient."
)


def read_number(what: str, value: Any) -> float | None:
    """The number that a simulation returned, None if it failed. Errors call it `what`."""
    if value is None:
        return None
    if isinstance(value, Measured):
        mean = read_number(what, value.mean)
        return None if mean is None else Reading.of(mean, value.rows()[0].sem)
    shape = tuple(getattr(value, "shape", ()))
    if math.prod(shape) != 1:
        raise ValueError(f"{what} must be one number, but it has the shape {shape}. {_SEVERAL}")
    if np.ma.is_masked(value):  # such as the mean of no observations; its item is 0
        return None
    if hasattr(value, "item"):
        value = value.item()
    if not hasattr(value, "__float__"):
        remedy = (
            _SEVERAL
            if isinstance(value, tuple | list)
            else "Return None for a failure; minimize and Study take several outputs as a dict."
        )
        raise ValueError(
            f"{what} must be one number, not the {type(value).__name__} {reprlib.repr(value)}. "
            f"{remedy}"
        )
    try:
        number = float(value)
    except OverflowError:  # a whole number beyond the floats
        return None
    return number if math.isfinite(number) else None


def known_sems(outputs: Outputs) -> dict[str, float]:
    """The standard errors of those `outputs` that `Goal.read` found to be `Measured`."""
    return {name: value.sem for name, value in outputs.items() if isinstance(value, Reading)}


def is_given(name: str, outputs: Outputs, x: Mapping[str, Any]) -> bool:
    """Whether a result has a value of that `name` which does not follow from it as a formula."""
    if (value := outputs.get(name)) is None:
        return False
    with suppress(KeyError, ValueError):
        computed = compute(name, outputs, x)
        return computed is None or not math.isclose(value, computed, rel_tol=1e-9)
    return True


def compute(text: str, outputs: Outputs, x: Mapping[str, Any]) -> float | None:
    """A variable's or a formula's value. Raises a `KeyError` if something is missing for it."""
    if not (names := (text,) if text in x else operands(text)):
        raise KeyError(text)
    values = {
        name: read_number(f"In {text!r}, the variable {name!r}", x[name])
        if name in x
        else outputs[output_name(name, x)]
        for name in names
    }
    return values[text] if text in x else _with_error(read_formula(text), values)


def _with_error(formula: Formula, values: Outputs) -> float | None:
    """A formula's value, with the standard error that follows from those of its operands.

    Outputs of one simulation often err together, so their parts are added, and not their squares.
    """
    value, sems = formula(values), known_sems(values)
    if value is None or not sems:
        return value
    error = 0.0
    for name, sem in sems.items():
        moved = (formula(values | {name: (values[name] or 0.0) + step}) for step in (-sem, sem))
        error += max((abs(each - value) for each in moved if each is not None), default=0.0)
    return Reading.of(value, min(error, LARGEST_SEM))
