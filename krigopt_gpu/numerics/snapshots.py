"""The state of a search as plain data, which a study file can hold.

An object takes part by naming the attributes that hold its state in `saved`. They are tensors,
plain values, such objects, or lists and named tuples of these.
"""

import math
from typing import Any

import torch
from torch import Tensor


def to_plain(state: Any) -> Any:
    """The state in the types of JSON."""
    if isinstance(state, Tensor):
        numbers = [each if math.isfinite(each) else str(each) for each in state.flatten().tolist()]
        return {"shape": list(state.shape), "numbers": numbers}
    if isinstance(state, list | tuple):
        return [to_plain(each) for each in state]
    if hasattr(state, "saved"):
        return {name: to_plain(getattr(state, name)) for name in state.saved}
    return state


def restored(fresh: Any, plain: Any) -> Any:
    """The state that `to_plain` described, with the types and devices of a `fresh` one.

    Objects are changed in place. Data of another form raise a `LookupError`, `TypeError` or
    `ValueError`.
    """
    if isinstance(fresh, Tensor):
        numbers = [float(each) if isinstance(each, str) else each for each in plain["numbers"]]
        return torch.tensor(numbers, dtype=fresh.dtype, device=fresh.device).view(plain["shape"])
    if isinstance(fresh, list | tuple):
        parts = [restored(*pair) for pair in zip(fresh, plain, strict=True)]
        return parts if isinstance(fresh, list) else type(fresh)(*parts)
    if not hasattr(fresh, "saved"):
        return plain
    for name in fresh.saved:
        setattr(fresh, name, restored(getattr(fresh, name), plain[name]))
    return fresh
