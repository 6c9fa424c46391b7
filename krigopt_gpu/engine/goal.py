"""What is optimized: the objective among a simulation's outputs, its direction, and limits."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from krigopt_gpu.checks import nearest
from krigopt_gpu.engine.formulas import (
    operands,
    outputs_behind,
    why_no_formula,
)
from krigopt_gpu.engine.goal_arguments import Limits, Objectives, read_limit, read_objectives
from krigopt_gpu.engine.observations import MISFIT, Observed, Series
from krigopt_gpu.engine.outputs import Outputs, compute, is_given, read_number
from krigopt_gpu.engine.statistics import StatisticFormula, over_statistics
from krigopt_gpu.number_texts import number_text

if TYPE_CHECKING:
    from krigopt_gpu.methods.core.utility import Utility
    from krigopt_gpu.numerics.tensors import Device

# The history's own columns. It calls an output `output_NAME` if one of them or a variable is NAME.
OWN_COLUMNS = ("value", "status", "seed", "seconds", "error")

# A limit with equal ends is met to within this share of its value, or to this if that is 0.
EQUAL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Goal:
    """The objective's name, its direction and the output constraints.

    It reads what a simulation returns. An output that is missing or not finite becomes None.
    A name that is no output may be a variable, or a formula over outputs and variables. One with
    statistics, and the misfit of a calibration, are functions of the `parts` of many replications.
    An evaluation then holds the value that they have on this replication alone.

    Attributes:
        limits: the least and greatest mean of other outputs, infinite where open.
        others: any further objectives, each with whether it is maximized.
        observed: what a calibration fits.
        literal: the names that look like statistics, but that the simulation gives as outputs.
    """

    objective: str
    maximize: bool
    limits: dict[str, tuple[float, float]]
    others: tuple[tuple[str, bool], ...] = ()
    observed: Series = field(default_factory=dict)
    literal: tuple[str, ...] = ()

    @classmethod
    def checked(cls, objective: Objectives, maximize: bool, limits: Limits | None) -> "Goal":
        """The goal that a user's arguments describe."""
        observed: Series = {}
        if isinstance(objective, Observed):
            if maximize:
                raise ValueError("objective: LeastSquares is to be minimized. Use minimize.")
            observed, objective = objective.series, MISFIT
        first, *others = read_objectives(objective, bool(maximize)).items()
        if not isinstance(limits, Mapping | None):
            raise TypeError(f"limits must look like {{'fill_rate': (0.95, None)}}, not {limits!r}.")
        ranges = {name: read_limit(name, pair) for name, pair in (limits or {}).items()}
        return cls(*first, ranges, tuple(others), observed)

    def knowing(self, outputs: Outputs, x: Mapping[str, Any]) -> "Goal":
        """The goal after one result at `x`, which may show a name to be `literal`."""
        found = [name for name in self.statistics if is_given(name, outputs, x)]
        return replace(self, literal=(*self.literal, *found)) if found else self

    def literally(self) -> "Goal":
        """The goal in which every such name is an output's."""
        return replace(self, literal=(*self.literal, *self.statistics))

    @property
    def width(self) -> int:
        """The length of a `row`."""
        return len(self.names) + len(self.observations.names) + len(self.parts)

    @cached_property
    def observations(self) -> Observed:
        return Observed(self.observed)

    @cached_property
    def statistics(self) -> dict[str, StatisticFormula]:
        """The formulas of those `names` that are not the mean of a value of each replication."""
        found = {name: over_statistics(name) for name in self.names if name not in self.literal}
        return {name: each for name, each in found.items() if each is not None}

    @cached_property
    def parts(self) -> list[str]:
        """The outputs and formulas that those statistics are taken of."""
        every = (each.part for own in self.statistics.values() for each in own.statistics)
        return list(dict.fromkeys(every))

    @cached_property
    def hidden(self) -> frozenset[str]:
        """The parts that are only steps on the way to a statistic, and no outputs."""
        computed = (part for part in self.parts if part.startswith(("mean(", "probability(")))
        return frozenset(computed) - set(self.names)

    def is_composite(self, name: str) -> bool:
        """Whether one of the `names` is a function of many replications, and not their mean."""
        return name in self.statistics or (name == MISFIT and bool(self.observed))

    @cached_property
    def needed(self) -> list[str]:
        """What an evaluation must give to be a success."""
        return [*(name for name in self.names if name not in self.statistics), *self.parts]

    @property
    def sign(self) -> float:
        """The factor that turns the objective into something to minimize."""
        return -1.0 if self.maximize else 1.0

    @property
    def maximized(self) -> dict[str, bool]:
        """For each objective, whether it is maximized."""
        return {self.objective: self.maximize} | dict(self.others)

    @property
    def objectives(self) -> list[str]:
        """The names of all objectives."""
        return list(self.maximized)

    @property
    def names(self) -> list[str]:
        """The objectives, then the limited outputs."""
        return [*self.objectives, *self.limits]

    @property
    def signs(self) -> list[float]:
        """The factors that turn the outputs of those `names` into a `row`."""
        flipped = [*self.maximized.values(), *[False] * len(self.limits)]
        return [-1.0 if each else 1.0 for each in flipped]

    @property
    def argument(self) -> str | dict[str, str]:
        """The `objective` that `checked` takes for this goal."""
        words = {name: "max" if highest else "min" for name, highest in self.maximized.items()}
        return words if self.others else self.objective

    def __str__(self) -> str:
        verbs = {True: "maximize", False: "minimize"}
        return ", ".join(f"{verbs[highest]} {name}" for name, highest in self.maximized.items())

    def utility(self, device: "Device" = None) -> "Utility":
        """The goal as methods see it, which judges the means of `row`s."""
        # A reader of files needs no torch.
        from krigopt_gpu.methods.core.utility import Composite, Utility
        from krigopt_gpu.numerics.tensors import as_float64

        limits = as_float64([*map(self.ends, self.limits)], device).reshape(-1, 2)
        composites = tuple(
            Composite(at, sign, own.formula.on_tensors, own.statistics)
            for at, (name, sign) in enumerate(zip(self.names, self.signs, strict=True))
            if (own := self.statistics.get(name))
        )
        counts = len(self.observations.names), tuple(self.parts)
        return Utility(len(self.objectives), limits, self.sign, composites, *counts)

    def read(self, returned: Any, x: Mapping[str, Any] | None = None) -> Outputs:
        """The numeric outputs in what the objective returned, and the formulas' values at `x`."""
        x = x or {}
        if not self.observed:
            return self._read_numbers(returned, x)
        if not isinstance(returned, Mapping):  # the only vector, or a failure
            names = list(self.observed)
            returned = dict.fromkeys(names if returned is None else names[:1], returned)
        entries, vectors = self.observations.read(returned), self.observations.of_vectors
        others = {name: each for name, each in returned.items() if name not in vectors}
        return entries | self._read_numbers(others | {MISFIT: entries[MISFIT]}, x, entries)

    def _read_numbers(
        self, returned: Any, x: Mapping[str, Any], entries: Outputs | None = None
    ) -> Outputs:
        if not isinstance(returned, Mapping):
            return self._read_one(read_number("The objective's result", returned), x)
        needed = outputs_behind(self.names, x, {*returned, *self.literal})
        outputs = dict(entries or {})
        for name, value in returned.items():
            try:
                outputs[str(name)] = read_number(f"The output {name!r}", value)
            except ValueError:
                if name in needed:
                    raise
        outputs |= self.derived(outputs, x)
        first = outputs_behind(self.objectives, x, returned)
        gave_up = any(outputs.get(name, 0) is None for name in first)
        for name in needed:
            if name not in outputs and not gave_up:
                raise ValueError(
                    f"The objective returned the keys {list(returned)}, but not {name!r}."
                    f"{nearest(name, outputs)}{why_no_formula(name)} "
                    "Name the outputs with objective= and limits=."
                )
        return outputs

    def derived(self, outputs: Outputs, x: Mapping[str, Any]) -> Outputs:
        """The values of the names that are no outputs, but follow from these and from `x`."""
        derived = {}
        for name in [*self.names, *self.parts]:
            if name not in outputs and name not in self.literal:
                with suppress(KeyError):
                    derived[name] = compute(name, outputs, x)
        return derived

    def _read_one(self, value: float | None, x: Mapping[str, Any]) -> Outputs:
        """A bare number is the objective, unless the formulas need no other output than `value`."""
        is_operand = outputs_behind(self.names, x, ["value", *self.literal]) == ["value"]
        is_formula = " " in self.objective and len(operands(self.objective)) > 1
        is_formula = is_formula or self.objective in self.statistics
        if value is not None and is_formula and not (is_operand or self.literal):
            warnings.warn(
                f"The result is one number, so {self.objective!r} is taken for its name. For a "
                "formula, give the outputs by name, or call that number 'value'.",
                stacklevel=2,
            )
        outputs = {"value" if is_operand else self.objective: value}
        if value is not None:
            outputs |= self.derived(outputs, x)
            if any(name not in outputs for name in self.names):
                raise ValueError(
                    f"With {'several objectives' if self.others else 'limits or a formula'}, the "
                    "objective must return a mapping with the "
                    f"keys {outputs_behind(self.names, x, outputs)}, not {value!r}."
                )
        return outputs

    def succeeded(self, outputs: Outputs) -> bool:
        """Whether all the outputs that matter are there."""
        return all(outputs.get(name) is not None for name in self.needed)

    def has_gaps(self, outputs: Outputs) -> bool:
        """Whether only some of them are."""
        return not self.succeeded(outputs) and any(each is not None for each in outputs.values())

    def row(self, outputs: Outputs) -> list[float]:
        """The outputs as methods see them, NaN where they are missing.

        The objectives to minimize and the limited outputs are followed by residuals and `parts`.
        """
        pairs = zip(map(outputs.get, self.names), self.signs, strict=True)
        row = [math.nan if value is None else sign * value for value, sign in pairs]
        for at, name in enumerate(self.names) if self.statistics else ():
            if name in self.statistics:  # the working values take this place
                row[at] = 0.0
        if self.observed:
            row += self.observations.residuals(outputs).tolist()
        return row + [math.nan if (e := outputs.get(name)) is None else e for name in self.parts]

    def variances(self, sems: Mapping[str, float]) -> list[float]:
        """The variances of a `row`, from the standard errors that are known; NaN elsewhere."""
        own = [math.nan if e in self.statistics else sems.get(e, math.nan) for e in self.names]
        return [sem**2 for sem in own] + [math.nan] * (self.width - len(own))

    def ends(self, name: str) -> tuple[float, float]:
        """The range that meets a limit. No float would meet equal ends, so they get a tolerance."""
        low, high = self.limits[name]
        tolerance = EQUAL_TOLERANCE * (abs(low) or 1.0) if low == high else 0.0
        return low - tolerance, high + tolerance

    def shortfall(self, name: str, low: float, high: float) -> float:
        """How far the range from `low` to `high` lies outside the limit on an output."""
        least, greatest = self.ends(name)
        return max(least - high, low - greatest, 0.0)

    def describe_limit(self, name: str) -> str:
        """A limit in words."""
        low, high = self.limits[name]
        if math.isinf(high):
            return f"{name} >= {number_text(low)}"
        if math.isinf(low):
            return f"{name} <= {number_text(high)}"
        if low == high:
            within = number_text(self.ends(name)[1] - high, 2)
            return f"{name} = {number_text(low)} (to within {within})"
        return f"{number_text(low)} <= {name} <= {number_text(high)}"
