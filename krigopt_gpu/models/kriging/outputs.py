"""Some of a model's outputs by themselves: of its state, and of its posterior."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import torch
from botorch.posteriors import GPyTorchPosterior, TransformedPosterior
from gpytorch.distributions import MultitaskMultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor

from krigopt_gpu.gp.fit.model_selection import KernelPerRun
from krigopt_gpu.models.gaussian_model import Normal, NormalOfOutputs
from krigopt_gpu.models.kriging.state import ModelState

# How many axes follow that of the outputs, where it is not one.
_LATER_AXES = {"points": 2, "gradients": 2, "low": 2, "span": 2, "choice": 0}


def checked_outputs(name: str, given: Any, count: int) -> list[int]:
    """The numbers of some of `count` outputs."""
    kept = list(given)
    if not kept or not all(at in range(count) for at in kept):
        wanted = "[0], as the model has one output" if count == 1 else f"from 0 to {count - 1}"
        raise ValueError(f"{name} must be {wanted}, not {given!r}.")
    return kept


def of_outputs(state: ModelState, kept: list[int]) -> ModelState:
    """The state of the `kept` outputs. One alone has no axis for them."""

    def part(thing: Any, name: str) -> Any:
        if isinstance(thing, Tensor):
            later = _LATER_AXES.get(name, 1)
            index = (..., kept if len(kept) > 1 else kept[0], *[slice(None)] * later)
            return thing[index] if thing.dim() > later else thing
        if isinstance(thing, KernelPerRun):
            return KernelPerRun(thing.kernels, part(thing.best, "choice"))
        if is_dataclass(thing) and not isinstance(thing, type):
            names = [each.name for each in fields(thing)]
            return replace(thing, **{each: part(getattr(thing, each), each) for each in names})
        return len(kept) if name == "outputs" else thing

    return part(state, "")


def rebuilt(
    posterior: Any, dtype: torch.dtype, kept: list[int] | None
) -> GPyTorchPosterior | TransformedPosterior:
    """BoTorch's posterior of the `kept` outputs, in that type and without a floor on variances."""
    if isinstance(posterior, TransformedPosterior):
        if kept is not None:
            raise ValueError(
                "output_indices does not go with this outcome_transform. Leave it out."
            )
        posterior._posterior = rebuilt(posterior._posterior, dtype, None)
        return posterior
    normal = posterior.distribution
    mean, covariance = normal.mean.to(dtype), normal.lazy_covariance_matrix
    if covariance.dtype != dtype:
        covariance = to_linear_operator(covariance.to_dense().to(dtype))
    if not isinstance(normal, MultitaskMultivariateNormal):
        return GPyTorchPosterior(Normal.dense(mean, covariance.to_dense()))
    if kept is not None:
        rows = torch.arange(mean.shape[-2:].numel(), device=mean.device).view(mean.shape[-1], -1)
        mean, rows = mean[..., kept], rows[kept].flatten()
        covariance = to_linear_operator(covariance.to_dense()[..., rows[:, None], rows])
    if mean.shape[-1] == 1:
        return GPyTorchPosterior(Normal(mean[..., 0], covariance))
    return GPyTorchPosterior(NormalOfOutputs(mean, covariance, interleaved=False))
