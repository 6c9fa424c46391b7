"""From the user's arrays and tables to checked float64 tensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from krigopt_gpu.checks import check_count, check_number, nearest
from krigopt_gpu.gp.data.sites import Sites, first_equals
from krigopt_gpu.numerics.tensors import Device, as_float64
from krigopt_gpu.space.conditions import Conditions
from krigopt_gpu.space.rules import Rules, check_parent, inherited, listed_values


@dataclass(frozen=True)
class Columns:
    """What a model knows of its inputs, so that later points are read the same way.

    Attributes:
        names: the columns of the DataFrame that it was built from, if it was.
        categories: the values that each categorical input takes, by its position.
        labels: for inputs that hold text, the words that the categories 0, 1, ... stand for.
        conditions: where inputs are inactive, on the CPU.
    """

    dimension: int
    names: list[Any] | None = None
    categories: dict[int, list[float]] = field(default_factory=dict)
    labels: dict[int, list[Any]] = field(default_factory=dict)
    conditions: Conditions | None = None

    @classmethod
    def numeric(cls, name: str, points: Any) -> "Columns":
        """The columns of the argument `name`, all taken for numbers."""
        shape: tuple[int, ...]
        if isinstance(points, pd.DataFrame):
            if points.columns.has_duplicates:
                raise ValueError(f"{name} names a column twice: {list(points.columns)}.")
            shape, names = points.shape, list(points.columns)
        else:
            shape, names = tuple(read_numbers(name, points).shape), None
        if 0 in shape:
            raise ValueError(f"{name} has the shape {shape} and holds no point.")
        return cls(shape[-1] if len(shape) > 1 else 1, names)

    @classmethod
    def of(
        cls, points: Any, categorical: Sequence[int | str] | None, when: Any = None
    ) -> "Columns":
        """The columns of `train_X`. Those of a DataFrame that hold no numbers are categorical."""
        columns = cls.numeric("train_X", points)
        if isinstance(points, pd.DataFrame):
            labels = {
                at: list(column.dropna().unique())
                for at, (_, column) in enumerate(points.items())
                if _holds_labels(column)
            }
            columns = replace(columns, labels=labels)
        if when:
            columns = replace(columns, conditions=columns._read_when(when, points))
        numbers = columns.read("train_X", points)
        listed = np.array(() if categorical is None else categorical, dtype=object).ravel()
        declared = set(map(columns._position, listed))
        for at in columns.labels.keys() - declared:
            _refuse_stray_text(points.iloc[:, at])
        positions = sorted(declared | columns.labels.keys())
        found = {at: numbers[..., at].unique().tolist() for at in positions}
        return replace(columns, categories=found)

    @property
    def titles(self) -> list[str]:
        """A name for each input."""
        return [str(name) for name in self.names or (f"x{at}" for at in range(self.dimension))]

    def read(self, name: str, points: Any, device: Device = None) -> Tensor:
        """`(..., m, d)`. A vector is one point, or m points if there is only one input."""
        numbers = self._as_given(name, points, device)
        if self.conditions is not None:
            numbers = self.conditions.to(numbers.device).settle(numbers)
        require(name, numbers, numbers.isfinite(), "finite numbers", row_axis=-2)
        for at, categories in self.categories.items():
            known = (numbers[..., at, None] == numbers.new_tensor(categories)).any(-1)
            require(name, numbers[..., at], known, f"one of {categories} for {self.titles[at]}")
        for at in self.labels.keys() - self.categories.keys():  # choices in an order
            places, last = numbers[..., at], len(self.labels[at]) - 1
            rule = f"a position from 0 to {last} for {self.titles[at]}"
            require(name, places, (places >= 0) & (places <= last), rule)
        return numbers

    def read_table(self, name: str, points: Any, device: Device = None) -> Tensor:
        """`read` where there are no runs and no gradients, `(n, d)`."""
        numbers = self.read(name, points, device).detach()
        if numbers.dim() != 2:
            raise ValueError(f"{name} must have the shape (n, d), not {tuple(numbers.shape)}.")
        return numbers

    def _as_given(self, name: str, points: Any, device: Device, gaps: bool = False) -> Tensor:
        """The unchecked numbers. With `gaps` any word may be missing, and else conditional ones."""
        if self.names and isinstance(points, dict | pd.Series) and self._is_record(points):
            points = _table(name, dict(points))
        if self.names and isinstance(points, pd.DataFrame):
            points = self._by_name(name, points, gaps)
        numbers = read_numbers(name, points, device)
        if numbers.dim() < 2:
            numbers = numbers.reshape(-1, 1) if self.dimension == 1 else numbers.reshape(1, -1)
        if numbers.shape[-1] != self.dimension:
            raise ValueError(
                f"{name} has {numbers.shape[-1]} columns, but the model has {self.dimension}."
            )
        return numbers

    def _read_when(self, when: Any, points: Any) -> Conditions:
        """The conditions of `Kriging`. An inactive input rests at the median of its values."""
        if isinstance(when, Conditions):
            return when
        if not (
            isinstance(when, Mapping) and all(isinstance(e, Mapping) and e for e in when.values())
        ):
            raise TypeError(
                "when must map columns to their conditions, such as {'slack': {'rule': 'edd'}}, "
                f"not {when!r}."
            )
        rules: Rules = {
            self._title(column): dict(map(self._wanted, rule, rule.values()))
            for column, rule in when.items()
        }
        numbers = self._as_given("train_X", points, "cpu", gaps=True).detach().flatten(0, -2)
        gaps = [np.diff(each[each.isfinite()].unique().numpy()) for each in numbers.T]
        steps = {
            title: min(each, default=1e-9) for title, each in zip(self.titles, gaps, strict=True)
        }
        found = Conditions.of(inherited(rules), steps, numbers[0])
        active = numbers.masked_fill(found.inactive(numbers), torch.nan)
        return replace(found, rest=active.nanmedian(0).values.nan_to_num())

    def _title(self, column: int | str) -> str:
        if isinstance(column, int) and column not in (self.names or ()):
            return self.titles[check_count("A column in when", column, 0, self.dimension - 1)]
        check_parent(str(column), self.titles)
        return str(column)

    def _wanted(self, parent: int | str, wanted: Any) -> tuple[str, set[float]]:
        title = self._title(parent)
        labels = self.labels.get(self.titles.index(title), [])
        values = listed_values(title, wanted, labels)
        if not labels:
            return title, {check_number(f"when: the value of {title!r}", each) for each in values}
        if unknown := [each for each in values if each not in labels]:
            raise ValueError(
                f"when asks for {title!r} to be {unknown[0]!r}, but train_X has only {labels}."
            )
        return title, {float(labels.index(each)) for each in values}

    def _is_record(self, points: dict[Any, Any] | pd.Series) -> bool:
        return isinstance(points, dict) or self.dimension > 1

    def _by_name(self, name: str, table: pd.DataFrame, gaps: bool) -> pd.DataFrame:
        names = self.names or []
        if missing := [column for column in names if column not in table.columns]:
            hint = nearest(missing[0], map(str, table.columns))
            raise ValueError(f"{name} lacks the columns {missing} that the model was given.{hint}")
        table = table[names].copy()
        for at, labels in self.labels.items():
            codes = pd.Index(labels).get_indexer(pd.Index(table[names[at]]))
            optional = gaps or (self.conditions and bool(self.conditions.silenced[:, at].any()))
            unknown = (codes < 0) & (table[names[at]].notna().to_numpy() | (not optional))
            if unknown.any():
                row = int(unknown.argmax())
                raise ValueError(
                    f"{name} must hold one of {labels} for {names[at]}, "
                    f"but row {row} holds {table[names[at]].iloc[row]!r}."
                )
            table[names[at]] = np.where(codes < 0, np.nan, codes)
        return table

    def _position(self, column: int | str) -> int:
        if self.names and column in self.names:
            return self.names.index(column)
        if isinstance(column, str):
            raise ValueError(f"categorical names {column!r}, but train_X has only {self.titles}.")
        return check_count("A column in categorical", column, 0, self.dimension - 1)


def read_rows(
    points: Tensor, values: Any, variances: Any, names: tuple[str, str], outputs: int = 1
) -> Sites:
    """One site for each of `points` `(..., n, d)`. The `names` of the others appear in errors.

    Several `outputs` become a last axis of the batch, as in BoTorch.
    """
    means = read_column(names[0], values, points, outputs)
    each = points if outputs == 1 else points.unsqueeze(-3).expand(*means.shape, -1)
    rows = Sites.single(each.clone(), means)
    if variances is None:
        return rows
    variances = read_numbers(names[1], variances, points.device)
    if not variances.dim() or (outputs > 1 and variances.shape == (outputs,)):
        variances = variances.expand(*points.shape[:-1], outputs)
    noise = read_column(names[1], variances, points, outputs)
    require(names[1], noise, noise >= 0, "variances of at least 0")
    return replace(rows, noise=noise)


def read_seeds(seeds: Any, points: Tensor) -> Tensor:
    """For each row the first row with the same seed, `(..., n)`."""
    shape = read_column("seeds", seeds, points).shape
    # Numbered first, since float64 cannot tell neighbouring 64-bit seeds apart.
    exact = np.array(seeds.tolist() if isinstance(seeds, Tensor) else seeds, dtype=object)
    numbers = as_float64(pd.factorize(exact.ravel())[0], points.device)
    return first_equals(numbers.reshape(*shape, 1))


def read_column(name: str, values: Any, points: Tensor, outputs: int = 1) -> Tensor:
    """One finite number for each of the points, `(..., n)`; for several outputs `(..., m, n)`."""
    numbers, shape = read_numbers(name, values, points.device), points.shape[:-1]
    if outputs > 1:
        if numbers.shape != (*shape, outputs):
            raise ValueError(
                f"{name} must hold a number for each point and output, in the shape "
                f"{(*shape, outputs)}, not {tuple(numbers.shape)}."
            )
        require(name, numbers, numbers.isfinite(), "finite numbers", row_axis=-2)
        return numbers.mT.clone(memory_format=torch.contiguous_format)
    if numbers.shape not in (shape, (*shape, 1)) and not (shape == (1,) and numbers.dim() == 0):
        several = f" For m outputs it is ({', '.join(map(str, shape))}, m)." * (name == "train_Y")
        if numbers.shape[:-1] == shape and numbers.numel():
            several = " This model has one output."
        raise ValueError(
            f"{name} must hold one number for each point, in the shape {tuple(shape)} or "
            f"{(*shape, 1)}, not {tuple(numbers.shape)}.{several}"
        )
    numbers = numbers.reshape(shape).clone()
    require(name, numbers, numbers.isfinite(), "finite numbers")
    return numbers


def read_numbers(name: str, values: Any, device: Device = None) -> Tensor:
    """A float64 tensor of any shape, with NaN for what is missing or masked."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        if isinstance(values, pd.DataFrame | pd.Series):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        return as_float64(values, device)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array or a table of numbers ({error}).") from None


