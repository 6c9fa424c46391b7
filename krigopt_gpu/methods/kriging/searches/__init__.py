"""Ways to find the highest point of a criterion."""

from collections.abc import Callable

from krigopt_gpu.methods.kriging.searches.evolutionary import EvolutionarySearch
from krigopt_gpu.methods.kriging.searches.focus import FocusSearch
from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch
from krigopt_gpu.methods.kriging.searches.grids import RandomizedGrid, ZoomingGrid
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch

SEARCHES: dict[str, Callable[..., InnerSearch]] = {
    "gradient": GradientSearch,
    "focus": FocusSearch,
    "randomized-grid": RandomizedGrid,
    "es": EvolutionarySearch,
    "zooming-grid": ZoomingGrid,
}
