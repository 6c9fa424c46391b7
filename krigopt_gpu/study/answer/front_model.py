"""The estimates along a noisy front: a model's predictions, checked by fresh replications."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.importing import deferred
from krigopt_gpu.methods.core.observations import sites_of
from krigopt_gpu.methods.kriging.choices import as_spec
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.estimates import task_of
from krigopt_gpu.study.journal.ledger import Evaluation

special = deferred("scipy.special")

# The warp and the means settle each other within so many fits.
_FITS = 7
# At points that were chosen for looking good, a model errs by so many of its own deviations.
_MISFIT = 1.5
# The model's noise counts as so many degrees of freedom beside a point's own.
_NOISE_FREEDOM = 4.0


class Prediction(NamedTuple):
    """One output's `mean`, that mean's `deviation` and a replication's `noise` variance, `(m,)`."""

    mean: np.ndarray
    deviation: np.ndarray
    noise: np.ndarray


def predict(
    space: Space, goal: Goal, evaluations: Sequence[Evaluation], units: list[list[float]]
) -> dict[str, Prediction]:
    """Each of the goal's outputs at points of the unit cube, by the default method's model."""
    task, predictions = task_of(space, goal, evaluations), {}
    points = as_float64([units], space.device)
    for name in dict.fromkeys(goal.names):
        # The model's scale is fine where values are low, so the good side of a limit is put there.
        output, turn = goal.names.index(name), -1.0 if _only_floor(goal, name) else 1.0
        fitter, sites = as_spec("auto").start(task), sites_of(task, output)
        sites, sign = replace(sites, means=turn * sites.means), turn * goal.signs[output]
        for _ in range(_FITS):
            fitted = fitter.fit(sites, noisy=True)
        latent, deviation, _ = fitted.model.moments(points)
        slope = fitted.unit * latent.exp()
        mean = sign * (fitted.origin + fitted.unit * latent.expm1())
        parts = mean, slope * deviation, slope.square() * fitted.noise_at(points)
        predictions[name] = Prediction(*torch.cat(parts).cpu().numpy())
    return predictions


def combined(prediction: Prediction, fresh: Sequence[Sequence[float]]) -> np.ndarray:
    """Each point's mean and its 95 % interval `(m, 3)`, given `fresh` replications at each.

    This is the estimator of Fay and Herriot (1979): the prediction and the fresh mean are weighted
    by their precisions. How far the two disagree, at all points and at each, shows how wrong the
    model is. So a good model narrows the intervals, and a poor one leaves them to the fresh means.
    """
    counts = np.array([len(each) for each in fresh])
    seen = [
        np.mean(each) if each else guess for each, guess in zip(fresh, prediction.mean, strict=True)
    ]
    squares = np.array([np.var(each) * len(each) if each else 0.0 for each in fresh])
    freedom, errors = (counts - 1).clip(0), seen - prediction.mean
    expected = prediction.noise.clip(1e-300)
    level = (np.sum(squares / expected) + _NOISE_FREEDOM) / (freedom.sum() + _NOISE_FREEDOM)
    noise = (squares + _NOISE_FREEDOM * level * expected) / (freedom + _NOISE_FREEDOM)
    sampling, doubt = noise / counts.clip(1), prediction.deviation.clip(1e-150) ** 2
    weights = (counts > 0) * (doubt / (doubt + sampling)) ** 2
    misfit = np.sum(weights * (errors**2 - sampling) / doubt) / max(weights.sum(), 1e-300)
    doubt = np.maximum(doubt * (_MISFIT**2 + max(misfit, 0.0)), errors**2 - sampling)
    share = (counts > 0) * doubt / (doubt + sampling)
    mean = prediction.mean + share * errors
    variance = np.where(counts > 0, share * sampling, doubt)
    arm = special.stdtrit(freedom + 2 * _NOISE_FREEDOM, 0.975) * np.sqrt(variance)
    return np.column_stack([mean, mean - arm, mean + arm])


def _only_floor(goal: Goal, name: str) -> bool:
    return name not in goal.objectives and np.isinf(goal.limits[name][1])
