"""Our CMA-ES beside the `cma` package: evaluations to a target, and time.

Both start anywhere in the middle 80 % of [-5, 5] in each variable, with a deviation of a fifth of
that range, and restart with twice the children. Each function is shifted, and most are rotated. The
figure is the expected running time to a gap of 1e-8: all evaluations of all runs, over the runs
that got there. With whole numbers, the first half of the variables are integers.

Time is that of one run of 5,000 evaluations on the rotated ellipsoid. Ours is a call of
`ko.compare` for 100 runs, over 100. The package makes 10 runs one after another, by ask and tell,
with a vectorized objective and without output.
"""

import math
import time

import cma
import numpy as np
import torch

import krigopt_gpu as ko
from benchmarks.support.tables import titled

TARGET = 1e-8


def _ramp(z):
    return np.linspace(0, 1, z.shape[-1])


def _rosenbrock(z):
    z = z + 1
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2).sum(1)


def _ackley(z):
    funnel = 20 - 20 * np.exp(-np.sqrt((z**2).mean(1)))
    return funnel + math.e - np.exp(np.cos(10 * np.pi * z).mean(1))


# From a name to the function of rows `(m, d)`, whose least value is 0 at 0.
FUNCTIONS = {
    "sphere": lambda z: (z**2).sum(1),
    "ellipsoid": lambda z: (1e6 ** _ramp(z) * z**2).sum(1),
    "cigar": lambda z: z[:, 0] ** 2 + 1e6 * (z[:, 1:] ** 2).sum(1),
    "discus": lambda z: 1e6 * z[:, 0] ** 2 + (z[:, 1:] ** 2).sum(1),
    "different powers": lambda z: np.sqrt((np.abs(z) ** (2 + 4 * _ramp(z))).sum(1)),
    "sharp ridge": lambda z: z[:, 0] ** 2 + 100 * np.sqrt((z[:, 1:] ** 2).sum(1)),
    "attractive sector": lambda z: ((np.where(z > 0, 100, 1) * z) ** 2).sum(1) ** 0.9,
    "rosenbrock": _rosenbrock,
    "ackley": _ackley,
    "rastrigin": lambda z: (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(1),
}
WITH_WHOLE_NUMBERS = ["sphere", "ellipsoid", "discus"]


def posed(name, dimension, whole=0):
    """The function with its optimum moved. It is rotated too, unless it has whole numbers."""
    random = np.random.default_rng(dimension)
    optimum = random.uniform(-3, 3, dimension)
    optimum[:whole] = optimum[:whole].round()
    rotation = np.linalg.qr(random.normal(size=(dimension, dimension)))[0]
    if whole:
        rotation = np.eye(dimension)[:, random.permutation(dimension)]
    return lambda x: FUNCTIONS[name]((x - optimum) @ rotation)


def ours(fun, dimension, budget, runs, device, whole=0):
    problem = ko.Problem(
        lambda x: torch.from_numpy(fun(x.cpu().numpy())),
        [ko.Integer(-5, 5)] * whole + [(-5, 5)] * (dimension - whole),
        optimum=0,
        noisy=False,
        vectorized=True,
    )
    return ko.compare(problem, "cma-es", budget=budget, runs=runs, device=device, progress=False)


def theirs(fun, dimension, budget, seed, whole=0, target=TARGET):
    """The evaluations that one run made, and whether the last of them reached the target."""
    random, made, size = np.random.default_rng(seed), 0, 4 + int(3 * math.log(dimension))
    while True:
        options = {"bounds": [-5, 5], "popsize": size, "integer_variables": list(range(whole))}
        options |= {"seed": int(random.integers(1, 2**31)), "verbose": -9}
        search = cma.CMAEvolutionStrategy(random.uniform(-4, 4, dimension), 2.0, options)
        while not search.stop():
            children = search.ask()
            points = np.array(children)
            points[:, :whole] = points[:, :whole].round()
            values = fun(points)
            if (hits := np.flatnonzero(values[: budget - made] <= target)).size:
                return made + hits[0] + 1, True
            if (made := made + size) >= budget:
                return budget, False
            search.tell(children, values.tolist())
        size *= 2


def running_times(name, dimension, runs, device, whole=0):
    fun = posed(name, dimension, whole)
    budget = dimension * (20_000 if name == "rastrigin" else 4000)
    own = ours(fun, dimension, budget, runs, device, whole).expected_running_time(TARGET).iloc[0]
    made, solved = np.array([theirs(fun, dimension, budget, s, whole) for s in range(runs)]).sum(0)
    peer = made / solved if solved else math.inf
    return {
        "function": name + ", whole numbers" * bool(whole),
        "variables": dimension,
        "ours": own["ert"],
        "cma": peer,
        "ratio": own["ert"] / peer,
        "solved": f"{own['solved']} and {solved}",
    }


def seconds(dimension, quick, device):
    fun, (budget, runs, sample) = posed("ellipsoid", dimension), (5000, 100, 10)
    if quick:
        budget, runs, sample = 200, 4, 1
    ours(fun, dimension, 50, 2, device)  # the first call pays for the imports
    start = time.perf_counter()
    ours(fun, dimension, budget, runs, device)
    middle = time.perf_counter()
    for seed in range(sample):
        theirs(fun, dimension, budget, seed, target=-1)
    own, peer = (middle - start) / runs, (time.perf_counter() - middle) / sample
    return {"variables": dimension, "ours": own, "cma": peer, "ratio": own / peer}


def run(device, quick):
    runs, names = (2, ["sphere"]) if quick else (30, FUNCTIONS)
    dimension = 4 if quick else 10
    rows = [running_times(name, dimension, runs, device) for name in names]
    rows += [
        running_times(name, dimension, runs, device, dimension // 2)
        for name in WITH_WHOLE_NUMBERS[: len(names)]
    ]
    times = [seconds(each, quick, device) for each in ([4] if quick else [5, 10, 30])]
    return [
        titled(f"CMA-ES: expected running time over {runs} runs", rows),
        titled("CMA-ES: seconds per run", times),
    ]
