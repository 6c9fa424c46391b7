"""Optimize expensive, noisy simulations with Kriging, on CPU or CUDA tensors.

Names are imported on first use, so that the command's help and worker processes need no torch.
"""

from typing import TYPE_CHECKING

from krigopt_gpu.importing import on_first_use as _on_first_use
from krigopt_gpu.integrations.ax_hook import register_with_ax as _register_with_ax
from krigopt_gpu.released import old_paths as _old_paths

if TYPE_CHECKING:
    from krigopt_gpu import (
        acquisition,
        designs,
        integrations,
        losses,
        methods,
        plots,
        problems,
        robust,
        selection,
    )
    from krigopt_gpu.experiments import compare
    from krigopt_gpu.gp.penalties import L1, L2, SCAD
    from krigopt_gpu.measured import Measured
    from krigopt_gpu.models.hierarchical.model import HierarchicalKriging
    from krigopt_gpu.models.kriging import Kriging
    from krigopt_gpu.models.polynomial.response_surface import ResponseSurface
    from krigopt_gpu.models.variogram import variogram
    from krigopt_gpu.problems import Problem
    from krigopt_gpu.screening.screen_factors import screen_factors
    from krigopt_gpu.space import Categorical, Fidelity, Integer, Ordinal, Real
    from krigopt_gpu.study import (
        Command,
        EvaluationError,
        LeastSquares,
        Result,
        Study,
        Trial,
        explore,
        load,
        maximize,
        minimize,
    )
    from krigopt_gpu.study.selecting.select_best import select_best

__version__ = "0.2.0"

_old_paths.register_former_modules()

_HOMES = {
    "study": "minimize maximize explore Study Result Trial EvaluationError load Command",
    "study.least_squares": "LeastSquares",
    "study.selecting": "select_best",
    "screening": "screen_factors",
    "measured": "Measured",
    "space": "Real Integer Ordinal Categorical Fidelity",
    "models.kriging": "Kriging",
    "models.hierarchical.model": "HierarchicalKriging",
    "gp.penalties": "SCAD L1 L2",
    "models.polynomial.response_surface": "ResponseSurface",
    "models.variogram": "variogram",
    "problems": "Problem",
    "experiments": "compare",
}
_NAMES = " ".join(_HOMES.values()).split()
_PACKAGES = (
    "acquisition",
    "designs",
    "integrations",
    "losses",
    "methods",
    "plots",
    "problems",
    "robust",
    "selection",
)

# Without `plots`, because `import *` must not need matplotlib, which is optional.
__all__ = sorted({*_NAMES, *_PACKAGES} - {"plots"})

__getattr__ = _on_first_use(__name__, _HOMES)[0]


def __dir__() -> list[str]:
    return sorted([*_NAMES, *_PACKAGES])


_register_with_ax()
