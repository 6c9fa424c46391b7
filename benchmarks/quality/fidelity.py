"""What a cheap level saves, what a useless one costs, and how well co-Kriging predicts.

The cheap level costs a tenth, but a twentieth on the bowl, which it tilts slightly. The production
line runs for the time in its name, or for a tenth of it. Forrester's, Currin's and the borehole's
pairs are the published ones, and Branin's and Hartmann's are BoTorch's at their lowest fidelity.
The defaults were chosen on all but the borehole.
A gap is the true one of the answer, as the median over 20 runs, with the mean in brackets.

The predictions are from 3d + 1 true values and 15d cheap ones, which include the same points. The
error is the root mean square over the true function's deviation, as the median over 10 designs,
with the worst in brackets.
"""

import warnings

import numpy as np
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.problems.pairs import PAIRS

USEFUL = {
    "production line, 1,000": 60,
    "production line, 10,000": 30,
    "Forrester": 16,
    "Currin": 16,
    "Branin": 24,
    "Hartmann": 60,
    "Hartmann, noisy": 100,
    "bowl, noisy": 40,
}
USELESS = {
    "production line, unrelated": 60,
    "Branin, unrelated": 24,
    "Branin, noisy, unrelated": 60,
    "Hartmann, mirrored": 60,
}


def gaps(name, with_cheap, budget, **options):
    problem = PAIRS[name].problem(with_cheap)
    found = ko.compare(problem, "auto", budget=budget, seed=0, checkpoints=1, **options).runs["gap"]
    return f"{found.median():.2g} ({found.mean():.2g})"


def ours(cheap, true, tests):
    points = np.vstack([np.insert(x, 0, level, 1) for level, (x, _) in enumerate([cheap, true])])
    model = ko.Kriging(points, np.concatenate([cheap[1], true[1]]), fidelity=0).fit()
    return model.predict(np.insert(tests, 0, 1, 1))[0]


def plain(cheap, true, tests):
    return ko.Kriging(*true).fit().predict(tests)[0]


def smt(cheap, true, tests):
    from smt.applications.mfk import MFK

    model = MFK(theta0=[1.0] * tests.shape[1], print_global=False)
    model.set_training_values(*cheap, name=0)
    model.set_training_values(*true)
    model.train()
    return model.predict_values(tests)[:, 0]


def error(predict, pair, seed):
    size = len(pair.bounds)
    expensive, more, tests = (
        ko.designs.latin_hypercube(count, pair.bounds, seed=3 * seed + at)
        for at, count in enumerate([3 * size + 1, 12 * size - 1, 500])
    )
    cheap, truth = torch.cat([expensive, more]), pair.true(tests).numpy()
    data = [(x.numpy(), f(x).numpy()) for x, f in [(cheap, pair.cheap), (expensive, pair.true)]]
    with warnings.catch_warnings(action="ignore"):
        predicted = np.asarray(predict(*data, tests.numpy()))
    return np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std()


def errors_of(predict, name, quick):
    found = [error(predict, PAIRS[name], seed) for seed in range(1 if quick else 10)]
    return f"{np.median(found):.2g} ({max(found):.2g})"


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    options = {"runs": 2 if quick else 20, "device": device}
    saved = [
        {
            "pair": name,
            "budget": budget,
            "true level alone": gaps(name, False, budget, **options),
            "both": gaps(name, True, budget, **options),
            "both, half the budget": gaps(name, True, budget // 2, **options),
            "true level alone, half the budget": gaps(name, False, budget // 2, **options),
        }
        for name, budget in USEFUL.items()
    ]
    lost = [
        {
            "pair": name,
            "budget": budget,
            "true level alone": gaps(name, False, budget, **options),
            "both": gaps(name, True, budget, **options),
        }
        for name, budget in USELESS.items()
    ]
    models = {"co-Kriging": ours, "SMT's MFK": smt, "Kriging of the true values": plain}
    errors = [
        {"pair": name} | {label: errors_of(each, name, quick) for label, each in models.items()}
        for name in ["Forrester", "Currin", "Branin", "Hartmann", "borehole"]
    ]
    titles = ["Gaps with a useful cheap level", "Gaps with a useless one", "Errors of prediction"]
    tables = [pd.DataFrame(rows) for rows in (saved, lost, errors)]
    for table, title in zip(tables, titles, strict=True):
        table.attrs["title"] = title
    return tables
