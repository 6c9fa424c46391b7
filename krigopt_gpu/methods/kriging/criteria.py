"""The criteria of the loop by name. Each turns an outlook into the landscape to climb."""

from collections.abc import Callable

from krigopt_gpu.acquisition.improvement import LogEI
from krigopt_gpu.methods.kriging.automatic import automatic
from krigopt_gpu.methods.kriging.landscape import Landscape
from krigopt_gpu.methods.kriging.outlook import Outlook

Criterion = Callable[[Outlook], Landscape]


def expected_improvement(outlook: Outlook) -> Landscape:
    """Log EI over the lowest mean at a site."""
    return outlook.landscape(LogEI(outlook.belief.model, outlook.best, maximize=False).rate)


CRITERIA: dict[str, Criterion] = {"auto": automatic, "ei": expected_improvement}
