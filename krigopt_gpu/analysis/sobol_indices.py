"""Sobol indices of a Kriging model, with an interval for the total ones.

The indices are those of the model's mean, by the estimators of Saltelli (main) and Jansen (total).
The interval joins three errors: the spread among functions drawn from the model at several
plausible hyperparameters, the share of the variance that the model leaves open, and the sampling.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from krigopt_gpu.analysis.sampling import sobol_sample
from krigopt_gpu.gp.fit.curvature import average_information
from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.intervals import student_quantile
from krigopt_gpu.models.kriging import Kriging
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.numerics.factorization import cholesky, solve_transposed
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space.variables import Variable

# A joint draw costs the cube of its points, so each set of hyperparameters gets one block.
_BLOCKS, _PAIRS_PER_BLOCK, _DRAWS_PER_BLOCK = 16, 128, 24


class Indices(NamedTuple):
    """Shares of the variance, each `(D,)`: alone, with all interactions, and its 95 % interval."""

    main: np.ndarray
    total: np.ndarray
    total_low: np.ndarray
    total_high: np.ndarray


@torch.no_grad()
def sobol_indices(model: Kriging, variables: Sequence[Variable]) -> Indices:
    """The indices of a fitted model's D `variables`, which are independent and uniform."""
    first, second = np.hsplit(sobol_sample([*variables, *variables], _BLOCKS * _PAIRS_PER_BLOCK), 2)
    (at_first, deviations), at_second = model.predict(first), model.predict(second)[0]
    both = np.concatenate([at_first, at_second])
    centre, variance = both.mean(), max(both.var(), np.finfo(float).tiny)
    # Draws spread what the model lacks over all variables, but in truth it may belong to one.
    unexplained = np.mean(deviations**2) / (np.mean(deviations**2) + variance)
    states, rows = _plausible_states(model._state), []
    for column in range(len(variables)):
        moved = first.copy()
        moved[:, column] = second[:, column]
        at_moved = model.predict(moved)[0]
        main = np.mean((at_second - centre) * (at_moved - at_first)) / variance
        total = np.mean((at_moved - at_first) ** 2) / 2 / variance
        of_mean = _total(_in_blocks(at_first, at_moved))
        points = model.transform_inputs(as_float64(_in_blocks(first, moved), model.process.device))
        of_draws = np.array(
            [
                _total(state.sample(points[block], _DRAWS_PER_BLOCK, block).cpu().numpy())
                for block, state in enumerate(states)
            ]
        )
        # A draw shares most of its sampling error with the mean on the same block.
        below, above = np.quantile(of_draws - of_mean[:, None], [0.025, 0.975])
        sampling = student_quantile(_BLOCKS) * of_mean.std(ddof=1) / np.sqrt(_BLOCKS)
        low = total - math.hypot(min(below, 0.0), sampling, unexplained)
        high = total + math.hypot(max(above, 0.0), sampling, unexplained)
        rows.append([min(main, total), total, low, high])
    return Indices(*np.clip(rows, 0.0, 1.0).T)


def _in_blocks(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Two arrays `(blocks × pairs, ...)` as one, `(blocks, 2 × pairs, ...)`."""
    shape = (_BLOCKS, _PAIRS_PER_BLOCK, *before.shape[1:])
    return np.concatenate([before.reshape(shape), after.reshape(shape)], 1)


def _total(values: np.ndarray) -> np.ndarray:
    """The total index `(...)` from the values `(..., 2 × pairs)` before and after a move."""
    before, after = np.split(values, 2, -1)
    variance = np.maximum(values.var(-1), np.finfo(float).tiny)
    return np.mean((after - before) ** 2, -1) / 2 / variance


def _plausible_states(fitted: ModelState) -> list[ModelState]:
    """A state for each block, with hyperparameters from Laplace's approximation around the fit."""
    prior, posterior = fitted.prior, fitted.posterior
    precision = average_information(posterior) + prior.parameter_prior.precision.diag()
    normal = Streams.for_runs(0, device=prior.device).normal(_BLOCKS // 2, len(precision))[0]
    normal = torch.cat([normal, -normal])
    steps = solve_transposed(cholesky(precision)[0], normal.mT).mT
    least, (low, high), states = prior.loss_of(posterior).value, bounds(prior, fitted.sites), []
    for step, expected in zip(steps, normal.square().sum(-1) / 2, strict=True):
        # Where the likelihood ends in a cliff, the approximation steps over it.
        for share in (1.0, 0.5, 0.25, 0.0):
            state = replace(fitted, parameters=(fitted.parameters + share * step).clamp(low, high))
            if prior.loss_of(state.posterior).value - least <= 2 * expected + 1:
                break
        states.append(state)
    return states
