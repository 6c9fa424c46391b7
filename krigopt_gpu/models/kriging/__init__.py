"""`Kriging`, the model that users hold: their tables on one side, BoTorch on the other."""

from krigopt_gpu.models.kriging.model import Kriging

__all__ = ["Kriging"]
