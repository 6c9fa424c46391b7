"""Co-Kriging for the loop, which sees it as a model of the last level."""

import functools
import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from krigopt_gpu.gp.cokriging import CoKrigingPrior
from krigopt_gpu.gp.data.reducing import merged, thinned
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.levels import refined
from krigopt_gpu.gp.kernels.levels import Autoregressive
from krigopt_gpu.methods.core.levels import Levels
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.surrogates.base import FittedModel
from krigopt_gpu.methods.kriging.surrogates.kriging import KrigingFitter, KrigingSpec
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import as_float64, exact_distances, quantile


@dataclass(frozen=True)
class CoKrigingSpec(KrigingSpec):
    """The loop's Kriging model, extended to all levels of a fidelity."""

    def start(self, task: Task) -> "CoKrigingFitter":
        return CoKrigingFitter(self, task)

    @property
    def together(self) -> int:
        return 1


class CoKrigingFitter(KrigingFitter):
    """Fits all levels together, and drops those that do not follow the last.

    Attributes:
        joint: the latest fit, whose sites are at their own levels.
        dropped: the levels that each run's model leaves out from now on, `(runs, L)`.
    """

    saved = (*KrigingFitter.saved, "dropped")

    def __init__(self, spec: KrigingSpec, task: Task) -> None:
        assert task.levels is not None
        options = replace(spec.options, fidelity=task.levels.column)
        super().__init__(replace(spec, options=options), task)
        self._levels = task.levels
        self.dropped = task.room.new_zeros(task.runs, task.levels.last + 1, dtype=torch.bool)

    def fit(self, sites: Sites, noisy: bool) -> FittedModel:
        parts = by_level(sites, self._levels)
        if self._spec.warped:
            parts = aligned(parts, self._levels)
        sites, self._real = joined([*map(self._fewer, parts)], self._levels, self.dropped)
        self.joint = super().fit(sites, noisy)
        if _is_fibonacci(self._fit.fits):
            self._refine()
        known = (parts[-1].counts > 0).sum(1, keepdim=True)
        # A drop is for good, and a few noisy results often seem unrelated by chance.
        enough = known >= (TUNING.least_sites + 1 + self._space.dimension) * (1 + noisy)
        self.dropped = self.dropped | (enough & (self._agreement() < TUNING.least_agreement))
        return self._of_last_level(self.joint)

    def condition(self, sites: Sites) -> FittedModel:
        """Only the sites beyond those of the latest fit are read, at their own levels."""
        known = self.joint.sites
        new = torch.arange(known.counts.shape[1], sites.counts.shape[1], device=sites.counts.device)
        self.joint = super().condition(known.join(sites.take(new.expand(len(sites.counts), -1))))
        return self._of_last_level(self.joint)

    def drop_cheap_levels(self, runs: Tensor) -> None:
        """Leave them all out in the `runs` `(runs, 1)`."""
        self.dropped = torch.cat([self.dropped[:, :-1] | runs, self.dropped[:, -1:]], 1)

    def noise_at(self, points: Tensor) -> Tensor:
        """One replication's variance `(runs, m)` at `points` `(runs, m, d)` of any level."""
        joint, prior = self.joint, self.prior
        assert joint.posterior is not None
        assert isinstance(prior, CoKrigingPrior)
        sites = joint.sites
        # Far from all sites of its own level, a point would take another level's noise.
        apart = torch.ones_like(points[0, 0])
        apart[self._levels.column].fill_(1e3)
        spread = replace(joint, sites=replace(sites, points=sites.points * apart))
        factors = prior.noise_factors(joint.posterior.parameters, prior.features(points))
        return spread.noise_at(points * apart) * factors

    def _refine(self) -> None:
        """Fit thoroughly, since a few warm steps do not find the narrow optima of co-Kriging."""
        prior, posterior = self.prior, self.joint.posterior
        assert isinstance(prior, CoKrigingPrior)
        assert posterior is not None
        found = refined(prior, posterior, 2 * TUNING.fresh_steps, TUNING.tolerance / 2)
        kept = self._fit.parameters.clone()
        kept[..., : found.shape[-1]] = found  # any that follow are the warp's
        self._parameters, self._fit = found, self._fit._replace(parameters=kept)
        self.joint = self._fitted_model(prior.solve(posterior.prepared, found, posterior.means))

    def _reduced(self, sites: Sites) -> Sites:
        return sites

    def _fewer(self, sites: Sites) -> Sites:
        if self._task.noisy:
            return merged(sites, TUNING.most_merged_sites // 2, self.prior.features)
        return thinned(sites, TUNING.most_sites // 2)

    def _agreement(self) -> Tensor:
        """By the kernel, how each level's changes over short steps correlate with the last's.

        Plain correlations would hide a good level behind a large, smooth bias. It is `(runs, L)`.
        """
        assert self.joint.posterior is not None
        prior, levels, parameters = self.prior, self._levels, self.joint.posterior.parameters
        count = self._space.dimension - 1
        steps = torch.eye(count + 1, count, dtype=parameters.dtype, device=parameters.device)
        lengths = [1.0 if each else TUNING.first_width for each in self._space.categorical]
        steps = steps * levels.without(as_float64(lengths, parameters.device))
        points = torch.cat([levels.at(steps, level) for level in range(levels.last + 1)])
        features = prior.features(points).expand(len(parameters), -1, -1)
        matrix = prior.kernel.between(parameters, features, features).values
        matrix = matrix.unflatten(2, (-1, count + 1)).unflatten(1, (-1, count + 1))
        changes = (matrix[:, :, -1:, :, -1] - matrix[:, :, :-1, :, -1]).sum(2)
        own = changes.diagonal(dim1=1, dim2=2)
        return (changes[..., -1] / (own * own[:, -1:]).sqrt()).abs().nan_to_num(1.0)

    def _of_last_level(self, joint: FittedModel) -> FittedModel:
        """The `joint` model with every site moved to the last level, at its predicted value."""
        assert joint.posterior is not None
        task, sites, kernel = self._task, joint.sites, self.prior.kernel
        assert isinstance(kernel, Autoregressive)
        points, last = task.at_last_level(sites.points), ~task.is_cheap(sites.points)
        means = joint.means.where(last, joint.model.moments(points).mean)
        counts = sites.counts.clone()
        counts[:, : self._real.shape[1]] *= self._real
        noise = self.noise_at(points) if self._noisy else sites.noise
        shown = Sites(points, sites.means.where(last, means), counts, sites.scatter * last, noise)
        ranges, column = kernel.log_ranges(joint.posterior.parameters).amin(-2), self._levels.column
        ranges = torch.cat([ranges[:, :column], quantile(ranges, 0.5), ranges[:, column:]], 1)
        return replace(joint, sites=shown, means=means, ranges=ranges.exp())


def _is_fibonacci(number: int) -> bool:
    """Gessel's test. These numbers lie ever further apart, as refits should."""
    return any(math.isqrt(each) ** 2 == each for each in (5 * number**2 - 4, 5 * number**2 + 4))


def by_level(sites: Sites, levels: Levels) -> list[Sites]:
    """The sites of each level, the cheapest first."""
    number = levels.number(sites.points)
    return [
        replace(sites, counts=sites.counts * here, scatter=sites.scatter * here).compact()
        for here in (number == level for level in range(levels.last + 1))
    ]


def aligned(parts: list[Sites], levels: Levels) -> list[Sites]:
    """The levels' sites, with a level that lies far from the last moved and stretched onto it.

    All levels share one warp and one bound on outliers. They are compared at the last one's first
    sites, which the design has taken from the others.
    """
    last, moved = parts[-1], []
    for part in parts[:-1]:
        width = min(2 * TUNING.least_sites, last.counts.shape[1])
        distances = exact_distances(
            *(levels.without(e) for e in (last.points[:, :width], part.points))
        )
        gaps, nearest = distances.masked_fill((part.counts == 0).unsqueeze(1), math.inf).min(-1)
        same = gaps == 0
        both = (last.counts[:, :width] > 0) & gaps.isfinite() & (same | (same.sum(1, True) < 2))
        (own_mean, own), (mean, variance) = (
            Sites.single(each.points[:, :width], each.means[:, :width], both).mean_and_variance()
            for each in (part.take(nearest), last)
        )
        factor, far = (variance / own).sqrt(), TUNING.far_level
        factor = factor.where(factor.log().isfinite() & ((factor > far) | (factor < 1 / far)), 1.0)
        is_far = (factor != 1) | ((own_mean - mean).square() > far**2 * variance)
        means = ((part.means - own_mean) * factor + mean).where(is_far, part.means)
        moved.append(replace(part, means=means, scatter=part.scatter * factor.square()))
    return [*moved, last]


def joined(parts: list[Sites], levels: Levels, dropped: Tensor) -> tuple[Sites, Tensor]:
    """The sites of the levels that are not `dropped` `(runs, L)`, and which are real, `(runs, n)`.

    The offset of a level without sites could not be estimated. So such a level gets one made-up
    site, which its offset absorbs.
    """
    first = parts[-1].take(torch.zeros_like(dropped[:, :1], dtype=torch.int64))
    kept, made_up = [], []
    for level, part in enumerate(parts):
        used = ~dropped[:, level, None]
        kept.append(replace(part, counts=part.counts * used, scatter=part.scatter * used))
        point = levels.at(levels.without(first.points), level)
        made_up.append(Sites.single(point, first.means, ~(kept[-1].counts > 0).any(1, True)))
    real = sum((part.counts > 0).sum(1, keepdim=True) for part in kept)
    sites = functools.reduce(Sites.join, kept + made_up).compact()
    return sites, torch.arange(sites.counts.shape[1], device=dropped.device) < real
