"""The loop's own model: Kriging, refitted by a few warm-started steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from krigopt_gpu.gp.data.reducing import merged, thinned
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.gp.fit.strengths import StrengthPath, has_open_strength
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.methods.core.observations import features_of
from krigopt_gpu.methods.core.protocol import Task
from krigopt_gpu.methods.kriging.surrogates.base import (
    FittedModel,
    SurrogateFitter,
    SurrogateSpec,
    is_endgame,
)
from krigopt_gpu.methods.kriging.surrogates.contour import fit_around
from krigopt_gpu.methods.kriging.surrogates.heights import heights_of
from krigopt_gpu.methods.kriging.surrogates.links import LogLink
from krigopt_gpu.methods.kriging.surrogates.varying_noise import nearness, with_local_noise
from krigopt_gpu.methods.kriging.surrogates.warm_fit import WarmFit
from krigopt_gpu.methods.kriging.surrogates.warping import (
    Fitted,
    fit_exact,
    fit_noisy,
    site_means,
)
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.models.posterior_model import PosteriorModel

# A larger batch of outputs would save no more time, and its temporaries would take much memory.
_TOGETHER = 16


@dataclass(frozen=True)
class KrigingSpec(SurrogateSpec):
    """Kriging with warm starts. If `warped`, it also chooses the objective's scale.

    `linked` is the number of a limited output that gets a log link. Outliers far above the rest
    are `clipped`, since a search for the minimum has no use for them. Exact values get a scale
    that magnifies those near a `threshold`, if there is one. Exact limited outputs may need
    fewer sites than the objective, `most_limited_sites`.
    """

    options: KrigingOptions
    warped: bool = False
    most_noisy_sites: int = TUNING.most_sites
    linked: int | slice | None = None
    most_exact_sites: int = TUNING.most_sites
    clipped: bool = True
    threshold: float | None = None
    most_limited_sites: int | None = None

    def start(self, task: Task) -> "KrigingFitter":
        return KrigingFitter(self, task)

    @property
    def together(self) -> int:
        return _TOGETHER if self.options.penalty is None else 1

    def for_limits(self, number: int | slice | None = None) -> SurrogateSpec:
        linked, most = number if self.warped else None, self.most_limited_sites
        return replace(
            self, warped=False, linked=linked, most_exact_sites=most or self.most_exact_sites
        )


class KrigingFitter(SurrogateFitter):
    """Keeps the hyperparameters of one exact Kriging model up to date."""

    saved: tuple[str, ...] = ("_noisy", "_fit", "_length")

    def __init__(self, spec: KrigingSpec, task: Task) -> None:
        self._spec, self._task, self._space = spec, task, task.space
        self._noisy, self._fit = False, WarmFit.unfitted(task.space.device)
        self._length = 0
        self._limits: Tensor | None = None
        self._priors: dict[bool, Prior] = {}

    def fit(self, sites: Sites, noisy: bool) -> FittedModel:
        if noisy != self._noisy:
            self._noisy, self._fit = noisy, WarmFit.unfitted(self._space.device)
        # Many workers bring more results at once than a few warm steps can follow. Under noise
        # in many variables the trust region leads, and a fresh fit would not repay its time.
        before, self._length = self._length, self._task.history.length
        self._fit = self._fit._replace(news=self._length - before)
        if self._fit.fits and self._fit.stale and not noisy and is_endgame(self._task):
            self._fit = self._fit.skipped()
        trusted = not noisy or self._space.dimension < 2 * TUNING.few_variables
        if self._spec.warped and trusted and self._length > TUNING.gap_growth * before:
            self._fit = self._fit.outdated()
        how: Callable[..., Fitted] = partial(_fit_unwarped, self._spec.clipped)
        self._limits = None
        if self._spec.warped:
            how = fit_noisy if noisy else fit_exact
        elif self._spec.threshold is not None and not noisy:
            how = partial(fit_around, self._spec.threshold, self._task.utility.sign)
        elif (number := self._spec.linked) is not None:
            link = LogLink.of_limited(self._task, noisy, number)
            how, self._limits = partial(_fit_linked if noisy else _fit_mapped, link), link.limits
        fitted = how(self.prior, self._reduced(sites), self._fit)
        self._fit, posterior, self._unit, self._origin, self._smooth = fitted
        self._parameters = posterior.parameters
        return self._fitted_model(posterior)

    def condition(self, sites: Sites) -> FittedModel:
        prior = self.prior
        if self._noisy:
            sites = replace(sites, noise=sites.noise / self._noise_unit)
        return self._fitted_model(prior.solve(prior.prepare(sites), self._parameters))

    @property
    def prior(self) -> Prior:
        """The Gaussian process of the latest fit."""
        if self._noisy not in self._priors:
            prior = self._spec.options.prior(
                features_of(self._space), "fitted" if self._noisy else "none", self._space.device
            )
            self._priors[self._noisy] = replace(prior, nugget=TUNING.nugget, patient=False)
        return self._priors[self._noisy]

    def _reduced(self, sites: Sites) -> Sites:
        task, spec, batch = self._task, self._spec, sites.counts.shape[:-1]
        most = spec.most_noisy_sites if task.noisy else spec.most_exact_sites
        if sites.counts.shape[-1] <= most:
            return sites
        rows = Sites(*(each.flatten(0, len(batch) - 1) for each in vars(sites).values()))
        if task.noisy:
            rows = merged(rows, most, self.prior.features)
        else:
            rows = thinned(rows, most, self._focus(len(rows.counts) // task.runs))
        return Sites(*(each.unflatten(0, batch) for each in vars(rows).values()))

    def _focus(self, outputs: int) -> Tensor | None:
        """Where an exact model keeps all sites; None for around its own lowest value."""
        task = self._task
        if task.utility.objectives > 1:
            return task.front_seen(TUNING.wide_points).repeat(outputs, 1, 1)
        return None if self.outputs == 0 else task.best_seen().repeat(outputs, 1).unsqueeze(1)

    def _fitted_model(self, posterior: Posterior) -> FittedModel:
        sites = posterior.prepared.sites
        noise = torch.zeros_like(sites.noise)
        if self._noisy:
            self._noise_unit = posterior.ratio * posterior.variance
            noise = sites.noise * self._noise_unit
        sites = Sites(sites.points, posterior.means, sites.counts, sites.scatter, noise)
        ranges = posterior.parameters[..., : posterior.kernel.ranges].exp()
        if ranges.shape[-1] != self._space.dimension:
            ranges = ranges.new_ones(*ranges.shape[:-1], self._space.dimension)
        return FittedModel(
            PosteriorModel(posterior),
            sites,
            site_means(posterior),
            ranges,
            self._smooth,
            posterior,
            self._unit,
            self._limits,
            self._origin,
        )


def _fit_unwarped(clipped: bool, prior: Prior, sites: Sites, fit: WarmFit) -> Fitted:
    if clipped:
        sites, lowest, _ = heights_of(sites)
        sites = replace(sites, means=sites.means + lowest)
    prepared = prior.prepare(sites if prior.noise == "none" else with_local_noise(sites))
    return (_fit_path if has_open_strength(prior) else _fit_plainly)(prior, prepared, fit)


def _fit_mapped(link: LogLink, prior: Prior, sites: Sites, fit: WarmFit) -> Fitted:
    """Exact values go through the link as they are."""
    mapped = replace(sites, means=link.first_guess(sites))
    return _fit_plainly(prior, prior.prepare(mapped), fit)._replace(unit=link.reach)


def _fit_linked(link: LogLink, prior: Prior, sites: Sites, fit: WarmFit) -> Fitted:
    """Fisher scoring for the means at the sites, then a refit on the linearized data."""
    near = nearness(sites.points)

    def prepared(latent: Tensor) -> PreparedData:
        working = link.linearized(sites, latent)
        noise = working.noise.where(link.counts, with_local_noise(working, near).noise)
        return prior.prepare(replace(working, noise=noise))

    latent, first = link.first_guess(sites), prior.parameter_prior.centre
    parameters = fit.parameters if fit.fits else first.expand(*latent.shape[:-1], -1)
    for _ in range(TUNING.newton_steps):
        latent = link.bounded(site_means(prior.solve(prepared(latent), parameters)), sites)
    return _fit_plainly(prior, prepared(latent), fit)._replace(unit=link.reach)


def _fit_plainly(prior: Prior, prepared: PreparedData, fit: WarmFit) -> Fitted:
    def objective(parameters: Tensor) -> tuple[Tensor, Tensor]:
        means = prepared.sites.means.expand(*parameters.shape[:-1], -1)
        return prior.loss(prepared, parameters, means)[:2]

    start = prior.parameter_prior.centre
    fit = fit.refit(objective, start, *bounds(prior, prepared.sites)) if fit.due else fit.skipped()
    return Fitted(fit, prior.solve(prepared, fit.parameters))


def _fit_path(prior: Prior, prepared: PreparedData, fit: WarmFit) -> Fitted:
    """Keep a fit for each of a few strengths up to date, and use the one that predicts best."""
    path, (low, high) = StrengthPath(prior, prepared), bounds(prior, prepared.sites)
    starts = path.starts(prior.parameter_prior.centre.expand_as(low))
    low, high = low.expand_as(starts), high.expand_as(starts)
    fit = fit.refit(path.objective, starts, low, high) if fit.due else fit.skipped()
    return Fitted(fit, prior.solve(prepared, path.best(fit.parameters)))
