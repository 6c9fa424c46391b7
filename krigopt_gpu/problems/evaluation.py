"""Calling a problem's function on one point or on many, whichever it was written for."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.checks import nearest
from krigopt_gpu.engine.formulas import outputs_behind
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import known_sems
from krigopt_gpu.engine.vectorized import read_array, read_column, read_sems
from krigopt_gpu.measured import Measured
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.robust.arguments import as_numbers, as_seeds, is_many, signature
from krigopt_gpu.space import Space
from krigopt_gpu.study.evaluation.calls import Call
from krigopt_gpu.study.evaluation.evaluators import split_rows


class OtherGoal(Exception):
    """The results show that what looked like a statistic is the name of an output."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal


class OneOrMany:
    """A vectorized function that also takes a single point, as `minimize` passes it by default."""

    def __init__(self, fun: Callable[..., Any], space: Space) -> None:
        self._call, self._space = Call.checked(fun, ()), space
        self.__signature__ = signature(self._call.seed_parameter is not None)

    def __call__(self, x: Any, seed: Any = 0) -> Any:
        numbers = as_numbers(x, self._space)
        returned = self._call(numbers, as_seeds(seed, numbers)).returned
        if is_many(x) or returned is None:
            return returned
        if isinstance(returned, Mapping):
            return {name: _single(column) for name, column in returned.items()}
        return _single(returned)


def evaluate_rows(call: Call, space: Space, goal: Goal, numbers: Tensor, seeds: Tensor) -> Tensor:
    """The outputs as methods see them and their variances `(m, 2, outputs)`; one call per point."""
    pairs = zip(numbers.tolist(), seeds.tolist(), strict=True)
    returned = (call(space.to_user(row), seed).returned for row, seed in pairs)
    return _read_rows(returned, space, goal, numbers)


def evaluate_tensor(call: Call, space: Space, goal: Goal, numbers: Tensor, seeds: Tensor) -> Tensor:
    """What `evaluate_rows` returns, from one call for all points."""
    returned = call(numbers.clone(), seeds).returned if len(numbers) else None
    results = numbers.new_full((len(numbers), 2, goal.width), math.nan, dtype=torch.float64)
    if returned is None:
        return results
    given = returned if isinstance(returned, Mapping) else ()
    has_formulas = set(outputs_behind(goal.names, space.variables, given)) != set(goal.names)
    if has_formulas or goal.width > len(goal.names):
        return _read_rows(
            split_rows(returned, len(numbers), bool(goal.observed)), space, goal, numbers
        )
    if not isinstance(returned, Mapping):
        returned = {goal.objective: returned}
    for at, (name, sign) in enumerate(zip(goal.names, goal.signs, strict=True)):
        results[:, 0, at] = _column(returned, name, numbers) * sign
        if (sems := read_sems(returned[name])) is not None:
            results[:, 1, at] = as_float64(sems, numbers.device).square()
    return results


def _read_rows(returned: Iterable[Any], space: Space, goal: Goal, numbers: Tensor) -> Tensor:
    points = list(map(space.by_name, numbers.tolist()))
    results = list(map(goal.read, returned, points))
    for known in map(goal.knowing, results, points):
        if known is not goal:
            raise OtherGoal(known)
    rows = [[goal.row(each), goal.variances(known_sems(each))] for each in results]
    return as_float64(rows, numbers.device).reshape(len(numbers), 2, goal.width)


def _single(column: Any) -> Any:
    if (numbers := read_array(column)).numel() > 1:
        return numbers[0].cpu().numpy()
    mean, sem = numbers.item(), (read_sems(column) or [math.nan])[0]
    return mean if math.isnan(sem) else Measured(mean, sem)


def _column(returned: Mapping[str, Any], name: str, numbers: Tensor) -> Tensor:
    if name not in returned:
        raise ValueError(
            f"The objective returned the outputs {list(returned)}, but not {name!r}."
            f"{nearest(name, returned)} Name the outputs with objective= and limits=."
        )
    return read_column(returned[name], len(numbers), numbers.device)
