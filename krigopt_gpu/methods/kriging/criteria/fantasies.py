"""What it takes to serve BoTorch's criteria that look ahead, such as `qKnowledgeGradient`."""

from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction, qKnowledgeGradient
from botorch.acquisition.acquisition import OneShotAcquisitionFunction
from botorch.models.model import FantasizeMixin
from botorch.optim import optimize_acqf
from torch import Tensor

from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.models.gaussian_model import GaussianModel
from krigopt_gpu.models.kriging.conditioning import Fantasy


class Fantasizing(GaussianModel, FantasizeMixin):
    """A model of a standardized objective that can be conditioned on imagined observations."""

    likelihood = None

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **_: Any
    ) -> "Fantasizing":
        """The model after `Y` `(..., q, 1)` at `X` `(..., q, d)`, with the same parameters."""
        values, variances = Y.squeeze(-1), self.noise if noise is None else noise.squeeze(-1)
        variances = variances.expand(*variances.shape[:-1], values.shape[-1])
        return _Conditioned(
            Fantasy(self.joint, X, values, variances, values.new_ones(1)), self.noise
        )


class _Conditioned(Fantasizing):
    def __init__(self, fantasy: Fantasy, noise: Tensor) -> None:
        super().__init__()
        self._fantasy, self.noise = fantasy, noise

    @property
    def batch_shape(self) -> torch.Size:
        return self._fantasy.values.shape[:-1]

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        return self._fantasy.joint(points)


class OfOnePoint(AcquisitionFunction):
    """A one-shot criterion as a function of the next point alone.

    Such a criterion also takes the decisions that would follow each fantasy. BoTorch optimizes
    them together with the point, and here they are held. That gives a lower bound which is tight
    at the optimum, and which the loop can weigh against limits, constraints and whole numbers.
    """

    def __init__(self, criterion: OneShotAcquisitionFunction, like: Tensor) -> None:
        """`like` is a point of the unit cube, `(d,)`."""
        super().__init__(criterion.model)
        # BoTorch adds the later decisions by itself only for its knowledge gradient.
        q = (
            1
            if isinstance(criterion, qKnowledgeGradient)
            else criterion.get_augmented_q_batch_size(1)
        )
        # The loop's own search follows, so this one has to be only roughly right.
        found, _ = optimize_acqf(
            criterion,
            torch.stack([torch.zeros_like(like), torch.ones_like(like)]),
            q,
            num_restarts=2,
            raw_samples=2 * TUNING.wide_points,
            options={"maxiter": 3 * TUNING.fresh_steps},
            return_full_tree=True,
            retry_on_optimization_warning=False,
        )
        self._criterion, self._later = criterion, found[1:].detach()

    def forward(self, X: Tensor) -> Tensor:
        """The criterion `(m,)` at `X` `(m, 1, d)`."""
        return self._criterion(torch.cat([X, self._later.expand(len(X), -1, -1)], -2))
