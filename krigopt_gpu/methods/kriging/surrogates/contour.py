"""Fitting exact values on a scale that suits their contour at a threshold.

On the linear scale, a tall peak would put every gentle slope near the threshold in doubt.
"""

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.methods.kriging.surrogates.heights import quantile_of
from krigopt_gpu.methods.kriging.surrogates.warm_fit import WarmFit
from krigopt_gpu.methods.kriging.surrogates.warping import Fitted
from krigopt_gpu.methods.kriging.tuning import TUNING

# The share of the values nearest to the threshold, which bound c. On a plateau all lie on it.
_NEAREST = 0.1


def fit_around(threshold: float, sign: float, prior: Prior, sites: Sites, fit: WarmFit) -> Fitted:
    """Fit the scale threshold + c asinh((y − threshold) / c), with log c as the last parameter.

    `sign` turns the sites' means into the user's values y.
    """
    prepared = prior.prepare(sites)
    offsets, present = sign * sites.means - threshold, prepared.present
    sides = (offsets > 0).double() - 0.5
    offsets = present * sides.where(has_many_ties(offsets, present > 0), offsets)

    def objective(parameters: Tensor) -> tuple[Tensor, Tensor]:
        width = parameters[..., -1:].exp()
        stretch = torch.hypot(offsets, width)
        loss = prior.loss(prepared, parameters[..., :-1], (offsets / width).asinh())
        by_width = (width / stretch).square() * present - loss.by_means * offsets / stretch
        gradient = torch.cat([loss.by_parameters, by_width.sum(-1, True)], -1)
        return loss.value + (stretch.log() * present).sum(-1), gradient

    least, furthest = (each.log() for each in widths(offsets))
    low, high = bounds(prior, sites)
    start, low, high = (
        torch.cat(parts, 1)
        for parts in (
            [prior.parameter_prior.centre.expand_as(low), furthest],
            [low, least],
            [high, furthest + TUNING.linear_shift / 2],
        )
    )
    fit = fit.refit(objective, start, low, high) if fit.due else fit.skipped()
    width = fit.parameters[:, -1:].exp()
    warped = sign * (threshold + width * (offsets / width).asinh())
    return Fitted(fit, prior.solve(prepared, fit.parameters[:, :-1], warped))


def widths(offsets: Tensor) -> tuple[Tensor, Tensor]:
    """The least c for `offsets` `(runs, n)` from the threshold, and the furthest one, `(runs, 1)`.

    The likelihood may grow without end as c nears 0, so c stays above the nearest few.
    """
    furthest = offsets.abs().amax(1, keepdim=True).clamp_min(1e-100)
    return quantile_of(offsets.abs(), offsets != 0, _NEAREST).maximum(1e-12 * furthest), furthest


def has_many_ties(offsets: Tensor, present: Tensor) -> Tensor:
    """Whether many `offsets` `(runs, n)` are 0, as a count's may be, `(runs, 1)`.

    A smooth model would cross the threshold all over that region, so only the side can be modelled.
    """
    ties = ((offsets == 0) & present).sum(1, keepdim=True)
    return ties > (_NEAREST * present.sum(1, keepdim=True)).clamp_min(2)
