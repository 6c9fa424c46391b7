"""Expected improvement (Jones, Schonlau and Welch, 1998)."""

import math

import torch
from torch import Tensor

from krigopt_gpu.acquisition.pointwise import Pointwise, Score

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Beyond these many deviations the improvement is certain, or its formula has no digits left.
_CERTAIN, _HOPELESS = 30.0, -1e6


def log_expected_improvement(gain: Tensor, deviation: Tensor) -> Score:
    """log(gain × Φ(u) + deviation × φ(u)) for u = gain / deviation, without underflow."""
    least = torch.maximum(gain / _CERTAIN, gain / _HOPELESS).clamp_min_(1e-150)
    deviation = torch.maximum(deviation, least)
    u = gain / deviation
    mills = torch.special.erfcx(u * -math.sqrt(0.5)).mul_(math.sqrt(math.pi / 2))  # Φ / φ
    relative = torch.addcmul(deviation, gain, mills)  # EI / φ
    value = relative.log().addcmul_(u, u, value=-0.5).sub_(LOG_ROOT_TWO_PI)
    return Score(value, mills.div_(relative), relative.reciprocal_())


class LogEI(Pointwise):
    """The logarithm of `EI`, which still ranks points where EI itself underflows."""

    _log = True

    def score(self, gain: Tensor, deviation: Tensor) -> Score:
        return log_expected_improvement(gain, deviation)


class EI(Pointwise):
    """The expected amount by which a point beats `best_f`."""

    def score(self, gain: Tensor, deviation: Tensor) -> Score:
        return log_expected_improvement(gain, deviation).exp()
