"""Between the variables' numbers and the unit cube.

Each value of a discrete variable gets an equal share of the unit interval (of its logarithm, if
`log`), and stands at the middle of that share.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from krigopt_gpu.space.variables import Categorical, Integer, Variable


class Scales:
    """The maps between numbers and the unit cube for a list of variables, as tensors `(d,)`."""

    _exact: Sequence[tuple[Tensor, Tensor]] = ()
    any_steps = True  # earlier pickles lack it

    def __init__(self, variables: list[Variable], device: torch.device) -> None:
        rows = torch.tensor([_scale(each) for each in variables], dtype=torch.float64, device="cpu")
        columns = rows.reshape(-1, 6).to(device).T
        self.low, self.high, self.step, self.start, self.width, log = columns
        self.log = log > 0
        self.any_log = any(each.log for each in variables)
        self.any_steps = any(each.value_count for each in variables)

    def keep_exact(self, numbers: Tensor) -> None:
        """Let these points `(h, d)` come back from the cube unrounded, for tests such as x != 0."""
        rounded = (self.to_numbers(unit := self.to_unit(numbers)) != numbers) & (self.step == 0)
        marks = zip(unit.where(rounded, math.nan), numbers, rounded.any(1), strict=True)
        self._exact = [(at, exact) for at, exact, needed in marks if needed]

    def to_numbers(self, unit: Tensor) -> Tensor:
        """Numbers inside the bounds and on their steps, `(..., d)`."""
        numbers = torch.addcmul(self.start, unit, self.width)
        if self.any_log:
            numbers = torch.where(self.log, numbers.exp(), numbers)
        if self.any_steps:
            on_step = self.low + ((numbers - self.low) / self.step).round() * self.step
            numbers = torch.where(self.step > 0, on_step, numbers)
        for at, exact in self._exact:
            numbers = torch.where(unit == at, exact, numbers)
        numbers = torch.where(unit <= 0, self.low, torch.where(unit >= 1, self.high, numbers))
        return numbers.clamp(self.low, self.high)

    def to_unit(self, numbers: Tensor) -> Tensor:
        """Coordinates `(..., d)`, outside the cube for numbers outside the bounds."""
        if self.any_log:
            numbers = torch.where(self.log, numbers.log(), numbers)
        return (numbers - self.start) / self.width

    def snap(self, unit: Tensor) -> Tensor:
        """The nearest coordinates inside the cube and on their steps, `(..., d)`."""
        unit = unit.clamp(0.0, 1.0)
        if not self.any_steps:
            return unit
        return torch.where(self.step > 0, self.to_unit(self.to_numbers(unit)), unit)


def _scale(variable: Variable) -> tuple[float, ...]:
    """Least and greatest number, step, start and width of the unit interval, and `log`."""
    if isinstance(variable, Categorical):
        variable = Integer(0, variable.value_count - 1)
    low, high = float(variable.low), float(variable.high)
    step = float(variable.step or 0.0)
    if step:
        high = min(high, low + (variable.value_count - 1) * step)
    if variable.log:
        start, end = math.log(max(low - step / 2, low / 2)), math.log(high + step / 2)
        return low, high, step, start, end - start, 1.0
    return low, high, step, low - step / 2, high - low + step, 0.0
