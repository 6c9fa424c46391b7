"""From the arrays and tables that `Kriging` is given to its `Data`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.models.kriging.data import Data
from krigopt_gpu.models.kriging.gradients import read_gradients
from krigopt_gpu.models.reading import Columns, read_numbers, read_rows, read_seeds
from krigopt_gpu.numerics.tensors import Device


class Given(NamedTuple):
    """The arguments that have a row for each observation. All but two may be None."""

    points: Any
    values: Any
    variances: Any = None
    gradients: Any = None
    seeds: Any = None


def is_ragged(points: Any) -> bool:
    """Whether these are the points of several runs, as a list of tables or of unequal arrays."""
    if not isinstance(points, list | tuple) or not points:
        return False
    if all(isinstance(each, pd.DataFrame) for each in points):
        return True
    if not all(hasattr(each, "__len__") and getattr(each, "ndim", 1) for each in points):
        return False
    arrays = all(
        hasattr(each, "ndim") or (len(each) and hasattr(each[0], "__len__")) for each in points
    )
    return arrays and len(set(map(len, points))) > 1


def all_points(points: Any) -> Any:
    """The points as one array or table, from which their columns can be learned."""
    if not is_ragged(points):
        return points
    if all(isinstance(each, pd.DataFrame) for each in points):
        return pd.concat(points, ignore_index=True)
    runs = [read_numbers("train_X", each) for each in points]
    if len({each.shape[1:] for each in runs}) > 1 or runs[0].dim() > 2:
        raise ValueError(
            "train_X must hold an array (n, d) for each run, all with the same d, not the shapes "
            f"{[tuple(each.shape) for each in runs[:8]]}."
        )
    return torch.cat(runs)


def read_data(
    given: Given,
    columns: Columns,
    device: Device,
    noise: str | None = None,
    names: tuple[str, str, str] = ("train_X", "train_Y", "train_Yvar"),
    outputs: int | None = None,
) -> Data:
    """The checked observations. `outputs` is their number, if the values are not to tell it."""
    if is_ragged(given.points):
        runs = _runs_of(given, names)
        first = _of_run(0, runs[0], columns, device, noise, names, outputs)
        rest = enumerate(runs[1:], 1)
        others = [
            _of_run(at, run, columns, device, noise, names, first.outputs) for at, run in rest
        ]
        return _stacked([first, *others])
    points = columns.read(names[0], given.points, device)
    values = read_numbers(names[1], given.values, points.device)
    if outputs is None:
        outputs = values.shape[-1] if values.shape[:-1] == points.shape[:-1] else 1
    rows = read_rows(points, values, given.variances, names[1:], max(outputs, 1))
    data = Data(rows, noise, given.variances is not None, outputs=outputs)
    if given.gradients is not None:
        data = replace(data, gradients=read_gradients(given.gradients, columns, points, outputs))
    if given.seeds is not None:
        seeds = data.for_each_output(read_seeds(given.seeds, points).unsqueeze(-1))[..., 0]
        data = replace(data, seeds=seeds)
    return data


def _runs_of(given: Given, names: tuple[str, str, str]) -> list[Given]:
    count, lists = len(given.points), []
    for name, each in zip([*names, "gradients", "seeds"], given, strict=True):
        one_variance = name == names[2] and not (isinstance(each, list | tuple) or np.ndim(each))
        if each is None or one_variance:
            each = [each] * count
        if not hasattr(each, "__len__") or len(each) != count or isinstance(each, pd.DataFrame):
            raise ValueError(
                f"{name} must be a list with an entry for each of the {count} runs in {names[0]}."
            )
        lists.append(each)
    return [Given(*run) for run in zip(*lists, strict=True)]


def _of_run(number: int, *arguments: Any) -> Data:
    try:
        return read_data(*arguments)
    except ValueError as error:
        raise ValueError(f"Run {number}: {error}") from None


def _stacked(runs: list[Data]) -> Data:
    """One batch, in which the shorter runs repeat their first row without counting it."""
    width, device = max(each.rows.means.shape[-1] for each in runs), runs[0].rows.means.device
    if len({(each.known, each.gradients is None, each.seeds is None) for each in runs}) > 1:
        raise ValueError("train_Yvar, gradients and seeds must each be given for all runs or none.")
    places, padded = torch.arange(width, device=device), []
    for data in runs:
        real = places < data.rows.means.shape[-1]
        index = (places * real).expand(*data.rows.means.shape[:-1], -1)
        rows = data.rows.take(index)
        gradients = None if data.gradients is None else data.gradients[..., places * real, :]
        seeds = None if data.seeds is None else data.seeds.gather(-1, index)
        padded.append([*vars(replace(rows, counts=rows.counts * real)).values(), gradients, seeds])
    *columns, gradients, seeds = (
        None if each[0] is None else torch.stack(each) for each in zip(*padded, strict=True)
    )
    return replace(runs[0], rows=Sites(*columns), gradients=gradients, seeds=seeds)  # type: ignore[arg-type]
