"""Ranking and selection: how often to replicate each candidate, and which is the best."""

from krigopt_gpu.selection.procedure import Procedure
from krigopt_gpu.selection.rules import Conf, Fixed, Relaxed, Unique
from krigopt_gpu.selection.screening import ISS, Screen

__all__ = ["ISS", "Conf", "Fixed", "Procedure", "Relaxed", "Screen", "Unique"]
