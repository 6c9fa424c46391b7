"""The integrated variance reduction (Sacks and others, 1989), for an accurate model."""

from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating, per_deviation, rate_reduction
from krigopt_gpu.acquisition.lookahead import LookingAhead
from krigopt_gpu.numerics.tensors import as_float64


class VarianceReduction(LookingAhead):
    """By how much one more observation lowers the posterior variance, averaged over `candidates`.

    It seeks no optimum. With `weights` that favour a contour it is the targeted criterion of
    Picheny and others (2010).

    Args:
        model: a fitted BoTorch model, such as a `ko.Kriging`.
        candidates: `(..., c, d)`, spread over where the model is to be accurate.
        noise: the variance of the observation; the model's own by default.
        weights: how much each candidate counts, `(..., c)`; by default all alike.
        **options: `posterior_transform` and `X_pending`, as for `EI`.

    Example:
        >>> model = ko.Kriging([0, 1, 2, 6], [1, 4, 6, 2]).fit()
        >>> grid = torch.arange(7.0).view(7, 1)
        >>> criterion = ko.acquisition.VarianceReduction(model, grid)
        >>> int(criterion(grid.unsqueeze(1)).argmax())  # in the middle of the gap
        4
    """

    def __init__(
        self,
        model: Model,
        candidates: Tensor,
        noise: float | Tensor | None = None,
        *,
        weights: Tensor | None = None,
        **options: Any,
    ) -> None:
        super().__init__(model, candidates, noise, **options)
        shape = self.candidates.shape[:-1]
        weights = self.candidates.new_ones(shape) if weights is None else as_float64(weights)
        if weights.shape[-1:] != shape[-1:] or (weights < 0).any():
            raise ValueError(
                f"weights must hold a number of at least 0 for each of the {shape[-1]} candidates, "
                f"not the shape {tuple(weights.shape)} with the least {weights.min().item():g}."
            )
        self.register_buffer("weights", weights / weights.sum(-1, keepdim=True))

    def _value(self, mean: Tensor, covariance: Tensor, noise: Tensor) -> Tensor:
        changes = covariance[..., 1:] * per_deviation(covariance[..., 0] + noise)
        return torch.linalg.vecdot(changes.square(), self.weights.to(changes).unsqueeze(-2))

    def _rating(self, points: Tensor, noise: Tensor) -> Rating:
        return rate_reduction(self._against_candidates(points), noise, self.weights)
