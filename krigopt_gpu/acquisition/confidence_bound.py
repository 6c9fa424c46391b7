"""The lower confidence bound (Cox and John, 1992)."""

from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from krigopt_gpu.acquisition.pointwise import Pointwise, Score
from krigopt_gpu.checks import check_number


class ConfidenceBound(Pointwise):
    """By how much the optimistic bound, `c` deviations beyond the mean, beats `best_f`.

    With `maximize=False` and `best_f=0` it is the lower confidence bound with its sign turned,
    c × deviation − mean. `best_f` only shifts the values.
    """

    def __init__(
        self, model: Model, best_f: float | Tensor = 0.0, c: float = 2.0, **options: Any
    ) -> None:
        super().__init__(model, best_f, **options)
        self.c = check_number("c", c, 0)

    def score(self, gain: Tensor, deviation: Tensor) -> Score:
        ones = torch.ones_like(gain)
        return Score(gain + self.c * deviation, ones, self.c * ones)