def _table(name: str, record: dict[Any, Any]) -> pd.DataFrame:
    """A single value in `record` stands for a whole column of it."""
    try:
        columns = np.broadcast_arrays(*map(np.atleast_1d, record.values()))
        return pd.DataFrame(dict(zip(record, columns, strict=True)))
    except ValueError:
        shapes = {key: np.shape(value) for key, value in record.items()}
        raise ValueError(
            f"{name} must hold single values or lists of one length, not the shapes {shapes}."
        ) from None


def _holds_labels(column: pd.Series) -> bool:
    numeric = pd.api.types.is_numeric_dtype(column.infer_objects())
    return not numeric and not pd.api.types.is_datetime64_any_dtype(column)


def _refuse_stray_text(column: pd.Series) -> None:
    """An "n/a" or a decimal comma turns numbers into text, which must not pass for categories."""
    text = column.astype(str)
    meant = pd.to_numeric(text.str.replace(",", "."), errors="coerce").notna()
    if meant.mean() > 0.5 and not isinstance(column.dtype, pd.CategoricalDtype):
        row = int(pd.to_numeric(text, errors="coerce").notna().to_numpy().argmin())
        raise ValueError(
            f"train_X holds mostly numbers for {column.name}, but row {row} holds the text "
            f"{column.iloc[row]!r}. Convert the column, or list it in categorical."
        )


def require(name: str, numbers: Tensor, valid: Tensor, rule: str, row_axis: int = -1) -> None:
    """Refuse `numbers` that are not all `valid`, and name the first row that breaks the `rule`."""
    if valid.all():
        return
    where = torch.nonzero(~valid)[0].tolist()
    run = f" of run {', '.join(map(str, where[:row_axis]))}" if where[:row_axis] else ""
    raise ValueError(
        f"{name} must hold {rule}, but row {where[row_axis]}{run} holds "
        f"{numbers[tuple(where)].item()}. Correct or drop that row."
    )
