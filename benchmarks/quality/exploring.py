"""How many evaluations `explore` needs for the accuracy of a Latin hypercube.

The hypercube is fitted with the model that `explore` returns. Its error is measured at a ladder
of sizes, and the size at which it equals that of `explore` is interpolated in logarithms. A figure
is the budget over that size, so 0.5 means half the evaluations. Errors are geometric means over 10
designs, at 50,000 random points. Without a threshold the error is the root mean square. With one it
is the share of the points on the wrong side, and the threshold has a tenth, or half, of the space
above it. The worst design is the one with the most points on the wrong side, of the 20 with a
threshold. The last column counts how often the share's 95 % interval held the true one.

Each design of a generated family has a function of its own: broad waves, their exponential, or a
gentle surface with a peak, a wave packet or a cliff. The defaults were chosen on other functions of
those families, and checked on the five from engineering. The noise has a tenth of the function's
deviation.
"""

import warnings

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.engineering import FUNCTIONS, probes
from benchmarks.problems.families import surfaces
from benchmarks.support.tables import titled
from benchmarks.support.untimed import workers
from krigopt_gpu.numerics.streams import Streams

# The function, its inputs, the budget and the noise.
CASES = [
    ("local feature", 1, 30, 0.0),
    ("local feature", 2, 80, 0.0),
    ("local feature", 3, 120, 0.0),
    ("local feature", 2, 80, 0.1),
    ("waves", 2, 30, 0.0),
    ("waves", 4, 60, 0.0),
    ("waves", 4, 60, 0.1),
    ("exploding", 2, 30, 0.0),
    ("exploding", 4, 60, 0.0),
    *((name, dimension, 15 * dimension, 0.0) for name, (_, dimension) in FUNCTIONS.items()),
]
ABOVE = {"everywhere": None, "contour, a tenth above": 0.1, "contour, half above": 0.5}
LADDER = np.array([0.7, 1, 1.5, 2.2, 3.3, 5])


def measure(name, dimension, budget, noise, seed, device):
    """For each aim: the errors of the ladder, that of `explore`, and whether its interval held."""
    space = [(0, 1)] * dimension
    function = surfaces.function_of(name, dimension, seed)
    tests = probes(dimension, 50_000)
    truth, many = (
        function(tests).numpy(),
        function(ko.designs.sobol(2**21, dimension, seed=1, device="cpu")).numpy(),
    )
    levels = [None if share is None else np.quantile(many, 1 - share) for share in ABOVE.values()]

    def observe(x, seed):
        return function(x.cpu()) + noise * truth.std() * Streams(seed.cpu()).normal(1)[:, 0]

    def error(mean, level):
        if level is None:
            return np.sqrt(np.mean((mean - truth) ** 2))
        return (np.sum((mean > level) != (truth > level)) + 0.5) / len(truth)

    def of_hypercube(size, level):
        points = ko.designs.latin_hypercube(size, space, seed=seed, device="cpu")
        values = observe(points, torch.arange(size) + 10_000 * seed).numpy()
        table = pd.DataFrame(points.numpy()).add_prefix("x").assign(value=values)
        study = ko.Study(space, method=ko.methods.Explore(level), noisy=noise > 0, data=table)
        return study.result().model.predict(tests.numpy())[0]

    found, options = [], {"budget": budget, "noisy": noise > 0, "seed": seed, "device": device}
    with warnings.catch_warnings(action="ignore"):
        for level, share in zip(levels, ABOVE.values(), strict=True):
            ladder = [of_hypercube(round(factor * budget), level) for factor in LADDER]
            result = ko.explore(observe, space, threshold=level, vectorized=True, **options)
            means = [*ladder, result.model.predict(tests.numpy())[0]]
            held = share is not None and result.share.low <= share <= result.share.high
            found.append([*(error(each, level) for each in means), held])
    return found


def share_of_evaluations(errors):
    """From the errors `(designs, ladder + 1)`. Beyond the ladder it is only bounded."""
    *ladder, own = np.log(errors).mean(0)
    ladder = np.minimum.accumulate(ladder)
    if not ladder[-1] <= own <= ladder[0]:
        return f"under {1 / LADDER[-1]:.2f}" if own < ladder[-1] else f"over {1 / LADDER[0]:.2f}"
    return f"{np.exp(-np.interp(-own, -ladder, np.log(LADDER))):.2f}"


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    cases, seeds = (CASES[:1], range(1)) if quick else (CASES, range(10))
    jobs = [[workers().submit(measure, *case, seed, device) for seed in seeds] for case in cases]
    rows = []
    for case, row in zip(cases, jobs, strict=True):
        found = np.array([job.result() for job in row])
        rows.append(dict(zip(["function", "inputs", "budget", "noise"], case, strict=True)))
        rows[-1] |= {aim: share_of_evaluations(found[:, at, :-1]) for at, aim in enumerate(ABOVE)}
        worst = 100 * found[:, 1:, [-2, 1]].max((0, 1))
        rows[-1]["worst design (hypercube's), %"] = f"{worst[0]:.2g} ({worst[1]:.2g})"
        rows[-1]["intervals that held"] = f"{found[:, 1:, -1].sum():.0f} of {2 * len(found)}"
    return [titled("Evaluations, as a share of a Latin hypercube's", rows)]
