"""Plots of results, models, selections and comparisons, and the HTML report of a study."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots and reports need matplotlib, which could not be imported. "
        'Run pip install matplotlib, or pip install ".[plots]" in the folder of krigopt_gpu.'
    ) from error

from krigopt_gpu.plots.models.diagnostics import leave_one_out, variogram
from krigopt_gpu.plots.models.effects import effects
from krigopt_gpu.plots.models.importance import importance
from krigopt_gpu.plots.models.sections import contours, slices
from krigopt_gpu.plots.report import write_report
from krigopt_gpu.plots.runs.fit import fit
from krigopt_gpu.plots.runs.front import front
from krigopt_gpu.plots.runs.outputs import limits
from krigopt_gpu.plots.runs.progress import convergence, data_profile
from krigopt_gpu.plots.runs.ranking import candidates
from krigopt_gpu.plots.runs.search_path import search_path, trace

__all__ = [
    "candidates",
    "contours",
    "convergence",
    "data_profile",
    "effects",
    "fit",
    "front",
    "importance",
    "leave_one_out",
    "limits",
    "search_path",
    "slices",
    "trace",
    "variogram",
    "write_report",
]
