"""A fitted model, with the variables, the data and the point that a picture of it needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch

from krigopt_gpu.analysis.main_effects import Effect, main_effects
from krigopt_gpu.analysis.sampling import MOST_SITES, kept_rows
from krigopt_gpu.checks import check_choice
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.plots.sources.record import HistoryRows, sites
from krigopt_gpu.process_state import kept_filters
from krigopt_gpu.space import Categorical, Fidelity, Real
from krigopt_gpu.space.variables import Variable
from krigopt_gpu.study.answer.estimates import fit_model
from krigopt_gpu.study.answer.result import Result


@dataclass(frozen=True)
class Surface:
    """A fitted model with its data. Points are numbers `(m, D)`, with choices by their position.

    Attributes:
        name: the objective's.
        numbers, values: the model's data.
        centre: the point through which sections are cut.
        answer: that of the run that the model is of, if any.
        sign: the factor that turns that run's objective into something to minimize.
        categories: for each categorical column, the model's input for each of its choices.
    """

    model: Any
    variables: dict[str, Variable]
    name: str
    numbers: np.ndarray
    values: np.ndarray
    centre: np.ndarray
    answer: np.ndarray | None = None
    sign: float = 1.0
    categories: dict[int, np.ndarray] = field(default_factory=dict)

    def inputs(self, numbers: np.ndarray) -> np.ndarray:
        """The points as the user's own model takes them."""
        inputs = numbers.copy()
        for at, categories in self.categories.items():
            inputs[:, at] = categories[numbers[:, at].astype(int)]
        return inputs

    def predict(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latent mean and deviation, each `(m,)`."""
        with torch.no_grad():
            return self.model.predict(self.inputs(numbers))

    def main_effects(self, columns: list[int]) -> dict[int, Effect]:
        """The main effects on the mean of the variables in `columns`."""
        variables = list(self.variables.values())
        return main_effects(lambda numbers: self.predict(numbers)[0], variables, columns)

    def through_centre(self, columns: list[int], *numbers: np.ndarray) -> np.ndarray:
        """Copies of the centre `(m, D)` that have the given `numbers` in `columns`."""
        points = np.tile(self.centre, (numbers[0].size, 1))
        points[:, columns] = np.column_stack([each.ravel() for each in numbers])
        return points

    def in_section(self, columns: list[int]) -> np.ndarray:
        """Whether each row of the data differs from the centre only in `columns`."""
        same = (self.numbers == self.centre) | np.isnan(self.shown(self.numbers))
        return np.delete(same, columns, axis=1).all(1)

    def shown(self, numbers: np.ndarray) -> np.ndarray:
        """The points `(..., D)` with NaN for what is inactive."""
        if (conditions := self.model._columns.conditions) is None:
            return numbers
        inputs = as_float64(self.inputs(np.atleast_2d(numbers)), "cpu")
        return np.where(conditions.inactive(inputs).numpy().reshape(numbers.shape), np.nan, numbers)

    def activating(self, columns: list[int]) -> Self | None:
        """The surface with a centre at which `columns` are active; None if no row has them so.

        What decides that, and what was inactive, is taken from the best such row.
        """
        unused = np.isnan(self.shown(self.centre))
        if not unused[columns].any():
            return self
        if not len(rows := np.flatnonzero(~np.isnan(self.shown(self.numbers)[:, columns]).any(1))):
            return None
        conditions = self.model._columns.conditions
        unused[conditions.parents[conditions.silenced[:, columns].any(1)].numpy()] = True
        best = self.numbers[rows[np.argmin(self.sign * self.values[rows])]]
        return replace(self, centre=np.where(unused, best, self.centre))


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
    record, space = HistoryRows.of(result), result._evidence.space
    numbers, values = record.numbers[~record.failed], record.values[~record.failed]
    if (count := len(sites(numbers)[0])) < 2:
        raise ValueError(f"A model needs results at 2 distinct points, and there are {count}.")
    best = numbers[np.argmin(record.goal.sign * values)]
    centre = best if record.answer is None else record.answer
    if count > MOST_SITES:
        kept = kept_rows(space, numbers, centre)
        numbers, values = numbers[kept], values[kept]
        model = fit_model(space, numbers, values, result.noisy)
    else:
        model = result.model
    goal = record.goal
    surface = Surface(model, record.variables, goal.objective, numbers, values, centre)
    surface = _with_known_choices(surface)
    answer = None if record.answer is None else surface.centre
    return replace(surface, answer=answer, sign=goal.sign)


def _with_known_choices(surface: Surface) -> Surface:
    """Keep the choices that occur in the data, because the model predicts no others."""
    variables = dict(surface.variables)
    numbers, centre = surface.numbers.copy(), surface.centre.copy()
    columns, categories = surface.model._columns, {}
    for at in columns.categories:
        name, kind = list(variables.items())[at]
        words = kind.choices if isinstance(kind, Categorical) else columns.labels.get(at)
        categories[at], numbers[:, at] = np.unique(numbers[:, at], return_inverse=True)
        known = categories[at].tolist()
        choices = [words[round(each)] for each in known] if words else known
        variables[name] = Categorical(choices, when=kind.when)
        if isinstance(kind, Fidelity) and len(known) > 1:
            variables[name] = kind.among(known)
        centre[at] = np.argmax(categories[at] == centre[at])
    return replace(
        surface, variables=variables, numbers=numbers, centre=centre, categories=categories
    )


def _of_model(model: Any) -> Surface:
    numbers, values = _data(model)
    low, high = numbers.min(0), numbers.max(0)
    variables: dict[str, Variable] = dict(
        zip(model._columns.titles, map(Real, low, high), strict=True)
    )
    centre = (low + high) / 2
    centre[list(model._columns.categories)] = low[list(model._columns.categories)]
    return _with_known_choices(Surface(model, variables, "value", numbers, values, centre))


def _data(model: Any) -> tuple[np.ndarray, np.ndarray]:
    """A model's points and values, in the user's units."""
    with kept_filters():  # BoTorch takes seconds to import, and adds warning filters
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
            "Build a ko.Kriging from the data of one run and one output."
        )
    if hasattr(model, "outcome_transform"):
        values = model.outcome_transform.untransform(values[:, None], X=points)[0][:, 0]
    return points.detach().cpu().numpy(), values.detach().cpu().numpy()


def _by_name(argument: str, given: Any, variables: dict[str, Variable]) -> dict[str, Any]:
    """A mapping for some variables, or a list for all, as a mapping."""
    if given is None or isinstance(given, Mapping):
        return {check_choice(argument, key, variables): each for key, each in (given or {}).items()}
    if not hasattr(given, "__len__") or len(given) != len(variables):
        raise ValueError(
            f"{argument} must be a dict, or a list with an entry for each of {list(variables)}, "
            f"not {given!r}."
        )
    return dict(zip(variables, given.tolist() if hasattr(given, "tolist") else given, strict=True))


def _bounded(name: str, variable: Variable, pair: Any) -> Variable:
    try:
        if isinstance(variable, Categorical):
            raise ValueError("it has choices. Leave it out.")
        low, high = pair
        return replace(variable, low=low, high=high)
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds, variable {name!r}, cannot be {pair!r}: {error}") from None
