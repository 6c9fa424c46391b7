"""Makes the evaluations that a screening asks for, and keeps every one."""

import torch
from tqdm import tqdm

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.engine.outputs import known_sems
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.screening.bifurcation import Bifurcation
from krigopt_gpu.screening.paths import Job
from krigopt_gpu.study.evaluation.calls import Outcome
from krigopt_gpu.study.evaluation.evaluators import Evaluator, Finished
from krigopt_gpu.study.journal.ledger import Evaluation, Proposal


class Experiment:
    """Runs a plan on a simulation. With `common`, a replication of a path has one seed.

    Attributes:
        stop: the exception or the interrupt that ended it early, if any.
        where: the numbers of the point at which an exception was raised.
    """

    def __init__(
        self, plan: Bifurcation, goal: Goal, evaluator: Evaluator, streams: Streams, common: bool
    ) -> None:
        self.evaluations: list[Evaluation] = []
        self.stop: BaseException | None = None
        self.where: list[float] = []
        self._plan, self._goal, self._evaluator = plan, goal, evaluator
        self._streams, self._common = streams, common
        self._jobs: list[Job] = []

    def run(self, bar: tqdm) -> None:
        """Go on to the end of the plan or the budget. After an error, running ones still finish."""
        plan, evaluator = self._plan, self._evaluator
        try:
            while self.stop is None and (jobs := plan.next_jobs(plan.budget - len(self._jobs))):
                waiting = [self._propose(job) for job in jobs]
                while evaluator.busy or (waiting and self.stop is None):
                    if waiting and self.stop is None and (free := evaluator.free):
                        evaluator.start(waiting[:free])
                        del waiting[:free]
                    self._record(evaluator.collect(), bar)
        except KeyboardInterrupt as interrupt:
            self.stop = self.stop or interrupt
            self._record(evaluator.collect(wait=False), bar)

    def _propose(self, job: Job) -> Proposal:
        number, unit = len(self._jobs), job.path.point(job.position)
        self._jobs.append(job)
        index = job.path.number * self._plan.budget + job.replication if self._common else number
        seed = int(self._streams.seeds(torch.tensor([[index]], device="cpu")))
        numbers = self._plan.space.to_numbers(as_float64(unit, "cpu"))
        return Proposal(number, numbers.tolist(), unit.tolist(), seed)

    def _record(self, finished: list[Finished], bar: tqdm) -> None:
        for point, outcome in finished:
            trouble = outcome if isinstance(outcome, BaseException) else self._keep(point, outcome)
            if trouble is None:
                bar.update()
            elif self.stop is None:
                self.stop, self.where = trouble, point.x

    def _keep(self, point: Proposal, outcome: Outcome) -> Exception | None:
        """Keep an outcome, or return the error that says why it is no result."""
        try:
            outputs = self._goal.read(outcome.returned, self._plan.space.by_name(point.x))
        except (TypeError, ValueError) as error:
            return error
        sems = known_sems(outputs)
        self.evaluations.append(Evaluation(point, outputs, outcome.seconds, outcome.error, sems))
        path, position, replication = self._jobs[point.id]
        path.record(position, replication, self._goal.row(outputs)[0])
        return None
