"""Keeps `posterior.mean.numpy()` working, in programs from before predictions had gradients."""

from typing import Any

import torch
from torch import Tensor


def readable(tensor: Tensor) -> Tensor:
    """The tensor, such that NumPy and copies take it, and all made of it, without `detach`."""
    plain = type(tensor) is Tensor and tensor.is_cpu and tensor.grad_fn is not None
    return tensor.as_subclass(_Readable) if plain else tensor


class _Readable(Tensor):
    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func not in _READING:
            return super().__torch_function__(func, types, args, kwargs)
        with torch._C.DisableTorchFunctionSubclass():
            return func(args[0].detach(), *args[1:], **kwargs or {})


_READING = {
    getattr(Tensor, name)
    for name in [
        "numpy",
        "__array__",
        "__float__",
        "__format__",
        "__repr__",
        "__deepcopy__",
        "__reduce_ex__",
    ]
}
