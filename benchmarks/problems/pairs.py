"""Pairs of a cheap function and a true one. Each takes points `(m, d)`, and some seeds `(m,)`."""

import dataclasses
import math
from collections.abc import Callable

import torch
from botorch.test_functions.multi_fidelity import AugmentedBranin, AugmentedHartmann

import krigopt_gpu as ko
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.problems import functions
from krigopt_gpu.problems.simulations import lines


@dataclasses.dataclass(frozen=True)
class Pair:
    """`noise` is the deviation of normal noise at both levels; `mean` is a simulation's.

    A true evaluation costs `ratio` times a cheap one.
    """

    cheap: Callable
    true: Callable
    bounds: list
    optimum: float = math.nan
    noise: float = 0.0
    mean: Callable | None = None
    ratio: int = 10

    def problem(self, with_cheap):
        """The problem with both levels, or with the true one alone."""
        size, simulated = len(self.bounds), self.mean is not None

        def fun(x, seed):
            is_cheap = x[:, -1] == 0 if with_cheap else seed < 0
            values = torch.empty_like(x[:, 0])
            for rows, level in [(is_cheap, self.cheap), (~is_cheap, self.true)]:
                values[rows] = level(x[rows, :size], *[seed[rows]] * simulated)
            return values + self.noise * Streams(seed).normal(1)[:, 0]

        return ko.Problem(
            fun,
            self.bounds + ([ko.Fidelity([0, 1], costs=[1, self.ratio])] if with_cheap else []),
            optimum=self.optimum,
            true_value=lambda x: (self.mean or self.true)(x[:, :size]),
            noisy=simulated or self.noise > 0,
            vectorized=True,
        )


def forrester(x):
    return (6 * x[:, 0] - 2) ** 2 * (12 * x[:, 0] - 4).sin()


def cheap_forrester(x):
    return forrester(x) / 2 + 10 * (x[:, 0] - 0.5) - 5


def currin(x):
    """With its sign turned, as it is maximized."""
    a, b = x.unbind(1)
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return torch.expm1(-0.5 / b) * ratio


def cheap_currin(x):
    corners = x.unsqueeze(1) + 0.05 * x.new_tensor([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    corners[..., 1].clamp_(min=0)
    return currin(corners.flatten(0, 1)).view(-1, 4).mean(1)


def borehole(x, factor=2 * math.pi, constant=1.0):
    well, reach, upper, head, lower, foot, length, conductivity = x.unbind(1)
    log = (reach / well).log()
    resistance = constant + 2 * length * upper / (log * well**2 * conductivity) + upper / lower
    return factor * upper * (head - foot) / (log * resistance)


def bowl(x):
    return (x - x.new_tensor([0.3, 0.7, 0.5])).square().sum(1)


def lowest_fidelity(function):
    """One of BoTorch's augmented functions, whose last input is a fidelity from 0 to 1."""
    return lambda x: function.to(x.device).evaluate_true(torch.nn.functional.pad(x, (0, 1)))


def production_line(horizon, best_profit):
    """Runs of that length, and of a tenth of it. The profit has its sign turned."""
    short, long = (
        dataclasses.replace(lines.LONG, horizon=each) for each in (horizon / 10, horizon)
    )
    return Pair(
        lambda x, seed: -lines._profit_of(short.throughput(x, seed), x),
        lambda x, seed: -lines._profit_of(long.throughput(x, seed), x),
        [(0.1, 2)] * 3,
        -best_profit,
        mean=lambda x: -lines._profit_of(long.expected_throughput(x), x),
    )


def unrelated(scale):
    """A smooth function that has nothing to do with the true one."""
    return lambda x: scale * (0.9 * x + torch.arange(x.shape[1], device=x.device)).sin().sum(1)


_BOREHOLE = [(0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110), (63.1, 116), (700, 820)]
_BRANIN = Pair(lowest_fidelity(AugmentedBranin()), functions.branin, [(-5, 10), (0, 15)], 0.3978873)
_HARTMANN = Pair(lowest_fidelity(AugmentedHartmann()), functions.hartmann6, [(0, 1)] * 6, -3.322369)
_LINE = production_line(1000.0, lines.LONG_PROBLEM.optima[2][0])
PAIRS = {
    "production line, 1,000": _LINE,
    "production line, 10,000": production_line(10000.0, 107.447333),
    "Forrester": Pair(cheap_forrester, forrester, [(0, 1)], -6.0207401),
    "Currin": Pair(cheap_currin, currin, [(0, 1)] * 2, -13.7987221),
    "Branin": _BRANIN,
    "Hartmann": _HARTMANN,
    "Hartmann, noisy": dataclasses.replace(_HARTMANN, noise=0.1),
    "bowl, noisy": Pair(
        lambda x: bowl(x) + 0.2 + 0.1 * x[:, 0], bowl, [(0, 1)] * 3, 0.0, noise=0.1, ratio=20
    ),
    "borehole": Pair(
        lambda x: borehole(x, 5.0, 1.5), borehole, [*_BOREHOLE, (1120, 1680), (9855, 12045)]
    ),
    "production line, unrelated": dataclasses.replace(
        _LINE, cheap=lambda x, seed: unrelated(100.0)(4 * x) + 30 * Streams(seed).normal(1)[:, 0]
    ),
    "Branin, unrelated": dataclasses.replace(_BRANIN, cheap=unrelated(50.0)),
    "Branin, noisy, unrelated": dataclasses.replace(_BRANIN, cheap=unrelated(50.0), noise=1.0),
    "Hartmann, mirrored": dataclasses.replace(
        _HARTMANN, cheap=lambda x: functions.hartmann6(1 - x)
    ),
}
