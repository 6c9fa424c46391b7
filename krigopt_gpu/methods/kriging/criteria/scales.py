"""Criteria on the loop's scale: the logarithm of a gain in the objective's units.

There they add up with the log probabilities of being feasible, and compare with `stop_below`.
"""

import math

from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.methods.kriging.step.objective import Term


def on_log_scale(term: Term, unit: Tensor | float = 1.0) -> Term:
    """log(value / unit), continued through 0 so that negative values keep their order too."""

    def rate(points: Tensor) -> Rating:
        rating, knee = term(points), 2e-12 * unit
        values = rating.values / knee
        return Rating(
            values.asinh() + math.log(1e-12),
            lambda: rating.gradients() / (knee * (values.square() + 1).sqrt()).unsqueeze(-1),
        )

    return rate


def shifted(term: Term, offset: Tensor) -> Term:
    """The term plus `offset` `(runs, 1)`."""

    def rate(points: Tensor) -> Rating:
        values, gradients = term(points)
        return Rating(values + offset, gradients)

    return rate
