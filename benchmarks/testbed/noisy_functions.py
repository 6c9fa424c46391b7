"""Shifted test functions in the box [-1, 1] with several kinds of noise. The optimum is 0."""

import math
import zlib

import numpy as np
import torch
from scipy.stats import special_ortho_group

from benchmarks.problems.suite_functions import ramp
from benchmarks.testbed.sampling import lognormal
from krigopt_gpu.numerics.hashing import mix
from krigopt_gpu.numerics.streams import Streams


def sphere(z):
    return (z**2).sum(-1)


def mild_ellipsoid(z):
    return (100 ** ramp(z) * z**2).sum(-1)


def few_matter(z):
    return sphere(z[:, :5]) + 0.01 * sphere(z[:, 5:])


def hyperbola(z):
    return ((1 + z**2).sqrt() - 1).sum(-1)


def lopsided(z):
    return (z.exp() - 1 - z).sum(-1)


def stairs(z):
    return sphere(z.round())


def terraces(z):
    return z.abs().floor().sum(-1)


# From the true value, that of x0 and a standard normal number to an observation.
NOISES = {
    "constant": lambda value, start, z: value + 0.15 * start * z,
    "proportional": lambda value, start, z: value + 0.25 * (value + 0.1 * start) * z,
    "skewed": lambda value, start, z: value + 0.1 * start * (lognormal(z, 1.0) - 1),
    "log-normal": lambda value, start, z: value * lognormal(z, 0.3),
}


def noisy_function(formula, dimension, width, noise, *, rotated, shared=0.0, has_x0=True):
    """The keywords of a problem whose true value is formula(width × rotation × (x − optimum)).

    `shared` is the part of the normal number's variance that a seed carries from point to point.
    That part changes smoothly with x, and the rest is drawn anew at every point.
    """
    random = np.random.default_rng(zlib.crc32(f"{formula.__name__} {dimension} {noise}".encode()))
    optimum = torch.tensor(random.uniform(-0.6, 0.6, dimension))
    x0 = (optimum + torch.tensor(random.normal(0, 0.3, dimension))).clamp(-0.9, 0.9)
    turn = special_ortho_group.rvs(dimension, random_state=random) if rotated else np.eye(dimension)
    turn, multipliers = (
        torch.tensor(width * turn),
        torch.tensor(random.integers(2**62, size=dimension)),
    )

    def true_value(x):
        return formula((x - optimum.to(x.device)) @ turn.to(x.device))

    start = true_value(x0.unsqueeze(0)).item()

    def fun(x, seed):
        fingerprint = mix(x.contiguous().view(torch.int64) + multipliers.to(x.device)).sum(-1)
        z = Streams(seed + fingerprint).at("own").normal()
        if shared:
            direction = torch.nn.functional.pad(x, (1, 0), value=math.sqrt(dimension / 3))
            field = (Streams(seed).at("shared").normal(dimension + 1) * direction).sum(-1)
            z = math.sqrt(1 - shared) * z + math.sqrt(shared) * field / direction.norm(dim=-1)
        return NOISES[noise](true_value(x), start, z)

    return {
        "fun": fun,
        "true_value": true_value,
        "space": [(-1, 1)] * dimension,
        "x0": x0.tolist() if has_x0 else None,
        "optimum_at": optimum.tolist(),
    }
