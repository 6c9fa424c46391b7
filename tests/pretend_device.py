"""A second device for machines that have none.

Its tensors report the device "pretend" and keep their numbers on the CPU. Mixing them with CPU
tensors raises, as CUDA does, and operations and synchronizations are counted. It rests on private
torch interfaces, and says nothing about CUDA's numerics, memory or speed.
"""

from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

# Autograd learns of devices at the first backward pass, so this must run before any.
_setup_privateuseone_for_python_backend("pretend")
DEVICE = torch.device("pretend", 0)

aten = torch.ops.aten
WAITING = {
    aten._linalg_check_errors.default,
    aten._local_scalar_dense.default,
    aten._unique2.default,
    aten.allclose.default,
    aten.equal.default,
    aten.is_nonzero.default,
    aten.item.default,
    aten.masked_select.default,
    aten.nonzero.default,
}
INDEXING = {
    aten._index_put_impl_.default,
    aten.index.Tensor,
    aten.index_put.default,
    aten.index_put_.default,
}
COPYING = {aten._to_copy.default, aten.copy_.default}


@dataclass
class Counts:
    operations: int = 0
    synchronizations: int = 0


COUNTS = Counts()


class PretendTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        tensor = torch.Tensor._make_wrapper_subclass(
            cls,
            host.shape,
            strides=host.stride(),
            storage_offset=host.storage_offset(),
            dtype=host.dtype,
            device=DEVICE,
        )
        tensor.host = host
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return dispatch(operation, args, kwargs or {})

    def __repr__(self):
        return f"PretendTensor({self.host})"

    def __deepcopy__(self, memo):
        twin = PretendTensor(self.host.clone()).requires_grad_(self.requires_grad)
        twin._is_param = getattr(self, "_is_param", False)
        return memo.setdefault(id(self), twin)

    def tolist(self):
        return self.cpu().tolist()


def is_pretend(device):
    return device is not None and torch.device(device).type == DEVICE.type


def refuse_mixing(operation, args, tensors):
    if operation in INDEXING:  # CUDA too takes indices from the host
        tensors = [each for each in (args[0], *args[2:]) if isinstance(each, torch.Tensor)]
    on_host = [each for each in tensors if not isinstance(each, PretendTensor)]
    writes_to_host = operation._schema.is_mutable and any(each is args[0] for each in on_host)
    if writes_to_host or any(each.dim() for each in on_host):
        raise RuntimeError(f"{operation} mixes tensors of the CPU and the pretend device")


def dispatch(operation, args, kwargs):
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
    wrappers = {id(each.host): each for each in tensors if isinstance(each, PretendTensor)}
    target = kwargs.get("device")
    if not wrappers and not is_pretend(target):
        return operation(*args, **kwargs)

    stays = target is None or is_pretend(target)
    if operation is aten.copy_.default:
        stays = isinstance(args[0], PretendTensor)
    if wrappers and operation not in COPYING:
        refuse_mixing(operation, args, tensors)
    by_mask = operation in INDEXING and any(
        index is not None and index.dtype == torch.bool for index in args[1]
    )
    COUNTS.operations += 1
    COUNTS.synchronizations += operation in WAITING or by_mask or not stays

    host_args, host_kwargs = tree_map_only(PretendTensor, lambda each: each.host, (args, kwargs))
    if target is not None:
        host_kwargs["device"] = torch.device("cpu")
    result = operation(*host_args, **host_kwargs)
    if not stays:
        return result
    if torch.Tag.inplace_view in operation.tags:
        wrapped = tree_map_only(torch.Tensor, PretendTensor, result)
        return return_and_correct_aliasing(operation, args, kwargs, wrapped)

    def wrap(host):
        in_place = operation._schema.is_mutable and id(host) in wrappers
        return wrappers[id(host)] if in_place else PretendTensor(host)

    return tree_map_only(torch.Tensor, wrap, result)


class Dispatching(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return dispatch(operation, args, kwargs or {})


class BuildingOnHost(TorchFunctionMode):
    """Python data becomes a tensor below the dispatcher, so it is built on the CPU and moved."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        on_device = bool(args) and isinstance(args[0], PretendTensor)
        if function in (torch.tensor, torch.as_tensor) and is_pretend(kwargs.get("device")):
            if not isinstance(args[0], torch.Tensor):
                tracked = kwargs.pop("requires_grad", False)
                host = function(*args, **kwargs | {"device": "cpu"})
                return host.to(DEVICE).requires_grad_(tracked)
        elif on_device and function is torch.Tensor.new_tensor:
            return args[0].host.new_tensor(*args[1:], **kwargs).to(DEVICE)
        elif on_device and function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__):
            parts = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(index_tensor(part) if isinstance(part, list) else part for part in parts)
            values = [
                value
                if isinstance(value, torch.Tensor)
                else torch.tensor(value, dtype=args[0].dtype)
                for value in args[2:]
            ]
            args = (args[0], index, *values)
        return function(*args, **kwargs)


def index_tensor(entries):
    return torch.tensor(entries, dtype=None if entries else torch.int64)


@contextmanager
def pretending():
    """Make the pretend device usable, and count from zero."""
    COUNTS.operations = COUNTS.synchronizations = 0
    with BuildingOnHost(), Dispatching():
        yield DEVICE
