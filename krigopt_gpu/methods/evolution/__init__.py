"""One evolutionary algorithm, and the operators it is made of."""

from krigopt_gpu.methods.evolution.algorithm import Evolution
from krigopt_gpu.methods.evolution.mutation import BitFlip, Gaussian
from krigopt_gpu.methods.evolution.recombination import (
    Blend,
    Discrete,
    Intermediate,
    PointCrossover,
    Schwefel,
    UniformCrossover,
)
from krigopt_gpu.methods.evolution.selectors import Ranking, Tournament, Truncation, Uniform
from krigopt_gpu.methods.evolution.start import Start

__all__ = [
    "BitFlip",
    "Blend",
    "Discrete",
    "Evolution",
    "Gaussian",
    "Intermediate",
    "PointCrossover",
    "Ranking",
    "Schwefel",
    "Start",
    "Tournament",
    "Truncation",
    "Uniform",
    "UniformCrossover",
]
