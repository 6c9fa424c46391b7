"""The loop's model as a BoTorch criterion sees it.

BoTorch maximizes and has absolute tolerances, so it is shown the objective negated and
standardized.
"""

from typing import Any

from torch import Tensor

from krigopt_gpu.gp.predictor import Moments
from krigopt_gpu.methods.kriging.criteria.fantasies import Fantasizing
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.external import RunModels
from krigopt_gpu.models.posterior_model import PosteriorModel


class StandardizedModel(Fantasizing):
    """The model of `sign` × the standardized objective, in one run or, for None, in all.

    Attributes:
        best: the value to beat, `(1,)` or `(runs, 1)`.
    """

    def __init__(self, state: StepState, sign: int, run: int | None) -> None:
        super().__init__()
        fitted, rows = state.fitted, slice(None) if run is None else run
        shift, factor = fitted.sites.mean_and_variance()[0], sign / fitted.sites.spread()
        self.noise = (fitted.sites.noise.gather(1, state.index) * factor.square())[rows]
        self.best = ((state.best - shift) * factor)[rows]
        self.train_inputs = (fitted.sites.points[rows],)
        self._shift, self._factor = shift[rows], factor[rows]
        self._model = fitted.model if run is None else _of_run(fitted.model, run, len(shift))

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        mean, covariance = self._model.joint(points)
        return (mean - self._shift) * self._factor, covariance * self._factor.square()[..., None]

    def moments(self, points: Tensor) -> Moments:
        """In all runs, the mean and deviation at `points` `(runs, m, d)`."""
        (mean, deviation, vjp), factor = self._model.moments(points), self._factor
        return Moments(
            (mean - self._shift) * factor,
            deviation * factor.abs(),
            lambda by_mean, by_deviation: vjp(by_mean * factor, by_deviation * factor.abs()),
        )


def _of_run(model: Any, run: int, runs: int) -> Any:
    """Something with the `joint` of one run of a batched model."""
    return model.of_run(run) if isinstance(model, PosteriorModel) else _OneRun(model, run, runs)


class _OneRun:
    def __init__(self, model: Any, run: int, runs: int) -> None:
        self._model, self._run, self._runs = model, run, runs

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        if isinstance(self._model, RunModels):
            return self._model.joint_of(self._run, points)
        everywhere = points.unsqueeze(-3).expand(*points.shape[:-2], self._runs, -1, -1)
        mean, covariance = self._model.joint(everywhere)
        return mean[..., self._run, :], covariance[..., self._run, :, :]
