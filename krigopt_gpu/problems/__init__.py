"""Test functions, simulations and Markov chains, with their true values."""

from krigopt_gpu.problems.catalog import get, names
from krigopt_gpu.problems.problem import Problem

__all__ = ["Problem", "get", "names"]
