"""Generated functions of the unit cube, for models that are to be accurate. They take `(m, d)`."""

import math

import torch

from benchmarks.problems.engineering import FUNCTIONS
from benchmarks.problems.families import FIRST_REPORTED
from krigopt_gpu.numerics.streams import Streams


def smooth(number, dimension):
    """A sum of broad waves with the variance 1, in which some inputs matter more than others."""
    streams = Streams.for_runs(number).at("smooth", dimension)
    scales = (1.5 * streams.at("scales").uniform(dimension)[0] - 0.75).exp() * 4 / dimension**0.5
    frequencies = streams.at("frequencies").normal(dimension, 12)[0] * scales[:, None]
    phases = 2 * math.pi * streams.at("phases").uniform(12)[0]
    return lambda x: (x @ frequencies + phases).cos().sum(1) / 6**0.5


def with_feature(number, dimension):
    """A gentle surface with a peak, a wave packet or a cliff, by turns."""
    streams, ground = Streams.for_runs(number).at("feature", dimension), smooth(number, dimension)
    centre = 0.15 + 0.7 * streams.at("centre").uniform(dimension)[0]
    direction = torch.nn.functional.normalize(streams.at("way").normal(dimension)[0], dim=0)
    width = 0.4 * (0.02 + 0.04 * float(streams.at("width").uniform(1))) ** (1 / dimension)

    def function(x):
        along, bell = (x - centre) @ direction, (-(x - centre).square().sum(1) / width**2 / 2).exp()
        feature = [4 * bell, 5 * bell * (1.5 * along / width).sin(), (along / 0.03).tanh()]
        return ground(x / 3) + feature[number % 3]

    return function


def exploding(number, dimension):
    """Positive values that span several powers of ten, as the waits in a queue do."""
    waves = smooth(number, dimension)
    return lambda x: (2.5 * waves(x)).exp()


FAMILIES = {"waves": smooth, "local feature": with_feature, "exploding": exploding}


def function_of(name, dimension, seed):
    """The function that a family reports on for that `seed`, or else one from engineering."""
    if name in FAMILIES:
        return FAMILIES[name](FIRST_REPORTED + seed, dimension)
    return FUNCTIONS[name][0]
