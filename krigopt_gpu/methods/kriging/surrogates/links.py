"""A log link for a noisy output, as in a generalized linear model (McCullagh and Nelder, 1989).

A wait cannot fall below 0 and explodes in an overloaded queue; a rate cannot rise above 1. The
logarithm of the distance from that natural bound is far closer to a stationary process, with even
noise, than the output itself. The link applies to the mean, so a limit keeps its meaning.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import quantile


@dataclass(frozen=True)
class LogLink:
    """η = log((1 + v) / (1 − κv)) for v = (y − origin) / reach. All tensors are `(runs, 1)`.

    The origin is a limit. The links of several outputs stand on a leading axis.

    Attributes:
        reach: from the pole to the origin; negative if the natural bound lies above.
        counts: whether the values are whole numbers, whose variance grows like their mean and
            not like its square.
        kappa: κ is 0 but for results of 0 and 1, where it makes η the logit.
        limits: the least and the greatest η, `(runs, 1, 2)`.
    """

    origin: Tensor
    reach: Tensor
    counts: Tensor
    kappa: Tensor
    limits: Tensor

    @classmethod
    def of(cls, values: Tensor, limits: Tensor) -> "LogLink":
        """The link for noisy `values` `(runs, n)`, NaN where missing, with `limits` `(2,)`."""
        (low, high), (least, most) = limits.unbind(-1), _extremes(values)
        ceiling = torch.where((most <= 1) & (low < 1), 1.0, 100.0).to(values.dtype)  # or per cent
        rate = (least >= 0) & (most <= ceiling) & (high >= ceiling) & (low < ceiling)
        rate &= low >= ceiling * torch.where(ceiling == 1, 0.0, 0.8)
        positive = (least >= 0) & (high > 0) & high.isfinite() & ~rate
        origin = torch.where(rate | high.isinf(), low, high).nan_to_num(0.0, 0.0, 0.0)
        offset, far = TUNING.link_offset, _far_reach(least, most, origin)
        reach = (torch.where(rate, low - ceiling, high) * (1 + offset)).where(rate | positive, far)
        whole = ((values == values.round()) | values.isnan()).all(-1, keepdim=True)
        binary = whole & (most <= 1) & (rate | positive) & (reach.abs() < 1)
        kappa = (reach.abs() / (1 + offset - reach.abs())).where(binary, 0.0)
        return cls(origin, reach, whole, kappa, limits)._with_limits(1 / (1 + offset) - 1e-12)

    @classmethod
    def of_exact(cls, values: Tensor, limits: Tensor, first: int) -> "LogLink":
        """The link for exact values, which are left linear unless they explode to one side.

        Then the pole lies where the least, the usual and the greatest value come out evenly spaced,
        as in fitting a log-normal law with a threshold. The usual one is the `first` few's median.
        """
        (low, high), (least, most) = limits.unbind(-1), _extremes(values)
        origin = high.where(high.isfinite(), low).nan_to_num(0.0, 0.0, 0.0).expand_as(least)
        least, most = least.minimum(origin), most.maximum(origin)
        usual = quantile(values[..., :first], 0.5)
        below, above = usual - least, most - usual
        short, long = below.minimum(above), below.maximum(above)
        gap = (short.square() / (long - short)).maximum(1e-12 * short)
        reach = torch.where(above > below, origin - least + gap, origin - most - gap)
        explodes = _explodes(short, long)
        reach = reach.where(explodes, _far_reach(least, most, origin))
        return cls(origin, reach, explodes & False, 0 * reach, limits)._with_limits(1.0)

    @classmethod
    def of_limited(cls, task: Task, noisy: bool, number: int | slice | None = None) -> "LogLink":
        """The link of the limited output of that `number`, or of several on a leading axis."""
        values, limits = task.utility.limited(task.history.known), task.utility.limits
        columns = values.movedim(-1, 0), limits[:, None, None]
        values, limits = columns if number is None else (each[number] for each in columns)
        if noisy:
            return cls.of(values, limits)
        return cls.of_exact(values, limits, max(2 * task.dimension + 4, 20))

    def first_guess(self, sites: Sites) -> Tensor:
        """η `(runs, n)` of the sites' means. Half a count at the limit keeps it off the pole."""
        shrunk = self._relative(sites) * sites.counts / (sites.counts + 0.5 * self.counts)
        return self._latent(shrunk.nan_to_num())

    def bounded(self, latent: Tensor, sites: Sites) -> Tensor:
        """A model's η `(runs, n)` at the sites, kept within the range of their means."""
        lowest, highest = map(self._latent, self._relative(sites).aminmax(dim=-1, keepdim=True))
        return latent.clamp(lowest, highest).where(sites.counts > 0, 0.0)

    def linearized(self, sites: Sites, latent: Tensor) -> Sites:
        """The working values and their noise, under the link's tangents at `latent` `(runs, n)`."""
        relative, slope = self._tangent(latent)
        means = latent + (self._relative(sites) - relative) / slope
        scatter = sites.scatter / (self.reach * slope).square()
        noise = sites.noise * self.relative_noise(latent)
        return replace(sites, means=means, scatter=scatter, noise=noise)

    def relative_noise(self, latent: Tensor) -> Tensor:
        """The variance of a working value at η, over that at the origin."""
        return self._tangent(latent)[1].clamp_min(1e-12).reciprocal().where(self.counts, 1.0)

    def _with_limits(self, bound: float) -> "LogLink":
        """The limits on the link's scale. One that lies below v = −`bound` can never be missed."""
        ends = (self.limits - self.origin.unsqueeze(-1)) / self.reach.unsqueeze(-1)
        latent = self._latent(ends.flatten(-2)).view_as(ends)
        latent = latent.nan_to_num(math.inf, math.inf, -math.inf)
        return replace(self, limits=latent.masked_fill(ends <= -bound, -math.inf).sort(-1).values)

    def _relative(self, sites: Sites) -> Tensor:
        return ((sites.means - self.origin) / self.reach).where(sites.counts > 0, 0.0)

    def _latent(self, relative: Tensor) -> Tensor:
        return relative.log1p() - (-self.kappa * relative).nan_to_num().log1p()

    def _tangent(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """v at η, and its slope."""
        relative = latent.expm1() / (1 + self.kappa * latent.exp())
        return relative, (1 + relative) * (1 - self.kappa * relative) / (1 + self.kappa)


def _explodes(short: Tensor, long: Tensor) -> Tensor:
    """Whether values whose range has these two sides are far too lopsided to be left linear."""
    return (long > TUNING.outlier_height * short) & (short > 0)


def _extremes(values: Tensor) -> tuple[Tensor, Tensor]:
    missing = values.isnan()
    least = values.masked_fill(missing, math.inf).amin(-1, keepdim=True)
    return least, values.masked_fill(missing, -math.inf).amax(-1, keepdim=True)


def _far_reach(least: Tensor, most: Tensor, origin: Tensor) -> Tensor:
    """A pole so far away leaves the scale linear."""
    return 1e9 * (most - least + (most - origin).abs()).nan_to_num(1.0, 1.0).clamp_min(1e-100)
