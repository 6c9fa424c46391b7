"""The optimizers, by name or as objects with typed options."""

import importlib
from typing import Any

from krigopt_gpu.checks import check_choice
from krigopt_gpu.methods.protocol import Method

_HOMES = {
    "EGO": "kriging.ego",
    "Hierarchy": "kriging.hierarchy",
    "Hybrid": "kriging.hybrid",
    "GradientSearch": "kriging.searches",
    "FocusSearch": "kriging.searches",
    "RandomizedGrid": "kriging.searches",
    "ZoomingGrid": "kriging.searches",
    "EvolutionarySearch": "kriging.searches",
    "RSM": "rsm",
    "PatternSearch": "pattern_search",
    "NelderMead": "nelder_mead",
    "NelderMeadNeumann": "nelder_mead",
    "Evolution": "evolution",
    "Memetic": "memetic",
    "DifferentialEvolution": "differential_evolution",
    "ParticleSwarm": "particle_swarm",
    "Annealing": "annealing",
    "RandomSearch": "random_search",
    "GridSearch": "grid_search",
    "SelectionSchedule": "selection_schedule",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def _kriging(name: str) -> Any:
    return lambda: getattr(importlib.import_module(f"{__name__}.kriging.presets"), name)()


METHODS: dict[str, Any] = {
    "auto": _kriging("auto"),
    "ego": _kriging("ego"),
    "sko": _kriging("sko"),
    "hybrid": _kriging("hybrid"),
    "hierarchical": _kriging("hierarchical"),
    "rsm": lambda: __getattr__("RSM")(),
    "pattern-search": lambda: __getattr__("PatternSearch")(),
    "nelder-mead": lambda: __getattr__("NelderMead")(),
    "nelder-mead-neumann": lambda: __getattr__("NelderMeadNeumann")(),
    "es": lambda: __getattr__("Evolution").es(),
    "ga": lambda: __getattr__("Evolution").ga(),
    "memetic": lambda: __getattr__("Memetic")(),
    "de": lambda: __getattr__("DifferentialEvolution")(),
    "pso": lambda: __getattr__("ParticleSwarm")(),
    "annealing": lambda: __getattr__("Annealing")(),
    "random": lambda: __getattr__("RandomSearch")(),
    "grid": lambda: __getattr__("GridSearch")(),
}


def as_method(method: str | Method) -> Method:
    """The method of that name with its default options, or the method itself."""
    if isinstance(method, Method):
        return method
    return METHODS[check_choice("method", method, METHODS)]()
