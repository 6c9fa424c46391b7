"""Fitting on the scale log(1 + height / c), where a stationary model often fits better.

A height is a mean less the lowest mean. The shift c is chosen by likelihood, Jacobian included;
a large one leaves the scale linear.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.methods.kriging.surrogates.heights import heights_of, quantile_of
from krigopt_gpu.methods.kriging.surrogates.varying_noise import nearness, with_local_noise
from krigopt_gpu.methods.kriging.surrogates.warm_fit import WarmFit
from krigopt_gpu.methods.kriging.tuning import TUNING


class Fitted(NamedTuple):
    """The new `fit`, its solved equations, and the rest as in `FittedModel`."""

    fit: WarmFit
    posterior: Posterior
    unit: Tensor | float = 1.0
    origin: Tensor | float = 0.0
    smooth: Tensor | None = None


def fit_exact(prior: Prior, sites: Sites, fit: WarmFit) -> Fitted:
    """Keep two models fitted, with log c as their last parameter, and solve the better.

    The *smooth* one has a Gaussian kernel on the linear scale; the *free* one fits both.
    """
    sites, origin, _ = heights_of(sites)
    prepared, heights = prior.prepare(sites), sites.means

    def objective(parameters: Tensor) -> tuple[Tensor, Tensor]:
        log_shift = parameters[..., -1:]
        warped = (heights / log_shift.exp()).log1p_()
        loss = prior.loss(prepared, parameters[..., :-1], warped)
        share = warped.neg().exp_()  # c / (height + c)
        by_shift = (share - 1.0).mul_(loss.by_means).addcmul_(share, prepared.present).sum(-1, True)
        jacobian = warped.add_(log_shift).mul_(prepared.present).sum(-1)
        return loss.value + jacobian, torch.cat([loss.by_parameters, by_shift], -1)

    fit = fit.refit(objective, *_starts_and_bounds(prior, sites)) if fit.due else fit.skipped()
    smooth, (plain, free) = prefers_smooth(fit), fit.parameters
    chosen = plain.where(smooth, free)
    shift = chosen[:, -1:].exp()
    posterior = prior.solve(prepared, chosen[:, :-1], (heights / shift).log1p_())
    return Fitted(fit, posterior, shift, origin, smooth)


def prefers_smooth(fit: WarmFit) -> Tensor:
    """Which runs `(runs, 1)` of an exact fit use the smooth model.

    It misses the first, wide sites badly, but is all but exact once it has enough of them. So it
    is chosen as soon as it gains on the other, long before its likelihood has caught up.
    """
    lag, past_lag = torch.sub(*fit.loss), torch.sub(*fit.past_loss)
    return (lag < past_lag.clamp_min(0.0)).unsqueeze(-1)


def fit_noisy(prior: Prior, sites: Sites, fit: WarmFit) -> Fitted:
    """Model the warped mean, not the mean of warped values, which would favour skewed noise.

    As in a generalized linear model, the warp is made linear around a first estimate of each
    site's mean. The last parameter is c as a multiple of the usual height; it changes only in a
    fresh fit.
    """
    sites, origin, usual = heights_of(sites)
    expected, (low, high), near = sites.means, bounds(prior, sites), nearness(sites.points)
    if fit.fits:
        shift = usual * fit.parameters[:, -1:]
        first = _linearized(sites, near, expected, shift)[0]
        fitted = site_means(prior.solve(prior.prepare(first), fit.parameters[:, :-1]))
        expected = (fitted.expm1() * shift).masked_fill(sites.counts == 0, math.inf)
        lowest = expected.amin(1, keepdim=True).nan_to_num(0.0, 0.0)
        sites, expected = replace(sites, means=sites.means - lowest), expected - lowest
        expected, origin = expected.nan_to_num(0.0, 0.0), origin + lowest
    if fit.stale:
        multiples = usual.new_tensor(TUNING.noisy_shifts).view(-1, 1, 1).expand(-1, len(usual), 1)
    else:
        multiples = fit.parameters[:, -1:]
    working, jacobian = _linearized(sites, near, expected, usual * multiples)
    prepared = prior.prepare(working)

    def objective(parameters: Tensor) -> tuple[Tensor, Tensor]:
        loss = prior.loss(prepared, parameters[..., :-1])
        return loss.value + jacobian, torch.nn.functional.pad(loss.by_parameters, (0, 1))

    low, high = (
        torch.cat([end.expand(*multiples.shape[:-1], -1), multiples], -1) for end in (low, high)
    )
    if fit.stale:
        start = (
            fit.parameters
            if fit.fits
            else torch.nn.functional.pad(prior.parameter_prior.centre, (0, 1))
        )
        fit = fit.fresh(objective, start.expand_as(low), low, high)
        working = _linearized(sites, near, expected, usual * fit.parameters[:, -1:])[0]
        prepared = prior.prepare(working)
    else:
        fit = fit.warm(objective, low, high)
    posterior = prior.solve(prepared, fit.parameters[:, :-1])
    return Fitted(fit, posterior, usual * fit.parameters[:, -1:], origin)


def site_means(posterior: Posterior) -> Tensor:
    """The model's mean at its own sites, `(runs, n)`."""
    if posterior.noise is None:
        return posterior.means
    return posterior.means - posterior.noise * posterior.weights.squeeze(-1)


def _starts_and_bounds(prior: Prior, sites: Sites) -> tuple[Tensor, Tensor, Tensor]:
    """Each `(2, runs, k + 1)`: for the smooth model, and for the free one."""
    heights, ranges = sites.means, prior.kernel.ranges
    highest = heights.amax(1, keepdim=True).clamp_min(1e-100)
    # The likelihood grows without end as c nears 0, so c stays above the lowest few heights.
    least = quantile_of(heights, heights > 0.0, 0.1).maximum(1e-12 * highest).log()
    linear = highest.log() + TUNING.linear_shift
    curved = highest.log() - TUNING.linear_shift / 2
    low, high = bounds(prior, sites)
    centre = prior.parameter_prior.centre.expand_as(low)
    start, low, high = (
        torch.cat(parts, 1).repeat(2, 1, 1)
        for parts in ([centre, curved], [low, least], [high, linear])
    )
    start[0, :, :ranges] += TUNING.smooth_ranges
    low[0, :, -1:] = linear
    high[0, :, ranges] = low[0, :, ranges]
    return start, low, high


def _linearized(
    sites: Sites, near: Tensor, expected: Tensor, shift: Tensor
) -> tuple[Sites, Tensor]:
    """The sites under the warp's tangents at the `expected` heights, and minus its log Jacobian."""
    stretch = expected + shift
    means = (expected / shift).log1p_().addcdiv_(sites.means - expected, stretch)
    working = replace(sites, means=means, scatter=sites.scatter / stretch.square())
    return with_local_noise(working, near), (stretch.log() * sites.counts).sum(-1)
