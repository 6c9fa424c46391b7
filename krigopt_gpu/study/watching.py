"""Whether to show a progress bar by default, and what it says."""

import math
import sys

from tqdm import tqdm

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Domain
from krigopt_gpu.study.journal.ledger import Evaluation, Ledger


def is_watched() -> bool:
    """Whether messages go to a terminal or a notebook, and not to a file or a pipe."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class BestSoFar:
    """The best value among the evaluations that met the limits. Each is looked at once."""

    def __init__(self, space: Domain, goal: Goal) -> None:
        self._space, self._goal, self._seen, self._least = space, goal, 0, math.inf

    def show(self, ledger: Ledger, bar: tqdm) -> None:
        """Put it on the `bar`. Under noise it is a lucky draw, and is called so."""
        if bar.disable or self._goal.others or "threshold" in ledger.options:
            return
        news, self._seen = ledger.evaluations[self._seen :], len(ledger.evaluations)
        self._least = min([self._least, *map(self._value, news)])
        if math.isfinite(self._least):
            name = "best draw" if ledger.noisy else "best"
            bar.set_postfix_str(f"{name} {self._goal.sign * self._least:.6g}", refresh=False)

    def _value(self, evaluation: Evaluation) -> float:
        goal, point = self._goal, evaluation.point
        eligible = point.feasible and not self._space.is_cheap(point.x)
        if not (eligible and goal.succeeded(evaluation.outputs)):
            return math.inf
        value, *limited = goal.row(evaluation.outputs)
        pairs = zip(goal.limits, limited, strict=True)
        return math.inf if any(goal.shortfall(name, each, each) for name, each in pairs) else value
