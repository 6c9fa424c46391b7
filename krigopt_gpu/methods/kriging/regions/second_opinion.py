"""A check on co-Kriging by plain models of the last level.

Co-Kriging can be sure of a cheap level that agrees by accident where it has led the search, and
under noise it then takes a far better result elsewhere for luck.
"""

import copy
from dataclasses import replace

import torch
from torch import Tensor

from krigopt_gpu.methods.core.observations import sites_of
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.step.state import StepState
from krigopt_gpu.methods.kriging.surrogates.cokriging import CoKrigingSpec
from krigopt_gpu.methods.kriging.surrogates.kriging import KrigingSpec


class SecondOpinion:
    """Chooses every other point at the last level, and all of them once no cheap level is left."""

    saved = ("fitters",)

    def __init__(self, task: Task, spec: CoKrigingSpec) -> None:
        self._task, self.fitters = task, KrigingSpec(**vars(spec)).start_all(task)

    def due(self) -> Tensor:
        """In which runs `(runs, 1)` it has enough sites, and the next point is its own."""
        task = self._task
        sites = ((task.history.visits > 0) & ~task.is_cheap(task.history.points)).sum(1, True)
        return (sites >= 2 * task.dimension + 2) & (sites % 2 == 0)

    def fit(self, first: StepState, aside: bool = False) -> StepState:
        """Fit the plain models to the results that the `first` opinion had."""
        task, models = self._task, []
        for fitter in map(copy.copy, self.fitters) if aside else self.fitters:
            sites = sites_of(task, fitter.outputs, seed_effects=False)
            last = ~task.is_cheap(sites.points)
            sites = replace(sites, counts=sites.counts * last, scatter=sites.scatter * last)
            models.append(fitter.fit(sites.compact(), not first.exact))
        return StepState(task, models, first.streams, first.exact)


def has_misled(first: StepState, second: StepState) -> Tensor:
    """In which runs `(runs, 1)` the `second` models rate the `first` incumbent as clearly worse."""
    mean, deviation, _ = second.fitted.model.moments(torch.stack([first.centre, second.centre], 1))
    return mean[:, :1] - mean[:, 1:] > 3 * deviation.norm(dim=1, keepdim=True)
