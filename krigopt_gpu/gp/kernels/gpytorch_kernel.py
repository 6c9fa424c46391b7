"""Any GPyTorch kernel as a kernel of the Kriging equations, differentiated by autograd."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gpytorch
import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import Correlations, Kernel, Parameter, Penalty
from krigopt_gpu.numerics.derivatives import is_tracked, squared_distances, weighted_gradient

_REACH = 30.0
_PRIOR_DEVIATION = 3.0
# Added to each squared distance, this keeps its root differentiable and the kernel definite.
_ROUNDED_TIP = 1e-10


class GPyTorchKernel(Kernel):
    """Wraps a copy of a GPyTorch kernel. The parameters are its raw ones, flattened."""

    def __init__(self, module: gpytorch.kernels.Kernel) -> None:
        with torch.inference_mode(False):
            self.module = copy.deepcopy(module).to("cpu", torch.float64)
        self.shapes = {name: each.shape for name, each in self.module.named_parameters()}
        if module.batch_shape or not self.shapes:
            raise ValueError(
                f"kernel={type(module).__name__} must have parameters and no batch_shape. "
                "The batch is taken from the data."
            )
        super().__init__(list(range(sum(shape.numel() for shape in self.shapes.values()))))
        self._copies: dict[tuple[torch.Size, torch.device], _Caller] = {}
        self._tip = 0.0

    def smooth(self) -> "GPyTorchKernel":
        rounded = copy.copy(self)
        rounded._tip = _ROUNDED_TIP
        return rounded

    @property
    def parameters(self) -> list[Parameter]:
        """The module's present values are the start, and the centre of the weak prior."""
        found = []
        for _, values, constraint in self.module.named_parameters_and_constraints():
            start = values.detach().flatten()
            reach = _REACH * values.requires_grad
            low, high = start - reach, start + reach
            if constraint is not None and not constraint.enforced:
                low = low.maximum(constraint.lower_bound.flatten())
                high = high.minimum(constraint.upper_bound.flatten())
            rows = torch.stack([low, high, start], -1).tolist()
            found += [Parameter(*row, _PRIOR_DEVIATION) for row in rows]  # type: ignore[call-arg]
        return found

    @property
    def penalty(self) -> Penalty:
        return self.prior_cost

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        def matrix(parameters: Tensor, first: Tensor, second: Tensor) -> Tensor:
            batch = torch.broadcast_shapes(first.shape[:-2], second.shape[:-2])
            batch = torch.broadcast_shapes(batch, parameters.shape[:-1])
            pair = [each.expand(*batch, -1, -1) for each in (first, second)]
            return self.call(parameters, lambda module: module(*pair).to_dense())

        def to_parameters(weights: Tensor) -> Tensor:
            each_run = parameters.expand(*weights.shape[:-2], -1)
            return weighted_gradient(matrix, weights, each_run, first, second)

        def to_points(weights: Tensor) -> Tensor:
            each_run = first.expand(*weights.shape[:-1], -1)
            if first is second:  # some kernels then compute with the first points alone
                both = weighted_gradient(
                    lambda x, p: matrix(p, x, x), weights, each_run, parameters
                )
                return both / 2
            return weighted_gradient(
                lambda x, p, y: matrix(p, x, y), weights, each_run, parameters, second
            )

        return Correlations(matrix(parameters, first, second).clone(), to_parameters, to_points)

    def variances(self, parameters: Tensor, features: Tensor) -> tuple[Tensor, Tensor | None]:
        def diagonal(features: Tensor, parameters: Tensor) -> Tensor:
            return self.call(parameters, lambda module: module(features, diag=True))

        batch = torch.broadcast_shapes(parameters.shape[:-1], features.shape[:-2])
        features = features.expand(*batch, -1, -1)
        values = diagonal(features, parameters)
        if is_tracked(values):
            return values, None
        return values, weighted_gradient(diagonal, torch.ones_like(values), features, parameters)

    def prior_cost(self, parameters: Tensor, size: Tensor) -> tuple[Tensor, Tensor]:
        """Minus the log density of the module's own priors `(...)`, and its gradient."""

        def cost(parameters: Tensor) -> Tensor:
            def total(module: gpytorch.kernels.Kernel) -> Tensor:
                densities = [
                    prior.log_prob(value_of(owner)).reshape(*parameters.shape[:-1], -1).sum(-1)
                    for _, owner, prior, value_of, _ in module.named_priors()
                ]
                return -sum(densities, parameters.new_zeros(parameters.shape[:-1]))

            return self.call(parameters, total)

        value = cost(parameters)
        return value, weighted_gradient(cost, torch.ones_like(value), parameters)

    def fitted(self, parameters: Tensor) -> gpytorch.kernels.Kernel:
        """A copy of the module that holds `parameters` `(..., k)`."""
        module = _with_batch(self.module, parameters.shape[:-1], parameters.device)
        with torch.inference_mode(False):
            for name, values in self._named(parameters.detach().clone()).items():
                module.get_parameter(name).data = values
        return module

    def share(self, module: gpytorch.kernels.Kernel, parameters: Tensor) -> None:
        """Compute with this `fitted` copy, and let its values be the memory of `parameters`."""
        for name, values in self._named(parameters.detach()).items():
            module.get_parameter(name).data = values
        self._copies[parameters.shape[:-1], parameters.device] = _Caller(module)

    def restarted(self, module: gpytorch.kernels.Kernel) -> gpytorch.kernels.Kernel:
        """A `fitted` copy without its batch, and with the values that a fit may change put back."""
        module = _with_batch(module, torch.Size(), torch.device("cpu"))
        for name, own in module.named_parameters():
            start = self.module.get_parameter(name)
            own.data = (start if own.requires_grad else own.reshape(-1, *start.shape)[0]).detach()
        return module

    def _named(self, parameters: Tensor) -> dict[str, Tensor]:
        parts = parameters.split([shape.numel() for shape in self.shapes.values()], -1)
        return {
            name: part.reshape(parameters.shape[:-1] + shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def call(self, parameters: Tensor, function: Callable[[Any], Any], module: Any = None) -> Any:
        """`function` of the module, or of a `fitted` copy, while that holds `parameters`."""
        key = (parameters.shape[:-1], parameters.device)
        if key not in self._copies:
            self._copies[key] = _Caller(_with_batch(self.module, *key))
        caller = self._copies[key] if module is None else _Caller(module)
        named = {f"module.{name}": values for name, values in self._named(parameters).items()}
        with (
            gpytorch.settings.lazily_evaluate_kernels(False),
            _twice_differentiable(caller, self._tip),
        ):
            return torch.func.functional_call(caller, named, function)


def _with_batch(module: Any, batch: torch.Size, device: torch.device) -> gpytorch.kernels.Kernel:
    with torch.inference_mode(False):
        module = copy.deepcopy(module).to(device)
    for part in module.modules():
        if isinstance(part, gpytorch.kernels.Kernel):
            part.batch_shape = batch
    return module


@contextmanager
def _twice_differentiable(module: torch.nn.Module, tip: float) -> Iterator[None]:
    """GPyTorch's shortcuts lose second derivatives in silence, and its distances have none."""
    usual = gpytorch.kernels.Kernel.covar_dist
    parts = [
        p for p in module.modules() if getattr(getattr(p, "covar_dist", 0), "__func__", 0) is usual
    ]

    def distances(x1: Tensor, x2: Tensor, square_dist: bool = False, **options: Any) -> Tensor:
        if options.get("diag"):
            return usual(parts[0], x1, x2, square_dist=square_dist, **options)
        if options.get("last_dim_is_batch"):
            x1, x2 = x1.mT.unsqueeze(-1), x2.mT.unsqueeze(-1)
        squares = squared_distances(x1, x2)
        return squares if square_dist else (squares + tip).clamp_min(1e-30).sqrt()

    for part in parts:
        vars(part)["covar_dist"] = distances
    try:
        with gpytorch.settings.trace_mode(True):
            yield
    finally:
        for part in parts:
            del vars(part)["covar_dist"]


class _Caller(torch.nn.Module):
    """Lets `functional_call` run any function of a module, and not only its `forward`."""

    def __init__(self, module: torch.nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, function: Callable[[Any], Tensor]) -> Tensor:
        return function(self.module)
