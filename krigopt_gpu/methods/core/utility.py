"""What a run wants of its outputs: low objectives, and means within their limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from krigopt_gpu.methods.core import working_values
from krigopt_gpu.numerics.statistics import Statistic

_Each = TypeVar("_Each", Sequence[Any], Tensor)


class Composite(NamedTuple):
    """The `output` of that number is `sign` times a `formula` of some `statistics`."""

    output: int
    sign: float
    formula: Callable[[Sequence[Tensor]], Tensor]
    statistics: tuple[Statistic, ...]


@dataclass(frozen=True)
class Utility:
    """Turns the outputs' means into values to minimize, and into quantities that are limited.

    The search, the recommendation and the confirmation all judge by it, and nothing else knows
    which output plays which part. Here the objectives are the first outputs, and the rest are
    limited. An output that is no plain mean follows from further columns of each evaluation, by way
    of `working` values.

    Attributes:
        objectives: k, how many values there are.
        limits: the least and the greatest of each limited quantity, `(c, 2)`.
        sign: -1 if the first objective is the user's with its sign turned, to maximize that.
        composites: the outputs that are formulas of statistics.
        residuals: m, if the first objective is the mean square of the means of the next m columns.
        parts: the names of the last columns, which the statistics are taken of.
    """

    objectives: int
    limits: Tensor
    sign: float = 1.0
    composites: tuple[Composite, ...] = ()
    residuals: int = 0
    parts: tuple[str, ...] = ()

    @classmethod
    def plain(cls, device: torch.device, objectives: int = 1) -> "Utility":
        """The utility of objectives without limits."""
        return cls(objectives, torch.zeros(0, 2, dtype=torch.float64, device=device))

    @property
    def outputs(self) -> int:
        """How many outputs each evaluation has."""
        return self.objectives + len(self.limits)

    @property
    def columns(self) -> int:
        """How many numbers each evaluation has, with the residuals and the parts."""
        return self.outputs + self.residuals + len(self.parts)

    @property
    def is_plain(self) -> bool:
        """Whether all outputs are the means of what the evaluations give."""
        return self.columns == self.outputs

    @property
    def statistics(self) -> list[Statistic]:
        """The statistics of all composites, apart from the means."""
        return [each for own in self.composites for each in own.statistics if each.kind != "mean"]

    @property
    def has_limits(self) -> bool:
        return len(self.limits) > 0

    def residuals_in(self, told: Tensor) -> Tensor:
        """The residuals `(..., m)` among all columns `(..., columns)`."""
        return told[..., self.outputs : self.outputs + self.residuals]

    def working(self, told: Tensor, points: Tensor, group: Tensor, neighbours: int) -> Tensor:
        """The outputs `(runs, n, outputs)` whose means to judge, from `told` `(runs, n, columns)`.

        The replications of a `group` `(runs, n)` were made together, and it may borrow from so
        many `neighbours` among the `points` `(runs, n, d)`.
        """
        outputs = told[..., : self.outputs].clone()
        parts = dict(zip(self.parts[::-1], told.unbind(-1)[::-1], strict=False))

        def having(columns: Tensor) -> working_values.Groups:
            return working_values.Groups(points, group, columns.isfinite().all(-1), neighbours)

        if self.residuals:
            residuals = self.residuals_in(told)
            outputs[..., 0] = working_values.of_squares(residuals, having(residuals))
        for output, sign, formula, statistics in self.composites:
            groups = having(torch.stack([parts[each.part] for each in statistics], -1))
            operands = [working_values.of_statistic(e, parts[e.part], groups) for e in statistics]
            values = sign * working_values.of_formula(formula, operands, groups)
            outputs[..., output] = self._defined(values, output).where(groups.present, math.nan)
        return outputs

    def _defined(self, values: Tensor, output: int) -> Tensor:
        """Where a formula has no value `(runs, n)`, it is as bad as anywhere."""
        known = values.isfinite()
        worst = values.where(known, -math.inf).amax(1, keepdim=True)
        if output >= self.objectives:
            low, high = self.limits[output - self.objectives]
            least = values.where(known, math.inf).amin(1, keepdim=True)
            worst = torch.where(high.isfinite(), worst.maximum(high), least.minimum(low))
        return values.where(known, worst.nan_to_num(0.0, 0.0, 0.0))

    def values(self, means: Tensor) -> Tensor:
        """The objectives `(..., k)` at the outputs' `means` `(..., outputs)`."""
        return means[..., : self.objectives]

    def limited(self, means: Tensor) -> Tensor:
        """The limited quantities `(..., c)` there."""
        return means[..., self.objectives :]

    def split(self, models: _Each) -> tuple[_Each, _Each]:
        """From a model of each output to models of the objectives and of the limited quantities."""
        return models[: self.objectives], models[self.objectives :]

    def violation(self, means: Tensor) -> Tensor:
        """How far each limited quantity lies outside its limits, `(..., c)`."""
        (low, high), limited = self.limits.unbind(-1), self.limited(means)
        return torch.maximum(low - limited, limited - high).clamp_min(0)

    def met(self, means: Tensor) -> Tensor:
        """Whether all limits are met, `(...)`."""
        return (self.violation(means) == 0).all(-1)

    def worse(self, first: Tensor, second: Tensor) -> Tensor:
        """For each output the worse of two means `(..., outputs)`: the higher, or further out."""
        limited = self.violation(first) > self.violation(second)
        return first.where(torch.cat([self.values(first > second), limited], -1), second)

    def chance(self, means: Tensor, errors: Tensor) -> Tensor:
        """The chance `(...)` that all limits are met, for independent normal `errors`."""
        (low, high), mean, error = self.limits.unbind(-1), self.limited(means), self.limited(errors)
        chance = torch.special.ndtr((high - mean) / error)
        chance -= torch.special.ndtr((low - mean) / error)
        return torch.where(error > 0, chance, (low <= mean) & (mean <= high)).prod(-1)

    def order(self, means: Tensor, usable: Tensor) -> Tensor:
        """The rows `(..., n)` of `means` `(..., n, outputs)` by limits missed, then by objective.

        Those that are not `usable` `(..., n)` come last.
        """
        order = self.values(means)[..., 0].nan_to_num(math.inf).argsort(dim=-1, stable=True)
        misses = (self.violation(means) != 0).sum(-1).where(usable, self.outputs)
        return order.gather(-1, misses.gather(-1, order).argsort(dim=-1, stable=True))

    def best_row(self, means: Tensor, usable: Tensor | None = None) -> Tensor:
        """The index `(..., 1)` of the best `usable` `(..., n)` row of `means` `(..., n, outputs)`.

        The least total violation wins, and among equals the lowest first objective. Each limit's
        violation counts as a share of its largest, so that the outputs' units do not matter.
        """
        values, each = self.values(means)[..., 0], self.violation(means).nan_to_num()
        if usable is None:
            usable = torch.ones_like(values, dtype=torch.bool)
        total = (each / each.amax(-2, keepdim=True)).nan_to_num().sum(-1).where(usable, math.inf)
        closest = usable & (total == total.amin(-1, keepdim=True))
        return values.where(closest, math.inf).argmin(-1, keepdim=True)
