"""The loop of `minimize`: keep the evaluator busy, record what comes back, stop in time."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tqdm import tqdm

from krigopt_gpu.checks import check_number
from krigopt_gpu.space.fidelity import whole_evaluations
from krigopt_gpu.study.answer.record import Headroom
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.evaluation.calls import Outcome, Unusable
from krigopt_gpu.study.evaluation.evaluators import Evaluator, Finished
from krigopt_gpu.study.journal.ledger import Ledger, Proposal
from krigopt_gpu.study.journal.storage import StorageError
from krigopt_gpu.study.live_plot import LivePlot
from krigopt_gpu.study.session import Session
from krigopt_gpu.study.target import Target
from krigopt_gpu.study.watching import BestSoFar

INTERRUPTED = "The run was interrupted by Ctrl-C."
_STOPPED = "The run was stopped by an error."


class EvaluationError(RuntimeError):
    """The objective raised an exception, or returned something that is no result.

    Attributes:
        result: what the run had found by then: a `Result`, or from `select_best` the choice.
        __cause__: the objective's own exception.

    Example:
        >>> calls = []
        >>> def fragile(x):
        ...     calls.append(x)
        ...     return 1 / (3 - len(calls))
        >>> try:
        ...     ko.minimize(fragile, [(0, 1)], budget=10, method="random", noisy=False)
        ... except ko.EvaluationError as error:
        ...     print(error.result.nfev, type(error.__cause__).__name__)
        2 ZeroDivisionError
    """

    result: Result


class Runner:
    """Runs a session to its end. After a reason to stop, running evaluations still finish.

    `timeout`, `target` and `callback` are those of `minimize`.

    Attributes:
        give_up: finds a further reason to stop in the results so far.
    """

    def __init__(
        self,
        session: Session,
        evaluator: Evaluator,
        timeout: float | None,
        target: float | None,
        callback: Callable[[Result], Any] | None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result so far, not {callback!r}.")
        self.session, self.evaluator, self.callback = session, evaluator, callback
        self.timeout = math.inf if timeout is None else check_number("timeout", timeout, 0)
        self.target = None if target is None else Target(session, target)
        self.give_up: Callable[[Ledger], str | None] = lambda ledger: None
        self._reason: str | None = None
        self._error: EvaluationError | None = None
        self._headroom, self._next_headroom = Headroom(), 0
        self._best = BestSoFar(session.space, session.goal)
        self._plot = LivePlot(session)

    def run(self, bar: tqdm) -> Result:
        """The result, also after Ctrl-C. Any exception carries it as `result`."""
        try:
            self._evaluate_all(bar)
            result = self.session.result(self._reason)
            self.session.keep(result)
            self._plot.finish()
        except BaseException as error:
            stored = not isinstance(error, StorageError)
            reason = _STOPPED if stored else "The storage could not be written."
            _attach(self.session.salvage(reason), error)
            raise
        if self._error is not None:
            self._error.result = result
            raise self._error
        return result

    def _evaluate_all(self, bar: tqdm) -> None:
        deadline = time.monotonic() + self.timeout
        try:
            self._check_target()
            while (busy := self._start_more(deadline)) or self._goes_on():
                if busy:
                    self._record(self.evaluator.collect(), bar)
        except KeyboardInterrupt:
            self._reason = INTERRUPTED
            self._record(self.evaluator.collect(wait=False), bar)
        except BaseException:
            self._reason = _STOPPED
            with suppress(Exception):  # the first error is the one to report
                self._record(self.evaluator.collect(wait=False), bar)
            raise

    def _start_more(self, deadline: float) -> bool:
        """Fill the free workers. Returns whether any evaluation is under way."""
        session, evaluator = self.session, self.evaluator
        if self._reason is None and time.monotonic() >= deadline and session.room():
            self._reason = f"The timeout of {self.timeout:g} s was reached."
        while self._reason is None and (free := evaluator.free):
            points = session.take_abandoned(len(session.abandoned) if evaluator.takes_all else free)
            points = points or session.take(free, whole_queue=evaluator.takes_all)
            if not points:
                break
            evaluator.start(points)
        return evaluator.busy

    def _record(self, finished: list[Finished], bar: tqdm) -> None:
        session, known = self.session, len(self.session.ledger.evaluations)
        spent = whole_evaluations(session.spent)
        for point, outcome in finished:
            self._take(point, outcome)
        session.commit()
        if len(session.ledger.evaluations) > known:
            self._best.show(session.ledger, bar)
            bar.update(whole_evaluations(session.spent) - spent)
            self._reason = self._reason or self.give_up(session.ledger)
            self._check_target()
            self._call_back()
            self._plot.renew(bar)

    def _take(self, point: Proposal, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, KeyboardInterrupt):
            self._reason = INTERRUPTED
        elif isinstance(outcome, Unusable):
            self._fail(str(outcome), point.x, outcome)
        elif isinstance(outcome, BaseException):
            cause = f"The objective raised {type(outcome).__name__}: {outcome}"
            remedy = "To count that as a failed evaluation, name its type in catch=."
            self._fail(f"{cause}\n{remedy}", point.x, outcome)
        else:
            try:
                outputs = self.session.read(outcome.returned, point.x)
            except (TypeError, ValueError) as error:
                self._fail(str(error), point.x, error)
            else:
                self.session.finish(point.id, outputs, outcome.seconds, outcome.error)

    def _fail(self, message: str, numbers: list[float], cause: BaseException) -> None:
        if self._error is None:
            x = self.session.space.to_user(numbers)
            self._error = EvaluationError(f"{message}\nIt was called at x = {x}.")
            self._error.__cause__ = cause
            self._reason = "The run was stopped by an error in the objective."

    def _check_target(self) -> None:
        if self._reason is None and self.target is not None and self.target.look():
            self._reason = self.target.reason

    def _goes_on(self) -> bool:
        """When nothing is left to run: whether that is only the end of a check that has failed."""
        ledger, target = self.session.ledger, self.target
        if self._reason is None and target is not None and ledger.confirming and target.is_shown():
            self._reason = target.reason
        if self._reason is not None or ledger.checking is None or not self.session.room():
            return False
        self.session.search_on()
        return True

    def _interim(self) -> Result:
        """An exact answer only improves, so its headroom stays true and seldom needs a new fit."""
        session, count = self.session, len(self.session.ledger.evaluations)
        if session.replay is not None and (session.ledger.noisy or count >= self._next_headroom):
            self._headroom, self._next_headroom = session.replay.headroom(), count + count // 10
        return session.result(headroom=self._headroom)

    def _call_back(self) -> None:
        if self.callback is None or self._reason is not None:
            return
        try:
            stop = self.callback(self._interim())
        except StopIteration:
            stop = True
        # Only a truth value stops the run: `file.write` and its like return a count.
        if stop is True or (getattr(stop, "shape", None) == () and stop.item() is True):
            self._reason = "The callback stopped the run."


def _attach(result: Result, error: BaseException) -> None:
    """Set `error.result`, unless the exception's class has its own use for that name."""
    if isinstance(getattr(error, "result", None), Result | None):
        vars(error)["result"] = result
