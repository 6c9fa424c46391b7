"""The model of an exact output, for a result to predict from."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.methods.kriging.surrogates.contour import widths
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.estimates import fit_model
from krigopt_gpu.study.answer.record import Exploring, column
from krigopt_gpu.study.journal.ledger import Evaluation

if TYPE_CHECKING:
    from krigopt_gpu.models import magnifying
    from krigopt_gpu.models.kriging import Kriging
else:
    magnifying = deferred("krigopt_gpu.models.magnifying")

# Each scale that is tried is so many times narrower than the one before.
_MAGNIFICATION = 5


class ExactModel:
    """Kriging of the output `name` over the `results`.

    Args:
        exploring: None if the points come from a search for an optimum.
        guiding: whether this output guided the design, so that a threshold is in its units.
    """

    def __init__(
        self,
        space: Space,
        results: list[Evaluation],
        name: str,
        exploring: Exploring | None,
        guiding: bool,
    ) -> None:
        numbers, values = np.array([each.point.x for each in results]), column(results, name)
        self._fit = partial(fit_model, space, numbers, values, False)
        self._threshold = None if exploring is None else exploring.threshold
        # A search's crowded points would mislead a fit of the smoothness.
        self.kriging = self._fit(smoothness=exploring is not None)
        if guiding and self._threshold is not None and np.ptp(values):
            self.kriging = self._magnified(values, self._threshold)

    def estimates(self, numbers: np.ndarray) -> np.ndarray:
        """The mean and the ends of its interval `(m, 3)` at `numbers` `(m, D)`."""
        found = _with_interval(self.kriging, numbers)
        if self._threshold is not None:
            # Far from the contour's points, a very smooth kernel is much too sure of itself.
            other = _with_interval(self._rougher, numbers)
            found[:, 1] = np.minimum(found[:, 1], other[:, 1])
            found[:, 2] = np.maximum(found[:, 2], other[:, 2])
        return found

    @cached_property
    def _rougher(self) -> "Kriging":
        return self._fit(scale=getattr(self.kriging, "outcome_transform", None))

    def _magnified(self, values: np.ndarray, threshold: float) -> "Kriging":
        """Magnify the values near the `threshold` for as long as that raises the likelihood."""
        best, highest = self.kriging, self.kriging.estimates.log_likelihood
        least, width = map(float, widths(as_float64(values - threshold)[None]))
        while (width := width / _MAGNIFICATION) > least:
            scale = magnifying.Magnify(threshold, width)
            model = self._fit(smoothness=True, scale=scale)
            likelihood = model.estimates.log_likelihood + scale.log_slopes(values).sum()
            if not likelihood > highest:
                break
            best, highest = model, likelihood
        return best


def _with_interval(model: "Kriging", numbers: np.ndarray) -> np.ndarray:
    mean, deviation = model.predict(numbers)
    arms = NORMAL_QUANTILE * np.outer(deviation, [0, -1, 1])
    if hasattr(model, "outcome_transform"):
        return model.outcome_transform.quantiles(mean[:, None], arms)
    return mean[:, None] + arms
