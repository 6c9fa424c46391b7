"""Many runs of many methods."""

from krigopt_gpu.experiments.comparing import compare
from krigopt_gpu.experiments.comparison import Comparison

__all__ = ["Comparison", "compare"]
