"""The model interface of GPyTorch, BoTorch and Ax, implemented on a `ModelState`."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.gpytorch import BatchedMultiOutputGPyTorchModel
from botorch.models.model import FantasizeMixin
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.posteriors import GPyTorchPosterior, TransformedPosterior
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from botorch.sampling.pathwise.utils import get_input_transform, get_output_transform
from gpytorch import settings
from gpytorch.distributions import MultivariateNormal
from gpytorch.models import GP, ExactGP
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.model_selection import chosen
from krigopt_gpu.gp.kernels.gpytorch_kernel import GPyTorchKernel
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.models.gaussian_model import Normal
from krigopt_gpu.models.kriging import training
from krigopt_gpu.models.kriging.conditioning import Fantasy
from krigopt_gpu.models.kriging.own_prior import with_prior
from krigopt_gpu.models.kriging.readable import readable
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.models.kriging.tracking import is_stand_in, tracked
from krigopt_gpu.models.kriging.views import KernelView, KrigingLikelihood, TrendView, untie
from krigopt_gpu.models.paths import Joint, PosteriorPaths
from krigopt_gpu.numerics.derivatives import is_tracked
from krigopt_gpu.overrides import overrides

_SAVED = ("input_low", "input_span", "choice", "held_variance")


class StateGP(ExactGP, BatchedMultiOutputGPyTorchModel, FantasizeMixin):
    """An exact GP whose data, likelihood and caches are views of one `ModelState`.

    Its own parameter is `raw_parameters` `(..., k)`, and predictions follow that at once.
    """

    _num_outputs = 1
    _supports_batched_models = False
    _state: ModelState
    # The copy of a GPyTorch kernel that `covar_module` has handed out.
    _kernel: Any = None
    _single_precision = False
    training: bool

    def __init__(self, structure: KrigingOptions, state: ModelState) -> None:
        # ExactGP's constructor would only store what the properties below derive.
        GP.__init__(self)
        untie(self)
        self.structure, self.prediction_strategy = structure, None
        self._hold(state)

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

    def _hold(self, state: ModelState) -> None:
        free = getattr(self._parameters.get("raw_parameters"), "requires_grad", True)
        with torch.inference_mode(False):
            parameters = torch.nn.Parameter(state.parameters.clone(), free)
        self.__dict__["_state"], self._parameters["raw_parameters"] = state, parameters
        self._share_kernel()

    def _share_kernel(self) -> None:
        if self._kernel is not None and isinstance(
            kernel := self._state.prior.kernel, GPyTorchKernel
        ):
            kernel.share(self._kernel, self.raw_parameters[..., : kernel.ranges])

    def _follow_parameters(self) -> None:
        parameters = self.raw_parameters
        if not is_stand_in(parameters) and not parameters.equal(self._state.parameters):
            values = parameters.detach().clone()
            self._state = replace(self._state, parameters=values, provisional=False)

    def usual_state(self) -> ModelState:
        """The state at the present parameters, apart from any overridden `forward`.

        Autograd can follow it to the parameters and the data, unless it is switched off.
        """
        self._follow_parameters()
        if torch.is_grad_enabled() and self._state.saw_inference_mode():
            self._state = self._state.copied_to(self._state.prior.device)
        parameters = self.raw_parameters
        if self._kernel is not None:
            parameters = _also_through(self._kernel, parameters)
        return tracked(self._state, parameters)

    def current_state(self) -> ModelState:
        """The state that the model predicts from."""
        state = self.usual_state()
        return self.under_own_prior(state) if self.has_own_prior else state

    @property
    def has_own_prior(self) -> bool:
        """Whether `forward` has been overridden."""
        return overrides(self, "usual_state", "forward")

    def under_own_prior(self, state: ModelState) -> ModelState:
        """The data and the noise of `state`, with the prior that `forward` returns."""

        def prior_at(points: Tensor) -> MultivariateNormal:
            # In training mode, `forward` would transform the points a second time.
            mode, self.training = self.training, False
            try:
                return self._with_kernel(lambda _: self.forward(points))
            finally:
                self.training = mode

        return with_prior(state, prior_at)

    def _with_kernel(self, function: Callable[[Any], Any]) -> Any:
        """Call `function` of the `covar_module` so that its slopes arrive in `raw_parameters`."""
        module, kernel = self.covar_module, self._state.prior.kernel
        if not isinstance(kernel, GPyTorchKernel):
            return function(module)
        return kernel.call(
            _also_through(module, self.raw_parameters)[..., : kernel.ranges], function
        )

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """The points as they were given, before any input transform."""
        return (self._state.data.rows.points,)

    @property
    def train_targets(self) -> Tensor:
        """The values `(..., n)`, after any outcome transform."""
        return self._state.data.rows.means

    @property
    def likelihood(self) -> KrigingLikelihood:
        """The observation noise, as a GPyTorch likelihood."""
        return KrigingLikelihood().show(self)

    @property
    def covar_module(self) -> Any:
        """The kernel as a GPyTorch module. What is set or registered on it changes the model."""
        kernel = self._state.prior.kernel
        if not isinstance(kernel, GPyTorchKernel):
            return KernelView().show(self)
        if self._kernel is None:
            self.__dict__["_kernel"] = kernel.fitted(self.raw_parameters[..., : kernel.ranges])
            self._share_kernel()
        return self._kernel

    @property
    def mean_module(self) -> Any:
        """The GPyTorch mean that the model was given, or else its trend as one."""
        mean = self._state.data.mean
        return TrendView().show(self) if mean is None else mean

    def __setattr__(self, name: str, value: Any) -> None:
        """Another `covar_module` or `mean_module` makes another model, which is not fitted yet."""
        if name not in ("covar_module", "mean_module"):
            super().__setattr__(name, value)
            return
        structure, data = self.structure, self._state.data
        if name == "covar_module":
            structure = replace(structure, kernel=value)
            self.__dict__["_kernel"] = None
        else:
            structure, data = training.with_mean(structure, data, value)
            self._modules[name] = value
        self._hold(training.starting(structure, data, list(self._state.prior.features.levels)))
        self.structure = structure

    def named_priors(self, *_: Any) -> Iterator[tuple[Any, ...]]:
        """Those of the model, its `mean_module` and its `covar_module`, in GPyTorch's form."""
        yield from super().named_priors()
        for name, owner, prior, value_of, set_value in self.covar_module.named_priors():
            followed = partial(lambda of, part: self._with_kernel(lambda _: of(part)), value_of)
            yield f"covar_module.{name}", owner, prior, followed, set_value

    @property
    def batch_shape(self) -> torch.Size:
        """The leading axes of the data."""
        return self.train_targets.shape[:-1]

    _input_batch_shape = _aug_batch_shape = batch_shape

    def forward(self, points: Tensor) -> Normal:
        """The prior, with the trend and σ² at their estimates."""
        state = self.usual_state()
        points = (self.transform_inputs(points) if self.training else points).double()
        predictor = state.predictor
        features = predictor.embedding(points)
        matrix = predictor.kernel.between(predictor.parameters, features, features).values
        matrix = matrix + torch.diag_embed(torch.full_like(matrix[..., 0], state.prior.nugget))
        mean = predictor.trend_at(features) + state.data.mean_at(points)
        return Normal.dense(mean.expand(matrix.shape[:-1]), matrix * state.variance[..., None])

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
        posterior = super().posterior(X, output_indices, observation_noise)
        if self._single_precision and X.dtype == torch.float32:
            posterior = _in_float32(posterior)
        return posterior if posterior_transform is None else posterior_transform(posterior, X)

    def _joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean and covariance at transformed `points` `(..., m, d)`."""
        if self._state.fantasy is not None:
            self._follow_parameters()
        return (self._state.fantasy or self.current_state().joint)(points.double())

    def train(self, mode: bool = True) -> Self:
        """Switch modes. Transforms stay as the training data set them."""
        if mode != self.training:
            self._follow_parameters()
            if self._kernel is not None:  # its constraints or its options may have changed
                self._state = replace(self._state)
        self.training = mode
        for part in self.children():
            if not isinstance(part, InputTransform | OutcomeTransform):
                part.train(mode)
        return self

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
        if points.shape == data.rows.points.shape and values.shape == data.rows.means.shape:
            data = replace(data, rows=replace(data.rows, points=points, means=values))
        elif strict or data.known or points.shape[:-1] != values.shape:
            raise ValueError(
                f"inputs {tuple(points.shape)} and targets {tuple(values.shape)} must keep their "
                "shapes, unless they agree, strict=False and no variances were given."
            )
        else:
            data = replace(data, rows=Sites.single(points, values), seeds=None)
        self._state = replace(self._state, data=data)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """The model after `Y` `(..., q, 1)` at `X`. As in BoTorch, `noise` comes transformed."""
        if hasattr(self, "outcome_transform"):
            Y, _ = self.outcome_transform(Y, X=X)
        noise = None if noise is None else noise.squeeze(-1)
        return self.get_fantasy_model(X, Y.squeeze(-1), noise=noise, **kwargs)

    def get_fantasy_model(self, inputs: Any, targets: Tensor, noise: Tensor | None = None) -> Self:
        """The model after `targets` `(..., q)` at `inputs`, with the same parameters."""
        points = (inputs if isinstance(inputs, Tensor) else inputs[0]).double()
        inner, values = self.eval().transform_inputs(points), targets.double()
        self._follow_parameters()
        with torch.no_grad():
            variance = self.usual_state().variance
        state = self._state.conditioned(points, values, noise, variance)
        twin = self._twin(state)
        if state.data.is_tracked or twin.batch_shape != self.batch_shape or self.has_own_prior:
            # The parent's factorization serves, and derivatives go to the parent's parameters.
            parent, given = self._as_of_now(), noise if state.data.known else None

            def fantasy(at: Tensor) -> tuple[Tensor, Tensor]:
                variances = parent.usual_state().noise_at(inner) if given is None else given
                return Fantasy(parent._joint, inner, values, variances, variance).joint(at)

            vars(state)["fantasy"] = fantasy
        return twin

    def _twin(self, state: ModelState) -> Self:
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            twin.__dict__[name] = value.copy() if isinstance(value, dict) else value
        twin.__dict__["_kernel"] = None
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
        if not overrides(self, "_sampled", "posterior", "__call__"):
            return twin._joint, get_input_transform(self), get_output_transform(self)

        def joint(points: Tensor) -> tuple[Tensor, Tensor]:
            normal = twin.posterior(points).distribution
            return normal.mean, normal.covariance_matrix

        return joint, None, None

    def subset_output(self, idcs: list[int]) -> Self:
        """A copy, for the only output that there is."""
        if list(idcs) != [0]:
            raise ValueError(f"idcs must be [0], as the model has one output, not {idcs!r}.")
        return copy.deepcopy(self)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move to another device. Everything stays in float64."""
        device = fn(self.train_targets.new_zeros(1)).device
        if device != self.train_targets.device:
            for part in self.children():
                part.to(device)
            if self._kernel is not None:
                self._kernel.to(device)
            self._follow_parameters()
            self._hold(self._state.copied_to(device))
        return self

    def _extract_targets_and_noise(self) -> tuple[Tensor, Tensor | None]:
        data = self._state.data
        return data.rows.means.unsqueeze(-1), data.rows.noise.unsqueeze(-1) if data.known else None

    def _restore_targets_and_noise(self, Y: Tensor, Yvar: Tensor | None, strict: bool) -> None:
        data = self._state.data
        noise = data.rows.noise if Yvar is None else Yvar.squeeze(-1)
        rows = replace(data.rows, means=Y.squeeze(-1), noise=noise)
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


