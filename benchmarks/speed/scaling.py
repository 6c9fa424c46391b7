"""Time and memory of the default method at a usual size, and at ten times that size.

Each work runs in a fresh process, after a small warm-up that loads the modules. The memory is how
far the process's peak resident set grows during the work, or on CUDA torch's peak on the device.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import torch

import krigopt_gpu as ko
from benchmarks.problems.cheap import BOWL
from benchmarks.problems.families import FIRST_REPORTED, draw
from benchmarks.speed.works import study_of_30_rows
from benchmarks.support.memory import peak_bytes
from benchmarks.support.tables import titled
from krigopt_gpu.numerics.streams import Streams


def _one_run(problem, budget, device):
    return partial(problem.optimize, budget, seed=0, device=device, progress=False)


def _points(count, device, noisy=False):
    return partial(study_of_30_rows(noisy, device=device).ask, count)


def _replications(count, device):
    return _one_run(BOWL, count, device)


def _variables(count, device, noise):
    problem = ko.problems.get("ellipsoid", dimension=count, scaled=True, noise=noise)
    return _one_run(problem, 1000, device)


def _exact_limits(count, device):
    return _one_run(
        draw("corners", FIRST_REPORTED, dimension=10, limits=count).problem, 250, device
    )


def _noisy_limits(count, device):
    normals = Streams.for_runs(0, device=device).uniform(3, count)[0]
    names = [f"load {at}" for at in range(count)]

    def simulate(x, seed):
        loads = x @ normals / normals.sum(0) + 0.05 * Streams(seed).at("loads").normal(count)
        return {"value": BOWL.fun(x, seed), **dict(zip(names, loads.T, strict=True))}

    limits = dict.fromkeys(names, (0.5, None))
    return _one_run(ko.Problem(simulate, BOWL.space, vectorized=True, limits=limits), 150, device)


def _runs(count, device, problem, budget):
    return partial(ko.compare, problem, runs=count, budget=budget, device=device, progress=False)


# What makes each work, and its usual size.
WORKS = {
    "points of one ask, exact": (_points, 100),
    "the same, beyond that": (_points, 1000),
    "points of one ask, noisy": (partial(_points, noisy=True), 1000),
    "replications of the bowl": (_replications, 300),
    "variables, 1,000 exact evaluations": (partial(_variables, noise=0.0), 10),
    "variables, 1,000 replications": (partial(_variables, noise=0.01), 10),
    "exact limits in 10 variables, 250 evaluations": (_exact_limits, 5),
    "noisy limits on the bowl, 150 replications": (_noisy_limits, 3),
    "runs of Branin, 40 evaluations": (partial(_runs, problem="branin", budget=40), 100),
    "runs of the bowl, 300 replications": (partial(_runs, problem=BOWL, budget=300), 30),
}


def _measure(name, size, device):
    ko.compare(BOWL, runs=1, budget=20, device=device, progress=False)
    BOWL.optimize(20, device=device, progress=False)
    work, before, start = WORKS[name][0](size, device), peak_bytes(), time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    if torch.device(device).type == "cuda":
        return seconds, torch.cuda.max_memory_allocated(device) / 1e6
    return seconds, (peak_bytes() - before) / 1e6


def _in_a_fresh_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, *arguments).result()


def run(device, quick):
    rows = []
    for name, (_, usual) in list(WORKS.items())[: 1 if quick else None]:
        small, large = (_in_a_fresh_process(name, size, device) for size in (usual, 10 * usual))
        row = {"what grows": name, "from": usual, "seconds": small[0], "at ten times": large[0]}
        rows.append(
            row | {"ratio": large[0] / small[0], "MB": small[1], "MB at ten times": large[1]}
        )
    return [titled("Ten times the size", rows)]
