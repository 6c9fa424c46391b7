"""Whether to show a progress bar by default, and what it says."""

import math
import sys

from tqdm import tqdm

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.space import Domain
from krigopt_gpu.study.journal.ledger import Evaluation, Ledger


def in_notebook() -> bool:
    """Whether messages go to a notebook."""
    return type(sys.stderr).__module__.startswith("ipykernel")


def is_watched() -> bool:
    """Whether messages go to a terminal or a notebook, and not to a file or a pipe."""
    return in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def is_eligible(space: Domain, goal: Goal, evaluation: Evaluation) -> bool:
    """Whether it succeeded at a point that may be the answer, and met the limits."""
    point, outputs = evaluation.point, evaluation.outputs
    if not point.feasible or space.is_cheap(point.x) or not goal.succeeded(outputs):
        return False
    # One replication says nothing about a limit on a statistic.
    pairs = ((name, outputs[name] or 0.0) for name in goal.limits if name not in goal.statistics)
    return not any(goal.shortfall(name, each, each) for name, each in pairs)


class BestSoFar:
    """The best value among the evaluations that met the limits. Each is looked at once."""

    def __init__(self, space: Domain, goal: Goal) -> None:
        self._space, self._goal, self._seen, self._least = space, goal, 0, math.inf

    def show(self, ledger: Ledger, bar: tqdm) -> None:
        """Put it on the `bar`. Under noise it is a lucky draw, and is called so."""
        if (
            bar.disable
            or self._goal.others
            or self._goal.objective in self._goal.statistics
            or "threshold" in ledger.options
        ):
            return
        news, self._seen = ledger.evaluations[self._seen :], len(ledger.evaluations)
        eligible = (each for each in news if is_eligible(self._space, self._goal, each))
        self._least = min([self._least, *(self._goal.row(each.outputs)[0] for each in eligible)])
        if math.isfinite(self._least):
            name = "best draw" if ledger.noisy else "best"
            bar.set_postfix_str(
                f"{name} {number_text(self._goal.sign * self._least)}", refresh=False
            )
