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


@dataclass(frozen=True)
class LogLink:
    """η = log((1 + v) / (1 − κv)) for v = (y − origin) / reach. All tensors are `(runs, 1)`.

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
        """The link for `values` `(runs, n)`, NaN where missing. It is 0 at one of the `limits`."""
        (low, high), missing, offset = limits, values.isnan(), TUNING.link_offset
        least = values.masked_fill(missing, math.inf).amin(1, keepdim=True)
        most = values.masked_fill(missing, -math.inf).amax(1, keepdim=True)
        ceiling = torch.where((most <= 1) & (low < 1), 1.0, 100.0).to(values.dtype)  # or per cent
        rate = (least >= 0) & (most <= ceiling) & (high >= ceiling) & (low < ceiling)
        rate &= low >= ceiling * torch.where(ceiling == 1, 0.0, 0.8)
        positive = (least >= 0) & (high > 0) & high.isfinite() & ~rate
        origin = torch.where(rate | high.isinf(), low, high).nan_to_num(0.0, 0.0, 0.0)
        # A pole so far away leaves the scale linear.
        far = 1e6 * (most - least + (most - origin).abs()).nan_to_num(1.0, 1.0).clamp_min(1e-100)
        reach = (torch.where(rate, low - ceiling, high) * (1 + offset)).where(rate | positive, far)
        whole = ((values == values.round()) | missing).all(1, keepdim=True)
        binary = whole & (most <= 1) & (rate | positive) & (reach.abs() < 1)
        kappa = (reach.abs() / (1 + offset - reach.abs())).where(binary, 0.0)

        link, ends = cls(origin, reach, whole, kappa, limits), (limits - origin) / reach
        latent = link._latent(ends).nan_to_num(math.inf, math.inf, -math.inf)
        latent.masked_fill_(ends <= -1 / (1 + offset) + 1e-12, -math.inf)  # the bound is no limit
        return replace(link, limits=latent.sort(-1).values.unsqueeze(1))

    @classmethod
    def of_limited(cls, task: Task) -> list["LogLink"]:
        """That of each limited output."""
        columns = task.utility.limited(task.history.values).unbind(-1)
        return [cls.of(*pair) for pair in zip(columns, task.utility.limits, strict=True)]

    def first_guess(self, sites: Sites) -> Tensor:
        """η `(runs, n)` of the sites' means. Half a count at the limit keeps it off the pole."""
        shrunk = self._relative(sites) * sites.counts / (sites.counts + 0.5 * self.counts)
        return self._latent(shrunk.nan_to_num())

    def bounded(self, latent: Tensor, sites: Sites) -> Tensor:
        """A model's η `(runs, n)` at the sites, kept within the range of their means."""
        lowest, highest = map(self._latent, self._relative(sites).aminmax(dim=1, keepdim=True))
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

    def _relative(self, sites: Sites) -> Tensor:
        return ((sites.means - self.origin) / self.reach).where(sites.counts > 0, 0.0)

    def _latent(self, relative: Tensor) -> Tensor:
        return relative.log1p() - (-self.kappa * relative).nan_to_num().log1p()

    def _tangent(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """v at η, and its slope."""
        relative = latent.expm1() / (1 + self.kappa * latent.exp())
        return relative, (1 + relative) * (1 - self.kappa * relative) / (1 + self.kappa)
