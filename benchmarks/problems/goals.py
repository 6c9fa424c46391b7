"""Problems whose goal is no mean, with known true values.

The defaults were checked on the epidemic, the two bowls and the buffers. The predators and the
bakery were run only for the report.
"""

import numpy as np
from scipy import optimize, stats

import krigopt_gpu as ko

LEVEL = 0.95


class Calibration:
    """Its gap is the root mean square of the true residuals, as a share of x0's."""

    budget = 300

    def __init__(self):
        self.observed = self.mean(self.truth)
        self.scale = np.sqrt(self.observed + (self.variation * self.observed) ** 2) + self.floor
        self.objective = ko.LeastSquares({"y": self.observed}, scale={"y": self.scale})

    def residuals(self, outputs):
        return (outputs - self.observed) / self.scale

    def gap(self, x):
        here, start = (np.linalg.norm(self.residuals(self.mean(each))) for each in (x, self.x0))
        return here / start

    def __call__(self, x, seed):
        """Overdispersed counts, all off by one factor."""
        rng, mean = np.random.default_rng(seed), self.mean(x)
        factor, size = rng.lognormal(-0.005, 0.1), 30
        return {"y": factor * stats.nbinom.ppf(rng.random(len(mean)), size, size / (size + mean))}


class Epidemic(Calibration):
    """An SEIR model with a lockdown, against 20 weekly counts of cases."""

    space = ((1.5, 4), (2, 8), (3, 10), (20, 70), (0.3, 0.9), (0.1, 0.6))
    x0, truth = (2.2, 6, 7.5, 55, 0.45, 0.45), (2.9, 4, 5, 38, 0.62, 0.25)
    variation, floor = 0.2, 5

    def mean(self, x):
        reproduction, latency, illness, lockdown, reduction, reported = x
        contact = reproduction / illness * (1 - reduction * _step((np.arange(140) - lockdown) / 3))
        susceptible, exposed, infectious, cases = 1.0, 1e-4, 1e-4, []
        for rate in contact.tolist():
            cases.append(rate * susceptible * infectious)
            onset = exposed / latency
            susceptible, exposed = susceptible - cases[-1], exposed + cases[-1] - onset
            infectious += onset - infectious / illness
        return 1e5 * reported * np.reshape(cases, (20, 7)).sum(1)


class Predators(Calibration):
    """Hares and lynxes by Lotka and Volterra, against 15 yearly counts of each."""

    space = ((0.3, 1.0), (0.01, 0.05), (0.4, 1.2), (0.01, 0.05), (15, 60), (2, 15))
    x0, truth = (0.7, 0.02, 0.65, 0.033, 45, 9), (0.55, 0.028, 0.8, 0.024, 33, 6)
    variation, floor = 0.2, 5

    def mean(self, x):
        births, hunted, deaths, fed, hares, lynxes = x
        counts = []
        for _ in range(15 * 20):
            hares *= np.exp((births - hunted * lynxes) / 20)
            lynxes *= np.exp((fed * hares - deaths) / 20)
            counts.append([hares, lynxes])
        return 10 * np.array(counts)[19::20].T.ravel()


class Tail:
    """Its gap is that of the true statistic, as a share of x0's."""

    budget, space, x0 = 1000, ((0, 1),) * 6, (0.5,) * 6

    def __init__(self, statistic):
        self.statistic, self.objective = statistic, f"{statistic}(y, {LEVEL})"
        self.least = optimize.minimize(self.value, self.x0, method="COBYQA", bounds=self.space).fun

    def gap(self, x):
        return (self.value(x) - self.least) / (self.value(self.x0) - self.least)

    def of_sample(self, values):
        start = np.quantile(values, LEVEL)
        return start if self.statistic == "quantile" else values[values >= start].mean()


class TwoBowls(Tail):
    """A level and the size of a log-normal noise, which are least in different places."""

    def value(self, x):
        (level, size), normal = self._bowls(x), stats.norm.ppf(LEVEL)
        beyond = np.exp(0.18) * stats.norm.cdf(0.6 - normal) / (1 - LEVEL)
        return level + size * (np.exp(0.6 * normal) if self.statistic == "quantile" else beyond)

    def __call__(self, x, seed):
        level, size = self._bowls(x)
        return {"y": level + size * np.random.default_rng(seed).lognormal(0, 0.6)}

    def _bowls(self, x):
        centres = [[0.2, 0.3, 0.7, 0.4, 0.8, 0.3], [0.8, 0.7, 0.2, 0.4, 0.3, 0.6]]
        return [10, 0.25] + np.array([4, 3]) * np.sum((np.asarray(x) - centres) ** 2, 1)


class Buffers(Tail):
    """Six buffers cost money and damp a delay, whose gamma law changes its shape with them."""

    def value(self, x):
        cost, shape, scale = self._law(x)
        start = stats.gamma.ppf(LEVEL, shape)
        beyond = shape * stats.gamma.sf(start, shape + 1) / (1 - LEVEL)
        return cost + scale * (start if self.statistic == "quantile" else beyond)

    def __call__(self, x, seed):
        cost, shape, scale = self._law(x)
        return {"y": cost + scale * stats.gamma.ppf(np.random.default_rng(seed).random(), shape)}

    def _law(self, x):
        x = np.asarray(x)
        mean = np.array([1.0, 2, 0.5, 3, 1.5, 1]) @ np.exp(-3 * x)
        deviation = np.linalg.norm(np.array([6.0, 1, 4, 2, 0.5, 3]) * np.exp(-2 * x))
        return np.array([2.0, 5, 3, 1.5, 6, 4]) @ x, (mean / deviation) ** 2, deviation**2 / mean


class Bakery(Tail):
    """A day's loss from six products, which are baked before their demands are known."""

    def __init__(self, statistic):
        self._days = self._demands(np.random.default_rng(0), 100_000)
        super().__init__(statistic)

    def value(self, x):
        return self.of_sample(self._losses(x, self._days))

    def __call__(self, x, seed):
        return {"y": self._losses(x, self._demands(np.random.default_rng(seed), 1))[0]}

    def _demands(self, rng, count):
        luck = 0.7 * rng.normal(size=(count, 1)) + 0.7 * rng.normal(size=(count, 6))
        return np.array([0.3, 0.5, 0.25, 0.4, 0.6, 0.35]) * np.exp(
            luck * [0.3, 0.2, 0.5, 0.3, 0.15, 0.4]
        )

    def _losses(self, x, demands):
        short, left = np.maximum(demands - x, 0), np.maximum(x - demands, 0)
        return short @ [3.0, 8, 2, 9, 6, 4] + left @ [4.0, 2, 5, 1, 2, 3]


def _step(z):
    return 1 / (1 + np.exp(-z))


PROBLEMS = {
    "epidemic": Epidemic,
    "two bowls, quantile": lambda: TwoBowls("quantile"),
    "two bowls, cvar": lambda: TwoBowls("cvar"),
    "buffers, quantile": lambda: Buffers("quantile"),
    "buffers, cvar": lambda: Buffers("cvar"),
    "predators": Predators,
    "bakery, quantile": lambda: Bakery("quantile"),
    "bakery, cvar": lambda: Bakery("cvar"),
}
