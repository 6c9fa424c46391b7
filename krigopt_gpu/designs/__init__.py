"""Designs of experiments: float64 tensors with a row for each point."""

from krigopt_gpu.designs.factorial import central_composite, fractional_factorial, full_factorial
from krigopt_gpu.designs.optimal import d_optimal
from krigopt_gpu.designs.space_filling import latin_hypercube, sobol

__all__ = [
    "central_composite",
    "d_optimal",
    "fractional_factorial",
    "full_factorial",
    "latin_hypercube",
    "sobol",
]
