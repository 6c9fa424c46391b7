"""When a run stops before its budget is spent, and how much it keeps to confirm its answer."""

from dataclasses import dataclass
from typing import Any, Self

from krigopt_gpu.checks import check_count, check_number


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
        """Those that are not None, as a file stores them."""
        return {name: value for name, value in vars(self).items() if value is not None}
