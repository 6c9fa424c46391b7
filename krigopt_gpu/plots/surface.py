"""A fitted model, with the variables, the data and the point that a picture of it needs."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from krigopt_gpu.checks import check_choice
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.plots.record import Record, sites
from krigopt_gpu.plots.variables import is_log
from krigopt_gpu.space import Categorical, Real, Space
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.answer.estimates import fit_model
from krigopt_gpu.study.answer.result import Result

# A picture of a long run rests on a model of this many distinct points, which takes seconds.
MOST_SITES = 500


@dataclass(frozen=True)
class Surface:
    """What the plots of a model draw. Points are numbers `(m, D)`, with choices by their position.

    Attributes:
        name: the objective's.
        numbers, values: the model's data.
        centre: the point through which sections are cut.
        encode: turns points into the model's inputs.
        record: the run that the model is of, if any.
    """

    model: Any
    variables: dict[str, Variable]
    name: str
    numbers: np.ndarray
    values: np.ndarray
    centre: np.ndarray
    encode: Callable[[np.ndarray], np.ndarray]
    record: Record | None = None

    def predict(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latent mean and deviation, each `(m,)`."""
        with torch.no_grad():
            return self.model.predict(self.encode(numbers))

    def through_centre(self, columns: list[int], *numbers: np.ndarray) -> np.ndarray:
        """Copies of the centre `(m, D)` that have the given `numbers` in `columns`."""
        points = np.tile(self.centre, (numbers[0].size, 1))
        points[:, columns] = np.column_stack([each.ravel() for each in numbers])
        return points

    def in_section(self, columns: list[int]) -> np.ndarray:
        """Whether each row of the data differs from the centre only in `columns`."""
        return np.delete(self.numbers == self.centre, columns, axis=1).all(1)


def surface_of(source: Any, at: Any = None, bounds: Any = None) -> Surface:
    """Read a result or a model. `at` moves the centre, and `bounds` sets the variables' ranges."""
    if isinstance(source, Surface):
        surface = source
    else:
        surface = _of_result(source) if isinstance(source, Result) else _of_model(source)
    variables, centre = dict(surface.variables), surface.centre.copy()
    for name, pair in _by_name("bounds", bounds, variables).items():
        variables[name] = _bounded(name, variables[name], pair)
    for name, value in _by_name("at", at, variables).items():
        try:
            centre[list(variables).index(name)] = variables[name].number(value)
        except (TypeError, ValueError) as error:
            raise ValueError(f"at, variable {name!r}: {error}") from None
    return replace(surface, variables=variables, centre=centre)


def _of_result(result: Result) -> Surface:
    record, space = Record.of(result), result._evidence.space
    numbers, values = record.numbers[~record.failed], record.values[~record.failed]
    if (count := len(sites(numbers)[0])) < 2:
        raise ValueError(f"A model needs results at 2 distinct points, and there are {count}.")
    best = numbers[np.argmin(record.goal.sign * values)]
    centre = best if record.answer is None else record.answer
    if count > MOST_SITES:
        kept = _thinned(space, numbers, centre)
        numbers, values = numbers[kept], values[kept]
    logged = np.array([is_log(each) for each in record.variables.values()])

    def encode(points: np.ndarray) -> np.ndarray:
        return np.log(points, out=points.copy(), where=logged)

    own = count > MOST_SITES or logged.any()
    model = fit_model(space, encode(numbers), values, result.noisy) if own else result.model
    name = record.goal.objective
    return Surface(model, record.variables, name, numbers, values, centre, encode, record)


def _thinned(space: Space, numbers: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Mark the rows at `MOST_SITES` points: most of them far apart, to cover all that was seen.

    A fifth are spread over the ranks of the distance to the centre, to follow a search closing in.
    """
    first, site, _ = sites(numbers)
    unit = space.to_unit(as_float64(np.vstack([numbers[first], centre]))).numpy()
    unit, distances = unit[:-1], np.square(unit[:-1] - unit[-1]).sum(1)
    ranks = np.linspace(0, len(unit) - 1, MOST_SITES // 5).astype(int)
    kept = np.argsort(distances)[ranks].tolist()
    for _ in range(MOST_SITES - len(kept)):
        kept.append(int(distances.argmax()))
        distances = np.minimum(distances, np.square(unit - unit[kept[-1]]).sum(1))
    return np.isin(site, kept)


def _of_model(model: Any) -> Surface:
    inputs, values = _data(model)
    columns, numbers = model._columns, inputs.copy()
    low, high = inputs.min(0), inputs.max(0)
    variables: dict[str, Variable] = dict(zip(columns.titles, map(Real, low, high), strict=True))
    centre = (low + high) / 2
    for at, levels in columns.levels.items():
        words = columns.labels.get(at)
        choices = [words[round(level)] for level in levels] if words else levels
        variables[columns.titles[at]] = Categorical(choices)
        numbers[:, at], centre[at] = np.searchsorted(levels, inputs[:, at]), 0

    def encode(points: np.ndarray) -> np.ndarray:
        points = points.copy()
        for at, levels in columns.levels.items():
            points[:, at] = np.take(levels, points[:, at].astype(int))
        return points

    return Surface(model, variables, "value", numbers, values, centre, encode)


def _data(model: Any) -> tuple[np.ndarray, np.ndarray]:
    """A model's points and values, in the user's units."""
    with warnings.catch_warnings():  # BoTorch takes seconds to import, and adds warning filters
        from krigopt_gpu.models.hierarchical.model import HierarchicalKriging
        from krigopt_gpu.models.kriging import Kriging

    if isinstance(model, HierarchicalKriging):
        points, values = model._sites.points, model._sites.means
    elif isinstance(model, Kriging):
        points, values = model.train_inputs[0], model.train_targets
    else:
        raise TypeError(
            f"This plot needs a result or a ko.Kriging model, not a {type(model).__name__}."
        )
    if values.dim() > 1:
        raise ValueError(
            f"This plot shows one model, not a batch of shape {tuple(values.shape[:-1])}. "
            "Build a ko.Kriging from the data of one run."
        )
    if hasattr(model, "outcome_transform"):
        values = model.outcome_transform.untransform(values[:, None], X=points)[0][:, 0]
    return points.detach().cpu().numpy(), values.detach().cpu().numpy()


def _by_name(argument: str, given: Any, variables: dict[str, Variable]) -> dict[str, Any]:
    """A mapping for some variables, or a list for all, as a mapping."""
    if given is None or isinstance(given, Mapping):
        return {check_choice(argument, key, variables): given[key] for key in given or {}}
    if not hasattr(given, "__len__") or len(given) != len(variables):
        raise ValueError(
            f"{argument} must be a dict, or a list with an entry for each of {list(variables)}, "
            f"not {given!r}."
        )
    return dict(zip(variables, given.tolist() if hasattr(given, "tolist") else given, strict=True))


def _bounded(name: str, variable: Variable, pair: Any) -> Variable:
    try:
        if isinstance(variable, Categorical):
            raise ValueError("it is categorical. Leave it out.")
        low, high = pair
        return replace(variable, low=low, high=high)
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds, variable {name!r}, cannot be {pair!r}: {error}") from None
