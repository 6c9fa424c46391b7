"""Where closed-form derivatives end and autograd takes over."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from krigopt_gpu.numerics.tensors import dot, exact_distances, product


def is_tracked(*tensors: Tensor) -> bool:
    """Whether autograd is following any of them, backwards or forwards."""
    if torch.is_grad_enabled() and any(each.requires_grad for each in tensors):
        return True
    return is_transformed() and any(forward_ad.unpack_dual(x).tangent is not None for x in tensors)


def is_transformed() -> bool:
    """Whether `torch.func` or the forward mode is at work, for which only plain operations serve.

    The kind of autograd `Function` that they take costs as much per call as a whole prediction.
    """
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def squared_distances(first: Tensor, second: Tensor) -> Tensor:
    """The squares of `exact_distances`, with derivatives of every order, also where they are 0.

    The expanded square supplies those. Its value would lose the digits of close points.
    """
    exact = exact_distances(first.detach(), second.detach()).square_()
    if not is_tracked(first, second):
        return exact
    expanded = (dot(first, first) + dot(second, second).mT).add(product(first, second.mT), alpha=-2)
    return exact + (expanded - expanded.detach())


def weighted_gradient(
    function: Callable[..., Tensor], weights: Tensor, *arguments: Tensor
) -> Tensor:
    """The gradient of Σ weights × function(*arguments) in the first argument, in any mode."""
    with torch.inference_mode(False), torch.enable_grad():
        first, *others = (argument.detach().clone() for argument in arguments)
        values = function(first.requires_grad_(), *others)
        if not values.requires_grad:
            return torch.zeros_like(first)
        total = (values * weights.detach().clone()).sum()
        return torch.autograd.grad(total, first, materialize_grads=True)[0]


def recomputed(
    function: Callable[[Tensor], Sequence[Tensor]],
    argument: Tensor,
    values: Sequence[Tensor],
    vjp: Callable[..., Tensor] | None = None,
) -> tuple[Tensor, ...]:
    """The `values` that `function(argument)` is known to have, with its derivatives of every order.

    It is called only once a derivative in the argument is asked for, and not even then if the
    first is all that is wanted and `vjp` gives that from the slopes in the values.
    """
    if is_transformed():
        return tuple(function(argument))
    return _Recomputed.apply(argument, function, vjp, values)


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, argument: Tensor, function: Any, vjp: Any, values: Any) -> Any:
        ctx.save_for_backward(argument)
        ctx.function, ctx.vjp = function, vjp
        return tuple(each.detach() for each in values)

    @staticmethod
    def backward(ctx: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
        (argument,), higher, others = ctx.saved_tensors, torch.is_grad_enabled(), [None] * 3
        if ctx.vjp is not None and not higher:
            return ctx.vjp(*slopes).sum_to_size(argument.shape), *others
        with torch.enable_grad():
            argument = argument.view_as(argument)  # a hook on the original must run once
            pairs = zip(ctx.function(argument), slopes, strict=True)
            values, weights = zip(*(pair for pair in pairs if pair[0].requires_grad), strict=True)
        return *torch.autograd.grad(values, argument, weights, create_graph=higher), *others
