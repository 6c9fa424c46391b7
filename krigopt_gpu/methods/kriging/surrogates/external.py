"""Any BoTorch model as the loop's model, fitted run by run."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import torch
from botorch.exceptions.errors import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models.model import Model
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.models import ExactGP
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import deviation_of
from krigopt_gpu.acquisition.posteriors import noise_of
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.predictor import Moments
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.surrogates.base import (
    FittedModel,
    SurrogateFitter,
    SurrogateSpec,
)
from krigopt_gpu.methods.kriging.surrogates.hosting import hosting, run_by_run, seeds_of
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.models.gaussian_model import GaussianModel


@dataclass(frozen=True)
class ExternalSpec(SurrogateSpec):
    """`build` takes points `(n, d)` in the unit cube and standardized values `(n, 1)`."""

    build: Callable[[Tensor, Tensor], Model]

    def start(self, task: Task) -> SurrogateFitter:
        return _ExternalFitter(self.build, task)


class _ExternalFitter(SurrogateFitter):
    """Fits afresh at every step, since it knows nothing about the model's parameters."""

    closed_form = False

    def __init__(self, build: Callable[[Tensor, Tensor], Model], task: Task) -> None:
        self._build, self._task, self._noisy = build, task, False

    def fit(self, sites: Sites, noisy: bool) -> FittedModel:
        self._noisy = noisy
        return self.condition(sites)

    def condition(self, sites: Sites) -> FittedModel:
        shift, scale = sites.mean_and_variance()[0], sites.spread()
        standard = replace(
            sites, means=(sites.means - shift) / scale, scatter=sites.scatter / scale.square()
        )
        seeds = seeds_of(self._task.streams.at("fit", sites.counts.sum(1).long()))
        members = [self._member(standard, run, seed) for run, seed in enumerate(seeds)]
        model = RunModels(members, shift, scale)
        ranges = torch.ones_like(sites.points[:, 0])
        sites = replace(sites, noise=model.noise.expand_as(sites.means))
        return FittedModel(model, sites, model.moments(sites.points).mean, ranges)

    def _member(self, sites: Sites, run: int, seed: int) -> "RunModel":
        noise = sites.means.new_zeros(1)
        if sites.counts[run].count_nonzero() < TUNING.least_sites:
            return RunModel(None, noise, seed)
        points, values = _rows(sites, run)
        with hosting(seed, points.device):
            model = _fitted(self._build(points, values))
            if self._noisy:
                noise = noise + noise_of(model, points[:1]).mean().detach()
        return RunModel(model, noise, seed)


def _rows(sites: Sites, run: int) -> tuple[Tensor, Tensor]:
    """One run's observations `(n, d)` and `(n, 1)`, with each site's count, mean and scatter."""
    counts = sites.counts[run].long()
    site = torch.repeat_interleave(counts)
    place = torch.arange(len(site), device=site.device) - (counts.cumsum(0) - counts)[site]
    count = sites.counts[run, site]
    step = (12 * sites.scatter[run, site] / (count**3 - count).clamp_min(1)).sqrt()
    values = sites.means[run, site] + step * (place - (count - 1) / 2)
    return sites.points[run, site], values.unsqueeze(-1)


def _fitted(model: Any) -> Model:
    """The model, fitted unless it is in evaluation mode already."""
    if not isinstance(model, Model) or model.num_outputs != 1:
        raise TypeError(
            f"model must return a BoTorch model of one output, not a {type(model).__name__}. "
            "Try model=botorch.models.SingleTaskGP."
        )
    if model.training and hasattr(model, "fit"):
        model.fit()
    elif model.training and isinstance(model, ExactGP):
        # Its starting parameters still make a model, and the next step fits again.
        with suppress(ModelFittingError):
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model.eval()


class RunModel(GaussianModel):
    """One run's model of its standardized values; None for a run with too few of them."""

    def __init__(self, model: Model | None, noise: Tensor, seed: int) -> None:
        super().__init__()
        self.model, self.noise, self._seed = model, noise, seed

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        if self.model is None:
            nothing = 0 * points[..., 0]
            return nothing, torch.diag_embed(nothing + 1)
        with hosting(self._seed, points.device):
            posterior = self.model.posterior(points)
            mean = posterior.mean.squeeze(-1)
            covariance = getattr(getattr(posterior, "distribution", 0), "covariance_matrix", None)
            if covariance is None:
                covariance = torch.diag_embed(posterior.variance.squeeze(-1))
        if getattr(self.model, "_is_ensemble", False):
            offsets = mean - mean.mean(-2, keepdim=True)
            between = offsets.mT @ offsets / offsets.shape[-2]
            mean, covariance = mean.mean(-2), covariance.mean(-3) + between
        return mean.double(), covariance.double()

    def mean_and_deviation(self, points: Tensor) -> Tensor:
        """`(m, 1, d)` to `(m, 2)`."""
        mean, covariance = self.joint(points)
        return torch.cat([mean, deviation_of(covariance[..., 0])], -1)


class RunModels(GaussianModel):
    """The members as one model with the batch shape `(runs,)`, on the scale of the outputs."""

    def __init__(self, members: list[RunModel], shift: Tensor, scale: Tensor) -> None:
        super().__init__()
        self.noise = torch.stack([member.noise for member in members]) * scale.square()
        self.members, self._shift, self._scale = members, shift, scale

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        points = points.expand(*points.shape[:-3], len(self.members), *points.shape[-2:])
        pairs = map(self.joint_of, range(len(self.members)), points.unbind(-3))
        means, covariances = zip(*pairs, strict=True)
        return torch.stack(means, -2), torch.stack(covariances, -3)

    def joint_of(self, run: int, points: Tensor) -> tuple[Tensor, Tensor]:
        """`joint` for one run."""
        (mean, covariance), scale = self.members[run].joint(points), self._scale[run]
        return self._shift[run] + scale * mean, scale.square() * covariance

    def moments(self, points: Tensor) -> Moments:
        """The latent mean and deviation at `points` `(runs, m, d)`, with gradients by autograd."""
        both, vjp = run_by_run([each.mean_and_deviation for each in self.members], points)
        mean, deviation = (both * self._scale.unsqueeze(-1)).unbind(-1)
        return Moments(
            self._shift + mean,
            deviation.clamp_min(1e-8 * self._scale),
            lambda *slopes: vjp(torch.stack(slopes, -1) * self._scale.unsqueeze(-1)),
        )
