"""Small tensor utilities: devices, threads, memory, chunks and indexing along a batch."""

import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

Device = torch.device | str | None

# A CPU is fastest on temporaries that stay in its cache; a GPU wants to be filled.
_CPU_CHUNK = 2**18
_DEVICE_CHUNK = 2**26
# So many numbers per run are little next to its models.
ROOM_PER_RUN = 2**14
# The differences behind some distances take at most so many times their room.
_DIFFERENCES = 8
_WORTH_THREADS = 2**15


def check_device(device: Device) -> torch.device:
    """The device of that name (the CPU for None), if it can hold float64 tensors."""
    try:
        return torch.zeros((), dtype=torch.float64, device=device or "cpu").device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        remedy = "Use device='cpu'."
        if "forked" in reason:
            remedy = "Give the pool mp_context=multiprocessing.get_context('spawn')."
        raise ValueError(
            f"device={device!r} cannot hold float64 tensors here ({reason}). {remedy}"
        ) from None


def as_float64(values: Any, device: Device = None) -> Tensor:
    """Numbers in any container as a float64 tensor; a tensor keeps its device by default."""
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.array(values, dtype=np.float64, order="C"))
    return values.to(device=device, dtype=torch.float64)


def take(rows: Tensor, index: Tensor) -> Tensor:
    """Pick rows in each batch entry: `(..., n, d)` and `(..., m)` give `(..., m, d)`."""
    return rows.gather(-2, index.unsqueeze(-1).expand(*index.shape, rows.shape[-1]))


def is_known_false(mask: Tensor) -> bool:
    """Whether all of a `mask` is false, as far as can be seen without waiting for a GPU.

    It is for skipping work that would change nothing.
    """
    return mask.is_cpu and not mask.any()


def dot(first: Tensor, second: Tensor) -> Tensor:
    """The scalar products `(..., 1)` of vectors `(..., d)`."""
    return (first * second).sum(-1, keepdim=True)


def product(first: Tensor, second: Tensor) -> Tensor:
    """`first @ second`, which for two stacks of matrices is one operation instead of six."""
    if first.dim() == second.dim() == 3 and first.shape[0] == second.shape[0]:
        return torch.bmm(first, second)
    return first @ second


def lengths(vectors: Tensor) -> Tensor:
    """The Euclidean lengths `(..., 1)` of `vectors` `(..., d)`."""
    return torch.linalg.vector_norm(vectors, dim=-1, keepdim=True)


def totals(terms: Tensor, group: Tensor, count: int | None = None) -> Tensor:
    """The sum of the `terms` in each `group` `(..., n)`, which is a number below `count`, or n.

    Terms `(..., n)` give `(..., count)`, and rows `(..., n, k)` give `(..., count, k)`.
    """
    if terms.dim() > group.dim():
        return totals(terms.mT, group.unsqueeze(-2).expand_as(terms.mT), count).mT
    sums = terms.new_zeros(*terms.shape[:-1], terms.shape[-1] if count is None else count)
    if terms.is_cpu or not terms.is_floating_point() or not sums.numel():
        return sums.scatter_add(-1, group, terms)
    # On a GPU scatter_add rounds differently each time. index_put sorts the terms first.
    firsts = torch.arange(0, sums.numel(), sums.shape[-1], device=sums.device)
    cells = group + firsts.view(*sums.shape[:-1], 1)
    return sums.view(-1).index_put((cells,), terms, accumulate=True).view_as(sums)


def running_totals(terms: Tensor) -> Tensor:
    """`cumsum` along the last axis, which on a GPU too rounds the same way each time."""
    if terms.is_cpu:
        return terms.cumsum(-1)
    for power in range(terms.shape[-1].bit_length()):
        terms = terms + torch.nn.functional.pad(terms[..., : -(2**power)], (2**power, 0))
    return terms


def quantile(values: Tensor, share: float, dim: int = -1) -> Tensor:
    """The value below which that `share` of those along `dim` lie, which is kept. NaN is skipped.

    It is the lower of two neighbours. torch's `median` refuses to run deterministically on a GPU.
    """
    gaps = (values == values).sum(dim, keepdim=True, dtype=torch.float64).sub_(1).relu_()
    return values.sort(dim).values.gather(dim, gaps.mul_(share).long())


def exact_distances(first: Tensor, second: Tensor) -> Tensor:
    """Euclidean distances `(..., m, n)` between rows `(..., m, d)` and `(..., n, d)`."""
    if first.is_cpu:
        return torch.cdist(first, second, compute_mode="donot_use_mm_for_euclid_dist")
    # On a GPU that form takes a whole block of threads for each pair.
    rows, columns = first.unsqueeze(-2), second.unsqueeze(-3)
    batch = math.prod(np.broadcast_shapes(first.shape[:-2], second.shape[:-2]))
    most = batch * max(_DIFFERENCES * first.shape[-2] * second.shape[-2], ROOM_PER_RUN)
    parts = chunks(first.shape[-2], batch * second.shape[-2:].numel(), first.device, most)
    if len(parts) == 1:
        return torch.linalg.vector_norm(rows - columns, dim=-1)
    blocks = [torch.linalg.vector_norm(rows[..., part, :, :] - columns, dim=-1) for part in parts]
    return torch.cat(blocks, -2)


def rough_distances(first: Tensor, second: Tensor) -> Tensor:
    """Distances from one matrix product. They confuse points that agree in 8 digits."""
    return torch.cdist(first, second, compute_mode="use_mm_for_euclid_dist")


def chunks(
    count: int, numbers_each: int, device: torch.device, most: int | None = None
) -> list[slice]:
    """Split `count` items so that a temporary of `numbers_each` an item has a fixed size.

    That is large on a GPU. Work that must keep to a batch's memory gives the `most` that it may be.
    """
    room = _CPU_CHUNK if device.type == "cpu" else _DEVICE_CHUNK
    size = max(1, min(room, most or room) // max(1, numbers_each))
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


@contextmanager
def threads_for(numbers: int) -> Iterator[None]:
    """Use one thread while tensors hold so few `numbers` that more threads would be slower."""
    before = torch.get_num_threads()
    if before == 1 or numbers >= _WORTH_THREADS:
        yield
        return
    set_threads = _thread_setter()
    set_threads(1)
    try:
        yield
    finally:
        set_threads(before)


@cache
def _thread_setter() -> Callable[[int], None]:
    """`torch.set_num_threads` for the calling thread alone, if torch's libraries can be reached.

    torch's own function also sets the number that every new thread starts with, and keeps.
    """
    with suppress(AttributeError, OSError):
        libraries = ctypes.CDLL(torch._C.__file__)
        setters = [libraries.omp_set_num_threads]
        if torch.backends.mkl.is_available():
            setters.append(libraries.MKL_Set_Num_Threads_Local)

        def set_threads(count: int) -> None:
            for setter in setters:
                setter(count)

        if "parallel backend: OpenMP" in torch.__config__.parallel_info():
            return set_threads
    return torch.set_num_threads


@cache
def reuse_freed_memory() -> None:
    """Spare the page faults of large temporaries, which can take a third of a batch's time.

    glibc hands freed memory back to the system at once, until it has seen a large block freed.
    It then keeps up to twice that, for blocks of at most 32 MiB. No setting is changed.
    """
    np.empty(31 * 2**20, np.uint8)
