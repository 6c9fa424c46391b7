"""The arguments of a robust objective or a problem: one point or many, and their seeds."""

import inspect
from typing import Any

from torch import Tensor

from krigopt_gpu.checks import check_count
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space


def signature(seeded: bool) -> inspect.Signature:
    """`(x, seed)` or `(x)`. From this `minimize` reads whether an objective is noisy."""
    return inspect.signature((lambda x, seed: None) if seeded else (lambda x: None))


def is_many(x: Any) -> bool:
    """Whether `x` is a tensor, an array or a table with a row for each point."""
    return getattr(x, "ndim", 1) == 2


def as_numbers(x: Any, space: Space) -> Tensor:
    """A user's point, a table of them, or rows of numbers, as `(m, D)`."""
    if not is_many(x):
        return as_float64([space.from_user(x)])
    if x.shape[1] != len(space.variables):
        raise ValueError(
            f"x must have a column for each of {list(space.variables)}, "
            f"not the shape {tuple(x.shape)}."
        )
    if set(getattr(x, "columns", ())) == set(space.variables):
        rows = zip(*(x[name] for name in space.variables), strict=True)
        return as_float64([space.from_user(row) for row in rows]).reshape(x.shape)
    return as_float64(x)


def as_seeds(seed: Any, numbers: Tensor) -> Tensor:
    """A seed `(m,)` for each row of `numbers`, from one for all or one for each."""
    if not hasattr(seed, "shape"):
        seed = check_count("seed", seed, 0, 2**53)
    seeds = (seed if isinstance(seed, Tensor) else as_float64(seed)).to(numbers.device).long()
    if seeds.shape not in ((), (len(numbers),)):
        raise ValueError(
            f"seed must hold one seed for each of the {len(numbers)} points, "
            f"not have the shape {tuple(seeds.shape)}."
        )
    return seeds.expand(len(numbers)).contiguous()
