"""Finds the classes that old pickles name by a module that no longer defines them.

When a class that pickles name is moved or renamed, give it a line in `_FORMER`. If its module
stays, also list that in `_STILL_THERE`, and end it with `__getattr__ = former_names(__name__)`.
"""

import importlib
import sys
from collections import namedtuple
from collections.abc import Callable
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_PACKAGE = "krigopt_gpu"


class Remnant:
    """An object of a former private class: its attributes, and no behaviour."""

    def __new__(cls, *fields: Any) -> "Remnant":  # those of a named tuple, which nobody reads
        return super().__new__(cls)


def _remnants(names: str, **members: Any) -> dict[str, type]:
    return {name: type(name, (Remnant,), members) for name in names.split()}


def _positional(name: str, fields: str) -> dict[str, type]:
    """The remnant of a class that was pickled as a call."""
    return {name: namedtuple(name, fields)}


def _now_in(module: str, names: str) -> dict[str, str]:
    return {name: f"{_PACKAGE}{module}:{name}" for name in names.split()}


# By former module and name: where the class or function is now, or what is loaded in its place.
_FORMER: dict[str, dict[str, Any]] = {
    "methods.annealing": _now_in(".methods", "Annealing"),
    "methods.differential_evolution": _now_in(".methods", "DifferentialEvolution"),
    "methods.grid_search": _now_in(".methods", "GridSearch"),
    "methods.kriging.hierarchy": _now_in(".methods", "Hierarchy")
    | _remnants("_HierarchicalModeller _State"),
    "methods.kriging.hybrid": _now_in(".methods", "Hybrid") | _remnants("_Searching"),
    "methods.memetic": _now_in(".methods", "Memetic"),
    "methods.nelder_mead": _now_in(".methods", "NelderMead NelderMeadNeumann"),
    "methods.particle_swarm": _now_in(".methods", "ParticleSwarm"),
    "methods.pattern_search": _now_in(".methods", "PatternSearch"),
    "methods.random_search": _now_in(".methods", "RandomSearch"),
    "methods.rsm": _now_in(".methods", "RSM"),
    "methods.selection_schedule": _now_in(".methods", "SelectionSchedule"),
    "models.choosing": _remnants("KernelPerRun"),
    "models.features": _remnants("Features"),
    "models.gpytorch_kernel": _remnants("GPyTorchKernel _Caller", prior_cost="kernel"),
    "models.kernels": _remnants("Radial Blend"),
    "models.kriging.state": _positional(
        "State", "data process parameters choice field provisional adopted"
    ),
    "models.likelihoods": _remnants("Likelihood LeaveOneOut"),
    "models.penalties": _now_in("", "SCAD L1 L2") | _remnants("Penalized"),
    "models.process": _remnants("Process") | _positional("Box", "low high centre precision"),
    "models.products": _remnants("Product PowerExponential"),
    "models.profiles": _positional("Profile", "function stretch")
    | _remnants("exponential matern32 matern52 gaussian"),
    "models.quadratic": _now_in(".models.polynomial.quadratic", "LackOfFit")
    | _remnants("Quadratic"),
    "models.response_surface": _now_in("", "ResponseSurface")
    | _now_in(".models.polynomial.response_surface", "Canonical"),
    "models.sites": _remnants("Sites"),
    "models.structure": {"Structure": f"{_PACKAGE}.gp.options:KrigingOptions"},
    "models.trends": _remnants("Trend"),
    "models.varying_noise": _positional("NoiseField", "process sites parameters"),
    "problems.inventory": _now_in(
        ".problems.simulations.inventory",
        "monthly_cost expected_cost cost_and_fill_rate expected_cost_and_fill_rate",
    ),
    "problems.lines": _now_in(
        ".problems.simulations.lines",
        "profit expected_profit short_profit expected_short_profit steady_profit queueing_network",
    ),
    "problems.petrol": _now_in(".problems.simulations.petrol", "profit"),
    "problems.terminal": _now_in(".problems.simulations.terminal", "throughput"),
    "problems.workstations": _now_in(
        ".problems.simulations.workstations", "profit expected_profit"
    ),
    "space.variables": _now_in(".space.scales", "Scales"),
    "study.answer.estimates": _now_in(".intervals", "Estimate"),
    "study.answer.verdict": _remnants("Evidence"),
    "study.evaluation.command": _now_in("", "Command"),
    "study.evaluation.readings": _now_in(
        ".study.programs.readings", "read_number read_json read_csv read_match"
    ),
    "study.goal": _now_in(".engine.goal", "Goal"),
    "study.loop": _now_in("", "EvaluationError"),
}
# The live search in the pickle of a study, which is dropped.
_SEARCH = {
    "methods.history": "History",
    "methods.protocol": "Request Task",
    "methods.kriging.automatic": "automatic knowledge_gradient",
    "methods.kriging.criteria": (
        "expected_improvement Augmented Bound Generalized Refitted Starred Weighted"
    ),
    "methods.kriging.heights": "Heights",
    "methods.kriging.interludes": "Selecting",
    "methods.kriging.loop": "Loop Parts",
    "methods.kriging.searches.gradient": "GradientSearch",
    "methods.kriging.surrogate": "Surrogate _WarmModeller",
    "methods.kriging.warm_fit": "WarmFit",
    "study.driver": "Driver",
    "study.noise": "NoiseWatch",
    "study.resumable": "ResumableBatch",
    "study.seeds": "Seeds",
}
_FORMER |= {module: _remnants(names) for module, names in _SEARCH.items()}
_LENT = {"methods.kriging.criteria", "methods.kriging.loop", "methods.kriging.searches.gradient"}
_STILL_THERE = {
    *("models.kriging.state", "space.variables", "study.answer.estimates", "study.answer.verdict"),
    *_LENT,
}


def former_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` that gives a module the names it once had."""
    former = _FORMER[module.removeprefix(f"{_PACKAGE}.")]

    def find(name: str) -> Any:
        if name not in former:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return resolve_name(former[name]) if isinstance(former[name], str) else former[name]

    return find


def register_former_modules() -> None:
    """Put a stand-in for each module that is gone where `pickle` looks first."""
    for path in _FORMER.keys() - _STILL_THERE:
        module = ModuleType(f"{_PACKAGE}.{path}", "Stands in for a former module in old pickles.")
        vars(module)["__getattr__"] = former_names(module.__name__)
        sys.modules.setdefault(module.__name__, module)


def lend_former_names() -> None:
    """Give the modules of the Kriging loop the names that only a study's pickle looks for."""
    for path in _LENT:
        module = importlib.import_module(f"{_PACKAGE}.{path}")
        vars(module).setdefault("__getattr__", former_names(module.__name__))
