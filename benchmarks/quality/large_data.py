"""Hierarchical Kriging of 20,000 rows, against exact Kriging of the first 2,000 of them.

The rows are uniform points, exact or with normal noise of a tenth of the function's deviation. All
options are the defaults. The error is the root mean square against the true function at 5,000 other
points, over its deviation, and the coverage that of the 95 % intervals there. Errors are medians
over 10 designs, and the coverage is their mean, with its least and greatest in brackets.
The five functions from engineering also served to choose the defaults. The generated ones did not,
and each of their designs has a function of its own.
"""

import warnings

import numpy as np
import pandas as pd

import krigopt_gpu as ko
from benchmarks.problems.engineering import FUNCTIONS, probes, relative_error
from benchmarks.problems.families import surfaces
from benchmarks.support.tables import titled
from benchmarks.support.untimed import workers
from krigopt_gpu.numerics.streams import Streams

INPUTS = {name: dimension for name, (_, dimension) in FUNCTIONS.items()}
INPUTS |= {"waves": 10, "local feature": 5}


def data_of(name, size, noise, seed):
    """The points and their values, and other points with the true values there."""
    dimension, streams = INPUTS[name], Streams.for_runs(seed).at(name)
    function = surfaces.function_of(name, dimension, seed)
    points, tests = streams.uniform(size, dimension)[0], probes(dimension, 5_000)
    errors = noise * function(tests).std() * streams.at("noise").normal(size)[0]
    return points, function(points) + errors, tests, function(tests)


def judged(mean, deviation, truth):
    """The error and the coverage."""
    covered = (mean.cpu() - truth).abs() < 1.96 * deviation.cpu()
    return relative_error(mean, truth), float(covered.double().mean())


def measure(name, size, noise, seed, device):
    points, values, tests, truth = data_of(name, size, noise, seed)
    options, part = {"noise": "fit" if noise else None, "device": device}, slice(size // 10)
    with warnings.catch_warnings(action="ignore"):
        whole = ko.HierarchicalKriging(points, values, **options).fit().predict(tests)
        exact = ko.Kriging(points[part], values[part], **options).fit().predict(tests)
    return *judged(*whole, truth), judged(*exact, truth)[0]


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    cases = [(name, noise) for noise in (0.0, 0.1) for name in INPUTS][: 1 if quick else None]
    size, seeds = (2_100, range(1)) if quick else (20_000, range(10))
    jobs = [
        [workers().submit(measure, n, size, x, seed, device) for seed in seeds] for n, x in cases
    ]
    rows = []
    for (name, noise), row in zip(cases, jobs, strict=True):
        error, coverage, exact = np.array([job.result() for job in row]).T
        rows.append(
            {
                "function": name,
                "inputs": INPUTS[name],
                "noise": noise,
                "error": np.median(error),
                "error of 2,000": np.median(exact),
                "worst ratio": (error / exact).max(),
                "coverage": f"{coverage.mean():.3f} ({coverage.min():.2f} to {coverage.max():.2f})",
            }
        )
    return [titled("Errors of 20,000 rows", rows)]
