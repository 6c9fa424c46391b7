"""What a criterion of one's own costs in `ko.compare`, beside the built-in expected improvement.

Each row is 50 runs of `EGO` with 40 evaluations, on Branin's function or on Hartmann's of six
variables. The time is the least of three calls, which take turns with those of the other rows.
"""

import math
import time

import torch
from botorch.acquisition import LogExpectedImprovement, UpperConfidenceBound

import krigopt_gpu as ko
from benchmarks.support.tables import titled


class OwnEI(ko.acquisition.Pointwise):
    def score(self, gain, deviation):
        u = gain / deviation
        density = torch.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)
        return gain * torch.special.ndtr(u) + deviation * density


class OwnForward(ko.acquisition.LogEI):
    def forward(self, X):
        return super().forward(X)


CRITERIA = {
    "built-in": "ei",
    "Pointwise": OwnEI,
    "LogEI with its own forward": OwnForward,
    "BoTorch's LogExpectedImprovement": LogExpectedImprovement,
    "BoTorch's UpperConfidenceBound": lambda model: UpperConfidenceBound(model, beta=4.0),
}


def timed(problem, criterion, runs, budget, device):
    method, start = ko.methods.EGO(acquisition=criterion), time.perf_counter()
    study = ko.compare(problem, method, runs=runs, budget=budget, device=device, progress=False)
    return time.perf_counter() - start, study.runs["gap"].median()


def run(device, quick):
    size, rows = (3, 20) if quick else (50, 40), []
    for problem in ["branin"] if quick else ["branin", "hartmann6"]:
        rounds = [
            {name: timed(problem, each, *size, device) for name, each in CRITERIA.items()}
            for _ in range(1 if quick else 3)
        ]
        best = {name: min(each[name] for each in rounds) for name in CRITERIA}
        rows += [
            {"problem": problem, "criterion": name, "seconds": seconds}
            | {"over the built-in": seconds / best["built-in"][0], "median gap": gap}
            for name, (seconds, gap) in best.items()
        ]
    return [titled("A criterion of one's own", rows)]
