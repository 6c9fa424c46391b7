"""The knowledge gradient (Frazier, Powell and Dayanik, 2009)."""

from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import (
    Rating,
    expected_rise,
    per_deviation,
    rate_knowledge,
)
from krigopt_gpu.acquisition.lookahead import LookingAhead
from krigopt_gpu.checks import check_count


class KnowledgeGradient(LookingAhead):
    """By how much one more observation at a point is expected to improve the best posterior mean.

    The best is taken over the `candidates` and the point itself.

    Args:
        model: a fitted BoTorch model, such as a `ko.Kriging`.
        candidates: `(..., c, d)`, best spread around the optimum.
        noise: the variance of the observation; the model's own by default.
        outcomes: at how many values of the observation the winning candidate is looked up. The
            result is exact unless a candidate wins only between two of them.
        posterior_transform: makes one objective of a model with several outputs.
        maximize: whether larger values of the objective are better.
        X_pending: the points `(p, d)` that are being evaluated.

    Example:
        >>> X = torch.linspace(0, 1, 6, dtype=torch.float64).unsqueeze(-1)
        >>> model = ko.Kriging(X, (6 * X).sin(), train_Yvar=0.1).fit()
        >>> criterion = ko.acquisition.KnowledgeGradient(model, candidates=X)
        >>> bool(criterion(X[1:2]) > criterion(X[4:5]))  # near the maximum, and near the minimum
        True
    """

    def __init__(
        self,
        model: Model,
        candidates: Tensor,
        noise: float | Tensor | None = None,
        *,
        outcomes: int = 64,
        posterior_transform: PosteriorTransform | None = None,
        maximize: bool = True,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, candidates, noise, posterior_transform, X_pending)
        self.outcomes, self.maximize = check_count("outcomes", outcomes, 2), maximize

    def _value(self, mean: Tensor, covariance: Tensor, noise: Tensor) -> Tensor:
        slopes = covariance * per_deviation(covariance[..., 0] + noise)
        return expected_rise(self._sign * mean.unsqueeze(-2), slopes, self.outcomes)[0]

    def _rating(self, points: Tensor, noise: Tensor) -> Rating:
        return rate_knowledge(self._against_candidates(points), noise, self.outcomes, self._sign)

    @property
    def _sign(self) -> int:
        return 1 if self.maximize else -1
