"""Mutation operators, and the adaptation of their step sizes."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.core.stepwise import SMALLEST_STEP
from krigopt_gpu.methods.evolution.genome import Genome, Individuals
from krigopt_gpu.numerics.streams import Streams

MOST_CORRELATED_VARIABLES = 100

_ANGLE_STEP = math.radians(5)
_LONGEST_STEP = 0.5
# As a share of a discrete variable's step. With shorter steps it would stop changing.
_SHORTEST_STEP = 0.25


class Mutation(ABC):
    """The base of the mutation operators, which change children at random."""

    def check(self, genome: Genome) -> None:
        """Refuse a space that is too large."""
        return

    def equip(self, points: Tensor, streams: Streams) -> Individuals:
        """The first individuals: `points` `(runs, m, d)` with initial strategy parameters."""
        return Individuals(points, torch.ones_like(points), points[..., :0], 0 * points)

    @abstractmethod
    def mutate(self, children: Individuals, genome: Genome, streams: Streams) -> Individuals:
        """The changed children. They may lie outside the cube."""

    def adapt(self, survivors: Individuals, path: Tensor) -> tuple[Individuals, Tensor]:
        """Adapt the step sizes. `path` `(runs, 1, d)` is the evolution path, at first zero."""
        return survivors, path


@dataclass(frozen=True)
class Gaussian(Mutation):
    """Gaussian mutation: add a normally distributed step.

    A categorical variable is drawn anew with probability 1/(d + 1).

    Args:
        step: the mean first step size, as a share of each variable's range.
        adaptation: how step sizes change.
            "self": each individual has its own, which mutate with it (Schwefel, 1981).
            "cumulative": all share one, which grows while successive moves of the survivors
            agree (Ostermeier, Gawelczyk and Hansen, 1994). It is made for comma selection
            with `Intermediate(parents=None)`.
            "decay": all share one, which is multiplied by `decay` in each generation.
        correlated: with "self", rotate the step by angles that mutate too. For at most 100
            variables.
        decay: the factor for "decay", from 0 to 1.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> mutation = ko.methods.evolution.Gaussian(adaptation="decay", decay=0.8)
        >>> method = ko.methods.Evolution(mutation=mutation)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=300, method=method, seed=0).x.round()
        array([1., 1.])
    """

    step: float = 0.125
    adaptation: str = "self"
    correlated: bool = False
    decay: float = 0.9

    def __post_init__(self) -> None:
        check_number("step", self.step, SMALLEST_STEP, _LONGEST_STEP)
        check_choice("adaptation", self.adaptation, ("self", "cumulative", "decay"))
        check_number("decay", self.decay, 0, 1)
        if self.correlated and self.adaptation != "self":
            raise ValueError(
                f"correlated=True needs adaptation='self', not {self.adaptation!r}: "
                "a step that is equally long in all directions has nothing to rotate."
            )

    def check(self, genome: Genome) -> None:
        if self.correlated and genome.space.dimension > MOST_CORRELATED_VARIABLES:
            raise ValueError(
                f"correlated=True takes at most {MOST_CORRELATED_VARIABLES} variables, not "
                f"{genome.space.dimension}. Use method='es'."
            )

    def equip(self, points: Tensor, streams: Streams) -> Individuals:
        _, size, dimension = points.shape
        steps = torch.full_like(points, self.step)
        if self.adaptation == "self":
            steps = 2 * steps * streams.at("steps").uniform(size, dimension)
        planes = math.comb(dimension, 2) if self.correlated else 0
        angles = math.pi * (2 * streams.at("angles").uniform(size, planes) - 1)
        return Individuals(points, steps, angles, 0 * points)

    def mutate(self, children: Individuals, genome: Genome, streams: Streams) -> Individuals:
        points, steps, angles, _ = children
        _, size, dimension = points.shape
        if self.adaptation == "self":
            draws = streams.at("steps").normal(size, dimension + 1)
            shared, own = draws[..., :1] / dimension**0.5, draws[..., 1:] / dimension**0.25
            steps = (steps * ((shared + own) / math.sqrt(2)).exp()).clamp_max(_LONGEST_STEP)
        lengths = torch.maximum(steps, _SHORTEST_STEP * genome.spacing)
        offsets = lengths * streams.at("offsets").normal(size, dimension)
        if self.correlated:
            angles = angles + _ANGLE_STEP * streams.at("angles").normal(*angles.shape[1:])
            offsets = rotate(offsets, angles)
        moved = points + offsets
        if any(genome.space.categorical):
            chance, anywhere = streams.at("categories").uniform(2, size, dimension).unbind(1)
            redrawn = torch.where(chance < 1 / (dimension + 1), anywhere, points)
            moved = torch.where(genome.unordered, redrawn, moved)
        return Individuals(moved, steps, angles, offsets / lengths)

    def adapt(self, survivors: Individuals, path: Tensor) -> tuple[Individuals, Tensor]:
        points, steps, angles, moves = survivors
        _, size, dimension = points.shape
        if self.adaptation == "decay":
            steps = steps * self.decay
        elif self.adaptation == "cumulative":
            fading = 1 / math.sqrt(dimension)
            weight = math.sqrt(size * fading * (2 - fading))
            path = (1 - fading) * path + weight * moves.mean(1, keepdim=True)
            excess = path.square().sum(-1, keepdim=True) - dimension
            steps = (steps * (excess / (2 * dimension**1.5)).exp()).clamp_max(_LONGEST_STEP)
        steps = steps.clamp_min(SMALLEST_STEP**2)
        return Individuals(points, steps, angles, torch.zeros_like(moves)), path


@dataclass(frozen=True)
class BitFlip(Mutation):
    """Bit-flip mutation of the point's binary or Gray code.

    Args:
        rate: the probability for each bit; by default one over their number.
        count: flip exactly this many instead.
        probability: the share of the children that are mutated at all.

    Example:
        >>> def sphere(x):
        ...     return np.sum((x - 1) ** 2)
        >>> mutation = ko.methods.evolution.BitFlip(count=2)
        >>> method = ko.methods.Evolution.ga(mutation=mutation)
        >>> ko.minimize(sphere, [(-5, 5)] * 2, budget=300, method=method, seed=0).x.round()
        array([1., 1.])
    """

    rate: float | None = None
    count: int | None = None
    probability: float = 1.0

    def __post_init__(self) -> None:
        if self.rate is not None and self.count is not None:
            raise ValueError(f"Give rate={self.rate!r} or count={self.count!r}, not both.")
        if self.rate is not None:
            check_number("rate", self.rate, 0, 1)
        check_counts(self, "count")
        check_number("probability", self.probability, 0, 1)

    def mutate(self, children: Individuals, genome: Genome, streams: Streams) -> Individuals:
        size = children.points.shape[1]
        draws = streams.at("bits").uniform(size, genome.length)
        if self.count is not None:
            flips = draws.argsort(-1) < self.count
        else:
            flips = draws < (min(0.5, 1 / genome.length) if self.rate is None else self.rate)
        flips = flips & (streams.at("mutated").uniform(size, 1) < self.probability)
        return children._replace(points=genome.flip(children.points, genome.pack(flips)))


def rotate(vectors: Tensor, angles: Tensor) -> Tensor:
    """Turn `vectors` `(..., d)` in the plane of each pair of axes by `angles` `(..., pairs)`."""
    parts = list(vectors.unbind(-1))
    planes = itertools.combinations(range(len(parts)), 2)
    turns = zip(planes, angles.cos().unbind(-1), angles.sin().unbind(-1), strict=True)
    for (i, j), cos, sin in turns:
        parts[i], parts[j] = cos * parts[i] - sin * parts[j], sin * parts[i] + cos * parts[j]
    return torch.stack(parts, -1)
