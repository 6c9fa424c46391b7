"""The user's side of ranking and selection."""

from krigopt_gpu.study.selecting.choice import Choice
from krigopt_gpu.study.selecting.select_best import select_best

__all__ = ["Choice", "select_best"]
