"""A model's fit, and its criterion as autograd sees it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gpytorch
import torch
from botorch.optim.core import scipy_minimize
from botorch.optim.utils import get_parameters_and_bounds
from gpytorch.mlls import (
    ExactMarginalLogLikelihood,
    LeaveOneOutPseudoLikelihood,
    MarginalLogLikelihood,
)
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.gp.kernels.gpytorch_kernel import GPyTorchKernel
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.kriging import training
from krigopt_gpu.models.kriging.data import Data
from krigopt_gpu.models.kriging.exact_gp import StateGP
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.models.kriging.tracking import is_beyond_closed_forms
from krigopt_gpu.numerics.derivatives import recomputed
from krigopt_gpu.overrides import overrides

_KNOWN_LOSSES = (ExactMarginalLogLikelihood, LeaveOneOutPseudoLikelihood)
_FIRST_STEPS = 50

Closure = Callable[[], tuple[Tensor, Any]]


def log_criterion(model: StateGP, options: KrigingOptions, target: Tensor | None = None) -> Tensor:
    """What a fit with these `options` maximizes, `(...)`, for the observations `target`.

    That is the criterion with the weak prior, the penalty, and GPyTorch's priors and added terms.
    """
    state = model._usual_state()
    if target is not None and target is not state.data.rows.means:
        rows = replace(state.data.rows, means=target.double())
        state = replace(state, data=replace(state.data, rows=rows))
    prior = state.prior
    wanted = options.prior(prior.features, prior.noise, prior.device)
    prior = replace(prior, criterion=wanted.criterion)
    if options.penalty is not model.structure.penalty:
        prior = replace(prior, penalty=wanted.penalty)
    value = -_loss(prior, state)
    if model._has_own_prior:
        usual = prior.solve(prior.prepare(state.observed), state.parameters)
        own = model._under_own_prior(state).posterior
        value = value + prior.criterion.slopes(usual).loss - prior.criterion.slopes(own).loss
    # The priors of a GPyTorch kernel are the penalty of `prior` already.
    for _, owner, density, value_of, _ in gpytorch.Module.named_priors(model):
        terms = density.log_prob(value_of(owner))
        value = value + terms.reshape(*terms.shape[: value.dim()], -1).sum(-1)
    return sum((term.loss(*model.train_inputs) for term in model.added_loss_terms()), value)


def fit(model: StateGP, categorical: list[int]) -> None:
    """Fit in closed form, and go on by autograd if the model has more than those forms know of."""
    kernel, data = model._state.prior.kernel.of_values, model._state.data
    if model._shown_kernel is not None and isinstance(kernel, GPyTorchKernel):
        model.structure = replace(model.structure, kernel=kernel.restarted(model._shown_kernel))
    if data.mean is not None:
        _bring_near(data.mean, replace(data, mean=None))
        data = replace(data)  # without the sites of the former mean
    with torch.no_grad():
        model._hold(training.fitted(model.structure, data, categorical))
    others = [p for p in model.parameters() if p.requires_grad and p is not model.raw_parameters]
    terms = [*gpytorch.Module.named_priors(model), *model.named_added_loss_terms()]
    if others or terms or model._has_own_prior:
        _maximize(model, lambda: log_criterion(model, model.structure))


def go_on_with_loss(model: StateGP, mll: MarginalLogLikelihood) -> None:
    """Go on to the maximum of a loss, unless it is one that `fit` has maximized."""
    if hasattr(mll, "structure"):
        known = not overrides(mll, "_in_closed_form", "forward", "__call__")
    else:
        known = type(mll) in _KNOWN_LOSSES and "forward" not in vars(mll)
    if not known:
        data = model._state.data
        padded = not (model._state.adopted or data.rows.counts.all())
        if not hasattr(mll, "structure") and (padded or data.gradients is not None):
            raise ValueError(
                f"{type(mll).__name__} would see neither gradients nor how many rows each run has. "
                "Derive it from ko.losses.ML."
            )
        inputs, mll.likelihood = model.train_inputs, model.train().likelihood
        _maximize(model, lambda: mll(model(*inputs), model.train_targets, *inputs))


def go_on(model: StateGP, closure: Closure) -> None:
    """Minimize from the present parameters. As in BoTorch, `closure` gives a loss and gradients."""
    parameters, limits = get_parameters_and_bounds(model.train(), requires_grad=True)
    with torch.no_grad():
        state = model._usual_state()
        limits["raw_parameters"] = [end.flatten() for end in bounds(state.prior, state.observed)]
    with torch.inference_mode(False), torch.enable_grad():
        scipy_minimize(closure, parameters, limits)
    model.zero_grad()


def _bring_near(mean: torch.nn.Module, data: Data) -> None:
    """Fit a mean by least squares. A kernel would take a distant one for a wide wave."""
    parameters, limits = get_parameters_and_bounds(mean, requires_grad=True)
    with torch.inference_mode(False), torch.enable_grad():
        sites = Sites(*(column.detach().clone() for column in vars(data.sites).values()))

        def squares() -> Tensor:
            return sites.counts * ((mean(sites.points) - sites.means) / sites.spread()).square()

        if parameters:
            closure = _closure_of(squares, mean)
            scipy_minimize(closure, parameters, limits, options={"maxiter": _FIRST_STEPS})


def _maximize(model: StateGP, objective: Callable[[], Tensor]) -> None:
    """`objective` has a value `(...)` for each run."""
    # Freezing `raw_parameters` speeds up backward passes, and does not hold them in a fit.
    was_free = model.raw_parameters.requires_grad
    model.raw_parameters.requires_grad_()
    try:
        go_on(model, _closure_of(lambda: -objective(), model))
    finally:
        model.raw_parameters.requires_grad_(was_free)


def _closure_of(losses: Callable[[], Tensor], module: torch.nn.Module) -> Closure:
    """The sum of the `losses`, and its gradients in the module's free parameters."""
    free = [each for each in module.parameters() if each.requires_grad]

    def closure() -> tuple[Tensor, Any]:
        loss = losses().sum()
        return loss, torch.autograd.grad(loss, free, materialize_grads=True)

    return closure


def _loss(prior: Prior, state: ModelState) -> Tensor:
    """The prior's loss `(...)`. Its first derivative in the parameters has a closed form."""
    prepared, parameters = prior.prepare(state.observed), state.parameters

    def held(parameters: Tensor) -> Tensor:
        fixed = prior.fixed
        return parameters if fixed is None else parameters.where(fixed.isnan(), parameters.detach())

    def by_autograd(parameters: Tensor) -> list[Tensor]:
        return [prior.loss(prepared, parameters).value]

    if is_beyond_closed_forms(state):
        return by_autograd(held(parameters))[0]
    with torch.no_grad():
        value, slopes, _ = prior.loss(prepared, parameters.detach())
    return recomputed(by_autograd, held(parameters), [value], lambda by: by[..., None] * slopes)[0]
