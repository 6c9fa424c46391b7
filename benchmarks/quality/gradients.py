"""Gradient-enhanced Kriging beside SMT's two models that take gradients.

The designs are Latin hypercubes of 2d and of 10d points, with exact gradients. Our options are the
defaults. GEKPLS has two components and two extra points, as in SMT's own example. GENN is SMT's
neural network, with two layers of 12 nodes and 1,000 iterations. The error is the root mean square
at 2,000 other points over the function's deviation, as the median over 10 designs, with the worst
in brackets. The seconds are the median for a fit and those predictions.
"""

import time
import warnings

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.engineering import FUNCTIONS, probes, relative_error
from benchmarks.support.tables import titled


def ours(points, values, gradients, tests, device):
    return ko.Kriging(points, values, gradients=gradients, device=device).fit().predict(tests)[0]


def plain(points, values, gradients, tests, device):
    return ours(points, values, None, tests, device)


def gekpls(points, *rest):
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    space = DesignSpace(np.tile([0.0, 1.0], (points.shape[1], 1)))
    model = GEKPLS(design_space=space, theta0=[1e-2] * 2, n_comp=2, extra_points=2)
    return _trained(model, points, *rest)


def genn(*data):
    from smt.surrogate_models import GENN

    return _trained(GENN(hidden_layer_sizes=[12, 12], num_iterations=1_000, seed=0), *data)


def _trained(model, points, values, gradients, tests, device):
    model.options["print_global"] = False
    model.set_training_values(points, values)
    for at, column in enumerate(gradients.T):
        model.set_training_derivatives(points, column[:, None], at)
    model.train()
    return model.predict_values(tests)[:, 0]


def measure(predict, name, size, seed, device):
    """The error and the seconds."""
    function, dimension = FUNCTIONS[name]
    points = ko.designs.latin_hypercube(size, [(0, 1)] * dimension, seed=seed, device="cpu")
    gradients, tests = torch.func.grad(lambda x: function(x).sum())(points), probes(dimension)
    data = [each.numpy() for each in (points, function(points), gradients, tests)]
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        predicted = predict(*data, device)
    return relative_error(predicted, function(tests)), time.perf_counter() - start


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    models = {"with gradients": ours, "GEKPLS": gekpls, "GENN": genn, "without": plain}
    rows = []
    for name, (_, dimension) in [*FUNCTIONS.items()][: 1 if quick else None]:
        for size in [2 * dimension] if quick else [2 * dimension, 10 * dimension]:
            rows.append({"function": name, "points": size})
            for label, predict in models.items():
                seeds = range(1 if quick else 10)
                errors, seconds = np.array(
                    [measure(predict, name, size, s, device) for s in seeds]
                ).T
                rows[-1][label] = f"{np.median(errors):.2g} ({errors.max():.2g})"
                if predict is not plain:
                    rows[-1][f"{label} (s)"] = f"{np.median(seconds):.2g}"
    return [titled("Errors and seconds with gradients", rows)]
