"""Least-squares problems of Moré and Wild (2009), from Moré, Garbow and Hillstrom (1981).

Each has its residuals and its usual start. The least sums are found by SciPy from that start.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize


class Fit(NamedTuple):
    residuals: object
    x0: np.ndarray

    def solved(self):
        """The minimum that a method with derivatives finds."""
        return optimize.least_squares(self.residuals, self.x0, xtol=1e-14, ftol=1e-14, gtol=1e-14)

    def box(self):
        """It holds the start and that minimum, with one and a half times their size to spare."""
        ends = np.stack([self.x0, self.solved().x])
        sizes = np.abs(ends).max(0)
        spare = 1.5 * np.where(sizes > 1e-3, sizes, sizes.max())
        return np.column_stack([ends.min(0) - spare, ends.max(0) + spare])


def linear_full_rank(x):
    return np.concatenate([x, np.zeros(45 - len(x))]) - 2 * x.sum() / 45 - 1


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def helical_valley(x):
    turn = np.arctan(x[1] / (x[0] or 1e-300)) / (2 * np.pi) + 0.5 * (x[0] < 0)
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def powell_singular(x):
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def freudenstein_roth(x):
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b])


def bard(x):
    y = [0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.1, 4.39]
    u = np.arange(1, 16)
    return y - (x[0] + u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2]))


def kowalik_osborne(x):
    y = [0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246]
    u = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
    return y - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


def watson(x):
    t, j = np.arange(1, 30)[:, None] / 29, np.arange(len(x))
    fit = (j * t ** (j - 1.0)) @ x - (t**j @ x) ** 2 - 1
    return np.append(fit, [x[0], x[1] - x[0] ** 2 - 1])


def box_three(x):
    t = np.arange(1, 11) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def chebyquad(x):
    i = np.arange(1, len(x) + 1)
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(0)[1:]
    return means + (i % 2 == 0) / np.maximum(i**2 - 1, 1)


def brown_almost_linear(x):
    return np.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


def bdqrtic(x):
    squares = x**2
    sums = sum((j + 1) * squares[j : len(x) - 4 + j] for j in range(4)) + 5 * squares[-1]
    return np.concatenate([3 - 4 * x[:-4], sums])


def cube(x):
    return np.append(x[0] - 1, 10 * (x[1:] - x[:-1] ** 3))


def _fits(**starts):
    return {name: Fit(globals()[name], np.array(x0, float)) for name, x0 in starts.items()}


# The first ten of their list that stay finite in such a box; Meyer's and Osborne's overflow.
REPORTED = _fits(
    linear_full_rank=[1] * 9,
    rosenbrock=[-1.2, 1],
    helical_valley=[-1, 0, 0],
    powell_singular=[3, -1, 0, 1],
    freudenstein_roth=[0.5, -2],
    bard=[1, 1, 1],
    kowalik_osborne=[0.25, 0.39, 0.415, 0.39],
    watson=[0.5] * 6,
    box_three=[0, 10, 20],
    jennrich_sampson=[0.3, 0.4],
)
FURTHER = _fits(
    brown_dennis=[25, 5, -5, -1],
    chebyquad=np.arange(1, 7) / 7,
    brown_almost_linear=[0.5] * 10,
    bdqrtic=[1] * 8,
    cube=[0.5] * 5,
)
