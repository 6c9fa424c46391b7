"""The optimizers, by name or as objects with typed options, and the bases for your own."""

from operator import attrgetter
from typing import TYPE_CHECKING

from krigopt_gpu.checks import check_choice
from krigopt_gpu.importing import import_cleanly, on_first_use
from krigopt_gpu.methods.core.protocol import Method, Request, Search, Task

if TYPE_CHECKING:
    from krigopt_gpu.methods.core.stepwise import Stepwise
    from krigopt_gpu.methods.evolution import Evolution
    from krigopt_gpu.methods.evolution.memetic import Memetic
    from krigopt_gpu.methods.evolution.nsga2 import NSGA2
    from krigopt_gpu.methods.kriging.ego import EGO
    from krigopt_gpu.methods.kriging.exploring import Explore
    from krigopt_gpu.methods.kriging.hooks.hybrid import Hybrid
    from krigopt_gpu.methods.kriging.hooks.selection_schedule import SelectionSchedule
    from krigopt_gpu.methods.kriging.searches.evolutionary import EvolutionarySearch
    from krigopt_gpu.methods.kriging.searches.focus import FocusSearch
    from krigopt_gpu.methods.kriging.searches.gradient import GradientSearch
    from krigopt_gpu.methods.kriging.searches.grids import RandomizedGrid, ZoomingGrid
    from krigopt_gpu.methods.kriging.surrogates.hierarchy import Hierarchy
    from krigopt_gpu.methods.local.nelder_mead import NelderMead, NelderMeadNeumann
    from krigopt_gpu.methods.local.pattern_search import PatternSearch
    from krigopt_gpu.methods.local.rsm import RSM
    from krigopt_gpu.methods.population.annealing import Annealing
    from krigopt_gpu.methods.population.cma_es import CMAES
    from krigopt_gpu.methods.population.differential_evolution import DifferentialEvolution
    from krigopt_gpu.methods.population.particle_swarm import ParticleSwarm
    from krigopt_gpu.methods.sampling.grid_search import GridSearch
    from krigopt_gpu.methods.sampling.random_search import RandomSearch
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "core.stepwise": "Stepwise",
            "evolution": "Evolution",
            "evolution.memetic": "Memetic",
            "evolution.nsga2": "NSGA2",
            "kriging.ego": "EGO",
            "kriging.exploring": "Explore",
            "kriging.hooks.hybrid": "Hybrid",
            "kriging.hooks.selection_schedule": "SelectionSchedule",
            "kriging.searches.evolutionary": "EvolutionarySearch",
            "kriging.searches.focus": "FocusSearch",
            "kriging.searches.gradient": "GradientSearch",
            "kriging.searches.grids": "RandomizedGrid ZoomingGrid",
            "kriging.surrogates.hierarchy": "Hierarchy",
            "local.nelder_mead": "NelderMead NelderMeadNeumann",
            "local.pattern_search": "PatternSearch",
            "local.rsm": "RSM",
            "population.annealing": "Annealing",
            "population.cma_es": "CMAES",
            "population.differential_evolution": "DifferentialEvolution",
            "population.particle_swarm": "ParticleSwarm",
            "sampling.grid_search": "GridSearch",
            "sampling.random_search": "RandomSearch",
        },
    )

__all__ = [
    "CMAES",
    "EGO",
    "NSGA2",
    "RSM",
    "Annealing",
    "DifferentialEvolution",
    "Evolution",
    "EvolutionarySearch",
    "Explore",
    "FocusSearch",
    "GradientSearch",
    "GridSearch",
    "Hierarchy",
    "Hybrid",
    "Memetic",
    "Method",
    "NelderMead",
    "NelderMeadNeumann",
    "ParticleSwarm",
    "PatternSearch",
    "RandomSearch",
    "RandomizedGrid",
    "Request",
    "Search",
    "SelectionSchedule",
    "Stepwise",
    "Task",
    "ZoomingGrid",
]

# For each name, a module of this folder and what in it makes the method.
METHODS = {
    "auto": "kriging.ego:auto",
    "ego": "kriging.ego:ego",
    "sko": "kriging.ego:sko",
    "hybrid": "kriging.ego:hybrid",
    "hierarchical": "kriging.ego:hierarchical",
    "rsm": "local.rsm:RSM",
    "pattern-search": "local.pattern_search:PatternSearch",
    "nelder-mead": "local.nelder_mead:NelderMead",
    "nelder-mead-neumann": "local.nelder_mead:NelderMeadNeumann",
    "es": "evolution:Evolution.es",
    "ga": "evolution:Evolution.ga",
    "memetic": "evolution.memetic:Memetic",
    "nsga2": "evolution.nsga2:NSGA2",
    "cma-es": "population.cma_es:CMAES",
    "de": "population.differential_evolution:DifferentialEvolution",
    "pso": "population.particle_swarm:ParticleSwarm",
    "annealing": "population.annealing:Annealing",
    "random": "sampling.random_search:RandomSearch",
    "grid": "sampling.grid_search:GridSearch",
}


def as_method(method: str | Method) -> Method:
    """The method of that name with its default options, or the method itself."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        raise TypeError(f"method must be an object, not its class. Write {method.__name__}().")
    module, maker = METHODS[check_choice("method", method, METHODS)].split(":")
    return attrgetter(maker)(import_cleanly(f"{__package__}.{module}"))()
