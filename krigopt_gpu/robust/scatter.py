"""The size of the perturbation of each variable, and the perturbed points."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Categorical, Integer, Real, Space
from krigopt_gpu.space.fidelity import refuse_fidelity


class Scatter:
    """Turns settings into perturbed points. Both are numbers `(..., D)` in the user's units.

    Attributes:
        columns: the n perturbed variables.
    """

    def __init__(self, space: Space, name: str, sizes: Any, relative: bool, clip: bool) -> None:
        refuse_fidelity(space.fidelity, "a robust objective")
        self.space, self.relative, self.clip = space, relative, clip
        self.sizes = _read_sizes(space, name, sizes)
        self.columns = [column for column, size in enumerate(self.sizes) if size]
        self._ends = [
            (0, each.value_count - 1) if isinstance(each, Categorical) else (each.low, each.high)
            for each in space.variables.values()
        ]

    def __repr__(self) -> str:
        return f"{self.sizes}, relative={self.relative}, clip={self.clip}"

    def around(self, settings: Tensor, offsets: Tensor) -> Tensor:
        """The points `(m, k, D)` at `offsets` `(..., k, n)`, in multiples of the sizes."""
        device = settings.device
        embedding = torch.diag(as_float64(self.sizes, device))[self.columns]
        settings = settings.unsqueeze(-2)
        points = settings + offsets @ embedding * (settings.abs() if self.relative else 1)
        whole = [isinstance(each, Integer) for each in self.space.variables.values()]
        if any(whole):
            # Rounding the offset, not the sum, treats odd and even settings alike.
            rounded = settings + (points - settings).round()
            points = torch.where(as_float64(whole, device) > 0, rounded, points)
        return points.clamp(*as_float64(self._ends, device).T) if self.clip else points

    def to_user(self, numbers: list[float]) -> Any:
        """A perturbed point as the user's `x`. A real variable may lie between its steps."""
        x: Any = self.space.to_user(numbers)
        for column, (name, variable) in enumerate(self.space.variables.items()):
            key = name if self.space.named else column
            if isinstance(variable, Real) and self.sizes[column] and x[key] is not None:
                x[key] = numbers[column]
        return x

    def reach(self, offsets: Tensor) -> Any:
        """A space that holds every point at `offsets` `(k, n)` from a setting."""
        points = self.around(as_float64(self._ends).T, offsets).flatten(0, 1)
        variables = dict(self.space.variables)
        for column in self.columns:
            name = list(variables)[column]
            low, high = float(points[:, column].min()), float(points[:, column].max())
            variable = variables[name]
            log = variable.log and low > 0
            if isinstance(variable, Real):
                variables[name] = Real(low, high, log, when=variable.when)
            else:
                variables[name] = Integer(round(low), round(high), log, when=variable.when)
        return variables if self.space.named else list(variables.values())


def _read_sizes(space: Space, name: str, given: Any) -> list[float]:
    variables, parents = space.variables, set().union(*space.rules.values())
    given = given.tolist() if hasattr(given, "tolist") and not hasattr(given, "keys") else given
    if hasattr(given, "keys"):
        named: Mapping[str, Any] = dict(given)
        for key in named:
            check_choice(f"{name}: the variable", key, variables)
        sizes = [named.get(key, 0) for key in variables]
    elif isinstance(given, Iterable) and not isinstance(given, str):
        if len(sizes := list(given)) != len(variables):
            raise ValueError(
                f"{name} must hold one number for each of {list(variables)}, not {given!r}."
            )
    else:
        size = check_number(name, given, 0)
        sizes = [
            size if isinstance(each, Real) and not each.pinned and key not in parents else 0
            for key, each in variables.items()
        ]
        if size and not any(sizes):
            raise ValueError(
                f"{name}={given!r} applies to the free real variables, and there is none. "
                f"Name the variables that stray, such as {{{next(iter(variables))!r}: {given!r}}}."
            )
    sizes = [
        check_number(f"{name}[{key!r}]", size, 0)
        for key, size in zip(variables, sizes, strict=True)
    ]
    for (key, variable), size in zip(variables.items(), sizes, strict=True):
        if size and isinstance(variable, Categorical):
            raise ValueError(f"{name}[{key!r}] must be 0, not {size!r}: a category cannot stray.")
        if size and key in parents:
            raise ValueError(f"{name}[{key!r}] must be 0, not {size!r}: a when depends on it.")
    return sizes
