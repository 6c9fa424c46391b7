"""The search among a list of candidates."""

from dataclasses import dataclass

from torch import Tensor

from krigopt_gpu.methods.kriging.searches.inner import InnerSearch, judged_best
from krigopt_gpu.methods.kriging.step.objective import AcquisitionObjective
from krigopt_gpu.numerics.streams import Streams


@dataclass(frozen=True)
class ListSearch(InnerSearch):
    """Rates every candidate. The nearest one to the criterion's peak may be a poor one."""

    def maximize(self, objective: AcquisitionObjective, streams: Streams) -> tuple[Tensor, Tensor]:
        task = objective.task
        assert task.space.candidates is not None
        return judged_best(objective, task.space.candidates.unit.expand(task.runs, -1, -1))
