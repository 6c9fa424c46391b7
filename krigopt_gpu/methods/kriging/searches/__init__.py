"""Ways to find the highest point of a criterion."""

from collections.abc import Callable

from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch
from krigopt_gpu.methods.kriging.searches.inner import InnerSearch

SEARCHES: dict[str, Callable[[], InnerSearch]] = {"gradient": GradientSearch}
