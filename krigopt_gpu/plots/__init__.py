"""Pictures of results, models, selections and comparisons. Each function returns its figure."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots and reports need matplotlib, which could not be imported. "
        'Run pip install matplotlib, or pip install ".[plots]" in the folder of krigopt_gpu.'
    ) from error

from krigopt_gpu.plots.diagnostics import leave_one_out, variogram
from krigopt_gpu.plots.main_effects import effects
from krigopt_gpu.plots.progress import convergence, data_profile
from krigopt_gpu.plots.ranking import candidates
from krigopt_gpu.plots.search import search_path, trace
from krigopt_gpu.plots.sections import contours, slices

__all__ = [
    "candidates",
    "contours",
    "convergence",
    "data_profile",
    "effects",
    "leave_one_out",
    "search_path",
    "slices",
    "trace",
    "variogram",
]
