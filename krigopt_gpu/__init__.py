"""Optimize expensive, noisy simulations with Kriging, on CPU or CUDA tensors."""

import importlib
import warnings
from typing import Any

_HOMES = {
    "study": [
        "minimize",
        "maximize",
        "Study",
        "Result",
        "Trial",
        "EvaluationError",
        "load",
        "Command",
    ],
    "space": ["Real", "Integer", "Categorical"],
    "models.kriging": ["Kriging"],
    "models.hierarchical.model": ["HierarchicalKriging"],
    "models.variogram": ["variogram"],
    "models.penalties": ["SCAD", "L1", "L2"],
    "models.response_surface": ["ResponseSurface"],
    "study.selecting": ["select_best"],
    "problems": ["Problem"],
    "experiments": ["compare"],
}
_PACKAGES = ["acquisition", "designs", "losses", "methods", "plots", "problems", "robust", "selection"]


def __getattr__(name: str) -> Any:
    with warnings.catch_warnings():
        if name in _PACKAGES:
            return importlib.import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
