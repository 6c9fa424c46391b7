"""The criterion of `explore`: less variance wherever the model's errors matter."""

from dataclasses import dataclass, replace

from torch import Tensor

from krigopt_gpu import acquisition
from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.gp.diagnostics import misfit_near
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.numerics.tensors import take

# The variance is summed over so many candidates, drawn from so many random points.
_CANDIDATES, _POOL = 256, 2048
# Sites that predict each other perfectly may have missed something, so their region still counts.
_LEAST_MISFIT = 0.03
# The tails of a normal law would leave a part of the contour that the model doubts unseen for good.
_FREEDOM = 8
_NEVER = -1e100


@dataclass(frozen=True)
class AccuracyCriterion:
    """The log of the variance reduction, everywhere or near the objective's `threshold`.

    Kriging's variance knows only where the sites are, and by itself would just fill the space. So
    it is scaled by how badly the sites nearby predict each other.
    """

    threshold: float | None

    def __call__(self, state: StepState) -> AcquisitionObjective:
        fitted = state.fitted
        candidates, weights = self._candidates(state)

        def rate(points: Tensor) -> Rating:
            criterion = acquisition.VarianceReduction(
                fitted.model, candidates, fitted.noise_at(points) + rounding, weights=weights
            )
            return criterion.rate(points).logarithm()

        assert fitted.posterior is not None
        rounding = 10 * fitted.posterior.prepared.nugget * fitted.posterior.variance
        return replace(state.weighted(rate), centre=candidates[:, 0], valley=None)

    def _candidates(self, state: StepState) -> tuple[Tensor, Tensor]:
        """Points `(runs, c, d)` drawn by what is at stake there, and their weights `(runs, c)`."""
        task, posterior, streams = state.task, state.fitted.posterior, state.streams.at("accuracy")
        assert posterior is not None
        pool = task.space.snap(streams.uniform(_POOL, task.dimension))
        # Repairs would crowd the boundary, so they serve only where hardly a point is feasible.
        feasible = task.space.feasible(pool)
        if (thin := feasible.sum(1, keepdim=True) < _CANDIDATES).any():
            pool, feasible = task.repair(pool), feasible | thin
        mean, deviation, _ = posterior.moments(pool)
        stakes = self._log_stakes(mean, deviation, misfit_near(posterior, pool))
        stakes = stakes.nan_to_num(_NEVER).clamp_min(_NEVER).where(feasible, 2 * _NEVER)
        gumbel = -streams.at("keys").uniform(_POOL).log().neg().log()
        keys, index = (stakes + gumbel).topk(_CANDIDATES)
        # Each also stands for those not drawn. It gains by the share of its variance that goes.
        stands_for = stakes.gather(1, index).maximum(keys[:, -1:])
        return take(pool, index), (stands_for - 2 * deviation.gather(1, index).log()).softmax(1)

    def _log_stakes(self, mean: Tensor, deviation: Tensor, misfit: Tensor) -> Tensor:
        """The log of the squared error, or roughly of the chance of being on the wrong side."""
        variance = deviation.square() * (misfit + _LEAST_MISFIT)
        if self.threshold is None:
            return variance.log()
        squares = (mean - self.threshold).square() / variance
        return -_FREEDOM / 2 * (squares / _FREEDOM).log1p()
