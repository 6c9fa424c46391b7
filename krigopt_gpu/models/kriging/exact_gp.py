"""The model interface of BoTorch and Ax, implemented on a `ModelState`."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.gpytorch import BatchedMultiOutputGPyTorchModel
from botorch.models.model import FantasizeMixin
from botorch.posteriors import GPyTorchPosterior, TransformedPosterior
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from botorch.sampling.pathwise.utils import get_input_transform, get_output_transform
from gpytorch import settings
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.model_selection import chosen
from krigopt_gpu.models.gaussian_model import Normal
from krigopt_gpu.models.kriging import training
from krigopt_gpu.models.kriging.conditioning import Fantasy
from krigopt_gpu.models.kriging.modular_gp import ModularGP
from krigopt_gpu.models.kriging.outputs import checked_outputs, of_outputs, rebuilt
from krigopt_gpu.models.kriging.readable import readable
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.models.paths import Joint, PosteriorPaths
from krigopt_gpu.numerics.derivatives import is_tracked
from krigopt_gpu.overrides import overrides

_SAVED = ("input_low", "input_span", "choice", "held_variance")


class StateGP(ModularGP, BatchedMultiOutputGPyTorchModel, FantasizeMixin):
    """What BoTorch and Ax ask of a model: posteriors, new data, fantasies and a state dict."""

    _supports_batched_models = False
    _single_precision = False
    _titles: Sequence[Any] = ()

    @classmethod
    def construct_inputs(
        cls, training_data: Any, categorical_features: Sequence[int] = (), **options: Any
    ) -> dict[str, Any]:
        """The constructor's arguments, from Ax's data set and `model_options`."""
        given = super().construct_inputs(training_data)
        # To Ax, a missing standard error is one to infer, and only 0 marks an exact value.
        if "train_Yvar" not in given or given["train_Yvar"].isnan().any():
            given |= {"train_Yvar": None, "noise": "fit"}
        return {**given, "categorical": categorical_features, **options}

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """The points as they were given, before any input transform."""
        return (self._state.data.rows.points,)

    @property
    def train_targets(self) -> Tensor:
        """The values `(..., n)`, after any outcome transform."""
        return self._state.data.rows.means

    @property
    def batch_shape(self) -> torch.Size:
        """The leading axes of the data."""
        return self._state.data.points.shape[:-2]

    _input_batch_shape = batch_shape

    @property
    def _aug_batch_shape(self) -> torch.Size:
        return self.train_targets.shape[:-1]

    @property
    def _num_outputs(self) -> int:
        return self._state.data.outputs

    @property
    def _output_titles(self) -> Sequence[Any]:
        return self._titles or range(self._num_outputs)

    def __call__(self, points: Tensor) -> MultivariateNormal:
        points = points.unsqueeze(-1) if points.dim() == 1 else points
        if not (self.training or settings.prior_mode.on()):
            moments = self._joint(points)
            return Normal.dense(*moments if is_tracked(points) else map(readable, moments))
        return self._with_kernel(lambda _: self.forward(points))

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> GPyTorchPosterior | TransformedPosterior:
        """BoTorch's posterior. It is rounded to float32 if both the data and `X` came as that."""
        posterior, count = super().posterior(X, None, observation_noise), self._num_outputs
        # BoTorch multiplies a posterior by tensors of the user's type, and converts neither.
        dtype = X.dtype if self._single_precision and X.dtype == torch.float32 else torch.float64
        if count > 1 and output_indices is not None:
            kept = checked_outputs("output_indices", output_indices, count)
            posterior = rebuilt(posterior, dtype, kept)
        elif count > 1 or dtype == torch.float32:
            posterior = rebuilt(posterior, dtype, None)
        return posterior if posterior_transform is None else posterior_transform(posterior, X)

    def _joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean and covariance at transformed `points` `(..., m, d)`."""
        if self._state.fantasy is not None:
            self._follow_parameters()
        return (self._state.fantasy or self.current_state().joint)(points.double())[:2]

    def _set_transformed_inputs(self) -> None:
        """BoTorch would swap `train_inputs` here, but the state transforms its own sites."""

    def set_train_data(
        self, inputs: Any = None, targets: Tensor | None = None, strict: bool = True
    ) -> None:
        """Replace the data and keep the parameters. Other shapes need `strict=False`."""
        data = self._state.data
        points = data.rows.points if inputs is None else inputs
        points = (points if isinstance(points, Tensor) else points[0]).double()
        values = data.rows.means if targets is None else targets.double()
        tied = data.known or data.gradients is not None
        if points.shape == data.rows.points.shape and values.shape == data.rows.means.shape:
            data = replace(data, rows=replace(data.rows, points=points, means=values))
        elif strict or tied or points.shape[:-1] != values.shape:
            raise ValueError(
                f"inputs {tuple(points.shape)} and targets {tuple(values.shape)} must keep their "
                "shapes, unless they agree, strict=False and no variances or gradients were given."
            )
        else:
            data = replace(data, rows=Sites.single(points, values), seeds=None)
        self._state = replace(self._state, data=data)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """The model after `Y` `(..., q, m)` at `X`. As in BoTorch, `noise` comes transformed."""
        if hasattr(self, "outcome_transform"):
            Y, _ = self.outcome_transform(Y, X=X)
        data = self._state.data
        noise = None if noise is None else data.from_columns(noise)
        return self.get_fantasy_model(
            data.for_each_output(X), data.from_columns(Y), noise, **kwargs
        )

    def get_fantasy_model(self, inputs: Any, targets: Tensor, noise: Tensor | None = None) -> Self:
        """The model after `targets` `(..., q)` at `inputs`, with the same parameters."""
        points = (inputs if isinstance(inputs, Tensor) else inputs[0]).double()
        data, values = self._state.data, targets.double()
        inner = self.eval()._transformed(points if data.outputs == 1 else points[..., 0, :, :])
        with torch.no_grad():
            variance = self._usual_state().variance
        state = self._state.conditioned(points, values, noise, variance)
        twin = self._twin(state)
        if state.data.is_tracked or twin.batch_shape != self.batch_shape or self._has_own_prior:
            # The parent's factorization serves, and derivatives go to the parent's parameters.
            parent, given = self._as_of_now(), noise if state.data.known else None

            def fantasy(at: Tensor) -> tuple[Tensor, Tensor]:
                variances = parent._usual_state().noise_at(inner) if given is None else given
                return Fantasy(parent._joint, inner, values, variances, variance).joint(at)

            vars(state)["fantasy"] = fantasy
        return twin

    def _transformed(self, points: Tensor) -> Tensor:
        """`points` after any input transform, and with the axis of several outputs."""
        return self._state.data.for_each_output(self.transform_inputs(points))

    def _twin(self, state: ModelState) -> Self:
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            twin.__dict__[name] = value.copy() if isinstance(value, dict) else value
        same_runs = state.parameters.shape == self.raw_parameters.shape
        twin.__dict__["_shown_kernel"] = copy.deepcopy(self._shown_kernel) if same_runs else None
        twin._hold(state)
        return twin

    def _as_of_now(self, followed: bool = True) -> Self:
        """A twin that later changes to this model do not reach."""
        twin, parameters = self._twin(self._state), self.raw_parameters
        twin._parameters["raw_parameters"] = (
            parameters if followed else parameters.detach()
        ).clone()
        return twin

    def _sampled(self) -> tuple[Joint, Any, Any]:
        """The joint distribution that draws come from, and the transforms before and after it."""
        self.eval()._follow_parameters()
        twin = self._as_of_now(followed=False)
        if self._num_outputs > 1:
            raise ValueError(
                f"Paths are drawn of one output, not {self._num_outputs}. Use sample_paths, or "
                "subset_output([i]) for each."
            )
        if not overrides(self, "_sampled", "posterior", "__call__"):
            return twin._joint, get_input_transform(self), get_output_transform(self)

        def joint(points: Tensor) -> tuple[Tensor, Tensor]:
            normal = twin.posterior(points).distribution
            return normal.mean, normal.covariance_matrix

        return joint, None, None

    def subset_output(self, idcs: list[int]) -> Self:
        """A copy with only these outputs, and their parameters as they are."""
        kept, model = checked_outputs("idcs", idcs, self._num_outputs), copy.deepcopy(self)
        if kept != list(range(self._num_outputs)):
            model._titles = [self._output_titles[at] for at in kept]
            model.__dict__["_shown_kernel"] = None
            model._hold(of_outputs(model._state, kept))
            if hasattr(self, "outcome_transform"):
                model.outcome_transform = self.outcome_transform.subset_output(kept)
        return model

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move to another device. Everything stays in float64."""
        device = fn(self.train_targets.new_zeros(1)).device
        if device != self.train_targets.device:
            for part in self.children():
                part.to(device)
            if self._shown_kernel is not None:
                self._shown_kernel.to(device)
            self._follow_parameters()
            self._hold(self._state.copied_to(device))
        return self

    def _extract_targets_and_noise(self) -> tuple[Tensor, Tensor | None]:
        data = self._state.data
        noise = data.as_columns(data.rows.noise) if data.known else None
        return data.as_columns(data.rows.means), noise

    def _restore_targets_and_noise(self, Y: Tensor, Yvar: Tensor | None, strict: bool) -> None:
        data = self._state.data
        noise = data.rows.noise if Yvar is None else data.from_columns(Yvar)
        rows = replace(data.rows, means=data.from_columns(Y), noise=noise)
        self._state = replace(self._state, data=replace(data, rows=rows))

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep)
        for name, value in zip(_SAVED, _context(self._state), strict=True):
            destination[prefix + name] = value.detach().clone()

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        state, names = self._state, [prefix + name for name in _SAVED]
        others = {name: value for name, value in state_dict.items() if name not in names}
        super()._load_from_state_dict(others, prefix, *rest)
        present = _context(state)
        loaded = [
            state_dict.get(name, own).to(own) for name, own in zip(names, present, strict=True)
        ]
        low, span, choice, held = loaded
        # A new `Data` waits with its sites until the input transform has been loaded too.
        state = replace(state, data=replace(state.data), choice=choice, provisional=False)
        if state.prior.features.span is not None:
            features = replace(state.prior.features, low=low, span=span)
            priors = training.candidate_priors(self.structure, state.data, features)
            state = training.with_field(replace(state, prior=chosen(priors, choice)), priors[0])
        prior = replace(state.prior, variance=None if held.isnan().any() else held)
        parameters = self.raw_parameters.detach().clone()
        self._state = replace(state, data=replace(state.data), prior=prior, parameters=parameters)
        self._share_kernel()


@DrawMatheronPaths.register(StateGP)
def _draw_paths(model: StateGP, *, sample_shape: torch.Size, **_: Any) -> PosteriorPaths:
    joint, before, after = model._sampled()
    data = model._state.data
    sites = data.rows.points if before is None else data.sites.points
    return PosteriorPaths(joint, sites, sample_shape, before, after)


def _context(state: ModelState) -> list[Tensor]:
    """The input scaling, the chosen kernel and any fixed σ², in the order of `_SAVED`."""
    features, held = state.prior.features, state.prior.variance
    row = state.data.rows.points[..., :1, :]
    return [
        torch.zeros_like(row) if features.low is None else features.low,
        torch.ones_like(row) if features.span is None else features.span,
        torch.zeros_like(row[..., 0, 0], dtype=torch.int64)
        if state.choice is None
        else state.choice,
        torch.full_like(row[..., 0], math.nan) if held is None else held,
    ]
