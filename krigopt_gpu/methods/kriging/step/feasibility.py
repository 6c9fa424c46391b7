"""Terms that keep the search inside the limits on outputs, and away from failures."""

import math
from collections.abc import Callable
from statistics import NormalDist

import torch
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import Rating
from krigopt_gpu.methods.core.history import Status
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.step.objective import Term
from krigopt_gpu.methods.kriging.surrogates.base import FittedModel
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import exact_distances, take

# From a deviation to a margin and a scale for the distance to a limit, each with its derivative.
_Blur = Callable[[Tensor], tuple[Tensor | float, Tensor | float, Tensor, Tensor | float]]


def within_limits(fitted: FittedModel, limits: Tensor) -> Term:
    """The log probability that an output lies above `limits[0]`, plus that of below `limits[1]`."""
    return _log_probit(fitted, limits, lambda deviation: (0.0, 0.0, deviation, 1.0))


def safely_within(fitted: FittedModel, limits: Tensor, deviations: float, noise: Tensor) -> Term:
    """A smooth barrier: about 0 where a mean keeps so many `deviations` from the limits.

    They are those of a fresh mean, whose noise has the variance `noise` `(runs, 1)`.
    """
    soft = TUNING.barrier_softness

    def blur(sd: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        total = (sd.square() + noise.unsqueeze(-1)).sqrt()
        return deviations * total, deviations * sd / total, soft * total, soft * sd / total

    return _log_probit(fitted, limits, blur)


def confirming_noise(task: Task, noise: Tensor) -> Tensor:
    """The variance `(runs, 1)` of the confirmation's mean, given the `noise` of one value."""
    return noise / (TUNING.confirming_share * task.history.size.unsqueeze(1).double())


def provably_within(fitted: FittedModel, limits: Tensor, noise: Tensor) -> Term:
    """The log probability that a point is safe after a mean of variance `noise` `(runs, 1)`."""
    deviations, noise = NormalDist().inv_cdf(TUNING.safe_chance), noise.unsqueeze(-1)

    def blur(sd: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        total = noise + sd.square()
        kept, learnt = deviations * (noise / total).sqrt(), sd / total.sqrt()
        return kept * sd, kept * noise / total, learnt * sd, learnt * (1 + noise / total)

    return _log_probit(fitted, limits, blur)


def _log_probit(fitted: FittedModel, limits: Tensor, blur: _Blur) -> Term:
    """Σ log Φ((the mean's distance inside a limit − margin) / scale) over all its limits."""
    signs = torch.tensor([1.0, -1.0], dtype=limits.dtype, device=limits.device)
    limits = limits if fitted.limits is None else fitted.limits

    def rate(points: Tensor) -> Rating:
        mean, deviation, vjp = fitted.model.moments(points)
        margin, by_margin, scale, by_scale = blur(deviation.unsqueeze(-1))
        u = (((mean.unsqueeze(-1) - limits) * signs - margin) / scale).clamp(-1e6, 30)

        def gradients() -> Tensor:
            mills = math.sqrt(2 / math.pi) / torch.special.erfcx(u * -math.sqrt(0.5))  # φ / Φ
            slopes = mills / scale
            each = vjp((slopes * signs).sum(-1), -(slopes * (by_margin + u * by_scale)).sum(-1))
            return each.sum_to_size(points.shape)

        return Rating(torch.special.log_ndtr(u).sum(-1).sum_to_size(points.shape[:-1]), gradients)

    return rate


def failed_sites(task: Task) -> tuple[Tensor, Tensor]:
    """Which slots `(runs, length)` failed at a site that never succeeded, and which succeeded."""
    history = task.history
    never = history.site_counts().gather(1, history.site) == 0
    status = history.status.masked_fill(task.is_cheap(history.points), Status.EMPTY)
    return (status == Status.FAILED) & never, status == Status.DONE


def likely_to_fail(task: Task, points: Tensor) -> Tensor:
    """Which of `points` `(runs, m, d)` are more likely to fail than not, `(runs, m)`."""
    return not_failing(task)(points).values < math.log(0.5)


def not_failing(task: Task) -> Term:
    """A log probability of success that falls steeply where a failure is nearer than a success.

    It has no scale of its own, so it traces the edge of a failing region ever more finely, while
    a lone crash rules out only its own surroundings.
    """
    known, (failed, done) = task.history.points, failed_sites(task)
    applies = (failed.any(1, keepdim=True) & done.any(1, keepdim=True)).to(known.dtype)

    def rate(points: Tensor) -> Rating:
        distances = exact_distances(points, known)

        def log_distance(kind: Tensor) -> tuple[Tensor, Tensor]:
            distance, index = distances.masked_fill(~kind.unsqueeze(1), 1e9).min(-1)
            distance = distance.clamp_min(1e-12)
            return distance.log(), (points - take(known, index)) / distance.square().unsqueeze(-1)

        (to_failure, away), (to_success, towards) = log_distance(failed), log_distance(done)
        odds = TUNING.failure_sharpness * (to_failure - to_success) - TUNING.failure_offset
        return Rating(
            torch.nn.functional.logsigmoid(odds) * applies,
            lambda: (
                (TUNING.failure_sharpness * applies * (-odds).sigmoid()).unsqueeze(-1)
                * (away - towards)
            ),
        )

    return rate
