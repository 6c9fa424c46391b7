"""A model's data and parameters at one moment, and what follows from them."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.models.diagnostics import left_out
from krigopt_gpu.models.kriging.conditioning import Cautious, Fantasy, Gaussian, NuggetEffect
from krigopt_gpu.models.process import Process
from krigopt_gpu.models.seeds import remove_seed_effects
from krigopt_gpu.models.sites import Sites, collapse, first_equals
from krigopt_gpu.models.solution import Moments, Solution
from krigopt_gpu.models.varying_noise import NoiseField
from krigopt_gpu.numerics.factorization import cholesky
from krigopt_gpu.numerics.streams import Streams

# Relative to the variance of the data. An exact value would drown the likelihood's other terms.
_LEAST_NOISE = 1e-14


@dataclass(frozen=True)
class Data:
    """Observations as they were given.

    Attributes:
        rows: a site for each of the n observations, repeated points and all.
        noise: the option of `Kriging`.
        known: whether the noise of the rows is their known variance.
        seeds: for each row the first row with the same seed, `(..., n)`.
        transform: BoTorch's input transform.
    """

    rows: Sites
    noise: str | None
    known: bool
    seeds: Tensor | None = None
    transform: Any = None

    @cached_property
    def site_of_row(self) -> Tensor:
        """The first row with the same point, `(..., n)`."""
        return first_equals(self.rows.points)

    @property
    def place_of_row(self) -> Tensor:
        """Where in `sites` each row went, `(..., n)`."""
        counts = torch.zeros_like(self.rows.counts)
        kept = counts.scatter_add(-1, self.site_of_row, self.rows.counts) > 0
        return (kept.cumsum(-1) - 1).clamp_min(0).gather(-1, self.site_of_row)

    @cached_property
    def noisy(self) -> Tensor:
        """Whether a run has noise, `(..., 1)`: if nobody said so, its repeats must disagree."""
        differs = self.rows.means != self.rows.means.gather(-1, self.site_of_row)
        return differs.any(-1, keepdim=True) | (self.known or self.noise is not None)

    @cached_property
    def sites(self) -> Sites:
        """The distinct points after the transform; each row weighs in with its precision."""
        rows, site = self.rows, self.site_of_row

        def total(terms: Tensor) -> Tensor:
            return torch.zeros_like(terms).scatter_add(-1, site, terms)

        values, points, variances = rows.means, rows.points, rows.noise
        if self.seeds is not None:
            adjusted = remove_seed_effects(values, site, self.seeds, rows.counts)
            values = torch.where(self.noisy, adjusted, values)
        if self.transform is not None:
            points = self.transform.preprocess_transform(points)
        if self.known:
            variances = variances.maximum(_LEAST_NOISE * rows.mean_and_variance()[1] + 1e-280)
        counts = total(rows.counts)
        noise = (counts / total(rows.counts / variances)).masked_fill(counts == 0, 1.0)
        weights = (noise.gather(-1, site) / variances).masked_fill(rows.counts == 0, 0.0)
        sites = collapse(points, values, site, rows.counts * weights)
        counts = torch.where(self.noisy, counts, counts.clamp_max(1))
        scatter = sites.scatter + total(rows.scatter * weights)
        return Sites(points, sites.means, counts, scatter, noise).compact()

    def joined(self, new: Sites) -> "Data":
        """These rows and the `new`, whose leading axes broadcast against theirs."""
        batch = torch.broadcast_shapes(self.rows.means.shape[:-1], new.means.shape[:-1])
        rows, seeds = _expanded(self.rows, batch).join(_expanded(new, batch)), self.seeds
        if seeds is not None:
            own = torch.arange(seeds.shape[-1], rows.means.shape[-1], device=seeds.device)
            seeds = torch.cat([seeds.expand(*batch, -1), own.expand(*batch, -1)], -1)
        return replace(self, rows=rows, seeds=seeds)


@dataclass(frozen=True)
class State:
    """Everything that decides a prediction. It never changes, so what it computes is kept.

    Attributes:
        parameters: `(..., k)`.
        choice: which of the structure's candidates each run uses, `(...)`.
        field: the shape of the noise, if that varies and has been fitted.
        provisional: whether the parameters are only the start of a fit.
        adopted: whether it stands for a solution from elsewhere, whose moments it gives unchanged.
    """

    data: Data
    process: Process
    parameters: Tensor
    choice: Tensor | None = None
    field: NoiseField | None = None
    provisional: bool = False
    adopted: bool = False

    @classmethod
    def of(cls, process: Process, solution: Solution) -> "State":
        """The state that has this solution, at no cost."""
        sites = solution.system.sites
        if solution.means is not sites.means:
            sites = Sites(sites.points, solution.means, sites.counts, sites.scatter, sites.noise)
        data = Data(sites, "fit" if process.noise == "fitted" else None, process.noise == "known")
        state = cls(data, process, solution.parameters, adopted=True)
        vars(state)["solution"] = solution
        return state

    @cached_property
    def sites(self) -> Sites:
        """The sites of the data, with the noise that the field gives them."""
        sites = self.data.sites
        return sites if self.field is None else replace(sites, noise=self.field(sites.points))

    @cached_property
    def solution(self) -> Solution:
        """The solved Kriging equations."""
        with torch.set_grad_enabled(self.parameters.requires_grad):
            return self.process.solve(self.process.system(self.sites), self.parameters)

    def moments(self, points: Tensor) -> Moments:
        """The latent mean and deviation at `points` `(..., m, d)`."""
        return (self.solution if self.adopted else self.cautious).moments(points)

    @cached_property
    def cautious(self) -> Cautious:
        """The process given the data, with intervals that allow for the nugget."""
        plain: Solution | NuggetEffect = self.solution
        if self.data.noise == "nugget":
            plain = NuggetEffect(self.solution, self.typical_noise)
        blur = (self.process.nugget + self.solution.jitter) * self.variance.squeeze(-1)
        return Cautious(plain, self.variance / self.solution.variance, blur.unsqueeze(-1))

    @cached_property
    def gaussian(self) -> Gaussian:
        """The same process, by the cheapest way to its joint distributions."""
        return self.cautious

    @cached_property
    def variance(self) -> Tensor:
        """σ² `(..., 1)`. Sites that the nugget cannot tell apart do not count in its estimate."""
        if self.process.variance is not None:
            return self.process.variance
        solution = self.solution
        if self.adopted or self.data.known:
            return solution.variance
        lost = solution.system.size - solution.resolved
        return solution.variance / (1 - lost / solution.system.observations)

    @property
    def noise_scale(self) -> Tensor:
        """What turns the noise of the sites into variances, `(..., 1)`."""
        ratio = self.parameters[..., -1:].exp()
        if self.process.noise == "fitted":
            return ratio * self.variance
        return torch.full_like(ratio, float(self.data.known))

    @property
    def typical_noise(self) -> Tensor:
        """The variance of one replication, averaged over the observations, `(..., 1)`."""
        sites = self.data.rows if self.field is None else self.sites
        share = sites.counts / sites.counts.sum(-1, keepdim=True)
        return self.noise_scale * (share * sites.noise).sum(-1, keepdim=True)

    @property
    def noise_of_rows(self) -> Tensor:
        """The noise variance of each observation, `(..., n)`."""
        if self.field is None:
            return self.noise_scale * self.data.rows.noise
        return self.noise_scale * self.sites.noise.gather(-1, self.data.place_of_row)

    def noise_at(self, points: Tensor) -> Tensor:
        """What an observation at `points` `(..., m, d)` adds to the variance, `(..., m)`."""
        if self.field is not None:
            return self.noise_scale * self.field(points)
        return self.typical_noise * points.new_full(points.shape[:-1], self.data.noise != "nugget")

    def left_out(self, observation_noise: bool, refit_trend: bool) -> tuple[Tensor, Tensor]:
        """The mean and the variance `(..., n)` of each row, as the other sites predict it."""
        data, solution = self.data, self.solution
        if solution.system.sites is not self.sites:  # an adopted one, with an order of its own
            solution = replace(self).solution
        errors, variances = left_out(solution, refit_trend=refit_trend)
        if solution.noise is not None:
            variances = (variances - solution.variance * solution.noise).clamp_min(0)
        mean = (solution.means - errors).gather(-1, data.place_of_row)
        variance = variances.gather(-1, data.place_of_row) * self.cautious.inflation
        if observation_noise or data.noise == "nugget":
            variance = variance + self.noise_of_rows
        return mean, variance

    def sample(self, points: Tensor, count: int, seed: int) -> Tensor:
        """Joint draws of the latent function at `points` `(..., m, d)`, `(count, ..., m)`."""
        mean, covariance = self.gaussian.joint(points)
        factor, _ = cholesky(covariance / self.variance.unsqueeze(-1))
        streams = Streams.for_runs(seed, range(mean.shape[:-1].numel()), mean.device)
        draws = streams.normal(count, mean.shape[-1]).reshape(*mean.shape[:-1], count, -1)
        return mean + self.variance.sqrt() * (draws @ factor.mT).movedim(-2, 0)

    def conditioned(self, points: Tensor, values: Tensor, variances: Tensor | None) -> "State":
        """The state after more observations, with all parameters held, σ² among them."""
        inner = points if self.data.transform is None else self.data.transform(points)
        new, parameters = Sites.single(points, values), self.parameters
        if self.data.known:
            new = replace(new, noise=self.typical_noise if variances is None else variances)
            parameters = torch.nn.functional.pad(parameters[..., :-1], (0, 1))
        data = self.data.joined(new)
        process = replace(self.process, variance=self.variance)
        parameters = parameters.expand(*data.rows.means.shape[:-1], -1)
        state = replace(self, data=data, process=process, parameters=parameters)
        if parameters.shape != self.parameters.shape or points.requires_grad:
            noise = variances if self.data.known and variances is not None else self.noise_at(inner)
            vars(state)["gaussian"] = Fantasy(self.gaussian, inner, values, noise, self.variance)
        return state

    def copied_to(self, device: torch.device) -> "State":
        """The same state in new tensors."""
        return _mapped(self, lambda tensor: tensor.detach().to(device, copy=True), device)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy leaves the factor behind, which takes n² numbers."""
        return State, tuple(getattr(self, each.name) for each in fields(self))


def _expanded(sites: Sites, batch: torch.Size) -> Sites:
    size = sites.points.shape[-2]
    columns = (sites.means, sites.counts, sites.scatter, sites.noise)
    return Sites(sites.points.expand(*batch, -1, -1), *(c.expand(*batch, size) for c in columns))


def _mapped(thing: Any, move: Callable[[Tensor], Tensor], device: torch.device) -> Any:
    """Apply `move` to every tensor within dataclasses and dicts."""
    if isinstance(thing, Tensor):
        return move(thing)
    if isinstance(thing, torch.device):
        return device
    if isinstance(thing, dict):
        return {key: _mapped(value, move, device) for key, value in thing.items()}
    if is_dataclass(thing) and not isinstance(thing, type):
        parts = {each.name: getattr(thing, each.name) for each in fields(thing)}
        return replace(thing, **_mapped(parts, move, device))
    return thing
