"""A model's data, prior and parameters, and the posterior that they determine."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from krigopt_gpu.gp.cokriging import CoKrigingPrior
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.diagnostics import left_out
from krigopt_gpu.gp.fit.varying_noise import NoiseField
from krigopt_gpu.gp.gradients import GradientPrior
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.predictor import JointMoments, Moments, Predictor
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.kriging.conditioning import Cautious, NuggetEffect
from krigopt_gpu.models.kriging.data import Data
from krigopt_gpu.models.paths import Joint, joint_draws
from krigopt_gpu.released.old_paths import former_names

_Moments = TypeVar("_Moments", Moments, JointMoments)


@dataclass(frozen=True)
class ModelState:
    """Everything that determines a prediction. It is immutable, so it caches what it computes.

    Attributes:
        parameters: `(..., k)`.
        choice: which of the candidates of kernel="auto" each run uses, `(...)`.
        field: the fitted model of heteroscedastic noise, if there is one.
        provisional: whether the parameters are only the start of a fit.
        adopted: whether it wraps a given posterior, whose moments it returns unchanged.
    """

    data: Data
    prior: Prior
    parameters: Tensor
    choice: Tensor | None = None
    field: NoiseField | None = None
    provisional: bool = False
    adopted: bool = False

    @classmethod
    def of(cls, prior: Prior, posterior: Posterior) -> "ModelState":
        """The state that wraps this posterior, without solving the equations again."""
        sites = posterior.prepared.sites
        if posterior.means is not sites.means:
            sites = Sites(sites.points, posterior.means, sites.counts, sites.scatter, sites.noise)
        data = Data(sites, "fit" if prior.noise == "fitted" else None, prior.noise == "known")
        state = cls(data, prior, posterior.parameters, adopted=True)
        vars(state)["posterior"] = posterior
        return state

    @cached_property
    def sites(self) -> Sites:
        """The sites of the data, with the noise that the field gives them."""
        sites = self.data.sites
        return sites if self.field is None else replace(sites, noise=self.field(sites.points))

    @cached_property
    def observed(self) -> Sites:
        """The sites, followed by those of any slopes."""
        if not isinstance(self.prior, GradientPrior) or self.data.slopes is None:
            return self.sites
        return self.prior.joined(self.sites, self.data.slopes)

    @cached_property
    def posterior(self) -> Posterior:
        """The solved Kriging equations."""
        return self.prior.solve(self.prior.prepare(self.observed), self.parameters)

    @cached_property
    def predictor(self) -> Predictor:
        """The posterior's predictor."""
        return self.posterior.predictor

    def moments(self, points: Tensor) -> Moments:
        """The latent mean and deviation at `points` `(..., m, d)`."""
        return self._with_mean((self.predictor if self.adopted else self.cautious).moments, points)

    def joint(self, points: Tensor) -> JointMoments:
        """The latent mean and covariance at `points` `(..., m, d)`."""
        return self._with_mean(self.cautious.joint, points)

    def _with_mean(self, predict: Callable[[Tensor], _Moments], points: Tensor) -> _Moments:
        """The data's mean function is left out of the `vjp`."""
        found, mean = predict(points), self.data.mean
        return found if mean is None else found._replace(mean=found.mean + mean(points))

    @cached_property
    def cautious(self) -> Cautious:
        """The posterior, with its variance widened to allow for the numerical nugget."""
        plain: Predictor | NuggetEffect = self.predictor
        if self.data.noise == "nugget":
            plain = NuggetEffect(self.predictor, self.sites, self.typical_noise)
        blur = (self.prior.nugget + self.posterior.jitter) * self.variance.squeeze(-1)
        return Cautious(plain, self.variance / self.predictor.variance, blur.unsqueeze(-1))

    @cached_property
    def fantasy(self) -> Joint | None:
        """A cheaper way to the joint distribution, which a model's fantasies put here."""
        return None

    @cached_property
    def variance(self) -> Tensor:
        """σ² `(..., 1)`. Sites that the nugget cannot tell apart do not count in its estimate."""
        if self.prior.variance is not None:
            return self.prior.variance
        posterior = self.posterior
        if self.adopted or self.data.known:
            return posterior.variance
        lost = posterior.prepared.size - posterior.resolved
        return posterior.variance / (1 - lost / posterior.prepared.observations)

    @property
    def noise_scale(self) -> Tensor:
        """The factor from the sites' relative noise to variances, `(..., 1)`."""
        ratio = self.parameters[..., -1:].exp()
        if self.prior.noise == "fitted":
            return ratio * self.variance
        return torch.full_like(ratio, float(self.data.known))

    @property
    def typical_noise(self) -> Tensor:
        """The variance of one replication, averaged over the observations, `(..., 1)`.

        Where it is fitted for each level of fidelity, it is the last level's.
        """
        sites = self.data.rows if self.field is None else self.sites
        share = sites.counts / sites.counts.sum(-1, keepdim=True)
        return self.noise_scale * (share * sites.noise).sum(-1, keepdim=True)

    @property
    def noise_of_rows(self) -> Tensor:
        """The noise variance of each observation, `(..., n)`."""
        if self.field is None:
            return self.noise_scale * self.data.rows.noise * self._by_level(self.data.rows.points)
        return self.noise_scale * self.sites.noise.gather(-1, self.data.place_of_row)

    def noise_at(self, points: Tensor) -> Tensor:
        """The noise variance of an observation at `points` `(..., m, d)`, `(..., m)`."""
        if self.field is not None:
            return self.noise_scale * self.field(points)
        even = points.new_full(points.shape[:-1], self.data.noise != "nugget")
        return self.typical_noise * even * self._by_level(points)

    def _by_level(self, points: Tensor) -> Tensor | float:
        if not isinstance(self.prior, CoKrigingPrior):
            return 1.0
        return self.prior.noise_factors(self.parameters, self.prior.features(points))

    def left_out(self, observation_noise: bool, refit_trend: bool) -> tuple[Tensor, Tensor]:
        """The mean and the variance `(..., n)` of each row, as the other sites predict it."""
        data, posterior = self.data, self.posterior
        if (
            posterior.prepared.sites is not self.observed
        ):  # an adopted one, with an order of its own
            posterior = replace(self).posterior
        errors, variances = left_out(posterior, refit_trend=refit_trend)
        if posterior.noise is not None:
            variances = (variances - posterior.variance * posterior.noise).clamp_min(0)
        mean = posterior.means - errors + data.mean_at(self.observed.points)
        mean = mean.gather(-1, data.place_of_row)
        variance = variances.gather(-1, data.place_of_row) * self.cautious.inflation
        if observation_noise or data.noise == "nugget":
            variance = variance + self.noise_of_rows
        padding = data.rows.counts == 0
        return mean.masked_fill(padding, torch.nan), variance.masked_fill(padding, torch.nan)

    def sample(self, points: Tensor, count: int, seed: int) -> Tensor:
        """Joint draws of the latent function at `points` `(..., m, d)`, `(count, ..., m)`."""
        return joint_draws(*self.joint(points)[:2], self.variance, count, seed)

    def conditioned(
        self, points: Tensor, values: Tensor, variances: Tensor | None, variance: Tensor
    ) -> "ModelState":
        """The state after more observations, with all parameters held, and σ² at `variance`."""
        new, parameters = Sites.single(points, values), self.parameters
        if self.data.known:
            new = replace(new, noise=self.typical_noise if variances is None else variances)
            parameters = torch.nn.functional.pad(parameters[..., :-1], (0, 1))
        data = self.data.joined(new)
        prior = replace(self.prior, variance=variance)
        parameters = parameters.expand(*data.rows.means.shape[:-1], -1)
        return replace(self, data=data, prior=prior, parameters=parameters)

    def with_last_gradients(self, gradients: Tensor) -> "ModelState":
        """The state in which the last q rows have these `gradients` `(..., q, d)`."""
        assert self.data.gradients is not None
        known = self.data.gradients.clone()
        known[..., -gradients.shape[-2] :, :] = gradients
        return replace(self, data=replace(self.data, gradients=known))

    def saw_inference_mode(self) -> bool:
        """Whether it holds tensors from `torch.inference_mode`, which autograd refuses."""
        tensors = [self.parameters, self.data.rows.means]
        if posterior := vars(self).get("posterior"):
            tensors.append(posterior.factor)
            if "predictor" in vars(posterior):
                tensors.append(posterior.predictor.signs)
        if "cautious" in vars(self):
            tensors.append(self.cautious.inflation)
        return any(tensor.is_inference() for tensor in tensors)

    def copied_to(self, device: torch.device) -> "ModelState":
        """The same state in new tensors."""
        return _mapped(self, lambda tensor: tensor.detach().to(device, copy=True), device)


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


__getattr__ = former_names(__name__)