@DrawMatheronPaths.register(StateGP)
def _draw_paths(model: StateGP, *, sample_shape: torch.Size, **_: Any) -> PosteriorPaths:
    joint, before, after = model._sampled()
    data = model._state.data
    sites = data.rows.points if before is None else data.sites.points
    return PosteriorPaths(joint, sites, sample_shape, before, after)


def _in_float32(posterior: Any) -> GPyTorchPosterior | TransformedPosterior:
    """BoTorch multiplies a posterior by tensors of the user's type, and converts neither."""
    if isinstance(posterior, TransformedPosterior):
        posterior._posterior = _in_float32(posterior._posterior)
        return posterior
    normal = posterior.distribution
    return GPyTorchPosterior(Normal.dense(normal.mean.float(), normal.covariance_matrix.float()))


def _also_through(module: torch.nn.Module, parameters: Tensor) -> Tensor:
    """`parameters`, whose slopes go to a module that shares their first entries as well."""
    parts = list(module.parameters())
    if not all(isinstance(part, torch.nn.Parameter) for part in parts):  # they are those entries
        return parameters
    own = torch.cat([part.reshape(*parameters.shape[:-1], -1) for part in parts], -1)
    rest = parameters.shape[-1] - own.shape[-1]
    return parameters + torch.nn.functional.pad(own - own.detach(), (0, rest))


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
