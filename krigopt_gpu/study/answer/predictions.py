"""What models of a study's results expect of each output, anywhere in the space."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from krigopt_gpu.engine.formulas import operands, output_name, outputs_behind, read_formula
from krigopt_gpu.engine.observations import MISFIT
from krigopt_gpu.engine.outputs import is_given
from krigopt_gpu.intervals import Support
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.entry_model import EntryModel, Estimator
from krigopt_gpu.study.answer.exact_model import ExactModel
from krigopt_gpu.study.answer.measurements import Measurements
from krigopt_gpu.study.answer.output_model import OutputModel
from krigopt_gpu.study.answer.record import Record, by_point, column, repeats
from krigopt_gpu.study.journal.ledger import Evaluation

if TYPE_CHECKING:
    from krigopt_gpu.models.kriging import Kriging

# Where the results tell nothing, an interval grows by so many times its width.
_FAR = 1.8
# A plane counts as shown if it passes through so many more points than there are variables.
_SPARE_POINTS = 4
# In deviations of a working value: the bias of the pooled shape, and its error times √results.
_SHAPE_BIAS, _SHAPE_ERROR = 0.06, 2.5


class Predictions:
    """Each model is fitted when it is first needed, to the `results` that have its output."""

    def __init__(
        self, record: Record, space: Space, results: list[Evaluation], measurements: Measurements
    ) -> None:
        self._record, self._space, self.results = record, space, results
        self._goal, self._measurements = record.goal, measurements
        self._entries = record.goal.observations.all_entries
        self._noisy: dict[str, OutputModel] = {}
        self._exact: dict[str, ExactModel] = {}

    def kriging(self, name: str) -> "Kriging":
        """The model of an output."""
        return (self.noisy_model(name) if self._record.noisy else self._exact_model(name)).kriging

    def having(self, name: str) -> list[Evaluation]:
        """The results behind it."""
        return [each for each in self.results if each.outputs.get(name) is not None]

    def noisy_model(self, name: str, results: list[Evaluation] | None = None) -> OutputModel:
        """The model of a noisy output, perhaps of only some `results`."""
        every = self.having(name)
        whole = results is None or len(results) == len(every)
        if whole and name in self._noisy:
            return self._noisy[name]
        results, support = results or every, self._measurements.supports[name]
        model = OutputModel(self._space, results, name, support, self._blur(name, results))
        return self._noisy.setdefault(name, model) if whole else model

    def of_all(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """`expected` for every numeric output, with the entries of vectors last."""
        found = {name: self.expected(name, numbers) for name in self._measurements.supports}
        if self._goal.observations.of_vectors:
            entries = zip(self._entries, self.entries(numbers).swapaxes(0, 1), strict=True)
            found |= {name: each for name, each in entries if name not in found}
        return found

    def expected(self, name: str, numbers: np.ndarray) -> np.ndarray:
        """An output's mean and the ends of its interval `(m, 3)` at `numbers` `(m, D)`."""
        if name in self._goal.observations.of_vectors:
            return self.entries(numbers)[:, self._entries.index(name)]
        if name == MISFIT and self._goal.observed:
            return self._misfit(numbers)
        if (outputs := self._operands(name)) is not None:
            return self._composed(name, numbers, outputs)
        if len(by_point(self.having(name))) < 2:
            return np.full((len(numbers), 3), math.nan)
        if self._measurements.is_exact(name) or not self._record.noisy:
            found = self._widened(self._exact_model(name), numbers)
            return _on_plane(self._space, self.having(name), name, numbers, found)
        least, greatest = self._measurements.supports[name][:2]
        return self._widened(self.noisy_model(name), numbers).clip(least, greatest)

    def entries(self, numbers: np.ndarray) -> np.ndarray:
        """Like `expected`, for the k entries of the observed outputs in order, `(m, k, 3)`."""
        if self._entry_model is None:
            return np.full((len(numbers), len(self._entries), 3), math.nan)
        return self._entry_model.estimates(numbers)

    def observed(self, numbers: np.ndarray) -> np.ndarray:
        """Only those of the `entries` that were observed."""
        return self.entries(numbers)[:, np.isin(self._entries, self._goal.observations.names)]

    def _widened(self, model: OutputModel | ExactModel, numbers: np.ndarray) -> np.ndarray:
        """A model's estimates, widened because a search leaves the worst parts of the space unseen.

        So an interval grows with the share of the prior variance that the results have left.
        """
        found = np.array(model.estimates(numbers))
        if self._record.exploring is not None:
            return found
        variance = float(model.kriging._state.posterior.variance) or 1.0
        share = np.minimum(model.kriging.predict(numbers)[1] ** 2 / variance, 1.0)
        return found[:, :1] + (found - found[:, :1]) * (1 + _FAR * share[:, None])

    def _exact_model(self, name: str) -> ExactModel:
        if name not in self._exact:
            exploring, guiding = self._record.exploring, name == self._goal.objective
            self._exact[name] = ExactModel(self._space, self.having(name), name, exploring, guiding)
        return self._exact[name]

    def _blur(self, name: str, results: Sequence[Evaluation]) -> float:
        """All working values of a statistic share the error of one shape, which no model sees."""
        own = self._goal.statistics.get(name)
        if own is None or own.has_only_means:
            return 0.0
        count = repeats(results)
        return _SHAPE_BIAS + _SHAPE_ERROR / math.sqrt(count) if count else math.inf

    def _operands(self, name: str) -> list[str] | None:
        """The outputs of a formula whose mean follows from theirs; None for any other name."""
        variables, known = self._space.variables, self._measurements.supports
        behind = outputs_behind([name], variables, ())
        if name in self._goal.statistics or name in behind or not set(behind) <= known.keys():
            return None
        given = (is_given(name, e.outputs, self._space.by_name(e.point.x)) for e in self.results)
        guides = self._record.exploring is not None and name == self._goal.objective
        if guides or not operands(name) or any(given):
            return None
        exact = [each for each in operands(name) if each in variables or self._is_exact(each)]
        return behind if read_formula(name).is_linear(exact) else None

    def _is_exact(self, operand: str) -> bool:
        name = output_name(operand, self._space.variables)
        return not self._record.noisy or self._measurements.is_exact(name)

    def _composed(self, name: str, numbers: np.ndarray, outputs: list[str]) -> np.ndarray:
        """A formula of predictions. Outputs often err together, so their parts are added."""
        formula, variables = read_formula(name), self._space.variables
        found = {each: self.expected(each, numbers) for each in outputs}
        rows = []
        for at, row in enumerate(numbers.tolist()):
            x = self._space.by_name(row)
            own = {n: found[output_name(n, variables)][at] for n in formula.names if n not in x}
            means = x | {operand: each[0] for operand, each in own.items()}
            values = [formula(means)]
            values += [formula(means | {n: end}) for n, each in own.items() for end in each[1:]]
            mean, *ends = np.array(values, dtype=np.float64)
            changes = np.reshape(ends, (-1, 2)) - mean
            low = mean + np.nan_to_num(changes, nan=-np.inf).min(1, initial=0.0).sum()
            high = mean + np.nan_to_num(changes, nan=np.inf).max(1, initial=0.0).sum()
            rows.append([mean, low, high])
        return np.array(rows).reshape(-1, 3)

    def _misfit(self, numbers: np.ndarray) -> np.ndarray:
        """The root of the mean square is a length, which errs by no more than the residuals do."""
        observations, found = self._goal.observations, self.observed(numbers)
        residuals = (found[..., 0] - observations.values) / observations.scales
        arms = (found[..., 2] - found[..., 0]) / observations.scales
        length, reach = (np.sqrt(np.mean(each**2, 1, keepdims=True)) for each in (residuals, arms))
        return np.maximum(length + reach * [0, -1, 1], 0.0) ** 2

    @cached_property
    def _entry_model(self) -> EntryModel | None:
        def fit(results: list[Evaluation]) -> Estimator:
            if self._record.noisy:
                return partial(self._widened, OutputModel(self._space, results, "", Support()))
            return partial(self._widened, ExactModel(self._space, results, "", None, False))

        results = self.having(MISFIT)
        return EntryModel(results, self._entries, fit) if len(by_point(results)) > 1 else None


