"""A second device for machines that have none.

Its tensors report the device "pretend" and keep their numbers on the CPU. Mixing them with CPU
tensors raises, as CUDA does, and so does an operation that a GPU does badly. Operations,
synchronizations and copies to the device are counted. It rests on private torch interfaces, and
says nothing about CUDA's numerics, memory or speed.
"""

from contextlib import contextmanager
from dataclasses import dataclass

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing


def register():
    """Make the device known to torch. Returns why that was not done, or None."""
    setup = getattr(backend_registration, "_setup_privateuseone_for_python_backend", None)
    if setup is None:
        return f"torch {torch.__version__} is too old for the pretend device"
    # Autograd serves one kind of accelerator a process, and would prefer this one.
    if torch.cuda.device_count():
        return "the pretend device would displace CUDA; set CUDA_VISIBLE_DEVICES= to use it"
    return setup("pretend")


# Autograd learns of devices at the first backward pass, so this must run before any.
ABSENT = register()
DEVICE = None if ABSENT else torch.device("pretend", 0)

aten = torch.ops.aten
WAITING = {
    aten._linalg_check_errors.default,
    aten._linalg_eigh.default,
    aten._local_scalar_dense.default,
    aten._unique2.default,
    aten.allclose.default,
    aten.cholesky_inverse.default,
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
# With what replaces each, from krigopt_gpu.numerics.
SLOW = {
    "_cdist_forward": "takes a block of threads for each pair: use exact_ or rough_distances",
    "linalg_qr": "loops over the batch: use orthonormalize",
}
UNORDERED = {
    "cumsum": "running_totals",
    "index_add": "totals",
    "kthvalue": "topk",
    "median": "quantile",
    "nanmedian": "quantile",
    "scatter_add": "totals",
}


@dataclass
class Counts:
    operations: int = 0
    synchronizations: int = 0
    copies: int = 0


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
    strays = [each for each in tensors if not isinstance(each, PretendTensor)]
    writes_to_host = operation._schema.is_mutable and any(each is args[0] for each in strays)
    if writes_to_host or any(each.dim() for each in strays):
        raise RuntimeError(f"{operation} mixes tensors of the CPU and the pretend device")


def refuse_unsuited(operation, args):
    name = operation._schema.name.removeprefix("aten::").rstrip("_")
    if torch._C._current_graph_task_id() >= 0:  # in a backward pass the operations are torch's own
        return
    if name in SLOW:
        raise RuntimeError(f"On a GPU {operation} {SLOW[name]}.")
    if name == "_linalg_eigh" and args[0].shape[-1] > 32 and args[0].shape[:-2].numel() > 1:
        raise RuntimeError(f"On a GPU {operation} may loop over so large matrices: use eigen.")
    if name not in UNORDERED or not args[0].is_floating_point():
        return
    if name.endswith("_add"):
        index = on_host(args[2])
        ordered = index.sort(args[1] if index.dim() > 1 else 0).values
        collides = (ordered.diff(dim=args[1] if index.dim() > 1 else 0) == 0).any()
        if torch.are_deterministic_algorithms_enabled() or not collides:
            return
    elif name.endswith("median") and len(args) == 1:  # only the index of a median is in doubt
        return
    raise RuntimeError(f"On a GPU {operation} is not deterministic: use {UNORDERED[name]}.")


def mapped(function, nested):
    """`nested` with `function` applied to each tensor in it. torch's pytree is ten times slower."""
    if isinstance(nested, torch.Tensor):
        return function(nested)
    if isinstance(nested, list | tuple):
        parts = [mapped(function, each) for each in nested]
        return parts if isinstance(nested, list) else tuple(parts)
    return nested


def on_host(tensor):
    return tensor.host if isinstance(tensor, PretendTensor) else tensor


def dispatch(operation, args, kwargs):
    tensors = []
    mapped(tensors.append, (args, *kwargs.values()))
    wrappers = {id(each.host): each for each in tensors if isinstance(each, PretendTensor)}
    target = kwargs.get("device")
    if not wrappers and not is_pretend(target):
        return operation(*args, **kwargs)

    stays = target is None or is_pretend(target)
    if operation is aten.copy_.default:
        stays = isinstance(args[0], PretendTensor)
    if wrappers and operation not in COPYING:
        refuse_mixing(operation, args, tensors)
        refuse_unsuited(operation, args)
    by_mask = operation in INDEXING and any(
        index is not None and index.dtype == torch.bool for index in args[1]
    )
    COUNTS.operations += 1
    COUNTS.synchronizations += operation in WAITING or by_mask or not stays
    if stays and (operation in COPYING or operation in INDEXING):
        COUNTS.copies += sum(not isinstance(each, PretendTensor) for each in tensors)

    host_kwargs = {name: mapped(on_host, value) for name, value in kwargs.items()}
    if target is not None:
        host_kwargs["device"] = torch.device("cpu")
    result = operation(*mapped(on_host, args), **host_kwargs)
    if not stays:
        return result
    if torch.Tag.inplace_view in operation.tags:
        wrapped = mapped(PretendTensor, result)
        return return_and_correct_aliasing(operation, args, kwargs, wrapped)

    def wrap(host):
        in_place = operation._schema.is_mutable and id(host) in wrappers
        return wrappers[id(host)] if in_place else PretendTensor(host)

    return mapped(wrap, result)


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
            # A number fills a slice where it is, but is copied to where tensors point.
            place = "cpu" if any(isinstance(part, torch.Tensor) for part in index) else DEVICE
            values = [
                value
                if isinstance(value, torch.Tensor)
                else torch.full((), value, dtype=args[0].dtype, device=place)
                for value in args[2:]
            ]
            args = (args[0], index, *values)
        return function(*args, **kwargs)


def index_tensor(entries):
    return torch.tensor(entries, dtype=None if entries else torch.int64)


@contextmanager
def pretending():
    """Make the pretend device usable, and count from zero. Where it cannot be, skip the test."""
    if ABSENT:
        pytest.skip(ABSENT)
    COUNTS.operations = COUNTS.synchronizations = COUNTS.copies = 0
    with BuildingOnHost(), Dispatching():
        yield DEVICE
