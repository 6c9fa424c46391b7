"""What one Kriging fit costs and how well it predicts, beside other libraries.

Each library fits Matérn 5/2 with a range for each input, otherwise at its defaults, to Hartmann-6
on a Latin hypercube; egobox uses the product form. The time covers building the model, the fit and
a first prediction. The error is the root mean square at 2,000 uniform points. Both are medians
over 9, 9 and 1 designs. A peer is left out of the larger sizes once a fit has taken it over three
seconds, or if at the cube of the size it would take over a minute.

The replications are those of hetGP's assemble-to-order data (Binois and Gramacy), which are read
from KRIGOPT_REFERENCE if that is set. The memory of predictions is the growth of the process's
resident set, sampled every millisecond, and includes the results.
"""

import importlib.util
import os
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import torch
from scipy.stats import qmc

import krigopt_gpu as ko
from krigopt_gpu.problems.functions import hartmann6

DESIGNS = {50: 9, 200: 9, 1000: 1}


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    size = 30 if quick else 1000
    tables = {
        "One fit to Hartmann-6, on 9 designs, but on 1 of 1,000 points": _fits(
            device, {20: 1} if quick else DESIGNS
        ),
        f"One likelihood with its gradient, n = {size:,}": likelihood(device, size),
        "Predictions of a model of 200 sites": _predictions(device, 2000 if quick else 1_000_000),
    }
    if folder := os.environ.get("KRIGOPT_REFERENCE"):
        title = f"Assemble-to-order, {size:,} sites with 10 replications each"
        tables[title] = _replications(device, Path(folder) / "ato_hetgp.csv", size)
    for title, table in tables.items():
        table.attrs["title"] = title
    return list(tables.values())


def _optuna(points, values):
    from optuna._gp import gp, prior

    mean, deviation = values.mean(), values.std()
    model = gp.fit_kernel_params(
        X=points,
        Y=(values - mean) / deviation,
        is_categorical=np.zeros(points.shape[1], bool),
        log_prior=prior.default_log_prior,
        minimum_noise=prior.DEFAULT_MINIMUM_NOISE_VAR,
        deterministic_objective=True,
    )
    return lambda new: model.posterior(torch.tensor(new))[0].detach().numpy() * deviation + mean


def _botorch(points, values):
    from botorch import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
    from gpytorch.mlls import ExactMarginalLogLikelihood

    kernel = get_covar_module_with_dim_scaled_prior(points.shape[1], use_rbf_kernel=False)
    model = SingleTaskGP(torch.tensor(points), torch.tensor(values)[:, None], covar_module=kernel)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return lambda new: model.posterior(torch.tensor(new)).mean.detach().numpy()


def _sklearn(points, values):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(points.shape[1]), nu=2.5)
    model = GaussianProcessRegressor(kernel, normalize_y=True, alpha=1e-8)
    return model.fit(points, values).predict


def _egobox(points, values):
    import egobox

    builder = egobox.Gpx.builder(corr_spec=egobox.CorrelationSpec.MATERN52, seed=0)
    return builder.fit(points, values).predict


PEERS = {
    "Optuna": ("optuna", _optuna),
    "BoTorch": ("botorch", _botorch),
    "scikit-learn": ("sklearn", _sklearn),
    "egobox": ("egobox", _egobox),
}


def _fits(device, designs):
    def ours(points, values):
        model = ko.Kriging(points, values, device=device).fit()
        return lambda new: model.predict(new)[0]

    peers = {name: fit for name, (module, fit) in PEERS.items() if importlib.util.find_spec(module)}
    rows = []
    for name, fit in {"krigopt_gpu": ours, **peers}.items():
        _measure(fit, 20, 0)  # imports and first calls
        last_size, seconds = 20, 0.0
        for size, count in designs.items():
            if fit is not ours and (seconds > 3 or seconds * (size / last_size) ** 3 > 60):
                break
            seconds, error = np.median([_measure(fit, size, seed) for seed in range(count)], 0)
            rows.append({"n": size, "library": name, "seconds": seconds, "error": error})
            last_size = size
    table = pd.DataFrame(rows).sort_values("n", kind="stable", ignore_index=True)
    fastest = table[table["library"] != "krigopt_gpu"].groupby("n")["seconds"].min()
    return table.assign(**{"÷ fastest peer": table["seconds"] / table["n"].map(fastest)})


def _measure(fit, size, seed):
    (points, values), new = _design(size, seed), np.random.default_rng(99).random((2000, 6))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        predict = fit(points, values)
        predict(new[:1])
        seconds = time.perf_counter() - start
        errors = np.ravel(predict(new)) - hartmann6(torch.tensor(new)).numpy()
    return seconds, np.sqrt(np.mean(errors**2))


def _design(size, seed=0):
    points = qmc.LatinHypercube(6, seed=seed).random(size)
    return points, hartmann6(torch.tensor(points)).numpy()


def _least_seconds(work, repeats, clock=time.perf_counter):
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def likelihood(device, size, clock=time.perf_counter):
    """Its least time with its gradient, beside that of the linear algebra in it."""
    model = ko.Kriging(*_design(size), device=device).fit()
    solution = model.solution

    # Reading a number waits for a device to finish.
    def loss():
        return model.process.loss(solution.prepared, solution.parameters).by_parameters[0].item()

    def algebra():
        factor = torch.linalg.cholesky_ex(solution.correlations.values.mT).L
        return torch.cholesky_inverse(factor)[0, 0].item()

    whole, bare = _least_seconds(loss, 10, clock), _least_seconds(algebra, 10, clock)
    row = {"seconds": whole, "Cholesky and inverse alone": bare, "ratio": whole / bare}
    return pd.DataFrame([row])


def _replications(device, path, size):
    table = pd.read_csv(path)
    points, values = table.filter(like="b").to_numpy(), table.filter(like="y").to_numpy()
    train = table["is_train"].to_numpy() == 1
    sites, results = points[train][:size], values[train][:size]
    cases = {
        "site means": (sites, results.mean(1)),
        "all rows": (sites.repeat(10, 0), results.ravel()),
    }
    rows = []
    for name, data in cases.items():
        seconds = _least_seconds(lambda data=data: ko.Kriging(*data, device=device).fit(), 3)
        mean, sd = ko.Kriging(*data, device=device).predict(points[~train], observation_noise=True)
        covered = np.mean(np.abs(values[~train].T - mean) <= 1.96 * sd)
        ratio = seconds / rows[0]["seconds"] if rows else 1.0
        rows.append(
            {"fit to": name, "seconds": seconds, "ratio": ratio, "held out within 95 %": covered}
        )
    return pd.DataFrame(rows)


def _predictions(device, count):
    model = ko.Kriging(*_design(200), device=device).fit()
    points, process = np.random.default_rng(0).random((count, 6)), psutil.Process()
    sizes, done = [process.memory_info().rss], threading.Event()

    def watch():
        while not done.wait(0.001):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        seconds = _least_seconds(lambda: model.predict(points), 1)
    finally:
        done.set()
        watcher.join()
    row = {
        "points": count,
        "seconds": seconds,
        "MB more at the peak": (max(sizes) - sizes[0]) / 1e6,
    }
    return pd.DataFrame([row | {"MB if not in chunks, at least": count * 200 * 8 / 1e6}])
