"""The loop's own model: Kriging, refitted in a few steps from where it stood."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.methods.kriging.modelling import Belief, Modeller, Modelling, features_of
from krigopt_gpu.methods.kriging.warping import heights, shift_bounds, shifted_log
from krigopt_gpu.methods.protocol import Task
from krigopt_gpu.models.fitting import best_start
from krigopt_gpu.models.kriging import Kriging
from krigopt_gpu.models.process import Process
from krigopt_gpu.models.sites import Sites
from krigopt_gpu.models.solution import Solution
from krigopt_gpu.models.structure import Structure
from krigopt_gpu.numerics.quasi_newton import Objective, descend
from krigopt_gpu.numerics.tensors import as_float64

_FRESH_STEPS, _WARM_STEPS = 12, 2
_TOLERANCE = 0.05


@dataclass(frozen=True)
class Surrogate(Modelling):
    """Kriging with warm starts. If `warped`, it also chooses the objective's scale."""

    structure: Structure
    warped: bool = False

    def start(self, task: Task) -> Modeller:
        return _WarmModeller(self, task)

    def for_limits(self) -> Modelling:
        return replace(self, warped=False)


class _WarmModeller(Modeller):
    """Its state is the process's parameters, followed by the warp's, and their curvature."""

    def __init__(self, options: Surrogate, task: Task) -> None:
        self._options, self._space = options, task.space
        self._spread_out = 2 * task.space.dimension + 4
        self._processes: dict[bool, Process] = {}
        self._models: dict[bool, Kriging] = {}
        self._noisy, self._fits = False, 0
        self._parameters = self._inverse_hessian = torch.zeros(0)

    def fit(self, sites: Sites, noisy: bool) -> Belief:
        if noisy != self._noisy:
            self._noisy, self._fits = noisy, 0
        process = self._process
        if self._options.warped:
            sites = heights(sites, self._spread_out)
        system = process.system(sites)
        self._improve(process, system, sites)
        parameters, means = self._parameters, sites.means
        if self._options.warped:
            parameters, means = parameters[:, :-1], shifted_log(means, parameters[:, -1:])
        return self._belief(process.solve(system, parameters, means))

    def condition(self, sites: Sites) -> Belief:
        process = self._process
        parameters = self._parameters[:, : len(process.box.centre)]
        return self._belief(process.solve(process.system(sites), parameters))

    def snapshot(self) -> Any:
        return [self._noisy, self._fits, self._parameters.tolist(), self._inverse_hessian.tolist()]

    def restore(self, snapshot: Any) -> None:
        self._noisy, self._fits, *state = snapshot
        self._parameters, self._inverse_hessian = (as_float64(s, self._space.device) for s in state)

    @property
    def _process(self) -> Process:
        if self._noisy not in self._processes:
            self._processes[self._noisy] = self._options.structure.process(
                features_of(self._space), "fitted" if self._noisy else "none", self._space.device
            )
        return self._processes[self._noisy]

    def _improve(self, process, system, sites) -> None:
        from krigopt_gpu.models.fitting import bounds

        low, high = bounds(process, sites)
        objective: Objective = lambda p: process.loss(
            system, p, sites.means.expand(*p.shape[:-1], -1)
        )[:2]
        start = process.box.centre.expand_as(low)
        if self._options.warped:
            least, most = shift_bounds(sites)
            low, high = torch.cat([low, least], 1), torch.cat([high, most], 1)

            def objective(parameters: Tensor) -> tuple[Tensor, Tensor]:
                log_shift = parameters[..., -1:]
                warped = shifted_log(sites.means, log_shift)
                loss = process.loss(system, parameters[..., :-1], warped)
                near = warped.neg().exp_()
                by_shift = (loss.by_means * (near - 1)).addcmul_(near, system.present).sum(-1, True)
                jacobian = (warped + log_shift).mul_(system.present).sum(-1)
                return loss.value + jacobian, torch.cat([loss.by_parameters, by_shift], -1)

        fits, self._fits = self._fits, self._fits + 1
        if fits in (0, 4, 10, 18, 30, 45, 65, 90, 130, 200):
            starts = [start]
            if self._options.warped:
                starts = [
                    torch.cat([start, most - 7], 1),
                    torch.cat([start, (most - 12).maximum(least)], 1),
                ]
            if fits:
                starts.append(self._parameters)
            found = best_start(
                descend(
                    objective,
                    torch.stack(starts),
                    low,
                    high,
                    steps=_FRESH_STEPS,
                    tolerance=_TOLERANCE,
                )
            )
        else:
            found = descend(
                objective,
                self._parameters,
                low,
                high,
                steps=_WARM_STEPS,
                tolerance=_TOLERANCE,
                inverse_hessian=self._inverse_hessian,
            )
        self._parameters, self._inverse_hessian = found.point, found.inverse_hessian

    def _belief(self, solution: Solution) -> Belief:
        if self._noisy not in self._models:
            self._models[self._noisy] = Kriging.around(self._process, solution)
        model, sites = self._models[self._noisy], solution.system.sites
        model.adopt(solution)
        means, noise = solution.means, torch.zeros_like(solution.means)
        if solution.noise is not None:
            noise = sites.noise * solution.ratio * solution.variance
            means = means - solution.noise * solution.weights.squeeze(-1)
        sites = Sites(sites.points, solution.means, sites.counts, sites.scatter, noise)
        ranges = solution.parameters[:, : solution.kernel.ranges].exp()
        return Belief(model, sites, means, ranges.expand(-1, self._space.dimension))
