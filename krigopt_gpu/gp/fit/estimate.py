"""Estimating a prior's hyperparameters by multi-start quasi-Newton descent."""

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.curvature import average_information
from krigopt_gpu.gp.fit.starts import flipped_starts, shifted_starts, varied_starts
from krigopt_gpu.gp.penalties import Penalized
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.numerics.quasi_newton import Minimum, descend
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import reuse_freed_memory, threads_for

_FIRST_SUBSET = 128
_PLAIN_TOLERANCE = 1e-5
_WEAK_PRIOR_TOLERANCE = 3e-4
_ROUGH_TOLERANCE = 3e-3
_LEAST_CURVATURE = 0.1


def estimate(
    prior: Prior, sites: Sites, tolerance: float | None = None, starts: Tensor | None = None
) -> Tensor:
    """The parameters `(..., k)` of least loss, to within about `tolerance` for each site.

    The default is finer without the weak prior, where the plain optimum itself is wanted.
    `starts` `(s, ..., k)` take the place of the usual ones.
    """
    if tolerance is None:
        tolerance = _WEAK_PRIOR_TOLERANCE if prior.guard else _PLAIN_TOLERANCE
    reuse_freed_memory()
    with torch.no_grad():
        if starts is None:
            starts = _starts(prior, sites, tolerance)
        return _descend(prior, sites, starts, tolerance)


def bounds(prior: Prior, sites: Sites) -> tuple[Tensor, Tensor]:
    """The bounds `(..., k)` of a fit. Constant data pin it to the weak prior's centre."""
    weak, constant = prior.parameter_prior, sites.mean_and_variance()[1] == 0
    low, high = (torch.where(constant, weak.centre, end) for end in (weak.low, weak.high))
    if prior.fixed is None:
        return low, high
    free = prior.fixed.isnan()
    return torch.where(free, low, prior.fixed), torch.where(free, high, prior.fixed)


def best_start(found: Minimum) -> Minimum:
    """The best of the fits along the first axis."""
    best = found.value.argmin(0, keepdim=True)
    return Minimum(
        found.point.take_along_dim(best[..., None], 0)[0],
        found.value.take_along_dim(best, 0)[0],
        found.inverse_hessian.take_along_dim(best[..., None, None], 0)[0],
    )


def _starts(prior: Prior, sites: Sites, tolerance: float) -> Tensor:
    """`(starts, ..., k)` for the last descent. Many sites start from the fit to a subset."""
    size, (low, high) = sites.counts.shape[-1], bounds(prior, sites)
    if size > 2 * _FIRST_SUBSET:
        part = sites.take(random_subset(sites, max(_FIRST_SUBSET, size // 3)))
        return estimate(prior, part, _ROUGH_TOLERANCE)[None]
    # The weak prior leaves the loss few optima; without it, or with a penalty, there are many.
    if prior.guard and not isinstance(prior.penalty, Penalized):
        return shifted_starts(prior, size, low.shape)
    prepared, tolerance = prior.prepare(sites), max(tolerance, _WEAK_PRIOR_TOLERANCE)
    with threads_for(low.shape[:-1].numel() * size**2):
        found = _descend(prior, sites, varied_starts(prior, prepared, low, high), tolerance)
        flipped = flipped_starts(prior, prepared, found, low, high)
    return _descend(prior, sites, torch.cat([found[None], flipped]), tolerance)[None]


def _descend(prior: Prior, sites: Sites, starts: Tensor, tolerance: float) -> Tensor:
    size = sites.counts.shape[-1]
    prepared, (low, high) = prior.prepare(sites), bounds(prior, sites)
    start = starts.clamp(low, high)
    with threads_for(start.shape[:-1].numel() * size**2):
        objective = _Objective(prior, prepared, low, high, start)
        # Replications pin σ²g down, and the narrow valley that this leaves is curved.
        curved = prior.noise == "fitted" and objective.posterior.correlations.changes is not None
        found = descend(
            objective,
            start,
            low,
            high,
            steps=200,
            tolerance=tolerance * prepared.size,
            inverse_hessian=objective.inverse_hessian(),
            renew=objective.inverse_hessian if curved else None,
        )
    return best_start(found).point


class _Objective:
    """The loss, with an approximate inverse Hessian at the point evaluated last."""

    def __init__(
        self, prior: Prior, prepared: PreparedData, low: Tensor, high: Tensor, start: Tensor
    ) -> None:
        self.prior, self.prepared, self.low, self.high = prior, prepared, low, high
        self.means = prepared.sites.means.expand(len(start), *prepared.sites.means.shape)
        self._evaluate(start)
        self._at_start = True

    def __call__(self, point: Tensor) -> tuple[Tensor, Tensor]:
        # The descent begins by asking for the start, which its first curvature needed already.
        if not self._at_start:
            self._evaluate(point)
        self._at_start = False
        return self.loss.value, self.loss.by_parameters

    def _evaluate(self, point: Tensor) -> None:
        vars(self).pop("posterior", None)  # two sets of n × n matrices need not be held at once
        self.posterior: Posterior = self.prior.solve(self.prepared, point, self.means)
        self.loss = self.prior.loss_of(self.posterior)

    def inverse_hessian(self) -> Tensor:
        """`(..., k, k)`, in which the parameters that a bound holds are coupled to no other."""
        point = self.posterior.parameters
        free = (point - self.loss.by_parameters.sign()).clamp(self.low, self.high) != point
        information = average_information(self.posterior).nan_to_num(0, 0, 0)
        diagonal = information.diagonal(dim1=-2, dim2=-1).abs() * (1 + 1e-6)
        information *= free.unsqueeze(-1) & free.unsqueeze(-2)
        diagonal += self.prior.parameter_prior.precision + _LEAST_CURVATURE
        information.diagonal(dim1=-2, dim2=-1).copy_(diagonal)
        return torch.linalg.inv_ex(information).inverse


def random_subset(sites: Sites, count: int) -> Tensor:
    """The numbers `(..., count)` of some sites, the same at every call. Padding comes last."""
    draws = Streams.for_runs(0, device=sites.counts.device).uniform(sites.counts.shape[-1])[0]
    return (draws + (sites.counts == 0)).argsort(-1)[..., :count]
