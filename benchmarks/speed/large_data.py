"""Hierarchical Kriging on large data, against an exact model of a part of them.

The data are uniform points of the Hartmann function in 6-D, exact or with normal noise of deviation
0.1. The exact model gets the first 2,000. All options are the defaults. The error is the root mean
square against the true function at 5,000 other points, and the coverage that of the 95 % intervals
there. Each row is measured once, in a fresh process after a small warm-up fit. Its memory is that
process's peak on the host, the libraries and the predictions included.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from botorch.test_functions import Hartmann

import krigopt_gpu as ko
from benchmarks.support.memory import peak_bytes
from krigopt_gpu.numerics.streams import Streams


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    cases = [("Kriging", 2_000), ("HierarchicalKriging", 10_000), ("HierarchicalKriging", 100_000)]
    shrink, noises = (50, [0.0]) if quick else (1, [0.0, 0.1])
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows = [
            pool.submit(_measure, name, size // shrink, noise, device).result()
            for noise in noises
            for name, size in cases
        ]
    table = pd.DataFrame(rows)
    table.attrs["title"] = "Hierarchical Kriging of large data in 6-D"
    return [table]


def _measure(name: str, size: int, noise: float, device: str) -> dict[str, object]:
    streams, function = Streams.for_runs(0), Hartmann().evaluate_true
    points, probes = streams.uniform(size, 6)[0], streams.at("probes").uniform(5_000, 6)[0]
    values = function(points) + noise * streams.at("noise").normal(size)[0]
    build, options = getattr(ko, name), {"noise": "fit" if noise else None, "device": device}
    build(points[:100], values[:100], **options).fit().predict(probes[:100])

    start = time.perf_counter()
    model = build(points, values, **options).fit()
    # A first prediction finishes the factors, and waits for the device.
    model.predict(probes.numpy()[:100])
    fitted = time.perf_counter()
    mean, deviation = model.predict(probes.numpy())
    predicted = time.perf_counter()
    errors = abs(mean - function(probes).numpy())
    return {
        "model": name,
        "points": size,
        "noise": noise,
        "fit (s)": fitted - start,
        "5,000 predictions (s)": predicted - fitted,
        "memory (GB)": peak_bytes() / 1e9,
        "error": (errors**2).mean() ** 0.5,
        "coverage": (errors < 1.96 * deviation).mean(),
    }
