"""What models of a study's results expect of each output, anywhere in the space."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from krigopt_gpu.engine.formulas import operands, output_name, outputs_behind, read_formula
from krigopt_gpu.engine.observations import MISFIT
from krigopt_gpu.engine.outputs import is_given
from krigopt_gpu.intervals import NORMAL_QUANTILE, Support
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.exact_model import ExactModel
from krigopt_gpu.study.answer.measurements import Measurements
from krigopt_gpu.study.answer.output_model import OutputModel
from krigopt_gpu.study.answer.record import Record, by_point, column, repeats
from krigopt_gpu.study.journal.ledger import Evaluation

if TYPE_CHECKING:
    from krigopt_gpu.models.kriging import Kriging

# The entries of vectors are predicted from so many principal components at most.
_MOST_COMPONENTS = 16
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
        self._noisy: dict[str, OutputModel] = {}
        self._exact: dict[str, ExactModel] = {}

    def kriging(self, name: str) -> "Kriging":
        """The model of an output."""
        return (self.noisy_model(name) if self._record.noisy else self._exact_model(name)).kriging

    def having(self, name: str) -> list[Evaluation]:
        """The results behind it."""
        return [each for each in self.results if each.outputs.get(name) is not None]

    def noisy_model(self, name: str, results: list[Evaluation] | None = None) -> OutputModel:
        """That of a noisy output, perhaps of only some `results`."""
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
            line = self._on_plane(name, numbers)
            return self._widened(self._exact_model(name), numbers) if line is None else line
        found, support = (
            self._widened(self.noisy_model(name), numbers),
            self._measurements.supports[name],
        )
        return found.clip(support.least, support.greatest)

    def entries(self, numbers: np.ndarray) -> np.ndarray:
        """The same `(m, k, 3)` for the k entries of all observed outputs, in their order."""
        if not self._components:
            return np.full((len(numbers), len(self._entries), 3), math.nan)
        centre, loadings, rest, models = self._components
        found = np.array([self._widened(each, numbers) for each in models]).reshape(
            -1, len(numbers), 3
        )
        means, arms = found[..., 0].T, (found[..., 2] - found[..., 1]).T / 2
        arms = np.sqrt(np.minimum(arms, 1e100) ** 2 @ loadings**2 + (NORMAL_QUANTILE * rest) ** 2)
        return (centre + means @ loadings)[..., None] + arms[..., None] * [0, -1, 1]

    def observed(self, numbers: np.ndarray) -> np.ndarray:
        """Only those of the `entries` that were observed."""
        return self.entries(numbers)[:, np.isin(self._entries, self._goal.observations.names)]

    def _widened(self, model: OutputModel | ExactModel, numbers: np.ndarray) -> np.ndarray:
        """A search leaves the worst parts of the space unseen, and Kriging expects no worse there.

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

    def _on_plane(self, name: str, numbers: np.ndarray) -> np.ndarray | None:
        """An exact output, such as a cost, that is a weighted sum of the variables at every point.

        Kriging would bend it back towards its mean beyond the results.
        """
        firsts = [there[0] for there in by_point(self.having(name)).values()]
        points, values = np.array([each.point.x for each in firsts]), column(firsts, name)
        free = [each.levels != 1 for each in self._space.variables.values()]
        centre, spans = points.mean(0), np.ptp(points, axis=0)
        if len(firsts) < sum(free) + _SPARE_POINTS or not spans[free].all() or not np.ptp(values):
            return None
        known, asked = (
            np.insert((e - centre)[:, free] / spans[free], 0, 1, 1) for e in (points, numbers)
        )
        weights, _, rank, _ = np.linalg.lstsq(known, values, rcond=1e-8)
        if rank < known.shape[1] or np.abs(known @ weights - values).max() > 1e-10 * np.ptp(values):
            return None
        return np.repeat((asked @ weights)[:, None], 3, 1)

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
        if not operands(name) or any(given):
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
            below, above = changes.min(1, initial=0.0).sum(), changes.max(1, initial=0.0).sum()
            rows.append(
                [
                    mean,
                    *np.where(np.isnan([below, above]), [-np.inf, np.inf], [below, above]) + mean,
                ]
            )
        return np.array(rows).reshape(-1, 3)

    def _misfit(self, numbers: np.ndarray) -> np.ndarray:
        """The root of the mean square is a length, which errs by no more than the residuals do."""
        observations, found = self._goal.observations, self.observed(numbers)
        residuals = (found[..., 0] - observations.values) / observations.scales
        arms = (found[..., 2] - found[..., 0]) / observations.scales
        length, reach = (np.sqrt(np.mean(each**2, 1, keepdims=True)) for each in (residuals, arms))
        return np.maximum(length + reach * [0, -1, 1], 0.0) ** 2

    @cached_property
    def _entries(self) -> list[str]:
        return [name for own in self._goal.observations.entries.values() for name in own]

    @cached_property
    def _components(
        self,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[OutputModel | ExactModel]] | None:
        """The entries' centre `(k,)`, loadings `(c, k)`, what those leave `(k,)`, and c models."""
        results = self.having(MISFIT)
        if len(by_point(results)) < 2:
            return None
        values = np.array([[*map(e.outputs.get, self._entries)] for e in results], dtype=np.float64)
        known = np.isfinite(values).all(0)
        values = np.where(known, values, 0.0)
        centre, units = values.mean(0), np.where(values.std(0) > 0, values.std(0), 1.0)
        scores, sizes, axes = np.linalg.svd((values - centre) / units, full_matrices=False)
        count = min(_MOST_COMPONENTS, int(np.sum(sizes > 1e-9 * sizes[0])))
        loadings = sizes[:count, None] * axes[:count] * units
        rest = (values - centre - scores[:, :count] @ loadings).std(0)
        models: list[OutputModel | ExactModel] = []
        for score in scores.T[:count].tolist():
            own = [
                replace(e, outputs={"": v}, sems={}) for e, v in zip(results, score, strict=True)
            ]
            models.append(
                OutputModel(self._space, own, "", Support(jump=1.0))
                if self._record.noisy
                else ExactModel(self._space, own, "", None, False)
            )
        return np.where(known, centre, math.nan), loadings, rest, models
