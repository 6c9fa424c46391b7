"""The knowledge gradient (Frazier, Powell and Dayanik, 2009)."""

import math

import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from krigopt_gpu.acquisition.pointwise import Rating
from krigopt_gpu.checks import check_count
from krigopt_gpu.numerics.tensors import as_float64

_WIDEST_OUTCOME = 5.0


class KnowledgeGradient(AnalyticAcquisitionFunction):
    """By how much one more observation at a point is expected to improve the best posterior mean.

    The best is taken over the `candidates` and the point itself.

    Args:
        candidates: `(..., c, d)`, best spread around the optimum.
        noise: the variance of the observation; the model's own by default.
        outcomes: at how many values of the observation the winning candidate is looked up. The
            result is exact unless a candidate wins only between two of them.
    """

    def __init__(
        self,
        model: Model,
        candidates: Tensor,
        noise: float | Tensor | None = None,
        *,
        outcomes: int = 64,
        maximize: bool = True,
    ) -> None:
        super().__init__(model)
        self.register_buffer("candidates", as_float64(candidates))
        self.register_buffer("noise", None if noise is None else as_float64(noise))
        self.outcomes, self.maximize = check_count("outcomes", outcomes, 2), maximize

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """The criterion `(...)` at `X` `(..., 1, d)`."""
        self.to(X.device)
        candidates = self.candidates.to(X.dtype).expand(*X.shape[:-2], -1, -1)
        joint = self.model.posterior(torch.cat([X, candidates], -2)).distribution
        covariance = joint.covariance_matrix[..., :1, :]
        if self.noise is None:
            observed = self.model.posterior(X, observation_noise=True).distribution
            variance = observed.covariance_matrix[..., 0]
        else:
            variance = covariance[..., 0] + self.noise
        return self._value(joint.mean.unsqueeze(-2), covariance, variance).squeeze(-1)

    def rate(self, points: Tensor) -> Rating:
        """The criterion at `points` `(runs, m, d)` of a `Kriging` model, with no gradients."""
        count = points.shape[-2]
        mean, covariance = self.model.solution.joint(torch.cat([points, self.candidates], -2))
        own = covariance.diagonal(dim1=-2, dim2=-1)[..., :count].clamp_min(0)
        others = mean[..., None, count:].expand(-1, count, -1)
        means = torch.cat([mean[..., :count, None], others], -1)
        covariances = torch.cat([own.unsqueeze(-1), covariance[..., :count, count:]], -1)
        values = self._value(means, covariances, own + self.noise)
        return Rating(values, lambda: torch.zeros_like(points))

    def _value(self, means: Tensor, covariances: Tensor, variance: Tensor) -> Tensor:
        slopes = covariances / variance.clamp_min(1e-300).sqrt().unsqueeze(-1)
        return expected_rise(means if self.maximize else -means, slopes, self.outcomes)


def expected_rise(heights: Tensor, slopes: Tensor, outcomes: int) -> Tensor:
    """E max(heights + slopes × Z) − max(heights) for a standard normal Z; `(..., c)` to `(...)`."""
    grid = torch.linspace(-1, 1, outcomes | 1, dtype=slopes.dtype, device=slopes.device)
    z = (_WIDEST_OUTCOME * grid * (1 + 2 * grid.abs()) / 3).unsqueeze(-1)
    lines = torch.addcmul(heights.detach().unsqueeze(-2), slopes.detach().unsqueeze(-2), z)
    winners = lines.max(-1).indices
    # The winners come in the order of their slopes, so each takes over from the one before.
    steeper = slopes.gather(-1, winners).diff()
    higher = heights.gather(-1, winners).diff()
    crossing = (higher.abs() / steeper.masked_fill(steeper <= 0, 1.0)).clamp_max(30)
    density = (-0.5 * crossing.square()).exp() / math.sqrt(2 * math.pi)
    tail = 0.5 * torch.erfc(crossing * math.sqrt(0.5))
    return (steeper * (density - crossing * tail)).sum(-1)
