"""The time and the memory of large data, beside GPyTorch's sparse model.

The data are one design of the wing weight function, which has the most inputs. GPyTorch's model is
its SGPR with a Matérn 5/2 kernel, 500 inducing points that move, and 50 steps of Adam. More of
either would make it more accurate, and slower still. Each row is measured once, in a fresh
process after a small warm-up. Its memory is that process's peak on the host, libraries included.
"""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import gpytorch
import pandas as pd
import torch

import krigopt_gpu as ko
from benchmarks.quality.large_data import data_of, judged
from benchmarks.support.memory import peak_bytes
from benchmarks.support.tables import titled


class Sparse(gpytorch.models.ExactGP):
    """GPyTorch's inducing-point model, with the methods of ours."""

    def __init__(self, points, values, device, **_):
        points, values = points.to(device), values.to(device)
        self._shift, self._scale = values.mean(), values.std()
        floor = gpytorch.constraints.GreaterThan(1e-6)
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=floor)
        super().__init__(points, (values - self._shift) / self._scale, likelihood)
        kernel = gpytorch.kernels.MaternKernel(ard_num_dims=points.shape[1])
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = gpytorch.kernels.InducingPointKernel(
            gpytorch.kernels.ScaleKernel(kernel), points[:500].clone(), likelihood
        )
        self.to(points)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def fit(self):
        likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        adam = torch.optim.Adam(
            [
                {"params": [p for name, p in self.named_parameters() if "inducing" not in name]},
                {"params": self.covar_module.inducing_points, "lr": 0.01},
            ],
            lr=0.3,
        )
        for _ in range(50):
            adam.zero_grad()
            (-likelihood(self(*self.train_inputs), self.train_targets)).backward()
            adam.step()
        return self.eval()

    @torch.no_grad()
    def predict(self, points):
        parts = [self(part.to(self._shift)) for part in points.split(1_000)]
        mean, deviation = (
            torch.cat([getattr(p, name) for p in parts]) for name in ("mean", "stddev")
        )
        return self._shift + self._scale * mean, self._scale * deviation


MODELS = {"exact": ko.Kriging, "hierarchical": ko.HierarchicalKriging, "GPyTorch's SGPR": Sparse}


def run(device: str, quick: bool) -> list[pd.DataFrame]:
    cases = [("exact", 2_000), ("GPyTorch's SGPR", 20_000)]
    cases += [("hierarchical", 20_000), ("hierarchical", 100_000)]
    shrink, noises = (40, [0.0]) if quick else (1, [0.0, 0.1])
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows = [
            pool.submit(_measure, model, size // shrink, noise, device).result()
            for noise in noises
            for model, size in cases
        ]
    return [titled("Time and memory", rows)]


def _measure(name: str, size: int, noise: float, device: str) -> dict[str, object]:
    points, values, tests, truth = data_of("wing weight", size, noise, 0)
    options = {"noise": "fit" if noise else None, "device": device}
    # Importing BoTorch switches off the low-rank algebra on which GPyTorch's model depends.
    with warnings.catch_warnings(action="ignore"), gpytorch.settings.fast_computations():
        MODELS[name](points[:50], values[:50], **options).fit().predict(tests[:50])
        start = time.perf_counter()
        model = MODELS[name](points, values, **options).fit()
        # A first prediction finishes the factors, and waits for the device.
        model.predict(tests[:100])[0].cpu()
        fitted = time.perf_counter()
        error, coverage = judged(*model.predict(tests), truth)
    return {
        "noise": noise,
        "model": name,
        "rows": f"{size:,}",
        "fit (s)": fitted - start,
        "5,000 predictions (s)": time.perf_counter() - fitted,
        "memory (GB)": peak_bytes() / 1e9,
        "error": error,
        "coverage": coverage,
    }
