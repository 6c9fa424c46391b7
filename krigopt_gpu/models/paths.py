"""Draws from a posterior as functions, which BoTorch's Thompson sampling can maximize.

BoTorch builds them from the spectrum of a Matérn or Gaussian kernel. These need only covariances,
so they serve every kernel and trend. A path is drawn exactly at some anchors, interpolated between
them, and stretched to the posterior's deviation. Its distribution is then exact at any one point,
and its correlations are too high only over distances that the anchors do not resolve.
"""

from collections.abc import Callable
from typing import Any

import torch
from botorch.sampling.pathwise.paths import SamplePath
from torch import Tensor

from krigopt_gpu.numerics.factorization import cholesky, solve_lower
from krigopt_gpu.numerics.streams import SEED_LIMIT, Streams

Joint = Callable[[Tensor], tuple[Tensor, Tensor]]

_ANCHORS = 256
# By this share of their span, the anchors reach beyond the sites on each side.
_MARGIN = 0.25
_TINY = 1e-150


def joint_draws(mean: Tensor, covariance: Tensor, scale: Tensor, count: int, seed: int) -> Tensor:
    """`count` draws `(count, ..., m)` of a normal law. `scale` `(..., 1)` is that of any jitter."""
    factor, _ = cholesky(covariance / scale.unsqueeze(-1))
    streams = Streams.for_runs(seed, range(mean.shape[:-1].numel()), mean.device)
    draws = streams.normal(count, mean.shape[-1]).reshape(*mean.shape[:-1], count, -1)
    return mean + scale.sqrt() * (draws @ factor.mT).movedim(-2, 0)


class PosteriorPaths(SamplePath):
    """`sample_shape` functions for each run of a model, from `(..., m, d)` to `(..., m)`.

    As in BoTorch, torch's own generator seeds them, and the leading axes of the points broadcast
    against `sample_shape` and the runs.

    Args:
        joint: the model's mean `(..., m)` and covariance `(..., m, m)` at points `(..., m, d)`.
        sites: the model's points `(*runs, n, d)`, around which the paths are most detailed.
    """

    def __init__(
        self,
        joint: Joint,
        sites: Tensor,
        sample_shape: torch.Size,
        input_transform: Any = None,
        output_transform: Any = None,
    ) -> None:
        super().__init__()
        self.input_transform, self.output_transform = input_transform, output_transform
        streams = Streams.for_runs(int(torch.randint(SEED_LIMIT, ())), device=sites.device)
        self._joint, self._anchors = joint, _anchors(sites.detach().double(), streams)
        with torch.no_grad():
            covariance = joint(self._anchors)[1]
            self._scale = covariance.amax((-2, -1), keepdim=True).clamp_min(_TINY**2)
            self._factor = cholesky(covariance / self._scale)[0]
        self._draws = streams.at("draws").normal(*sample_shape, *sites.shape[:-2], _ANCHORS, 1)[0]

    def forward(self, points: Tensor) -> Tensor:
        runs = self._anchors.shape[:-2]
        batch = torch.broadcast_shapes(points.shape[:-2], runs)
        extra = batch[: len(batch) - len(runs)]
        # One long list of points for each run needs the anchors' covariances only a few times.
        folded = points.double().expand(*batch, -1, -1).reshape(-1, *runs, *points.shape[-2:])
        parts = folded.movedim(0, -3).flatten(-3, -2).split(_ANCHORS, -2)
        features = torch.cat([self._features(part) for part in parts], -2)
        features = features.unflatten(-2, (extra.numel(), -1)).movedim(-3, 0)
        features = features.reshape(*batch, *features.shape[-2:])
        return (features[..., 0] + (features[..., 1:] @ self._draws).squeeze(-1)).to(points.dtype)

    def set_ensemble_as_batch(self, ensemble_as_batch: bool) -> None:
        """The model is no ensemble, so there is nothing to set."""

    def _features(self, points: Tensor) -> Tensor:
        """The mean, and beside it the weight of each draw: `(*runs, m, 1 + anchors)`."""
        mean, covariance = self._joint(torch.cat([self._anchors, points], -2))
        towards = covariance[..., :_ANCHORS, _ANCHORS:] / self._scale
        variance = covariance.diagonal(dim1=-2, dim2=-1)[..., _ANCHORS:, None]
        weights = torch.nn.functional.normalize(
            solve_lower(self._factor, towards).mT, dim=-1, eps=_TINY
        )
        weights = weights * variance.clamp_min(_TINY**2).sqrt()
        return torch.cat([mean[..., _ANCHORS:, None], weights], -1)


def _anchors(sites: Tensor, streams: Streams) -> Tensor:
    """Half are uniform in a box around the sites, and half lie near them at all scales."""
    half, (size, dimension) = _ANCHORS // 2, sites.shape[-2:]
    low = sites.amin(-2, keepdim=True)
    span = sites.amax(-2, keepdim=True) - low
    wide = streams.at("wide").uniform(half, dimension)[0] * (1 + 2 * _MARGIN) - _MARGIN
    radii = torch.logspace(-2.5, -0.5, half, dtype=sites.dtype, device=sites.device)
    steps = streams.at("near").normal(half, dimension)[0] * radii.unsqueeze(-1)
    chosen = sites.index_select(-2, streams.at("sites").integers(size, half)[0])
    return torch.cat([low + span * wide, chosen + span * steps], -2)
