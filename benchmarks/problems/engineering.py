"""Five models from engineering on which surrogates are usually compared.

Each takes points `(m, d)` of the unit cube. The formulas and the ranges are those in Surjanovic
and Bingham's Virtual Library of Simulation Experiments.
"""

import math

import torch

from benchmarks.problems import pairs
from krigopt_gpu.numerics.streams import Streams


def _within(unit, *bounds):
    low, high = unit.new_tensor(bounds).T
    return low + (high - low) * unit


def borehole(unit):
    """The flow of water through a borehole."""
    return pairs.borehole(_within(unit, *pairs.PAIRS["borehole"].bounds))


def otl_circuit(unit):
    """The midpoint voltage of a push-pull circuit without an output transformer."""
    bounds = (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    first, second, feedback, collector, other, gain = _within(unit, *bounds).unbind(1)
    base, load = 12 * second / (first + second), gain * (other + 9)
    return ((base + 0.74) * load + feedback * (11.35 + 0.74 * load / collector)) / (load + feedback)


def piston(unit):
    """The time of one cycle of a piston."""
    bounds = (30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)
    mass, area, start, spring, pressure, ambient, filling = _within(unit, *bounds).unbind(1)
    force = pressure * area + 19.62 * mass - spring * start / area
    energy = pressure * start * ambient / filling
    volume = area / (2 * spring) * ((force**2 + 4 * spring * energy).sqrt() - force)
    return 2 * math.pi * (mass / (spring + area**2 * energy / volume**2)).sqrt()


def wing_weight(unit):
    """The weight of a light aircraft's wing."""
    first = (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)
    second = (0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)
    x = _within(unit, *first, *second).unbind(1)
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    cosine = sweep.deg2rad().cos()
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    size = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * size * shape + area * paint


def robot_arm(unit):
    """The reach of an arm of four segments, from their angles and their lengths."""
    angles, lengths = 2 * math.pi * unit[:, :4].cumsum(1), unit[:, 4:]
    return torch.hypot((lengths * angles.cos()).sum(1), (lengths * angles.sin()).sum(1))


# Each with its number of inputs.
FUNCTIONS = {
    "borehole": (borehole, 8),
    "OTL circuit": (otl_circuit, 6),
    "piston": (piston, 7),
    "wing weight": (wing_weight, 10),
    "robot arm": (robot_arm, 8),
}


def probes(dimension, count=2_000):
    """The random points `(count, d)` at which errors are measured."""
    return Streams.for_runs(0).at("probes").uniform(count, dimension)[0]


def relative_error(predicted, truth):
    """The root mean square error over the true values' standard deviation."""
    return float((torch.as_tensor(predicted).cpu() - truth).square().mean().sqrt() / truth.std())
