"""Estimating the parameters of co-Kriging, whose likelihood often has two distant optima."""

import math

import torch
from torch import Tensor

from krigopt_gpu.gp.cokriging import CoKrigingPrior
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import best_start, bounds, estimate
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.numerics.quasi_newton import descend
from krigopt_gpu.numerics.tensors import running_totals

# Over so long a log range a process is all but linear, and its variance dwarfs the level below.
_LONG, _WEAK_LINK = 2.0, 0.2
_TOLERANCE = 1e-5


def estimate_levels(prior: CoKrigingPrior, sites: Sites) -> Tensor:
    """The parameters `(..., k)` of the better fit: the usual one, or that from `smooth_start`."""
    usual = prior.solve(prior.prepare(sites), estimate(prior, sites))
    starts = torch.stack([usual.parameters, smooth_start(prior, usual)])
    return estimate(prior, sites, _TOLERANCE, starts)


def refined(prior: CoKrigingPrior, posterior: Posterior, steps: int, tolerance: float) -> Tensor:
    """The better end `(..., k)` of descents from a posterior's parameters and `smooth_start`."""
    prepared, means = posterior.prepared, posterior.means

    def objective(parameters: Tensor) -> tuple[Tensor, Tensor]:
        return prior.loss(prepared, parameters, means.expand(*parameters.shape[:-1], -1))[:2]

    starts = torch.stack([posterior.parameters, smooth_start(prior, posterior)])
    low, high = bounds(prior, prepared.sites)
    found = descend(objective, starts, low, high, steps=steps, tolerance=tolerance, first_step=0.1)
    return best_start(found).point


def smooth_start(prior: CoKrigingPrior, posterior: Posterior) -> Tensor:
    """Parameters `(..., k)` by which each level is a multiple of the one below, plus a plane.

    Near them lies a valley too narrow for a descent to find, so the multiples are regressed.
    """
    kernel, prepared, start = prior.kernel, posterior.prepared, posterior.parameters.clone()
    column, levels = [*prior.features.categories.items()][-1]
    member = kernel.membership(prepared.features) * prepared.present.unsqueeze(-1)
    plane = torch.nn.functional.pad(prepared.features[..., : -len(levels)], (1, 0), value=1.0)
    points, multiples = prepared.sites.points.clone(), []
    for below in range(len(levels) - 1):
        points[..., column] = levels[below]
        both = torch.stack([posterior.moments(points).mean, posterior.means], -1)
        rows = member[..., below + 1, None]
        lower, upper = (rows * (both - plane @ torch.linalg.pinv(rows * plane) @ both)).unbind(-1)
        multiples.append(((lower * upper).sum(-1) / lower.square().sum(-1)).nan_to_num(1.0))
    multiple = torch.stack(multiples, -1)
    steps = math.log(math.tanh(_WEAK_LINK)) - multiple.abs().clamp(1e-6, 1e6).log()
    start[..., kernel.own.ranges : kernel.ranges] = _LONG
    start[..., kernel.links] = _WEAK_LINK * multiple.sign()
    start[..., kernel.log_scales] = running_totals(steps.flip(-1)).flip(-1)
    return start
