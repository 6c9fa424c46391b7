"""From data and options to a model's state, before and after its fit."""

import math
import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.gp.cokriging import CoKrigingPrior
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.diagnostics import is_flat
from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.gp.fit.levels import estimate_levels
from krigopt_gpu.gp.fit.model_selection import candidates, chosen, fit_best
from krigopt_gpu.gp.fit.varying_noise import fit_noise_field
from krigopt_gpu.gp.gradients import GradientPrior
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.kriging.data import Data, scaled_features
from krigopt_gpu.models.kriging.gradients import MOST_NUMBERS, refuse_with_gradients
from krigopt_gpu.models.kriging.state import ModelState

MOST_SITES = 10_000
_LOG_NO_NOISE = -60.0
_ROUGH = ("exponential", "power-exponential")


def check_size(data: Data) -> None:
    """Refuse data whose n × n matrices would take many gigabytes."""
    if data.outputs == 1 and data.slopes is None and data.rows.counts.shape[-1] <= MOST_SITES:
        return
    size, most = data.sites.counts.shape[-1], MOST_SITES
    if data.slopes is not None:  # they have refused too many for one output themselves
        size, most = size + data.slopes.counts.shape[-1], MOST_NUMBERS
    elif size > most:
        raise ValueError(
            f"train_X has {size:,} distinct points, and exact Kriging takes at most "
            f"{MOST_SITES:,}. Use the hierarchical model, ko.HierarchicalKriging."
        )
    if data.outputs > (room := 2 * most**2 // size**2):
        raise ValueError(
            f"train_Y has {data.outputs:,} outputs, and a model of this size takes at most "
            f"{room:,}. Fit some of them at a time."
        )


def candidate_priors(options: KrigingOptions, data: Data, features: Features) -> list[Prior]:
    """The priors that a fit chooses from: one, or several under kernel="auto"."""
    noise, device = data.noise_kind, data.rows.means.device
    priors = [each.prior(features, noise, device) for each in candidates(options)]
    if data.gradients is not None:
        priors = [_with_slopes(prior, options) for prior in priors]
    if noise != "fitted" or data.noisy.all():
        return priors
    return [_without_noise(prior, ~data.noisy) for prior in priors]


def with_mean(options: KrigingOptions, data: Data, module: Any) -> tuple[KrigingOptions, Data]:
    """The options and the data of a model whose mean is a GPyTorch `module`, and no trend."""
    if not isinstance(module, torch.nn.Module):
        raise TypeError(
            f"mean_module must be a module such as gpytorch.means.LinearMean(d), not {module!r}."
        )
    if data.gradients is not None:
        refuse_with_gradients(mean_module=module)
    others = {"trend": options.trend != "constant", "fidelity": options.fidelity is not None}
    others["mean"] = options.mean is not None and data.mean is None
    for name in filter(others.get, others):
        raise ValueError(
            f"{name}={getattr(options, name)!r} does not go with a mean_module. Leave one out."
        )
    points = replace(data, mean=None).sites.points
    shape = module.to(points)(points).shape
    if shape != points.shape[:-1]:
        raise ValueError(
            f"mean_module gives the shape {tuple(shape)} for points {tuple(points.shape)}. "
            "It must give one number for each point."
        )
    return replace(options, mean=0.0), replace(data, mean=module)


@torch.no_grad()
def starting(options: KrigingOptions, data: Data, categorical: list[int]) -> ModelState:
    """The state before a fit: the parameters that were given, and typical values for the rest."""
    check_size(data)
    priors = candidate_priors(options, data, scaled_features(data.sites, options, categorical))
    prior = priors[0]
    low, high = bounds(prior, ModelState(data, prior, prior.parameter_prior.centre).observed)
    open_questions = (low < high).any() or len(priors) > 1 or data.noise == "varying"
    open_questions = open_questions or data.mean is not None
    return ModelState(
        data, prior, prior.parameter_prior.centre.clamp(low, high), provisional=bool(open_questions)
    )


def fitted(options: KrigingOptions, data: Data, categorical: list[int]) -> ModelState:
    """The state with the estimated parameters, and the best of the candidate priors."""
    check_size(data)
    priors = candidate_priors(options, data, scaled_features(data.sites, options, categorical))
    _check_enough(priors[0], data)
    if isinstance(priors[0], CoKrigingPrior):
        return ModelState(data, priors[0], estimate_levels(priors[0], data.sites))
    state = with_field(ModelState(data, priors[0], priors[0].parameter_prior.centre), priors[0])
    best, parameters, strength = fit_best(priors, state.observed)
    return ModelState(data, chosen(priors, best, strength), parameters, best, state.field)


def with_field(state: ModelState, prior: Prior) -> ModelState:
    """The state with a fitted noise field, if its noise is heteroscedastic."""
    if state.data.noise != "varying":
        return state
    return replace(state, field=fit_noise_field(prior, state.data.sites))


def warn_of_trouble(state: ModelState, stacklevel: int) -> None:
    """Warn if the fit is flat or needed jitter."""
    posterior = state.posterior
    if state.prior.fixed is None and is_flat(posterior).any():
        warnings.warn(
            "The fit is flat: most sites are uncorrelated with all others, so the model predicts "
            "its trend between them. Add points, or try penalty=ko.L1(0.1). See model.summary().",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
        )
    if isinstance(posterior.jitter, Tensor):
        warnings.warn(
            f"The correlation matrix was singular, and {posterior.jitter.max().item():.0e} was "
            "added to its diagonal. Try a rougher kernel or noise='fit'. See model.summary().",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
        )


def _with_slopes(prior: Prior, options: KrigingOptions) -> Prior:
    name = options.kernel if isinstance(options.kernel, str) else type(options.kernel).__name__
    if name not in _ROUGH and (extended := GradientPrior.of(prior)).has_slopes():
        return extended
    raise ValueError(
        f"kernel={name!r} is too rough for gradients: its functions have no derivative. Take "
        "'matern32', 'matern52' or 'gaussian', or leave the gradients out."
    )


def _check_enough(prior: Prior, data: Data) -> None:
    slopes = 0 if data.slopes is None else int((data.slopes.counts > 0).sum(-1).min())
    needed = max(2, prior.trend.terms + 1 - slopes)
    found = int((data.sites.counts > 0).sum(-1).min())
    if found < needed:
        remedy = "Add points or choose a simpler trend." if needed > 2 else "Add points."
        raise ValueError(
            f"This fit needs at least {needed} distinct points, but train_X has {found}. {remedy}"
        )


def _without_noise(prior: Prior, exact: Tensor) -> Prior:
    """Keep the `exact` runs `(..., 1)` of a batch free of the noise that the others have."""
    fixed = (
        torch.full_like(prior.parameter_prior.centre, math.nan)
        if prior.fixed is None
        else prior.fixed
    )
    fixed = fixed.expand(*exact.shape[:-1], -1)
    last = fixed[..., -1:].masked_fill(exact, _LOG_NO_NOISE)
    return replace(prior, fixed=torch.cat([fixed[..., :-1], last], -1))
