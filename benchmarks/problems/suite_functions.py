"""Twenty-four public test functions, shifted and rotated so that no axis or centre helps.

Each formula has its least value 0 at z = 0. The box is [-1, 1] in every coordinate, and
z = width × rotation × (x − optimum), with the optimum drawn from [-0.6, 0.6].
"""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.stats import special_ortho_group

import krigopt_gpu as ko
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.problems import functions

PI = math.pi


def ramp(z):
    return torch.linspace(0, 1, z.shape[-1], dtype=z.dtype, device=z.device)


def count(z):
    return torch.arange(1, z.shape[-1] + 1, dtype=z.dtype, device=z.device)


def ellipsoid(z):
    return (1e4 ** ramp(z) * z**2).sum(-1)


def bent_cigar(z):
    return z[:, 0] ** 2 + 1e4 * (z[:, 1:] ** 2).sum(-1)


def discus(z):
    return 1e4 * z[:, 0] ** 2 + (z[:, 1:] ** 2).sum(-1)


def sum_of_squares(z):
    return (count(z) * z**2).sum(-1)


def trid(z):
    return (z**2).sum(-1) - (z[:, 1:] * z[:, :-1]).sum(-1)


def rosenbrock(z):
    return functions.rosenbrock(z + 1)


def zakharov(z):
    weighted = (0.5 * count(z) * z).sum(-1)
    return (z**2).sum(-1) + weighted**2 + weighted**4


def beale(z):
    x, y = z[:, 0] + 3, z[:, 1] + 0.5
    return sum((c - x + x * y**k) ** 2 for k, c in enumerate((1.5, 2.25, 2.625), 1))


def dixon_price(z):
    x = z + 2 ** (2 ** (1 - count(z)) - 1)
    return (x[:, 0] - 1) ** 2 + (count(z)[1:] * (2 * x[:, 1:] ** 2 - x[:, :-1]) ** 2).sum(-1)


def different_powers(z):
    return (z.abs() ** (2 + 4 * ramp(z))).sum(-1)


def powell(z):
    a, b, c, d = z.unflatten(-1, (-1, 4)).unbind(-1)
    return ((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4).sum(-1)


def easom(z):
    return 1 - z.cos().prod(-1) * (-(z**2).sum(-1)).exp()


def exponential(z):
    return 1 - (-0.5 * (z**2).sum(-1)).exp()


def absolute_sum(z):
    return z.abs().sum(-1)


def largest_absolute(z):
    return z.abs().amax(-1)


def sharp_ridge(z):
    return z[:, 0] ** 2 + 100 * z[:, 1:].norm(dim=-1)


def attractive_sector(z):
    return (torch.where(z > 0, 10 * z, z) ** 2).sum(-1) ** 0.9


def ackley(z):
    waves = (2 * PI * z).cos().mean(-1).exp()
    return 20 + math.e - 20 * (-0.2 * (z**2).mean(-1).sqrt()).exp() - waves


def rastrigin(z):
    return (z**2 + 10 - 10 * (2 * PI * z).cos()).sum(-1)


def griewank(z):
    return 1 + (z**2).sum(-1) / 4000 - (z / count(z).sqrt()).cos().prod(-1)


def levy(z):
    w = 1 + z / 4
    middle = ((w[:, :-1] - 1) ** 2 * (1 + 10 * (PI * w[:, :-1] + 1).sin() ** 2)).sum(-1)
    last = (w[:, -1] - 1) ** 2 * (1 + (2 * PI * w[:, -1]).sin() ** 2)
    return (PI * w[:, 0]).sin() ** 2 + middle + last


def three_hump_camel(z):
    x, y = z.unbind(-1)
    return 2 * x**2 - 1.05 * x**4 + x**6 / 6 + x * y + y**2


def styblinski_tang(z):
    x = z - 2.903534027771177
    return (0.5 * (x**4 - 16 * x**2 + 5 * x) + 39.16616570377141).sum(-1)


def bohachevsky(z):
    x, y = z.unbind(-1)
    return x**2 + 2 * y**2 + 0.7 - 0.3 * (3 * PI * x).cos() - 0.4 * (4 * PI * y).cos()


@dataclass(frozen=True)
class Case:
    """A formula in some dimension. Its noise is a tenth of its lower quartile over the box."""

    formula: object
    dimension: int
    width: float
    kind: str

    @property
    def name(self):
        return f"{self.formula.__name__.replace('_', ' ')} {self.dimension}"

    def budget(self, noisy):
        return (20 + 10 * self.dimension) * (3 if noisy else 1)

    def problem(self, noisy):
        box, known = [(-1, 1)] * self.dimension, {"optimum": 0.0, "true_value": self.mean}
        fun, name = (self.draw, f"{self.name}, noisy") if noisy else (self.mean, self.name)
        return ko.Problem(fun, box, name=name, noisy=noisy, vectorized=True, **known)

    def mean(self, x):
        optimum, rotation = (part.to(x.device) for part in self._pose)
        return self.formula(self.width * (x - optimum) @ rotation)

    def draw(self, x, seed):
        return self.mean(x) + self._noise * Streams(seed).at("noise").normal()

    @cached_property
    def _pose(self):
        random = np.random.default_rng(zlib.crc32(self.name.encode()))
        optimum = random.uniform(-0.6, 0.6, self.dimension)
        rotation = special_ortho_group.rvs(self.dimension, random_state=random)
        return torch.tensor(optimum), torch.tensor(rotation)

    @cached_property
    def _noise(self):
        points = 2 * Streams.for_runs(0).uniform(4096, self.dimension)[0] - 1
        return 0.1 * self.mean(points).quantile(0.25).item()


TUNING = [
    Case(ellipsoid, 4, 5, "ill-conditioned"),
    Case(bent_cigar, 8, 5, "ill-conditioned"),
    Case(trid, 10, 10, "smooth"),
    Case(rosenbrock, 3, 2, "curved valley"),
    Case(zakharov, 5, 5, "curved valley"),
    Case(different_powers, 6, 2, "flat"),
    Case(easom, 2, 4, "flat"),
    Case(absolute_sum, 4, 5, "kinked"),
    Case(attractive_sector, 3, 5, "kinked"),
    Case(ackley, 5, 15, "many peaks"),
    Case(rastrigin, 2, 3, "many peaks"),
    Case(three_hump_camel, 2, 3, "many peaks"),
]
REPORTED = [
    Case(discus, 6, 5, "ill-conditioned"),
    Case(sum_of_squares, 12, 5, "smooth"),
    Case(beale, 2, 2, "curved valley"),
    Case(dixon_price, 4, 5, "curved valley"),
    Case(powell, 8, 3, "flat"),
    Case(exponential, 5, 2, "flat"),
    Case(largest_absolute, 6, 5, "kinked"),
    Case(sharp_ridge, 3, 5, "kinked"),
    Case(griewank, 3, 100, "many peaks"),
    Case(levy, 4, 10, "many peaks"),
    Case(styblinski_tang, 3, 4, "many peaks"),
    Case(bohachevsky, 2, 3, "many peaks"),
]
