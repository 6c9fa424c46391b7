"""One model of all entries of a calibration's vectors, by their principal components."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.study.journal.ledger import Evaluation

# From numbers `(m, D)` to means and the ends of their intervals, `(m, 3)`.
Estimator = Callable[[np.ndarray], np.ndarray]

_MOST_COMPONENTS = 16


class EntryModel:
    """Neighbouring entries move together, so a few components stand for hundreds of them.

    Args:
        names: those of the k entries. One that a result lacks is not predicted.
        fit: gives the estimator of the output "" of some results.
    """

    def __init__(
        self,
        results: Sequence[Evaluation],
        names: Sequence[str],
        fit: Callable[[list[Evaluation]], Estimator],
    ) -> None:
        values = np.array([[*map(each.outputs.get, names)] for each in results], dtype=np.float64)
        known = np.isfinite(values).all(0)
        values = np.where(known, values, 0.0)
        centre, units = values.mean(0), np.where(values.std(0) > 0, values.std(0), 1.0)
        scores, sizes, axes = np.linalg.svd((values - centre) / units, full_matrices=False)
        count = min(_MOST_COMPONENTS, int(np.sum(sizes > 1e-9 * sizes[0])))
        self._centre = np.where(known, centre, math.nan)
        self._loadings = sizes[:count, None] * axes[:count] * units
        self._rest = (values - centre - scores[:, :count] @ self._loadings).std(0)

        def holding(result: Evaluation, score: float) -> Evaluation:
            return replace(result, outputs={"": score}, sems={})

        self._estimators = [fit([*map(holding, results, e)]) for e in scores.T[:count].tolist()]

    def estimates(self, numbers: np.ndarray) -> np.ndarray:
        """`(m, k, 3)` at `numbers` `(m, D)`. What the components leave out counts as error."""
        found = np.reshape([each(numbers) for each in self._estimators], (-1, len(numbers), 3))
        means, arms = found[..., 0].T, np.minimum((found[..., 2] - found[..., 1]).T / 2, 1e100)
        arms = np.sqrt(arms**2 @ self._loadings**2 + (NORMAL_QUANTILE * self._rest) ** 2)
        return (self._centre + means @ self._loadings)[..., None] + arms[..., None] * [0, -1, 1]
