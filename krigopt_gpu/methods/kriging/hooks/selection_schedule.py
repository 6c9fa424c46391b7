"""When and how a model-based search stops to replicate its best sites."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.checks import check_count
from krigopt_gpu.methods.core.options import check_counts
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.core.replicating import replicate
from krigopt_gpu.methods.core.stepwise import Requests
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import take
from krigopt_gpu.selection.catalog import as_procedure
from krigopt_gpu.selection.procedure import MOST_CANDIDATES, Procedure
from krigopt_gpu.selection.samples import Samples


@dataclass(frozen=True)
class SelectionSchedule:
    """Ranking and selection between the steps of a search. It only adds replications.

    Args:
        procedure: an object from `ko.selection`, or a name. A named procedure has a first stage
            of 3, and is indifferent to a tenth of the distance from the best mean to the median.
        every: the steps from one selection to the next.
        keep: how many of the best sites to tell from the others.
        shrink: two steps, between which `keep` falls to 1.
        intensive: having the best m, select m - 1 of them, and so on down to 1.
        adaptive: move the indifference zone a quarter of the way to 0.9 of the best site's lead.
        among: how many of the sites with the lowest means take part; None for twice `keep`, or at
            least 10. Sites outside the limits do not.
        most: the replications one selection may make; None for a tenth of the budget, or for
            100 where there is no budget.

    Example:
        >>> method = ko.methods.EGO(selection=ko.methods.SelectionSchedule("ocba", every=5))
        >>> ko.problems.get("inventory").optimize(30, method=method, seed=0).nfev
        30
    """

    procedure: str | Procedure = "iss"
    every: int = 10
    keep: int = 3
    shrink: tuple[int, int] | None = None
    intensive: bool = False
    adaptive: bool = False
    among: int | None = None
    most: int | None = None

    def __post_init__(self) -> None:
        self._procedure()
        check_counts(self, "every", "most")
        check_counts(self, "keep", most=MOST_CANDIDATES // 2)
        check_counts(self, "among", least=self.keep + 1, most=MOST_CANDIDATES)
        if self.shrink is not None:
            if not isinstance(self.shrink, tuple | list) or len(self.shrink) != 2:
                raise TypeError(f"shrink must be two steps, such as (10, 50), not {self.shrink!r}.")
            first = check_count("shrink[0]", self.shrink[0], 0)
            last = check_count("shrink[1]", self.shrink[1], first + 1)
            object.__setattr__(self, "shrink", (first, last))

    def due(self, step: int) -> bool:
        """Whether a selection follows the search's `step`-th step, counted from 1."""
        return step > 0 and step % self.every == 0

    def keep_at(self, step: int) -> int:
        """How many sites the selection after that step chooses."""
        if self.shrink is None:
            return self.keep
        first, last = self.shrink
        return min(max(math.ceil(self.keep * (last - step) / (last - first)), 1), self.keep)

    def steps(self, task: Task, step: int) -> Requests[None]:
        """One selection: yield requests, perhaps none, and receive their values `(runs, m)`."""
        if task.noisy is False or task.history.length < 2:
            return
        means = _means_of_contenders(task)
        among = self.among or max(10, 2 * self.keep)
        best, sites = (each[:, :among] for each in means.sort(dim=1, stable=True))
        points = take(task.history.points, sites)
        most = self.most or (100 if task.budget is None else max(1, task.budget // 10))
        room = task.room.clamp_max(most)
        samples = Samples(*task.history.samples(points), best.isfinite(), room, task.common_seeds)
        procedure, zone = self._procedure(), self._zone(means, best)
        largest = min(self.keep_at(step), sites.shape[1])
        for keep in range(largest, 0, -1) if self.intensive else [largest]:
            draws = procedure.select(samples, keep, zone)
            verdict = yield from replicate(task, points, samples, draws)
            chosen = torch.zeros_like(samples.present).scatter_(1, verdict.chosen, True)
            samples.present = samples.present & chosen

    def _procedure(self) -> Procedure:
        return as_procedure(self.procedure, indifference=1.0, first_stage=3)

    def _zone(self, means: Tensor, best: Tensor) -> Tensor:
        """The indifference zone `(runs,)`, from the `means` of all sites and the sorted `best`."""
        zone = torch.full_like(best[:, 0], self._procedure().indifference)
        if not zone.any():
            return zone
        if isinstance(self.procedure, str):
            median = torch.where(means.isfinite(), means, math.nan).nanquantile(0.5, dim=1)
            # Most sites may tie with the best, as counts and rates do.
            highest = means.nan_to_num(posinf=-math.inf).amax(1)
            spread = torch.where(median > best[:, 0], median, highest) - best[:, 0]
            zone = torch.where(spread > 0, spread / 10, zone)
        if self.adaptive:
            lead = (best[:, 1] - best[:, 0]).nan_to_num(posinf=0.0)
            zone = zone.lerp(TUNING.zone_of_lead * lead, TUNING.zone_rate)
        return zone


def _means_of_contenders(task: Task) -> Tensor:
    """The mean `(runs, length)` of each site that could be the answer, and infinity elsewhere."""
    counts, means = task.history.site_means()
    points = task.history.points
    # Earlier results may lie where no request can go.
    reachable = task.space.feasible(points) & (task.space.snap(points) == points).all(-1)
    within_limits = ~(task.utility.violation(means) > 0).any(-1)
    return torch.where((counts > 0) & reachable & within_limits, means[..., 0], math.inf)
