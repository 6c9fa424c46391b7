"""What all families draw: a space with an optimum and a start, a metric, and a law of noise."""

import math
from typing import NamedTuple

import numpy as np
import torch

import krigopt_gpu as ko
from benchmarks.testbed.sampling import lognormal
from krigopt_gpu.numerics.hashing import row_keys
from krigopt_gpu.numerics.streams import Streams

# From a height above the optimum and a standard normal number to an error whose mean is 0.
LAWS = {
    "constant": lambda height, z: z,
    "rising": lambda height, z: (0.3 + height) * z,
    "skewed": lambda height, z: (0.3 + height).sqrt() * (lognormal(z, 0.8) - 1),
    "vanishing": lambda height, z: 2 * height * (lognormal(z, 0.5) - 1),
}


class Case(NamedTuple):
    """A drawn problem, how to run it, and the gap that counts as no gain."""

    problem: ko.Problem
    budget: int
    shared_seeds: bool
    first_gap: float


class Draw:
    """The random choices of one problem. Its variables run from 0 to their `ends`.

    Attributes:
        best, start: the optimum and the start point, as shares of the `ends`.
        shared: the share of the noise's variance that a seed carries from point to point.
    """

    def __init__(self, seed, given):
        self.random, self._given = np.random.default_rng(seed), given

    def chosen(self, name, drawn):
        """What the caller has given under this name, else what was `drawn`."""
        return self._given.get(name, drawn)

    def between(self, low, high):
        """A number whose logarithm is uniform."""
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def chance(self, share):
        return bool(self.random.random() < share)

    def one_of(self, things):
        return list(things)[self.random.integers(len(things))]

    def normal(self, *shape):
        return torch.tensor(self.random.normal(size=shape))

    def uniform(self, low, high, *shape):
        return torch.tensor(self.random.uniform(low, high, shape))

    def variables(self, fewest, most, whole=0.3):
        """Draw the space. With the chance `whole`, some or all variables are whole numbers."""
        size = self.dimension = self.chosen("dimension", round(self.between(fewest, most)))
        share = self.one_of([0.4, 1.0]) * self.chosen("whole", self.chance(whole) and size > 1)
        self.whole = self.uniform(0, 1, size) < share
        self.ends = (self.uniform(2, 4, size).exp().round()).where(self.whole, 1.0)
        self.best = self.on_steps(self.uniform(0.15, 0.85, size))
        self.start = self.best
        while self.start.equal(self.best):
            step = self.normal(size)
            step *= self.between(0.12, 0.3) * math.sqrt(size) / step.norm()
            self.start = self.on_steps((self.best + step).clamp(0.05, 0.95))
        self.shared = self.one_of([0.5, 0.9, 0.99]) * self.chosen("shared", self.chance(0.35))

    def on_steps(self, shares):
        return ((shares * self.ends).round() / self.ends).where(self.whole, shares)

    def metric(self, most_conditioning):
        """A matrix `(d, d)` whose squared singular values differ up to so many times."""
        size = self.dimension
        conditioning = self.chosen("conditioning", self.between(1, most_conditioning))
        scales = conditioning ** self.uniform(-0.5, 0, size)
        turn = torch.linalg.qr(self.normal(size, size)).Q
        return (turn if self.chance(0.6) else torch.eye(size, dtype=turn.dtype)) * scales

    def luck(self, label):
        """A function from points and seeds to standard normal numbers, in part `shared`.

        The shared part changes smoothly with the point. The rest is drawn anew at each.
        """

        def luck(x, seed):
            own = Streams(seed + row_keys(x)).at(label).normal()
            if not self.shared:
                return own
            field = torch.nn.functional.pad(x - 0.5, (1, 0), value=math.sqrt(self.dimension / 6))
            common = (Streams(seed).at(label).normal(field.shape[1]) * field).sum(-1)
            common /= field.norm(dim=-1)
            return math.sqrt(1 - self.shared) * own + math.sqrt(self.shared) * common

        return luck

    def noise(self, label, least=0.03, most=0.3):
        """A function from heights, points and seeds to errors. The start's height is 1."""
        law = LAWS[self.chosen("law", self.one_of(LAWS))]
        size, luck = self.chosen("noise", self.between(least, most)), self.luck(label)
        return lambda height, x, seed: size * law(height.clamp_min(0), luck(x, seed))

    def noisy_budget(self):
        return min(round(self.between(12, 60) * (self.dimension + 3)), 1000)

    def exact_budget(self):
        return round(self.between(7, 14) * (self.dimension + 2))

    def case(self, mean, simulate, budget, first_gap=1.0, has_x0=None, more=(), **options):
        """The `Case` of functions that take shares of the ends; `simulate` is None if exact.

        `more` are further variables, each with its value at the start, which come as they are.
        """
        pairs = zip(self.whole.tolist(), self.ends.tolist(), strict=True)
        space = [ko.Integer(0, int(end)) if whole else (0.0, end) for whole, end in pairs]
        x0 = (self.start * self.ends).round(decimals=12).tolist() + [at for _, at in more]
        ends = torch.nn.functional.pad(self.ends, (0, len(more)), value=1.0)
        has_x0 = self.chosen("x0", self.chance(0.7) if has_x0 is None else has_x0)

        def true_value(x):
            return _on(x.device, mean(x.cpu() / ends))

        def fun(x, seed):
            return _on(x.device, simulate(x.cpu() / ends, seed.cpu()))

        problem = ko.Problem(
            true_value if simulate is None else fun,
            space + [variable for variable, _ in more],
            true_value=true_value,
            noisy=simulate is not None,
            vectorized=True,
            x0=x0 if has_x0 else None,
            **{"optimum": 0.0} | options,
        )
        shared = simulate is not None and self.shared > 0
        return Case(problem, self.chosen("budget", budget), shared, float(first_gap))


def _on(device, outputs):
    if isinstance(outputs, dict):
        return {name: column.to(device) for name, column in outputs.items()}
    return outputs.to(device)
