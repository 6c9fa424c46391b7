"""The fit criterion as autograd sees it, and the fit of what the closed forms do not know."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gpytorch
import torch
from botorch.optim.core import scipy_minimize
from botorch.optim.utils import get_parameters_and_bounds
from torch import Tensor

from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.kriging.exact_gp import StateGP
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.models.kriging.tracking import is_stand_in
from krigopt_gpu.numerics.derivatives import recomputed


def log_criterion(model: StateGP, options: KrigingOptions, target: Tensor | None = None) -> Tensor:
    """What a fit with these `options` maximizes, `(...)`, for the observations `target`.

    That is the criterion with the weak prior, the penalty, and GPyTorch's priors and added terms.
    """
    state = model.usual_state()
    if target is not None and target is not state.data.rows.means:
        rows = replace(state.data.rows, means=target.double())
        state = replace(state, data=replace(state.data, rows=rows))
    prior = state.prior
    wanted = options.prior(prior.features, prior.noise, prior.device)
    prior = replace(prior, criterion=wanted.criterion)
    if options.penalty is not model.structure.penalty:
        prior = replace(prior, penalty=wanted.penalty)
    value = -_loss(prior, state)
    if model.has_own_prior:
        usual = prior.solve(prior.prepare(state.sites), state.parameters)
        own = model.under_own_prior(state).posterior
        value = value + prior.criterion.slopes(usual).loss - prior.criterion.slopes(own).loss
    # The priors of a GPyTorch kernel are the penalty of `prior` already.
    for _, owner, density, value_of, _ in gpytorch.Module.named_priors(model):
        terms = density.log_prob(value_of(owner))
        value = value + terms.reshape(*terms.shape[: value.dim()], -1).sum(-1)
    return sum((term.loss(*model.train_inputs) for term in model.added_loss_terms()), value)


def has_additions(model: StateGP) -> bool:
    """Whether the model has parameters, priors or terms that its closed-form fit leaves out."""
    others = [p for p in model.parameters() if p.requires_grad and p is not model.raw_parameters]
    terms = [*gpytorch.Module.named_priors(model), *model.named_added_loss_terms()]
    return bool(others or terms or model.has_own_prior)


def minimize_by_autograd(model: StateGP, closure: Callable[[], tuple[Tensor, Any]]) -> None:
    """Go on from the present parameters. As in BoTorch, `closure` gives a loss and gradients."""
    parameters, limits = get_parameters_and_bounds(model, requires_grad=True)
    with torch.no_grad():
        state = model.usual_state()
        limits["raw_parameters"] = [end.flatten() for end in bounds(state.prior, state.sites)]
    with torch.enable_grad():
        scipy_minimize(closure, parameters, limits)
    model.zero_grad()


def closure_of(model: StateGP, objective: Callable[[], Tensor]) -> Callable[[], tuple[Tensor, Any]]:
    """The closure that maximizes an `objective` `(...)` of the model's parameters."""

    def closure() -> tuple[Tensor, Any]:
        loss, free = -objective().sum(), [p for p in model.parameters() if p.requires_grad]
        return loss, torch.autograd.grad(loss, free, materialize_grads=True)

    return closure


def _loss(prior: Prior, state: ModelState) -> Tensor:
    """The prior's loss `(...)`. Its first derivative in the parameters has a closed form."""
    prepared, parameters = prior.prepare(state.sites), state.parameters

    def held(parameters: Tensor) -> Tensor:
        fixed = prior.fixed
        return parameters if fixed is None else parameters.where(fixed.isnan(), parameters.detach())

    def by_autograd(parameters: Tensor) -> list[Tensor]:
        return [prior.loss(prepared, parameters).value]

    if state.data.is_tracked or state.data.mean is not None or is_stand_in(parameters):
        return by_autograd(held(parameters))[0]
    with torch.no_grad():
        value, slopes, _ = prior.loss(prepared, parameters.detach())
    return recomputed(by_autograd, held(parameters), [value], lambda by: by[..., None] * slopes)[0]
