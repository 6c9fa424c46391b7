"""The one model of a noisy output, behind `result.model` and all that is not measured."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch

from krigopt_gpu.gp.diagnostics import left_out
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import NORMAL_QUANTILE, Estimate, Support, student_quantile
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.estimates import fit_model
from krigopt_gpu.study.answer.record import column, sem_column, shared_seeds
from krigopt_gpu.study.journal.ledger import Evaluation

if TYPE_CHECKING:
    from krigopt_gpu.models.kriging import Kriging
special = deferred("scipy.special")

# The noise of a result is pooled over so many with a like mean, or over this share if that is more.
_LEAST_POOL, _POOL_SHARE = 16, 0.15
# A sample's variance is often this many times too small, and most so where its mean is lucky.
_LUCKY_VARIANCE = 9.0
# At points that were chosen for looking good, a model errs by so many of its own deviations.
_MISFIT = 1.4
# The model's noise counts as so many degrees of freedom beside a point's own.
_NOISE_FREEDOM = 4.0


class Prediction(NamedTuple):
    """One output at m points, each `(m,)`.

    Attributes:
        arm: the half-width of the 95 % interval around the `mean`.
        noise: the variance of one replication.
        worth: how many replications the mean is worth.
    """

    mean: np.ndarray
    arm: np.ndarray
    noise: np.ndarray
    worth: np.ndarray


class OutputModel:
    """Kriging with a noise that follows the mean, as that of counts, rates and waits does.

    Its intervals allow for what Kriging alone does not: a poor fit nearby, the luck of shared
    seeds, and rare events that no result has shown.

    Args:
        blur: what else the intervals allow for, in deviations of one replication.

    Attributes:
        kriging: the fitted model.
    """

    def __init__(
        self,
        space: Space,
        evaluations: Sequence[Evaluation],
        name: str,
        support: Support,
        blur: float = 0.0,
    ) -> None:
        self._blur = blur
        numbers = np.array([each.point.x for each in evaluations])
        self._values, self._support = column(evaluations, name), support
        self._seeds = shared_seeds(evaluations)
        seeds = None if _in_blocks(numbers, self._seeds) else self._seeds
        first = fit_model(space, numbers, self._values, True, seeds=seeds)
        levels = numbers[:, space.fidelity.column] if space.fidelity else np.zeros(len(numbers))
        points = len(np.unique(numbers[levels == levels.max()], axis=0))
        several = bool(np.ptp(levels))
        # Co-Kriging errs twice: about the cheap levels, and about how the last follows them.
        self._factor = student_quantile(min(points, _pool(points))) * _MISFIT ** (1 + several)
        scarcity = min(1.0, (space.dimension + 2) / points) ** 2
        known = sem_column(evaluations, name) ** 2
        self._variances = _variances(first, known, levels, scarcity)
        # Under noise that is only estimated, new ranges would smooth the noisiest parts away.
        ranges = None if (known > 0).any() else first.estimates.ranges
        given = self._variances, seeds, ranges
        self.kriging = fit_model(space, numbers, self._values, True, *given)

    @torch.no_grad()
    def predict(self, numbers: np.ndarray) -> Prediction:
        """At the points `numbers` `(m, D)`."""
        model, state = self.kriging, self.kriging._state
        mean, deviation = model.predict(numbers)
        site = state.data.place_of_row.cpu().numpy()
        inner = model.transform_inputs(as_float64(numbers, model.process.device))
        precisions = 1 / self._variances
        within = precisions / np.bincount(site, precisions)[site]
        shares = state.posterior.shares(inner).cpu().numpy()[:, site] * within
        nearness = np.abs(shares) / np.abs(shares).sum(1, keepdims=True)

        errors, variances = (each.cpu().numpy()[site] for each in _left_out(state.posterior))
        misfit = np.sqrt(np.maximum(nearness @ (errors**2 / variances), 1.0))
        arm = self._factor * misfit * deviation
        worth = 1 / np.square(shares).sum(1)
        if self._seeds is not None:
            of_seeds = np.array([np.bincount(self._seeds, each) for each in shares])
            worth = np.minimum(worth, 1 / np.square(of_seeds).sum(1))
            expected = state.posterior.means.cpu().numpy()[site] - errors
            arm = np.hypot(arm, self._seed_arm(of_seeds, self._values - expected))
        return Prediction(mean, arm, nearness @ self._variances, worth / _MISFIT**2)

    def estimates(
        self, numbers: np.ndarray, fresh: Sequence[Sequence[float]] = ()
    ) -> list[Estimate]:
        """The means and intervals at `numbers` `(m, D)`, given any `fresh` replications at each."""
        prediction, support = self.predict(numbers), self._support
        means, arms = _combined(prediction, fresh) if fresh else prediction[:2]
        arms = np.hypot(arms, self._blur * np.sqrt(prediction.noise))
        if support.counted:
            counts = prediction.worth + np.array([len(each) for each in fresh] or 0)
            arms = np.maximum(arms, [support.unseen(each) for each in counts])
        pairs = zip(means.tolist(), arms.tolist(), strict=True)
        return [support.confine(Estimate(mean, mean - arm, mean + arm)) for mean, arm in pairs]

    def _seed_arm(self, of_seeds: np.ndarray, errors: np.ndarray) -> np.ndarray | float:
        """Results of one seed may err alike, so only the differences of seeds show the error."""
        seeds, precisions = self._seeds, 1 / self._variances
        assert seeds is not None
        if (count := seeds.max() + 1) < 2:
            return math.inf
        totals = np.bincount(seeds, precisions)
        effects = np.bincount(seeds, precisions * errors) / totals
        weights = totals / np.bincount(seeds)
        centre = np.average(effects, weights=weights)
        variance = np.average((effects - centre) ** 2, weights=weights) * count / (count - 1)
        return student_quantile(count) * np.sqrt(variance * np.square(of_seeds).sum(1))


def _combined(
    prediction: Prediction, fresh: Sequence[Sequence[float]]
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's mean and arm `(m,)`, given `fresh` replications at each.

    This is the estimator of Fay and Herriot (1979): the prediction and the fresh mean are weighted
    by their precisions. How far the two disagree, at all points and at each, shows how wrong the
    model is. So a good model narrows the intervals, and a poor one leaves them to the fresh means.
    """
    counts, seen = (np.array([how(each) for each in fresh]) for how in (len, np.mean))
    squares = np.array([np.var(each) for each in fresh]) * counts
    freedom, errors, expected = counts - 1, seen - prediction.mean, prediction.noise
    factor = (np.sum(squares / expected) + _NOISE_FREEDOM) / (freedom.sum() + _NOISE_FREEDOM)
    sampling = (squares + _NOISE_FREEDOM * factor * expected) / (freedom + _NOISE_FREEDOM) / counts
    doubt = np.clip((prediction.arm / NORMAL_QUANTILE) ** 2, 1e-12 * sampling, 1e12 * sampling)
    weights = (doubt / (doubt + sampling)) ** 2
    misfit = np.sum(weights * (errors**2 - sampling) / doubt) / weights.sum()
    doubt = np.maximum(doubt * (1 + max(misfit, 0.0)), errors**2 - sampling)
    share = doubt / (doubt + sampling)
    quantile = special.stdtrit(freedom + 2 * _NOISE_FREEDOM, 0.975)
    return prediction.mean + share * errors, quantile * np.sqrt(share * sampling)


