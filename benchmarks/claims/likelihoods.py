"""Kriging with the power-exponential kernel and no prior is fitted to Latin hypercubes of 4, 8, 16,
32 and 64 points of Sinus, Ackley and Schaffer, 12 designs each, by maximum likelihood (ML), by
REML, and with the penalties L1, L2 and SCAD. The error is the mean squared error on an 11 × 11
grid.

Departures: the source has 100 designs and also 128 points, and searches a grid of parameters where
we use gradients. It gives no strength for the penalties, so we choose it by leave-one-out; times
are those of one fit with the strength 0.1, paired over functions and sizes.
"""

import itertools
import time
import warnings
from functools import partial

import numpy as np
import torch

import krigopt_gpu as ko
from benchmarks.claims.running import FUNCTIONS, MUELLER, function, rows, values_at
from benchmarks.claims.verdicts import Part, contrast

TITLE, SOURCE = "Likelihoods and penalties", MUELLER
PENALTIES = {"L1": ko.L1, "L2": ko.L2, "SCAD": ko.SCAD}
PLAIN, PENALIZED = ["ML", "REML"], list(PENALTIES)
SIZES = [4, 8, 16, 32, 64]


def experiments(quick):
    for problem, size, variant in itertools.product(FUNCTIONS, SIZES, PLAIN + PENALIZED):
        if not (quick and size == 64):
            yield partial(fit, problem=problem, size=size, variant=variant, runs=4 if quick else 12)


def fit(device, problem, size, variant, runs):
    problem = function(problem)
    designs = [ko.designs.latin_hypercube(size, problem.space, seed=run) for run in range(runs)]
    points = torch.stack(designs).to(device)
    axis = torch.linspace(-1.5, 1.5, 11, dtype=torch.float64, device=device)
    grid = torch.cartesian_prod(axis, axis).expand(runs, -1, -1)

    def fitted(*strength):
        penalty = PENALTIES[variant](*strength) if variant in PENALTIES else None
        options = {"criterion": "reml" if variant == "REML" else "ml", "penalty": penalty}
        values = values_at(problem, points)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # flat fits are part of the result
            return ko.Kriging(
                points, values, kernel="power-exponential", guard=False, **options
            ).fit()

    began = time.process_time()
    model = fitted(0.1)
    seconds = (time.process_time() - began) / runs
    if variant in PENALTIES:
        model = fitted()
    errors = model.predict(grid)[0] - values_at(problem, grid)
    return rows(error=errors.square().mean(1), seconds=seconds)


def design_matters_more(table):
    """The design matters more than the likelihood

    The error changes more from one design to the next than from one likelihood to another, and all
    likelihoods take about as long to fit.
    """
    logs = np.log(table.pivot(index=["run", "problem", "size"], columns="variant", values="error"))
    pair = logs.index.get_level_values("run") // 2
    designs = logs.groupby([pair, "problem", "size"]).var().groupby("run").mean().mean(axis=1)
    likelihoods = logs.var(axis=1).groupby(pair).mean()
    yield Part("variance of the log error: designs, likelihoods", designs, "higher", likelihoods)
    for variant in ["REML", *PENALIZED]:
        text = f"CPU seconds: {variant}, ML"
        yield contrast(table, text, "seconds", variant, "alike", "ML", by=["problem", "size"])


def penalties_help(table):
    """Penalties fit Sinus and Ackley better

    On both functions ML and REML have larger errors than the penalized likelihoods, of which SCAD
    tends to be the best.
    """
    for problem in ["sinus", "ackley"]:
        text = f"{problem}, error: penalized, ML and REML"
        yield contrast(table, text, "error", PENALIZED, "lower", PLAIN, problem=problem)
    both = ["sinus", "ackley"]
    yield contrast(
        table, "error: SCAD, L1 and L2", "error", "SCAD", "lower", ["L1", "L2"], problem=both
    )


def reml_leads_on_schaffer(table):
    """REML is best on few points of Schaffer

    It has the lowest error at 8 and 16 points. With more points the others catch up.
    """
    schaffer, others = partial(contrast, table, problem="schaffer"), ["ML", *PENALIZED]
    for other in others:
        text = f"8 and 16 points, error: REML, {other}"
        yield schaffer(text, "error", "REML", "lower", other, size=[8, 16])
    text = "most points, error: REML, the others"
    yield schaffer(text, "error", "REML", "no lower", others, size=table["size"].max())


CLAIMS = [design_matters_more, penalties_help, reml_leads_on_schaffer]
