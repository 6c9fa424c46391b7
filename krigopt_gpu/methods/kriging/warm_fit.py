"""A fit that goes on from where it stood."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.models.fitting import best_start
from krigopt_gpu.numerics.quasi_newton import Objective, descend
from krigopt_gpu.numerics.tensors import as_float64

_FRESH_STEPS, _WARM_STEPS = 10, 2
_TOLERANCE = 0.05
_SLOWING, _LONGEST_PAUSE = 8, 3
_FIRST_GAP, _GAP_GROWTH = 6, 1.5


@dataclass(frozen=True)
class WarmFit:
    """Parameters `(runs, k)` and their curvature, after `count` fits.

    One more site moves the best parameters little, so a step or two keep up with them. Fresh
    starts, at growing intervals, find the better optima that appear meanwhile.
    """

    parameters: Tensor
    inverse_hessian: Tensor
    count: int

    @classmethod
    def from_numbers(cls, numbers: Any, device: torch.device) -> "WarmFit":
        """The inverse of `to_numbers`."""
        return cls(as_float64(numbers[0], device), as_float64(numbers[1], device), numbers[2])

    def to_numbers(self) -> Any:
        """The state as plain numbers."""
        return [self.parameters.tolist(), self.inverse_hessian.tolist(), self.count]

    @property
    def stale(self) -> bool:
        """Whether the next fit should be a fresh one."""
        due, gap = 0, float(_FIRST_GAP)
        while due < self.count:
            due, gap = due + int(gap), gap * _GAP_GROWTH
        return due == self.count

    def warm(self, objective: Objective, low: Tensor, high: Tensor) -> "WarmFit":
        """A few steps on from here; later in a run, only after several new sites."""
        if self.count % min(1 + self.count // _SLOWING, _LONGEST_PAUSE):
            return WarmFit(self.parameters.clamp(low, high), self.inverse_hessian, self.count + 1)
        found = descend(
            objective,
            self.parameters,
            low,
            high,
            steps=_WARM_STEPS,
            tolerance=_TOLERANCE,
            inverse_hessian=self.inverse_hessian,
        )
        return WarmFit(found.point, found.inverse_hessian, self.count + 1)

    def fresh(
        self, objective: Objective, starts: Tensor, low: Tensor, high: Tensor
    ) -> tuple["WarmFit", Tensor]:
        """The best fit from `starts` `(s, runs, k)`, and which of them it came from, `(runs,)`."""
        found = descend(objective, starts, low, high, steps=_FRESH_STEPS, tolerance=_TOLERANCE)
        best = best_start(found)
        return WarmFit(best.point, best.inverse_hessian, self.count + 1), found.value.argmin(0)


UNFITTED = WarmFit(torch.zeros(0), torch.zeros(0), 0)