def _on_plane(
    space: Space, results: list[Evaluation], name: str, numbers: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """What Kriging has `found` `(m, 3)`, unless an exact output is a weighted sum of the variables.

    Kriging would bend such a sum back towards its mean beyond the results. A kink may lie out
    there, so only among the results is the sum certain.
    """
    firsts, variables = [there[0] for there in by_point(results).values()], space.variables.values()
    points, values = np.array([each.point.x for each in firsts]), column(firsts, name)
    free = np.array([not each.pinned for each in variables])
    centre, spans = points.mean(0), np.ptp(points, axis=0)
    if len(firsts) < free.sum() + _SPARE_POINTS or not spans[free].all() or not np.ptp(values):
        return found
    known, asked = (
        np.insert((e - centre)[:, free] / spans[free], 0, 1, 1) for e in (points, numbers)
    )
    weights, _, rank, _ = np.linalg.lstsq(known, values, rcond=1e-8)
    if rank < known.shape[1] or np.abs(known @ weights - values).max() > 1e-10 * np.ptp(values):
        return found
    among = (points.min(0) <= numbers) & (numbers <= points.max(0))
    for at in (at for at, each in enumerate(variables) if not each.ordered):
        among[:, at] = np.isin(numbers[:, at], points[:, at])
    means = (asked @ weights)[:, None]
    on_plane = means + (found - found[:, :1]) * ~among.all(1, keepdims=True)
    return np.where(np.isnan(means), found, on_plane)
