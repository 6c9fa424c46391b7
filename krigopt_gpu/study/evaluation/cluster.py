"""Evaluations on a Dask cluster, whose workers come and go."""

import math
import time
from concurrent.futures import Future
from typing import Any

from krigopt_gpu.space import Space
from krigopt_gpu.study.evaluation.calls import Call, Outcome
from krigopt_gpu.study.evaluation.workers import MOST_WORKERS, OnExecutor

_RECOUNT_SECONDS = 0.25
# A point that waits was chosen without the results that come in meanwhile, so few should.
_DEEPEST_QUEUE = 10
# Some tasks are always on their way to or from the scheduler, and it does not count those.
_MARGIN = 1.5


class OnCluster(OnExecutor):
    """A Dask client. Unless `count` is given, it follows the size of the cluster."""

    def __init__(
        self, call: Call, space: Space, count: int | None, limit: float | None, client: Any
    ) -> None:
        super().__init__(call, space, count, limit, client.get_executor(pure=False))
        self._client = client
        self._next_count = -math.inf if count is None else math.inf
        self._seconds, self._timed = 0.0, 0

    def _recount(self) -> bool:
        if self._client.status == "closed" or time.monotonic() < self._next_count:
            return False
        before, self.count = self.count, min(self._tasks_wanted(), MOST_WORKERS)
        self._next_count = time.monotonic() + _RECOUNT_SECONDS
        return self.count > before

    def _tasks_wanted(self) -> int:
        """One task per thread, and more if the cluster may grow, which it does only for a queue."""
        workers = self._client.nthreads()
        threads, cluster = sum(workers.values()), self._client.cluster
        if cluster is None:  # known by its address only, so it may be adaptive
            return threads + 1
        adaptive = getattr(cluster, "_adaptive", None)
        if adaptive is None or not workers:
            return max(1, threads)
        goal = threads * min(2, max(1, adaptive.maximum / len(workers)))
        # Dask wants a thread for each `target_duration` of work that it has been given.
        depth = adaptive.target_duration * self._timed / self._seconds if self._seconds else 1
        if goal > threads:
            depth *= _MARGIN
        return math.ceil(goal * min(max(1, depth), _DEEPEST_QUEUE))

    def _is_over(self, future: Future) -> bool:
        if self._client.status == "closed":  # nobody is left to finish the future
            future.cancel()
        return future.done()

    def _outcome(self, future: Future) -> Outcome | BaseException:
        outcome = super()._outcome(future)
        if isinstance(outcome, Outcome) and outcome.seconds:
            self._seconds, self._timed = self._seconds + outcome.seconds, self._timed + 1
        return outcome
