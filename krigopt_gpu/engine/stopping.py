"""When a run stops before its budget is spent, and how much it keeps to confirm its answer."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from krigopt_gpu.checks import check_count, check_number

if TYPE_CHECKING:
    from torch import Tensor

    from krigopt_gpu.methods.core.protocol import Task

# A request for known points only is idle. It costs no budget, so a run could make them for ever.
MOST_IDLE_REQUESTS = 200
_ONLY_REPEATS = "The method converged: it proposes only points it has evaluated."


@dataclass(frozen=True)
class Stopping:
    """The arguments of `minimize` of these names. None leaves each to the budget."""

    tolerance: float | None = None
    confirmation: int | None = None

    @classmethod
    def checked(
        cls, tolerance: Any, confirmation: Any, budget: int | None, objectives: int
    ) -> Self:
        """Refuse what a run with this `budget` and so many `objectives` cannot do."""
        if tolerance is not None:
            tolerance = check_number("tolerance", tolerance, 0)
            if objectives > 1:
                raise ValueError(
                    f"tolerance={tolerance!r} is for one objective, not {objectives}. Leave it "
                    "out, or turn all but one into limits=."
                )
        if confirmation is not None:
            confirmation = check_count("confirmation", confirmation, 0)
            if budget is not None and confirmation >= budget:
                raise ValueError(
                    f"confirmation={confirmation} leaves nothing of budget={budget} to search "
                    "with. Lower it, or raise the budget."
                )
            if confirmation and budget is None and tolerance is None:
                raise ValueError(
                    f"confirmation={confirmation} follows the search, and this one has no end. "
                    "Give budget= or tolerance= too."
                )
        return cls(tolerance, confirmation)

    def given(self) -> dict[str, Any]:
        """The fields that are not None, as a file stores them."""
        return {name: value for name, value in vars(self).items() if value is not None}


def only_repeats(idle: "Tensor") -> str | None:
    """The reason to stop, if every run has made too many idle requests in a row, `(runs,)`."""
    return _ONLY_REPEATS if (idle >= MOST_IDLE_REQUESTS).all() else None


def used_up(task: "Task") -> str | None:
    """The reason to stop, if every run has asked for every feasible point."""
    history, size = task.history, task.space.size
    if task.levels is not None and math.isfinite(size):
        size //= task.levels.last + 1
    if history.length < size:
        return None
    sites = ((history.visits > 0) & task.eligible(history.points)).sum(1)
    if (sites < size).any():
        return None
    return f"The space is used up: every point was evaluated ({size} in all)."
