"""Whether a run has reached its target. Under noise only fresh replications can show that."""

import math

from krigopt_gpu.checks import check_number
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.study.answer.record import Headroom, column
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.session import Session

# A check has at least so many replications, and beyond that up to this share of all so far.
_LEAST_CHECK, _CHECK_SHARE = 8, 0.5


class Target:
    """Halts the search for a *check*, an early confirmation, when the model expects it to pass.

    If it fails, the search goes on, and the next check is stricter. So all checks together call a
    value good enough that is not with a chance below 5 %.
    """

    def __init__(self, session: Session, target: float) -> None:
        if session.goal.others:
            raise ValueError(
                f"target={target!r} is for one objective, not {session.goal.objectives}. "
                "Stop the run with a callback that looks at result.front."
            )
        if "threshold" in session.options:
            raise ValueError(f"target={target!r} is for an optimum, and Explore seeks none.")
        self._session, self._target = session, check_number("target", target)
        self.reason = f"The target of {number_text(self._target)} was reached."
        self._seen = False
        self._known = self._next_look = 0

    def look(self) -> bool:
        """Whether the new results reach it. Under noise they may start a check instead."""
        session = self._session
        goal, ledger, replay = session.goal, session.ledger, session.replay
        news, self._known = ledger.evaluations[self._known :], len(ledger.evaluations)
        self._seen |= bool((goal.sign * (column(news, goal.objective) - self._target) <= 0).any())
        self._seen |= goal.is_composite(goal.objective) and bool(news and ledger.noisy)
        if not self._seen or self._known < self._next_look or replay is None or replay.is_probing():
            return False
        if ledger.confirming or ledger.checking is not None:
            return False
        result, self._seen = session.result(headroom=Headroom()), False
        lead = goal.sign * (self._target - result.fun)
        if not result.noisy:
            return result.success and lead >= 0
        self._next_look = self._known + 1 + self._known // 10
        if result.success and lead > 0 and (count := self._check_size(result, lead)):
            session.check(count)
        return False

    def is_shown(self) -> bool:
        """Whether the confirmation, now that it is over, shows it."""
        result = self._session.result(headroom=Headroom())
        evidence, goal = result._evidence, self._session.goal
        if len(fresh := evidence.confirmed()) < 2 or not result.success:
            return False
        looks = evidence.confirmations**2
        _, low, high = evidence.measurements.estimate(fresh, goal.objective, looks, wary=True)
        return low >= self._target if goal.maximize else high <= self._target

    def _check_size(self, result: Result, lead: float) -> int:
        """0 if a check that is likely to pass costs too much yet."""
        session, x = self._session, result._verdict.x
        assert x is not None
        needed = result._evidence.needed(x, session.goal.objective, lead)
        needed *= 1 + math.log2(1 + session.ledger.confirmations) / 2
        if not needed <= max(_LEAST_CHECK, _CHECK_SHARE * self._known):
            return 0
        count = max(needed, _LEAST_CHECK) * (1 if session.options["x0"] is None else 1.5)
        count = max(math.ceil(count), session.stopping.confirmation or 0)
        # One that fails must leave enough for the last confirmation.
        return count if 2 * count <= session.room() - len(session.ledger.queue) else 0
