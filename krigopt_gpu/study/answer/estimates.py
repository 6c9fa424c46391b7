"""Means with 95 % intervals, from replications or from a Kriging model."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from botorch.models.transforms.input import Log10
from scipy import special

from krigopt_gpu.models.kriging import Kriging
from krigopt_gpu.space import Categorical, Real, Space

NORMAL_QUANTILE = 1.959963984540054
# In log-likelihood; without noise, chance gives as much in about one case in forty.
_CLEARLY_BETTER = 2.0
# As a share of the values' spread. A smooth model takes a kink for noise of about this size.
_FAINT_NOISE = 0.02


class Estimate(NamedTuple):
    """A mean and its 95 % interval."""

    mean: float
    low: float
    high: float


def student_quantile(count: int) -> float:
    """How many standard errors a 95 % interval reaches, when `count` values tell the noise."""
    return float(special.stdtrit(count - 1, 0.975))


def from_replications(values: Sequence[float]) -> Estimate:
    """Student's interval, with a longer arm on the side of a long tail.

    Where the sample is clearly skewed, that arm comes from the cubic transformation of Hall
    (1992): the t-interval alone lies too often on the short side of the true mean.
    """
    count, mean = len(values), float(np.mean(values))
    if count < 2:
        return Estimate(mean, -math.inf, math.inf)
    if not (spread := float(np.ptp(values))):
        return Estimate(values[0], values[0], values[0])
    residuals = (np.asarray(values) - mean) / spread  # their powers can neither vanish nor overflow
    deviation = spread * float(residuals.std(ddof=1))
    quantile = long_arm = student_quantile(count)
    skewness = float(np.mean(residuals**3) / residuals.std() ** 3)
    chance = math.sqrt(6 * (count - 2) / ((count + 1) * (count + 3)))
    if count > 2 and abs(skewness) > NORMAL_QUANTILE * chance:
        bend = abs(skewness) / (3 * math.sqrt(count))
        long_arm = max(quantile, (1 - math.cbrt(1 - 3 * bend * (quantile + bend / 2))) / bend)
    below, above = (quantile, long_arm) if skewness > 0 else (long_arm, quantile)
    error = deviation / math.sqrt(count)
    return Estimate(mean, mean - below * error, mean + above * error)


def fit_model(space: Space, numbers: np.ndarray, values: np.ndarray, noisy: bool) -> Kriging:
    """A Kriging model of `values` `(n,)` at `numbers` `(n, D)`, in the user's units."""
    kinds = list(enumerate(space.variables.values()))
    categorical = [column for column, variable in kinds if isinstance(variable, Categorical)]
    inputs = pd.DataFrame(numbers, columns=list(space.variables)) if space.named else numbers
    logs = [column for column, variable in kinds if isinstance(variable, Real) and variable.log]
    model = Kriging(
        inputs,
        values,
        input_transform=Log10(logs) if logs else None,
        noise="fit" if noisy else None,
        categorical=categorical,
    )
    # Jitter is usual among a search's crowded points; the model's `estimates` tell of it.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return model.fit()


def shows_noise(space: Space, numbers: np.ndarray, values: np.ndarray) -> bool:
    """Whether a model with noise explains the values clearly better than one without."""
    noisy = fit_model(space, numbers, values, True).estimates
    if noisy.noise <= _FAINT_NOISE**2 * values.var():
        return False
    exact = fit_model(space, numbers, values, False).estimates
    return bool(noisy.log_likelihood > exact.log_likelihood + _CLEARLY_BETTER)
