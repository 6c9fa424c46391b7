"""`krigopt check`: whether a device computes what the CPU does, and how much faster."""

import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import stats
from torch import Tensor

import krigopt_gpu as ko
from krigopt_gpu.experiments.evaluator import describe_error
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.problems.functions import hartmann6

Row = dict[str, Any]
# What makes a problem, and the budget.
Work = tuple[Callable[[], Any], int]


def _two_bowls(dimension: int, noise: float = 0.0, **goal: Any) -> Any:
    """The outputs "near" and "far" are lowest at opposite ends of the cube's diagonal."""

    def means(x: Tensor) -> dict[str, Tensor]:
        return {"near": (x - 0.2).square().mean(-1), "far": (x - 0.8).square().mean(-1)}

    def simulate(x: Tensor, seed: Tensor) -> dict[str, Tensor]:
        return {name: e + noise * Streams(seed).at(name).normal() for name, e in means(x).items()}

    space = [(0, 1)] * dimension
    return ko.Problem(simulate, space, true_value=means, noisy=noise > 0, vectorized=True, **goal)


_CPU = torch.device("cpu")
_MODELS, _SITES, _RUNS = 8, 50, 16
_LIMITED: Row = {"objective": "near", "limits": {"near": (0.01, None), "far": (None, 0.1)}}
_BATCHES: dict[str, Work] = {
    "exact runs": (lambda: "branin", 20),
    "noisy runs": (partial(_two_bowls, 10, 0.01, objective="near"), 100),
    "a trust region in 40 variables": (partial(_two_bowls, 40, objective="near"), 150),
    "exact limits": (partial(_two_bowls, 5, **_LIMITED), 40),
    "noisy limits": (partial(_two_bowls, 5, 0.01, **_LIMITED), 120),
    "fronts": (partial(_two_bowls, 3, objective=["near", "far"], reference=[0.5, 0.5]), 20),
}
_TIMED, _TIMED_BUDGET, _TIMED_RUNS, _TIMED_SECONDS = "hartmann6", 40, (1, 10, 100, 1000, 10_000), 20
# A fit stops within a tolerance, so rounding may end it a step sooner.
_ROUNDING, _FIT_TOLERANCE = 1e-6, 1e-2
# Whole runs amplify rounding. A sound device exceeds this score in one check of 15,000.
_STANDARD_ERRORS = 4.0


def describe_machine(device: torch.device) -> Row:
    """What a reader of the report needs to know."""
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    return {
        "krigopt_gpu": ko.__version__,
        "Python": platform.python_version(),
        "torch": torch.__version__,
        "CUDA": torch.version.cuda,
        "system": platform.platform(),
        "CPU threads": torch.get_num_threads(),
        "device": f"{device} ({name})",
    }


def verify(device: torch.device) -> list[Row]:
    """A row for each comparison with the CPU. An error fails its own row and no other."""
    near = partial(_difference, device)
    checks: dict[str, tuple[Callable[[], float], float]] = {
        "predictions at given ranges": (partial(near, _predict, ranges=0.7), _ROUNDING),
        "with a linear trend": (partial(near, _predict, ranges=0.7, trend="linear"), _ROUNDING),
        "fit": (partial(near, _predict), _FIT_TOLERANCE),
        "fit with noise": (partial(near, _predict, noise="fit"), _FIT_TOLERANCE),
        "log EI and its gradient": (partial(near, _improvement), _ROUNDING),
        "knowledge gradient": (partial(near, _knowledge), _ROUNDING),
    }
    for name, work in _BATCHES.items():
        checks[f"{name}, standard errors"] = partial(_rank_score, device, work), _STANDARD_ERRORS
    checks["the same runs twice"] = partial(_repeat, device), 0.0
    checks["the same, deterministic algorithms"] = partial(_repeat_strictly, device), 0.0
    rows = []
    for name, (check, limit) in checks.items():
        try:
            difference = check()
            verdict = "ok" if difference <= limit else "FAILED"
        except Exception as error:
            difference, verdict = np.nan, f"FAILED: {describe_error(error).splitlines()[0]}"
        rows.append({"check": name, "difference": difference, "limit": limit, "verdict": verdict})
    return rows


