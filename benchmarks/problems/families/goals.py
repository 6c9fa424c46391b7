"""Drawn problems whose goal is no plain mean: tails, spreads, ratios and calibrations.

Each has a `space`, an `x0`, an `objective`, `simulate(x, rng)` and the `gap(x)` that is left as a
share of x0's. All lie in the unit cube.
"""

import numpy as np
from scipy import optimize, special, stats

import krigopt_gpu as ko

LAWS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "log-normal": lambda rng, size: rng.lognormal(0, 0.8, size),
    "exponential": lambda rng, size: rng.exponential(size=size),
    "Student": lambda rng, size: rng.standard_t(4, size),
    "mishaps": lambda rng, size: rng.normal(size=size) + 8 * (rng.random(size) < 0.1),
}
GOALS = {
    "quantile(y, 0.9)": lambda y: np.quantile(y, 0.9),
    "quantile(y, 0.95)": lambda y: np.quantile(y, 0.95),
    "cvar(y, 0.9)": lambda y: np.sort(y)[-len(y) // 10 :].mean(),
    "cvar(y, 0.95)": lambda y: np.sort(y)[-len(y) // 20 :].mean(),
    "mean(y) + 2*sd(y)": lambda y: y.mean() + 2 * y.std(),
}


class Drawn:
    """`value(x)` is the true value of its `statistic`, and `truth(x)` holds it by that name."""

    limits = None

    @property
    def statistic(self):
        return self.objective

    def truth(self, x):
        return {self.statistic: self.value(x)}

    def _finish(self, size, rng):
        self.space, self.x0 = [(0, 1)] * size, rng.uniform(0.1, 0.9, size)
        found = optimize.minimize(self.value, self.x0, bounds=self.space, tol=1e-12)
        self.least = found.fun

    def gap(self, x):
        return (self.value(x) - self.least) / (self.value(self.x0) - self.least)

    def __call__(self, x, seed):
        return self.simulate(np.asarray(x), np.random.default_rng(seed))


def _bowl(rng, size):
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.lognormal(0, 0.3, size)
    centre = rng.uniform(0.15, 0.85, size)
    return lambda x: np.sum(((x - centre) @ turn) ** 2) * 6 / size


class Risk(Drawn):
    """A level, and noise of two laws whose sizes have optima of their own. So the shape changes."""

    def __init__(self, seed):
        rng = np.random.default_rng([1, seed])
        size = int(rng.choice([2, 4, 6, 10]))
        self.budget, self.objective = int(rng.choice([60, 150])) * (size + 2), [*GOALS][seed % 5]
        self._bowls, self._law = [_bowl(rng, size) for _ in range(3)], [*LAWS][seed // 5 % 5]
        self._sizes = rng.lognormal(0, 0.5, 3) * [4, 2, rng.choice([0, 1])]
        self._draws = self._noise(rng, 40_000)
        self._finish(size, rng)

    def _noise(self, rng, count):
        return LAWS[self._law](rng, count), rng.normal(size=count)

    def _outputs(self, x, noise):
        level, first, second = self._sizes * [bowl(x) + 0.1 for bowl in self._bowls]
        return 10 + level + first * noise[0] + second * noise[1]

    def value(self, x):
        return GOALS[self.objective](self._outputs(x, self._draws))

    def simulate(self, x, rng):
        return {"y": self._outputs(x, self._noise(rng, None))}


class Hedges(Risk):
    """Each variable costs money, and damps the mean and the deviation of a skewed loss."""

    def __init__(self, seed):
        rng = np.random.default_rng([4, seed])
        size = int(rng.choice([3, 5, 8]))
        self.budget, self.objective = int(rng.choice([80, 150])) * (size + 2), [*GOALS][seed % 5]
        self._weights = rng.lognormal(0, 0.7, (3, size)) * [[3], [10 / size], [7 / size**0.5]]
        self._rates, self._is_gamma = rng.uniform(1.5, 3.5, 2), seed % 2
        self._draws = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
        self._finish(size, rng)
        self.x0 = np.full(size, 0.5)

    def _noise(self, rng, count):
        return rng.normal(size=count)

    def _outputs(self, x, normal):
        costs, means, deviations = self._weights
        mean = means @ np.exp(-self._rates[0] * x)
        variation = np.linalg.norm(deviations * np.exp(-self._rates[1] * x)) / mean
        if self._is_gamma:
            loss = special.gammaincinv(variation**-2, special.ndtr(normal)) * variation**2
        else:
            spread = np.sqrt(np.log1p(variation**2))
            loss = np.exp(spread * normal - spread**2 / 2)
        return costs @ x + mean * loss


class Limited(Risk):
    """The least cost at which such a statistic keeps a limit, from an x0 that keeps it."""

    statistic = ""

    def __init__(self, seed):
        super().__init__(5 * seed + seed % 4)
        self.statistic, self.objective = self.objective, "cost"
        safest = optimize.minimize(self.value, self.x0, bounds=self.space).x
        self._cheapest, self.x0 = self.x0, 0.8 * safest + 0.2 * self.x0
        self.limits = {self.statistic: (None, self.value(0.4 * safest + 0.6 * self._cheapest))}

    def value(self, x):
        return GOALS[self.statistic or self.objective](self._outputs(x, self._draws))

    def simulate(self, x, rng):
        return super().simulate(x, rng) | {"cost": np.sum((x - self._cheapest) ** 2)}


class Ratio(Drawn):
    """A cost over a count, which may be small and often 0."""

    objective = "mean(cost) / mean(served)"

    def __init__(self, seed):
        rng = np.random.default_rng([2, seed])
        size = int(rng.choice([2, 4, 6, 10]))
        self.budget, self._rate = int(rng.choice([40, 120])) * (size + 2), [2, 10, 1000][seed % 3]
        self._cost, self._loss = _bowl(rng, size), _bowl(rng, size)
        self._finish(size, rng)

    def _means(self, x):
        return 1 + 2 * self._cost(x), self._rate / (1 + self._loss(x))

    def value(self, x):
        return np.divide(*self._means(x))

    def simulate(self, x, rng):
        cost, served = self._means(x)
        shape = 4 * self._rate
        return {"cost": cost * rng.gamma(shape) / shape, "served": rng.poisson(served)}


class Curve(Drawn):
    """A time series from decays, pulses and steps. Its gap is that of the root mean square."""

    statistic = "mean squared residual"

    def __init__(self, seed, noisy=True, outputs=None):
        rng = np.random.default_rng([3, seed])
        size, self._times = int(rng.choice([2, 3, 4, 6, 9])), np.linspace(0, 1, outputs or 25)
        self.budget = int(rng.choice([12, 40])) * (size + 2)
        self._kinds, self._spare = rng.integers(3, size=3), rng.uniform(0.2, 0.8, 9)
        self._order, self._noise = rng.permutation(9 if size > 6 else 6 if size > 3 else 3), 0.0
        truth = rng.uniform(0.15, 0.85, size)
        mean, misfit = self.mean(truth), rng.choice([0, 0.05]) * rng.normal(size=len(self._times))
        self.observed = mean * (1 + misfit)
        self.scale = 0.3 + 0.2 * np.abs(mean) * rng.integers(2)
        self.objective = ko.LeastSquares({"y": self.observed}, scale={"y": self.scale})
        self._noise = noisy * rng.choice([0.03, 0.1, 0.3])
        self.space, self.x0 = [(0, 1)] * size, rng.uniform(0.1, 0.9, size)
        self.least = self.value(optimize.least_squares(self.residuals, truth, bounds=(0, 1)).x)

    def mean(self, x):
        every, t = self._spare.copy(), self._times
        every[self._order[: len(x)]] = x
        total = np.zeros_like(t)
        for kind, (height, place, width) in zip(self._kinds, every.reshape(3, 3), strict=True):
            width = 0.08 + 0.25 * width
            total += (
                10**height
                * [
                    np.exp(-t / (2 * width)) * (1 + np.cos((3 + 6 * place) * t)),
                    np.exp(-(((t - place) / width) ** 2) / 2),
                    1 / (1 + np.exp((place - t) / width * 2)),
                ][kind]
            )
        return total

    def residuals(self, x):
        return (self.mean(x) - self.observed) / self.scale

    def value(self, x):
        return np.mean(self.residuals(x) ** 2)

    def truth(self, x):
        return {f"y[{at}]": mean for at, mean in enumerate(self.mean(x))}

    def gap(self, x):
        return np.sqrt(max(super().gap(x), 0.0))

    def simulate(self, x, rng):
        mean = self.mean(x)
        noise = rng.normal(size=len(mean)) + 0.5 * rng.normal()
        return {"y": mean * (1 + self._noise * noise)}
