"""SciPy's COBYLA and COBYQA, and CMA-ES, on problems that may have limits."""

import contextlib
import warnings

import numpy as np
import torch
from scipy.optimize import NonlinearConstraint, minimize

from benchmarks.support.peers import Blackbox

_FIRST_RADIUS = {"COBYLA": "rhobeg", "COBYQA": "initial_tr_radius"}


class _Spent(Exception):
    pass


class SampleAverage:
    """A problem on the unit cube, as the mean over a few fixed seeds. Repeats are free."""

    def __init__(self, problem, budget, seed, replications=1):
        self._box, self._seen = Blackbox(problem, budget, seed, replications), {}
        self._low, self._span = self._box.bounds[:, 0], np.ptp(self._box.bounds, axis=1)
        self.random, self.utility = np.random.default_rng(seed), problem.goal.utility()
        self._seeds = torch.tensor(self.random.integers(2**31, size=replications))
        self.start = (self._box.start - self._low) / self._span

    def __call__(self, unit):
        if (key := tuple(np.clip(unit, 0, 1))) not in self._seen:
            if len(self._seen) >= self._box.calls:
                raise _Spent
            rows = self.numbers(key).expand(len(self._seeds), -1)
            self._seen[key] = self._box.problem.outputs(rows, self._seeds).mean(0).numpy()
        return self._seen[key]

    def numbers(self, unit):
        return torch.tensor(self._box.snap(self._low + self._span * np.array(unit)))

    def best(self):
        row = self.utility.best_row(torch.tensor(np.array([*self._seen.values()])))
        return self.numbers([*self._seen][int(row)])


def answer(peer, problem, budget, seed, replications=1, anew=True):
    """The numbers `(D,)` of the best point seen. A peer that ends early begins `anew` at random."""
    average = SampleAverage(problem, budget, seed, replications)
    start, radius = average.start, 0.12 if problem.noisy else 0.2
    if problem.x0 is None and seed:  # the first run begins at the centre
        start = average.random.random(len(start))
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(_Spent):
        while True:
            (_scipy if peer in _FIRST_RADIUS else _cma_es)(peer, average, start, radius)
            if not anew:
                break
            start = average.random.random(len(start))
    return average.best()


def _scipy(peer, average, start, radius):
    low, high = average.utility.limits.numpy().T
    # Both end a rounding error outside a limit unless it is drawn in a little.
    limits = NonlinearConstraint(lambda unit: average(unit)[1:], low + 1e-9, high - 1e-9)
    minimize(
        lambda unit: average(unit)[0],
        start,
        method=peer,
        bounds=[(0, 1)] * len(start),
        constraints=[limits] * average.utility.has_limits,
        options={_FIRST_RADIUS[peer]: radius},
    )


def _cma_es(peer, average, start, radius):
    import cma

    options = {"bounds": [0, 1], "verbose": -9, "seed": int(average.random.integers(1, 2**31))}
    options["CMA_diagonal"] = peer == "diagonal CMA-ES"
    cma.fmin2(lambda unit: average(unit)[0], start, radius, options)
