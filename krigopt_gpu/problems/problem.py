"""An objective together with its space and what is known about its optimum."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.checks import check_number
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space


class Problem:
    """A problem for `compare`. Its arguments mean what they mean to `minimize`."""

    def __init__(
        self,
        fun: Callable[..., Any],
        space: Any,
        *,
        name: str | None = None,
        noisy: bool | None = None,
        vectorized: bool = False,
        maximize: bool = False,
        optimum: float | None = None,
        true_value: Callable[..., Any] | None = None,
        objective: str | None = None,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    ) -> None:
        self.fun, self.space, self.name = fun, space, name or fun.__name__
        self.vectorized, self.maximize = vectorized, maximize
        self.optimum = None if optimum is None else check_number("optimum", optimum)
        self.objective, self.limits = objective, dict(limits or {})
        self._seeded = "seed" in inspect.signature(fun).parameters
        self.noisy = self._seeded if noisy is None else noisy
        self._truth = true_value or fun
        self._space = Space(space)

    def __call__(self, x: Any, seed: int = 0) -> Any:
        numbers = as_float64([self._space.from_user(x)])
        result = self.fun(numbers, torch.tensor([seed])) if self._seeded else self.fun(numbers)
        if isinstance(result, Mapping):
            return {key: float(value) for key, value in result.items()}
        return float(result)

    def true_value(self, x: Tensor) -> Tensor:
        """The expected objective `(m,)` at `x` `(m, D)`."""
        result = self._truth(as_float64(x))
        return result[self.objective] if isinstance(result, Mapping) else result
