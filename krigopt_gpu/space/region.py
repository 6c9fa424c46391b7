"""The feasible region of the unit cube, and the repair of points outside it."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import chunks
from krigopt_gpu.space.constraints import Constraints
from krigopt_gpu.space.projection import Inequalities
from krigopt_gpu.space.scales import Scales

_FRESH_SLOPES = 4
_STEPS_EACH = 4
_DIFFERENCE = 1e-6
_HALVINGS = 12


class Region:
    """The points `(n, d)` that meet the constraints. No point's result depends on another's.

    Args:
        to_numbers: from coordinates `(n, d)` to the numbers of all variables `(n, D)`.
        columns: which of the D variables the coordinates stand for, `(d,)`.
        ordered: which coordinates are not categorical, `(d,)`.
    """

    def __init__(
        self,
        constraints: Constraints,
        scales: Scales,
        to_numbers: Callable[[Tensor], Tensor],
        columns: Tensor,
        ordered: Tensor,
    ) -> None:
        self.constraints, self.scales, self.ordered = constraints, scales, ordered
        self.to_numbers, self.columns = to_numbers, columns

    def excess(self, unit: Tensor) -> Tensor:
        """By how much each point breaks each row of the constraints, `(n, rows)`."""
        parts = self._in_chunks(unit, len(self.constraints.matrix))
        return torch.cat([self.constraints.excess(self.to_numbers(part)) for part in parts])

    def contains(self, unit: Tensor) -> Tensor:
        """Whether each point meets the constraints, `(n,)`."""
        return self.constraints.met(self.excess(unit))

    def approach(self, unit: Tensor, held: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Move points into the region by Newton's method. Returns them, and which arrived.

        The coordinates that are `held` `(n, d)` stay.
        """
        rows = max(len(self.constraints.source), unit.shape[1])
        held = torch.zeros_like(unit, dtype=torch.bool) if held is None else held
        parts = map(self._approach, self._in_chunks(unit, rows), self._in_chunks(held, rows))
        moved, arrived = zip(*parts, strict=True)
        return torch.cat(moved), torch.cat(arrived)

    def bisect(self, inside: Tensor, outside: Tensor) -> Tensor:
        """Feasible points on the way from `inside` to `outside`, close to the boundary."""
        outside = torch.where(self.ordered, outside, inside)
        for halving in range(_HALVINGS + 1):
            middle = self.scales.snap((inside + outside) / 2 if halving else outside)
            met = self.contains(middle).unsqueeze(1)
            inside, outside = torch.where(met, middle, inside), torch.where(met, outside, middle)
        return inside

    def _in_chunks(self, unit: Tensor, rows: int) -> list[Tensor]:
        each = rows * self.constraints.matrix.shape[1]
        return [unit[part] for part in chunks(len(unit), each, unit.device)]

    def _approach(self, unit: Tensor, held: Tensor) -> tuple[Tensor, Tensor]:
        unit, excess = unit.clone(), self.excess(unit)
        rows = torch.arange(len(unit), device=unit.device)
        for attempt in range(_FRESH_SLOPES):
            open_rows = ~self.constraints.met(excess[rows]) & excess[rows].isfinite().all(1)
            if not len(rows := rows[open_rows]):
                break
            before = unit[rows]
            unit[rows], excess[rows] = self._descend(before, excess[rows], held[rows], attempt)
            rows = rows[(unit[rows] != before).any(1)]
        return unit, self.constraints.met(excess)

    def _descend(
        self, unit: Tensor, excess: Tensor, held: Tensor, attempt: int
    ) -> tuple[Tensor, Tensor]:
        """A few steps from one set of slopes, which Broyden's update keeps current."""
        scales, linear = self.scales, len(self.constraints.matrix)
        numbers = scales.to_numbers(unit)
        # Steps are straight in the numbers, as linear constraints are, but measured in the cube.
        length = torch.where(scales.log, numbers * scales.width, scales.width)
        slopes = self._slopes(unit, excess, length).masked_fill(held.unsqueeze(1), 0.0)
        rows = torch.arange(len(unit), device=unit.device)
        unit = unit.clone()
        for step in range(_STEPS_EACH):
            start, old = scales.to_numbers(unit[rows]), excess[rows]
            # On a curved boundary Newton's method never quite arrives, unless it aims beyond.
            beyond = 0.05 if self.constraints.functions and (step or attempt) else 0.0
            unit[rows] = moved = self._step(unit[rows], old, slopes, length, beyond)
            excess[rows] = new = self.excess(moved)
            move = ((scales.to_numbers(moved) - start) / length).unsqueeze(1)
            surprise = (new - old).unsqueeze(-1) - (slopes * move).sum(-1, keepdim=True)
            slopes[:, linear:] += (surprise * move / move.square().sum(-1, True))[:, linear:]
            going = ~self.constraints.met(new) & slopes.isfinite().flatten(1).all(1)
            rows, slopes, length = rows[going], slopes[going], length[going]
            if not len(rows):
                break
        return unit, excess

    def _slopes(self, unit: Tensor, excess: Tensor, length: Tensor) -> Tensor:
        """The change of the excess for a move of `length` `(n, d)`, as `(n, rows, d)`."""
        scales, (count, dimension) = self.scales, unit.shape
        linear = self.constraints.matrix[:, self.columns] * (length * self.ordered).unsqueeze(1)
        if not self.constraints.functions:
            return linear
        numbers = scales.to_numbers(unit)
        shift = torch.maximum(_DIFFERENCE * length, scales.step).maximum(1e-13 * numbers.abs())
        shifted = numbers + torch.where(numbers + shift / 2 < scales.high, shift, -shift)
        shifted = scales.snap(scales.to_unit(shifted))
        only = torch.eye(dimension, dtype=torch.bool, device=unit.device)
        beside = torch.where(only, shifted.unsqueeze(1), unit.unsqueeze(1))
        change = self.excess(beside.flatten(0, 1)).view(count, dimension, -1).mT - excess[..., None]
        distance = (scales.to_numbers(shifted) - numbers) / length
        slopes = (change / distance.unsqueeze(1)).nan_to_num(0.0, 0.0, 0.0) * self.ordered
        return torch.cat([linear, slopes[:, linear.shape[1] :]], 1)

    def _step(
        self, unit: Tensor, excess: Tensor, slopes: Tensor, length: Tensor, beyond: float
    ) -> Tensor:
        """The points on their steps that would be feasible if the constraints were linear."""
        scales, equal = self.scales, self.constraints.equal
        numbers = scales.to_numbers(unit)
        norm = slopes.norm(dim=-1)
        norm = torch.where(norm > 0, norm, math.inf)
        slopes, excess = slopes / norm.unsqueeze(-1), excess / norm
        # Aim inside by more than rounding can undo.
        rounding = 1e-13 + 1e-15 * numbers.abs() / length
        margin = (slopes.abs() * rounding.unsqueeze(1)).sum(-1)
        aim = ~equal * (margin + beyond * excess.clamp_min(0))
        least, most = (scales.low - numbers) / length, (scales.high - numbers) / length
        system = Inequalities(excess + aim, slopes, least, most)
        move = system.project(torch.zeros_like(unit), self.ordered)
        if scales.any_steps:
            step, smooth = scales.step / length, scales.step == 0
            move = torch.where(smooth, move, (move / step).round() * step)
            move = system.step_down(system.project(move, smooth), step * self.ordered, aim + margin)
            move = system.project(move, smooth)
        moved = scales.to_unit((numbers + move * length).clamp(scales.low, scales.high))
        moved = torch.where(move <= least, 0.0, torch.where(move >= most, 1.0, moved))
        return scales.snap(torch.where((move == 0) | move.isnan(), unit, moved))
