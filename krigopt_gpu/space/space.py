"""The search space, which converts between users' points and the unit cube."""

import copy
import math
import reprlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import Device, as_float64, check_device
from krigopt_gpu.space.anchors import Anchors
from krigopt_gpu.space.candidates import Candidates
from krigopt_gpu.space.conditions import Conditions
from krigopt_gpu.space.constraints import Constraints, listed
from krigopt_gpu.space.domain import Domain
from krigopt_gpu.space.region import Region
from krigopt_gpu.space.rules import count_points
from krigopt_gpu.space.scales import Scales


class Space(Domain):
    """Variables and the constraints on them.

    A point has three forms: the user's `x` (a vector or a dict), its numbers `(..., D)` with one
    column per variable, and its coordinates `(..., d)` in the unit cube, where pinned variables
    are left out. Methods see the last form only. An inactive variable is None in the first form,
    and rests at the middle of its range in the others.

    Attributes:
        dimension: d.
        categorical: for each coordinate whether its values have no order.
        conditions: the `rules` as tensors, for numbers on the CPU; None without a `when`.
        constraints: as the user gave them.
        candidates: the only feasible points, if there is such a list.
        constrained: whether there are constraints or candidates beside the bounds.
    """

    # Pickles from release 0.1.0 lack these.
    conditions: Conditions | None = None
    _in_cube: Conditions | None = None
    candidates: Candidates | None = None

    def __init__(
        self, variables: Any, constraints: Any = (), device: Device = None, x0: Any = None
    ) -> None:
        super().__init__(variables)
        self.device = check_device(device)
        every = list(self.variables.values())
        columns = [column for column, variable in enumerate(every) if not variable.pinned]
        free = [every[column] for column in columns]
        self.dimension = len(free)
        self.categorical = tuple(not variable.ordered for variable in free)
        self._columns = torch.tensor(columns, dtype=torch.int64, device="cpu").to(self.device)
        self._scales = Scales(free, self.device)
        scales = Scales(every, self.device)
        self._pinned = scales.low
        if self.rules:
            rest = self.to_numbers(torch.full_like(self._scales.low, 0.5)).cpu()
            self.conditions = Conditions.of(self.rules, self._steps, rest)
            self._in_cube = self.conditions.in_cube(self._scales, self._columns)
        self.constraints = listed(constraints)
        self._region = self._read_constraints(self.constraints)
        self._anchors = None
        if self._region is not None:
            self._anchors = Anchors(
                self._region, self.value_counts, self._find_homes(x0), self.settle
            )
        self.constrained = self._region is not None

    def only(self, numbers: list[list[float]] | None) -> "Space":
        """The same space with only these feasible rows of `numbers` left, if there are any."""
        if numbers is None:
            return self
        twin, rows = copy.copy(self), as_float64(numbers, self.device)
        choices = torch.tensor(self.categorical, dtype=torch.bool, device="cpu").to(self.device)
        twin.candidates = Candidates(rows, self.snap(self.to_unit(rows)), choices)
        twin.constrained, twin.size = True, len(twin.candidates.unit)
        return twin

    @cached_property
    def value_counts(self) -> tuple[int, ...]:
        """For each coordinate the number of values that it can take; 0 for a continuum."""
        return tuple(each.value_count for each in self.variables.values() if not each.pinned)

    @property
    def levels(self) -> tuple[int, ...]:
        """The same as `value_counts`."""
        return self.value_counts

    @cached_property
    def bounds(self) -> list[tuple[float, float]]:
        """The least and the greatest number of each of the D variables."""
        scales = Scales(list(self.variables.values()), torch.device("cpu"))
        return list(zip(scales.low.tolist(), scales.high.tolist(), strict=True))

    @cached_property
    def size(self) -> float:
        """How many points it holds; infinite with a continuous variable.

        Infeasible points count too, if the box has too many points to check them all.
        """
        if self._anchors and self._anchors.complete:
            return len(self._anchors.points)
        return count_points(self.variables, self.rules)

    def to_numbers(self, unit: Tensor) -> Tensor:
        """Coordinates `(..., d)` to numbers `(..., D)`, inside the bounds and on their steps."""
        numbers = self._scales.to_numbers(self.settle(unit))
        if self.dimension < len(self.variables):
            numbers = self._pinned.repeat(*unit.shape[:-1], 1).index_copy(
                -1, self._columns, numbers
            )
        if self.candidates is None:
            return numbers
        listed, index = self.candidates.find(unit)
        return self.candidates.numbers[index].where(listed.unsqueeze(-1), numbers)

    def to_unit(self, numbers: Tensor) -> Tensor:
        """Numbers `(..., D)` to coordinates `(..., d)`."""
        return self.settle(self._scales.to_unit(numbers.index_select(-1, self._columns)))

    def from_user(self, x: Any, argument: str = "x") -> list[float]:
        """The numbers of a user's point; errors call it `argument`.

        An inactive variable may hold anything, or be left out of a dict.
        """
        names = list(self.variables)
        named = hasattr(x, "keys") and {*x.keys(), *self.rules} == set(names)
        if named or isinstance(x, Mapping):  # a Series has its own order
            if not named:
                raise ValueError(f"{argument} must have the keys {names}, not {list(x)}.")
            x = [x.get(name) for name in names]
        if not isinstance(x, Iterable) or len(x := list(x)) != len(names):
            raise ValueError(
                f"{argument} must hold one value for each of {names}, not {reprlib.repr(x)}."
            )
        numbers, faults = [], {}
        for (name, variable), value in zip(self.variables.items(), x, strict=True):
            try:
                numbers.append(variable.number(value))
            except (TypeError, ValueError) as error:
                numbers.append(math.nan)
                faults[name] = error
        # A parent is blamed first, because without it nobody can tell what is inactive.
        if faults and (wrong := [name for name in self.active(numbers) if name in faults]):
            name = min(wrong, key=self.parents_first.index)
            active = f" It is active when {self.variables[name].when}." * (name in self.rules)
            raise ValueError(f"{argument}, variable {name!r}: {faults[name]}{active}")
        if self.conditions is None:
            return numbers
        return self.conditions.settle(as_float64(numbers, "cpu")).tolist()

    def inactive(self, unit: Tensor) -> Tensor:
        """Which of the coordinates `(..., d)` are inactive, `(..., d)`."""
        if self._in_cube is None:
            return torch.zeros_like(unit, dtype=torch.bool)
        return self._in_cube.inactive(unit)

    def settle(self, unit: Tensor) -> Tensor:
        """The coordinates `(..., d)` with the inactive ones at rest."""
        return unit if self._in_cube is None else self._in_cube.settle(unit)

    def snap(self, unit: Tensor) -> Tensor:
        """The nearest coordinates inside the cube, on their steps and settled, `(..., d)`."""
        return self.settle(self._scales.snap(unit))

    def on_steps(self, unit: Tensor) -> Tensor:
        """`snap` for each coordinate by itself, so that inactive ones keep their places."""
        return self._scales.snap(unit)

    def feasible(self, unit: Tensor) -> Tensor:
        """Whether each point `(..., d)` lies in the cube and meets the constraints, `(...)`."""
        if self.candidates is not None:
            return self.candidates.find(unit)[0]
        inside = ((unit > -1e-12) & (unit < 1 + 1e-12)).all(-1)
        if self._region is None or not self.dimension:
            return inside
        rows = unit.detach().reshape(-1, self.dimension).nan_to_num()
        return inside & self._region.contains(rows).view(inside.shape)

    def repair(self, unit: Tensor) -> Tensor:
        """A feasible point on the steps near each point `(..., d)`, or that very point."""
        if self.candidates is not None:
            return self.candidates.nearest(self.snap(unit.detach().nan_to_num(0.5)))
        if self._region is None or self._anchors is None or not self.dimension:
            return self.snap(unit)
        rows = self.snap(unit.detach().nan_to_num(0.5)).reshape(-1, self.dimension)
        broken = ~self._region.contains(rows)
        if broken.any():
            rows[broken] = self.settle(self._anchors.repair(rows[broken]))
        return rows.view(unit.shape)

    def _find_homes(self, x0: Any) -> Tensor:
        """The lower and the upper corner, the point nearest to 0, and x0, as `(h, d)`.

        x0 may be the only feasible point that anybody knows.
        """
        scales = self._scales
        marks = [torch.zeros_like(scales.low)]
        if x0 is not None:
            marks.append(as_float64(self.from_user(x0, "x0"), self.device)[self._columns])
        numbers = torch.stack(marks).clamp(scales.low, scales.high)
        scales.keep_exact(numbers)
        ends = torch.stack([scales.low, scales.high])
        homes = scales.snap(scales.to_unit(torch.cat([ends, numbers])))
        return homes.unique(dim=0) if self.dimension else homes

    def _read_constraints(self, given: list[Any]) -> Region | None:
        if not given:
            return None
        probes = Streams.for_runs(0, device=self.device).uniform(16, self.dimension)[0]
        constraints = Constraints(given, self.variables, self._to_points, self.to_numbers(probes))
        if not constraints.source:
            return None
        ordered = ~torch.tensor(self.categorical, dtype=torch.bool, device="cpu").to(self.device)
        return Region(constraints, self._scales, self.to_numbers, self._columns, ordered)