def _in_blocks(numbers: np.ndarray, seeds: np.ndarray | None) -> bool:
    """Whether most points are replicated, but only a few at a time have their seeds in common.

    Taking out the seeds' effects would then hide the noise, and leave each block's luck as a bump.
    """
    if seeds is None:
        return False
    counts = np.unique(numbers, axis=0, return_counts=True)[1]
    return bool(np.median(counts) > 1 and 2 * np.bincount(seeds).max() < len(counts))


def _left_out(posterior: Posterior) -> tuple[torch.Tensor, torch.Tensor]:
    """`left_out`, with no error for a site that alone fixes a trend, as the only one of a level."""
    errors, variances = left_out(posterior)
    known = (variances > 0) & (variances <= 1e12 * variances.nanmedian()) & variances.isfinite()
    return errors.where(known, 0.0), variances.where(known, posterior.variance)


def _pool(count: int) -> int:
    return max(_LEAST_POOL, round(_POOL_SHARE * count))


@torch.no_grad()
def _variances(
    even: "Kriging", known: np.ndarray, levels: np.ndarray, scarcity: float
) -> np.ndarray:
    """Each result's variance `(n,)`, from a model with `even` noise and those that are `known`.

    A model can pass right through a few noisy results. So at least the share `scarcity` of its
    errors counts as noise, and none of the `levels` of fidelity has less than all have together.
    """
    state = even._state
    sites, site = state.sites, state.data.place_of_row.cpu().numpy()
    errors, variances = _left_out(state.posterior)
    assert state.posterior.noise is not None
    noise = state.posterior.variance * state.posterior.noise
    # The share of a leave-one-out error that is noise counts beside the scatter of replications.
    share = (noise / variances).clamp_min(scarcity)
    squares = sites.scatter + sites.counts * share * errors.square()
    parts = squares / sites.counts, sites.means - errors, (variances - noise).clamp_min(0.0).sqrt()
    seen, means, deviations = (each.cpu().numpy()[site] for each in parts)
    seen = np.where(np.isnan(known), seen, known)
    pooled = _pooled(seen, means, deviations)
    for at in (levels == level for level in np.unique(levels)):
        pooled[at] = np.maximum(pooled[at], _pooled(seen[at], means[at], deviations[at]))
    # Results that all agree may do so by chance.
    least = np.quantile(seen[seen > 0], 0.25) / _pool(len(seen)) if seen.any() else 1e-200
    pooled = np.maximum(pooled, least)
    if (known == 0).any():  # such errors tell of each sample's luck more than of its noise
        return pooled
    return np.where(known > 0, np.clip(pooled, known, _LUCKY_VARIANCE * known), pooled)


def _pooled(values: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """The average of `values` over the results whose predicted `means` are alike, all `(n,)`.

    Means within their `deviations` are alike however many they are: their order is the results' own
    luck, and weights that follow the luck would bias the model.
    """
    order, size = np.argsort(means), min(len(means), _pool(len(means)))
    ranked, sums = means[order], np.concatenate([[0.0], np.cumsum(values[order])])
    first = np.clip(np.argsort(order) - size // 2, 0, len(means) - size)
    low = np.minimum(first, np.searchsorted(ranked, means - deviations))
    high = np.maximum(first + size, np.searchsorted(ranked, means + deviations, "right"))
    return (sums[high] - sums[low]) / (high - low)
