"""The local models: which results near the trust region they hold, and a model of each output."""

import math

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.methods.core.observations import grouped
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.regions.ellipsoid import Ellipsoid
from krigopt_gpu.methods.kriging.surrogates.links import LogLink
from krigopt_gpu.methods.kriging.surrogates.local_model import LocalModel, Surroundings
from krigopt_gpu.methods.kriging.surrogates.residuals import ResidualModel, residuals_at
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import lengths, take


def capacity(task: Task) -> int:
    """How many means a local model holds: never fewer than two simplexes.

    Each limit costs a model. Without noise to average, half again as many as a quadratic needs do.
    """
    wish = TUNING.local_sites + TUNING.local_sites_per_variable * task.dimension
    if task.utility.has_limits and not task.noisy:
        wish = min(wish, max(TUNING.local_sites // 2, 3 * math.comb(task.dimension + 2, 2) // 2))
    return max(min(wish, 3 * TUNING.most_sites), 2 * task.dimension + 4)


class LocalModels:
    """A model of each output, on the results that tell most about the ellipsoid.

    Args:
        components: each output's variance components, `(runs, outputs, j)`.

    Attributes:
        objectives: their models.
        limited: those of the limited outputs; None without limits.
        nearby: how many evaluations lie in and around the ellipsoid, `(runs, 1)`.
        index: the slots of their sites, `(runs, n)`.
        unit, flat: the first objective's, `(runs, 1)`.
    """

    def __init__(self, task: Task, ellipsoid: Ellipsoid, components: Tensor) -> None:
        history, utility = task.history, task.utility
        group = history.groups(task.common_seeds)
        sites = grouped(task, slice(utility.outputs), group)
        counts = sites.counts.amax(0) * ~task.is_cheap(history.points)
        local = ellipsoid.to_local(history.points)
        radii = lengths(local)[..., 0]
        self.nearby = (counts * (radii < TUNING.nearby_radius)).sum(1, keepdim=True)
        self.index = (counts / (1 + radii**4)).topk(min(capacity(task), history.length)).indices
        fewest = max(2 * ellipsoid.kinds.size + 4, 24)
        near = radii < 4 * TUNING.nearby_radius
        # Exact results tell the curvature from afar, until there are enough nearby for a quadratic.
        kept = fewest if task.noisy else max(fewest, math.comb(ellipsoid.kinds.size + 2, 2))
        counts = (counts * near.scatter(1, self.index[:, :kept], True)).gather(1, self.index)
        # A region that has shrunk has left most results behind.
        places = torch.arange(counts.shape[1], device=counts.device)
        width = 1 + int((places * counts.any(0)).max())
        slots, counts = self.index[:, :width], counts[:, :width]
        local = take(local, slots) * (counts > 0).unsqueeze(-1)
        index = slots.expand(utility.outputs, -1, -1)
        means, having, scatter, noise = (
            e.gather(2, index) for e in (sites.means, sites.counts, sites.scatter, sites.noise)
        )
        seeds = history.seed.gather(1, slots) if task.common_seeds else None
        self._around = Surroundings(ellipsoid, local, counts, seeds)

        self._sites = means, having.minimum(counts), scatter, noise
        self._residuals = residuals_at(task, group, slots) if utility.residuals else None
        self._link = LogLink.of_limited(task, bool(task.noisy)) if utility.has_limits else None
        self._task, self._fewest, self.ellipsoid = task, fewest, ellipsoid
        self._solve(components)

    def refit(self) -> None:
        """Solve them again, with the `next_components`."""
        self._solve(self.next_components())

    def noise(self) -> Tensor:
        """`LocalModel.noise` of each output, `(runs, outputs, 3)`."""
        return torch.cat([model.noise for model in self._each]).transpose(0, 1)

    def gradients(self, local: Tensor) -> Tensor:
        """The means' gradients `(runs, m, outputs, o)` at `local` coordinates `(runs, m, D)`."""
        points = self._around.at(local)
        return torch.cat([e.gradients(points) for e in self._each]).movedim(0, 2).nan_to_num_()

    def bends(self, local: Tensor) -> Tensor:
        """Like `gradients`, but only the part whose differences count as curvature."""
        points = self._around.at(local)
        return torch.cat([e.bends(points) for e in self._each]).movedim(0, 2).nan_to_num_()

    def change(self, points: Tensor, factors: Tensor) -> tuple[Tensor, Tensor]:
        """`LocalModel.change` for the sum of the first outputs with these `factors` `(runs, k)`."""
        models = self._each if factors.shape[1] > len(self.objectives.unit) else self._each[:1]
        changes = zip(*(model.change(points) for model in models), strict=True)
        means, deviations = (torch.cat(each) * factors.T.unsqueeze(-1) for each in changes)
        return means.sum(0), deviations.norm(dim=0)

    def next_components(self) -> Tensor:
        """The variance components after one more step towards their optimum."""
        return torch.cat([model.next_components() for model in self._each]).transpose(0, 1)

    def _solve(self, components: Tensor) -> None:
        around, fewest, exact = self._around, self._fewest, not self._task.noisy

        def model(part: int, link: LogLink | None) -> LocalModel:
            columns = *self._sites, components.transpose(0, 1)
            *own, first = (self._task.utility.split(each)[part] for each in columns)
            common = around, Sites(around.basis.points, *own), first
            if self._residuals is not None and not part:
                return ResidualModel(*common, *self._residuals, fewest, exact)
            return LocalModel(*common, link, fewest, exact)

        self.objectives = model(0, None)
        self.limited = None if self._link is None else model(1, self._link)
        self._each = [self.objectives] + ([] if self.limited is None else [self.limited])
        self.unit, self.flat = self.objectives.unit[0], self.objectives.flat[0]