def time_batches(device: torch.device) -> list[Row]:
    """The seconds per run of ever larger batches, as far as each side gets in its time."""
    here, there = (dict(_timings(place)) for place in (_CPU, device))
    return [
        {
            "runs": runs,
            "CPU, seconds a run": here.get(runs, np.nan),
            "device, seconds a run": there.get(runs, np.nan),
            "times the CPU's best speed": min(here.values()) / there.get(runs, np.nan),
        }
        for runs in here | there
    ]


def _timings(device: torch.device) -> Iterator[tuple[int, float]]:
    left, before = float(_TIMED_SECONDS), 0.0
    for runs in _TIMED_RUNS:
        start = time.perf_counter()
        _values(device, (lambda: _TIMED, _TIMED_BUDGET), runs)
        seconds = time.perf_counter() - start
        yield runs, seconds / runs
        left -= seconds
        # Of the time, what the last tenfold has added grows tenfold again.
        if runs > 1 and seconds + 10 * (seconds - before) > left:
            return
        before = seconds


def _difference(device: torch.device, compute: Callable[..., list[Tensor]], **more: Any) -> float:
    """The greatest difference from the CPU's results, each relative to its largest number."""
    pairs = zip(compute(_CPU, **more), compute(device, **more), strict=True)
    gaps = [(there.cpu() - here).abs().max() / here.abs().max() for here, there in pairs]
    return torch.stack(gaps).max().item()


def _model(device: torch.device, **options: Any) -> tuple[Any, Tensor]:
    """A batch of fitted models, and other points `(models, n, d)`."""
    sites, points = Streams.for_runs(0, range(_MODELS), device).uniform(2, _SITES, 6).unbind(1)
    return ko.Kriging(sites, hartmann6(sites), **options).fit(), points


def _predict(device: torch.device, **options: Any) -> list[Tensor]:
    model, points = _model(device, **options)
    return list(model.predict(points))


def _improvement(device: torch.device) -> list[Tensor]:
    model, points = _model(device, ranges=0.7)
    candidates = points.transpose(0, 1).unsqueeze(-2).clone().requires_grad_()
    values = ko.acquisition.LogEI(model, 0.0)(candidates)
    return [values.detach(), *torch.autograd.grad(values.sum(), candidates)]


def _knowledge(device: torch.device) -> list[Tensor]:
    model, points = _model(device, ranges=0.7)
    values, gradients = ko.acquisition.KnowledgeGradient(model, points / 2, 0.01).rate(points)
    return [values.detach(), gradients()]


def _values(device: torch.device, work: Work, runs: int) -> np.ndarray:
    problem, budget = work[0](), work[1]
    table = ko.compare(
        problem, budget=budget, runs=runs, device=device, checkpoints=1, progress=False
    ).runs
    for error in table["error"].dropna():
        raise RuntimeError(error)
    return table["value"].to_numpy()


def _rank_score(device: torch.device, work: Work) -> float:
    """How far the ranks of the answers on the device lie from the CPU's, in standard errors."""
    return abs(float(stats.ranksums(*(_values(at, work, _RUNS) for at in (_CPU, device)))[0]))


def _repeat(device: torch.device) -> float:
    first, second = (_values(device, _BATCHES["noisy runs"], _RUNS) for _ in range(2))
    return float(np.abs(first - second).max())


def _repeat_strictly(device: torch.device) -> float:
    with _deterministic_algorithms():
        return _repeat(device)


@contextmanager
def _deterministic_algorithms() -> Iterator[None]:
    """Let torch refuse every operation that may round differently each time."""
    before = torch.get_deterministic_debug_mode()
    torch.set_deterministic_debug_mode("error")
    try:
        yield
    finally:
        torch.set_deterministic_debug_mode(before)
