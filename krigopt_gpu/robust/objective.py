"""The base class of the robust objectives, which evaluates a function around a setting."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.robust.arguments import as_numbers, as_seeds, is_many, signature
from krigopt_gpu.robust.scatter import Scatter
from krigopt_gpu.space import Space
from krigopt_gpu.study.evaluation.calls import Call, Failure

MOST_CALLS = 100_000

# A plain number has no name.
Outputs = dict[str | None, Tensor]


class RobustObjective(ABC):
    """A function of `x` that aggregates `fun` over several points around `x`.

    It takes one `x`, or a tensor `(m, D)` as under `vectorized=True`, and a `seed` if it is
    noisy. If any of the points fails, so does the whole.

    Args:
        fun: an objective as for `minimize`, or a fitted `Kriging` model, whose mean is used.
        space: the settings, as for `minimize`.
        relative: the scatter is a share of the setting's own size, not in its units.
        clip: keep the points inside the bounds; by default `fun` is called outside too.
        maximize: high values of `fun` are good.
        objective: the output to aggregate, if `fun` returns a mapping. The others are averaged.
        vectorized: `fun` takes all points at once, as a tensor.

    Attributes:
        maximize: whether high values of the robust objective are good.
        single: whether it gives one value to optimize, and nothing that is to be limited.
    """

    single = True

    def __init__(
        self,
        fun: Any,
        space: Any,
        sizes: tuple[str, Any],
        *,
        relative: bool = False,
        clip: bool = False,
        maximize: bool = False,
        objective: str = "value",
        vectorized: bool = False,
    ) -> None:
        self.modelled = _is_model(fun)
        if not self.modelled and not callable(fun):
            raise TypeError(f"fun must be a function or a fitted ko.Kriging, not {fun!r}.")
        self.fun, self.space, self.objective = fun, space, objective
        self.maximize, self.vectorized = maximize, vectorized
        self.scatter = Scatter(Space(space), *sizes, relative, clip)
        self.__name__ = type(self).__name__
        self._call = Call.checked(fun, ())
        self._noisy = self._call.seed_parameter is not None

    @property
    def calls(self) -> int:
        """How many calls of `fun` one value costs."""
        return len(self.fixed_offsets())

    @property
    def __signature__(self) -> inspect.Signature:
        """Names a `seed` only if one is needed, since that declares an objective noisy."""
        return signature(self._noisy)

    def __call__(self, x: Any, seed: Any = None) -> Any:
        if self._noisy and seed is None:
            raise TypeError(f"This {self.__name__} is noisy, so call it with a seed: (x, seed=0).")
        settings = as_numbers(x, self.scatter.space)
        seeds = as_seeds(0 if seed is None else seed, settings)
        streams = Streams(seeds).at("scatter")
        offsets = self.offsets(streams) if self._noisy else self.fixed_offsets()
        points = self.scatter.around(settings, offsets.to(settings.device))
        outputs = self._outputs(points.flatten(0, 1), self._seeds(seeds, streams, points.shape[1]))
        outputs = {name: values.reshape(points.shape[:2]) for name, values in outputs.items()}
        summary = self._summary(points, outputs)
        given = {name: value if is_many(x) else float(value) for name, value in summary.items()}
        return given.get(None, given)

    @abstractmethod
    def offsets(self, streams: Streams) -> Tensor:
        """Where `fun` is called, in multiples of the scatter: `(k, n)` or `(*streams, k, n)`."""

    @abstractmethod
    def summarize(self, values: Tensor) -> Tensor:
        """The robust value `(...)` of the values `(..., k)` at the offsets."""

    def fixed_offsets(self) -> Tensor:
        """The offsets `(k, n)` that serve all settings alike where nothing is noisy."""
        return self.offsets(Streams(Streams.for_runs(0).keys[0]))

    def hoped(self, mean: Tensor, doubt: Tensor) -> Tensor:
        """The optimistic confidence bounds `(..., k)`: each `mean`, improved by up to `doubt`."""
        return mean + doubt if self.maximize else mean - doubt

    def relevant(self, mean: Tensor, doubt: Tensor) -> Tensor:
        """Which values `(..., k)` can affect the robust value, if each lies in `mean ± doubt`."""
        return torch.ones_like(mean, dtype=torch.bool)

    def _summary(self, points: Tensor, outputs: Outputs) -> Outputs:
        """Each of the `outputs` `(m, k)` at `points` `(m, k, D)` as one number per setting."""
        summary = {}
        for name, values in outputs.items():
            value = self.summarize(values) if name in (None, self.objective) else values.mean(-1)
            summary[name] = torch.where(values.isfinite().all(-1), value, math.nan)
        return summary

    def _seeds(self, seeds: Tensor, streams: Streams, count: int) -> Tensor:
        """A seed for each point, `(m·k,)`; all differ, so that the noise counts as scatter."""
        return streams.seeds(torch.arange(count, device=seeds.device)).flatten()

    def _outputs(self, points: Tensor, seeds: Tensor) -> Outputs:
        """What `fun` returns at `points` `(p, D)`, each `(p,)`."""
        if self.modelled:
            if self.fun.num_outputs > 1:
                raise ValueError("fun is a model of several outputs. Give its subset_output([i]).")
            return {None: self.fun.predict(points)[0].to(points.device)}
        if self.vectorized:
            returned = self._returned(points, seeds)
        else:
            pairs = zip(points.tolist(), seeds.tolist(), strict=True)
            results = [self._returned(self.scatter.to_user(x), seed) for x, seed in pairs]
            returned = _by_output(results, Goal.checked(self.objective, False, None))
        if not isinstance(returned, Mapping):
            returned = {None: [math.nan] * len(points) if returned is None else returned}
        outputs = {name: as_float64(values, points.device) for name, values in returned.items()}
        if any(values.numel() != len(points) for values in outputs.values()):
            raise ValueError(f"fun must return one number for each of its {len(points)} points.")
        return outputs

    def _returned(self, x: Any, seed: Any) -> Any:
        outcome = self._call(x, seed)
        if outcome.error is not None:
            raise Failure(outcome.error)
        if isinstance(outcome.returned, Mapping) and self.objective not in outcome.returned:
            raise ValueError(
                f"fun returns the outputs {list(outcome.returned)}, and "
                f"objective={self.objective!r} is not among them. "
                f"Name one in {self.__name__}(..., objective=...)."
            )
        return outcome.returned


def _by_output(results: list[Any], goal: Goal) -> Any:
    """A list of numbers as it is, and a list of mappings as a mapping of lists of numbers."""
    rows = [goal.read(each) for each in results]
    if not any(isinstance(each, Mapping) for each in results):
        return [row[goal.objective] for row in rows]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _is_model(fun: Any) -> bool:
    if not hasattr(fun, "predict"):
        return False
    from krigopt_gpu.models.kriging import Kriging  # BoTorch takes seconds to import

    return isinstance(fun, Kriging)
