"""The robustness measures: worst case, mean and deviation, and Taguchi's ratio."""

import math
from typing import Any

import torch
from scipy import linalg
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_count, check_number
from krigopt_gpu.designs.latin import draw_latin
from krigopt_gpu.engine.goal_arguments import Limits
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.robust.objective import MOST_CALLS, Outputs, RobustObjective
from krigopt_gpu.robust.risk import Risk

MOST_CORNER_VARIABLES = 12


class WorstCase(RobustObjective):
    """The worst value in the box `x ± tolerance`.

    The corners hold the true worst case if `fun` is convex in the box. Otherwise add `samples`.
    All points of a box get the same seed (common random numbers), so that noise does not decide.

    Args:
        fun: an objective as for `minimize`, or a fitted `Kriging` model, whose mean is used.
        space: the settings, as for `minimize`.
        tolerance: the half-widths, in the variables' units: a list, a dict of the variables that
            stray, or one number for all real variables that are not pinned.
        corners: try the 2ⁿ corners, of at most 12 variables.
        centre: try `x` itself.
        samples: try so many more points, of a Latin hypercube.
        options: `relative=True` makes the sizes shares of the setting, `clip=True` keeps the points
            within the bounds, and `maximize=True` says that high values of `fun` are good.
            `objective` and `vectorized` are as for `minimize`.

    Example:
        >>> worst = ko.robust.WorstCase(lambda x: x[0] ** 2, [(-2, 2)], tolerance=0.5)
        >>> worst([1.0])
        2.25
    """

    def __init__(
        self,
        fun: Any,
        space: Any,
        tolerance: Any,
        *,
        corners: bool = True,
        centre: bool = True,
        samples: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(fun, space, ("tolerance", tolerance), **options)
        self.corners, self.centre = corners, centre
        self.samples = check_count("samples", samples, 0 if corners else 1, MOST_CALLS)
        if corners and (count := len(self.scatter.columns)) > MOST_CORNER_VARIABLES:
            raise ValueError(
                f"tolerance moves {count} variables, whose box has 2^{count} corners; the limit is "
                f"{MOST_CORNER_VARIABLES} variables. Use corners=False with samples=100, or "
                "MeanDeviation."
            )

    def offsets(self, streams: Streams) -> Tensor:
        count = len(self.scatter.columns)
        if not count:
            return torch.zeros(1, 0, dtype=torch.float64, device="cpu")
        corner = torch.arange(2**count if self.corners else 0, device="cpu").unsqueeze(1)
        signs = 2.0 * ((corner >> torch.arange(count, device="cpu")) & 1).double() - 1
        inside = 2 * draw_latin(Streams.for_runs(0), self.samples, count)[0] - 1
        return torch.cat([signs.new_zeros(int(self.centre), count), signs, inside])

    def summarize(self, values: Tensor) -> Tensor:
        return values.amin(-1) if self.maximize else values.amax(-1)

    def relevant(self, mean: Tensor, doubt: Tensor) -> Tensor:
        cost = -mean if self.maximize else mean
        return cost + doubt >= (cost - doubt).amax(-1, keepdim=True)

    def _seeds(self, seeds: Tensor, streams: Streams, count: int) -> Tensor:
        return seeds.unsqueeze(1).expand(-1, count).flatten()


class MeanDeviation(RobustObjective):
    """w₁·f(x) + w₂·(mean + deviations·sd) of the values at random points around `x`.

    The standard deviation has the divisor `samples`, and is subtracted if `maximize`. Unless
    `fun` takes a seed, the same offsets serve every `x`, so that the result is smooth and exact.

    Args:
        fun: an objective as for `minimize`, or a fitted `Kriging` model, whose mean is used.
        space: the settings, as for `minimize`.
        sd: the standard deviations of the variables, written like the tolerance of `WorstCase`.
        samples: how many points, at most 100,000.
        weights: w₁ and w₂, which add up to 1.
        deviations: 0 gives the plain mean.
        sampling: "latin" for a Latin hypercube, or "monte-carlo".
        distribution: "normal", or "uniform" within √3 standard deviations.
        fresh: draw new offsets from the seed of each call, which makes the result noisy.
        constraints: as for `minimize`, but for the scattered points.
        limits: `(low, high)` for single results of `fun`, by the output's name. With these or
            `constraints` the result is a mapping, whose "risk" is the share of the points that
            break any.
        options: `relative=True` makes the sizes shares of the setting, `clip=True` keeps the points
            within the bounds, and `maximize=True` says that high values of `fun` are good.
            `objective` and `vectorized` are as for `minimize`.

    Example:
        >>> robust = ko.robust.MeanDeviation(lambda x: 2 * x[0], [(0, 5)], sd=0.1)
        >>> round(robust([1.0]), 1)  # the mean 2, plus the standard deviation 0.2
        2.2
    """

    _risk: Risk | None = None

    def __init__(
        self,
        fun: Any,
        space: Any,
        sd: Any,
        *,
        samples: int = 30,
        weights: tuple[float, float] = (0.0, 1.0),
        deviations: float = 1.0,
        sampling: str = "latin",
        distribution: str = "normal",
        fresh: bool = False,
        constraints: Any = (),
        limits: Limits | None = None,
        **options: Any,
    ) -> None:
        super().__init__(fun, space, ("sd", sd), **options)
        self.deviations = check_number("deviations", deviations, 0)
        self.samples = check_count("samples", samples, 2 if deviations else 1, MOST_CALLS)
        if not isinstance(weights, tuple | list) or len(weights) != 2:
            raise TypeError(f"weights must be a pair, such as (0.25, 0.75), not {weights!r}.")
        self.nominal, rest = (check_number("weights", weight, 0, 1) for weight in weights)
        if not math.isclose(self.nominal + rest, 1):
            raise ValueError(f"weights must add up to 1, as (0.25, 0.75) do, not {weights!r}.")
        self.sampling = check_choice("sampling", sampling, ("latin", "monte-carlo"))
        self.distribution = check_choice("distribution", distribution, ("normal", "uniform"))
        self._noisy = self._noisy or fresh
        self._risk = Risk(self.scatter, constraints, limits) or None
        self.single = self._risk is None

    def offsets(self, streams: Streams) -> Tensor:
        shape = (self.samples, len(self.scatter.columns))
        unit = draw_latin(streams, *shape) if self.sampling == "latin" else streams.uniform(*shape)
        normal = self.distribution == "normal"
        offsets = torch.special.ndtri(unit) if normal else math.sqrt(12) * (unit - 0.5)
        return torch.nn.functional.pad(offsets, (0, 0, int(self.nominal > 0), 0))

    def summarize(self, values: Tensor) -> Tensor:
        sd, mean = torch.std_mean(values[..., -self.samples :], dim=-1, correction=0)
        scattered = mean + (-sd if self.maximize else sd) * self.deviations
        return self.nominal * values[..., 0] + (1 - self.nominal) * scattered

    def _summary(self, points: Tensor, outputs: Outputs) -> Outputs:
        summary = super()._summary(points, outputs)
        if self._risk is None:
            return summary
        summary = {name or self.objective: value for name, value in summary.items()}
        broken = self._risk.broken(points, {n or self.objective: v for n, v in outputs.items()})
        return _joined(summary, risk=broken[:, -self.samples :].double().mean(-1))


class Spread(MeanDeviation):
    """The "mean" and the "deviation" of the values at random points around `x`, as two outputs.

    With `objective=["mean", "deviation"]`, `minimize` finds the front between them.

    Args:
        fun: an objective as for `minimize`, or a fitted `Kriging` model, whose mean is used.
        space: the settings, as for `minimize`.
        sd: the standard deviations of the variables, written like the tolerance of `WorstCase`.
        options: those of `MeanDeviation`, but for `weights`, `deviations` and `maximize`.

    Example:
        >>> spread = ko.robust.Spread(lambda x: 2 * x[0], [(0, 5)], sd=0.1, samples=100,
        ...                           constraints=lambda x: x[0] - 1)
        >>> {name: round(value, 1) for name, value in spread([1.0]).items()}
        {'mean': 2.0, 'deviation': 0.2, 'risk': 0.5}
    """

    def __init__(self, fun: Any, space: Any, sd: Any, **options: Any) -> None:
        for name in sorted(options.keys() & {"weights", "deviations", "maximize"}):
            raise TypeError(
                f"Spread has no {name}: it gives mean and deviation apart. Give minimize "
                "objective={'mean': 'max', 'deviation': 'min'}, or use MeanDeviation."
            )
        super().__init__(fun, space, sd, **options)
        self.single = False

    def _summary(self, points: Tensor, outputs: Outputs) -> Outputs:
        summary = super()._summary(points, outputs)
        own = None if None in outputs else self.objective
        deviation, mean = torch.std_mean(outputs[own], dim=-1, correction=0)
        summary.pop(None if None in summary else self.objective)
        return _joined(summary, mean=mean, deviation=deviation)


class SignalToNoise(RobustObjective):
    """Taguchi's ratio −10·log₁₀(mean (y − target)²) over a noise array, in dB. Maximize it.

    Args:
        fun: an objective as for `minimize`, or a fitted `Kriging` model, whose mean is used.
        space: the settings, as for `minimize`.
        tolerance: how far the levels ±1 lie from `x`, written as for `WorstCase`.
        target: the ideal value of `fun`: 0 for "smaller is better", and `math.inf` for "larger is
            better", where the mean is that of 1/y².
        array: rows of levels, with a column for each perturbed variable. By default the smallest
            two-level orthogonal array with a power of two as its number of rows.
        options: `relative` and `clip` as for `WorstCase`; `objective` and `vectorized` as for
            `minimize`.

    Example:
        >>> ratio = ko.robust.SignalToNoise(lambda x: x[0], [(0, 5)], tolerance=0.1, target=2)
        >>> round(ratio([2.0]), 6)
        20.0
    """

    def __init__(
        self,
        fun: Any,
        space: Any,
        tolerance: Any,
        *,
        target: float = 0.0,
        array: Any = None,
        **options: Any,
    ) -> None:
        if "maximize" in options:
            raise TypeError("SignalToNoise has no maximize. For large values give target=math.inf.")
        super().__init__(fun, space, ("tolerance", tolerance), maximize=True, **options)
        self.target = target if target == math.inf else check_number("target", target)
        count = len(self.scatter.columns)
        if array is None:
            array = linalg.hadamard(2 ** count.bit_length())[:, 1 : count + 1]
        try:
            self.array = as_float64(array, "cpu")
            usable = self.array.shape[1:] == (count,) and self.array.isfinite().all()
        except (TypeError, ValueError):
            usable = False
        if not usable or not 0 < len(self.array) <= MOST_CALLS:
            raise ValueError(
                f"array must have 1 to {MOST_CALLS:,} rows of {count} finite numbers, one for each "
                f"variable that strays, not {array!r}."
            )

    def offsets(self, streams: Streams) -> Tensor:
        return self.array

    def summarize(self, values: Tensor) -> Tensor:
        misses = values.reciprocal() if self.target == math.inf else values - self.target
        # A perfect hit must stay finite, or it would count as a failure.
        return -10 * misses.square().mean(-1).clamp(1e-300, 1e300).log10()

    def hoped(self, mean: Tensor, doubt: Tensor) -> Tensor:
        return mean + (self.target - mean).clamp(-doubt, doubt)


def _joined(outputs: Outputs, **own: Tensor) -> Outputs:
    if taken := [name for name in own if name in outputs]:
        raise ValueError(f"fun returns an output {taken[0]!r}, which is ours here. Rename it.")
    return dict([*own.items(), *outputs.items()])
