"""The model of the Kriging loop, which needs no BoTorch."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.predictor import Predictor


class PosteriorModel(torch.nn.Module):
    """Solved Kriging equations, with closed-form gradients in `moments`.

    That is enough of a BoTorch model for the `rate` of our criteria.
    """

    num_outputs = 1

    def __init__(self, solved: Posterior) -> None:
        super().__init__()
        self.solved, self.moments = solved, solved.moments

    @property
    def noise(self) -> Tensor:
        """The variance of one observation at a site of average noise, `(..., 1)`."""
        solved = self.solved
        return solved.variance * (0.0 if solved.noise is None else solved.ratio)

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean `(..., q)` and covariance `(..., q, q)` at `points` `(..., q, d)`."""
        return self._with_nugget.joint(points)

    def of_run(self, run: int) -> "_WithNugget":
        """Something with the `joint` of one run alone."""
        predictor, nugget = self._with_nugget
        return _WithNugget(predictor.of_run(run), nugget[run])

    @cached_property
    def _with_nugget(self) -> "_WithNugget":
        solved = self.solved
        nugget = (solved.prepared.nugget + solved.jitter) * solved.variance.squeeze(-1)
        return _WithNugget(solved.predictor, nugget.unsqueeze(-1))


class _WithNugget(NamedTuple):
    """The `nugget` `(..., 1)` keeps the covariance positive definite for BoTorch's samplers."""

    predictor: Predictor
    nugget: Tensor

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        if points.shape[-2] == 1 and points.dim() == self.nugget.dim() + 2:
            # BoTorch's batch of single points. As one list for each run they take one product.
            mean, deviation, _ = self.predictor.moments(points.transpose(0, -2)[0])
            mean, variance = (x.movedim(-1, 0)[..., None] for x in (mean, deviation.square()))
            return mean, (variance + self.nugget).unsqueeze(-1)
        mean, covariance, _ = self.predictor.joint(points)
        return mean, covariance + torch.diag_embed(self.nugget.expand_as(mean))
