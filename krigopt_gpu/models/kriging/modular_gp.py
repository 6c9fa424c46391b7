"""A `ModelState` as the parameters and the modules of a GPyTorch model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import torch
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.distributions import MultivariateNormal
from gpytorch.models import GP, ExactGP
from torch import Tensor

from krigopt_gpu.gp.kernels.gpytorch_kernel import GPyTorchKernel
from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.models.gaussian_model import Normal
from krigopt_gpu.models.kriging import training
from krigopt_gpu.models.kriging.gradients import refuse_with_gradients
from krigopt_gpu.models.kriging.own_prior import with_prior
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.models.kriging.tracking import tracked
from krigopt_gpu.models.kriging.views import KernelView, KrigingLikelihood, TrendView, untie
from krigopt_gpu.numerics.derivatives import is_transformed
from krigopt_gpu.overrides import overrides


class ModularGP(ExactGP):
    """An exact GP whose likelihood, kernel and mean are views of one `ModelState`.

    Its own parameter is `raw_parameters` `(..., k)`, and predictions follow that at once.
    """

    _state: ModelState
    # The copy of a GPyTorch kernel that `covar_module` has handed out.
    _shown_kernel: Any = None
    training: bool

    def __init__(self, structure: KrigingOptions, state: ModelState) -> None:
        # ExactGP's constructor would only store what the properties below derive.
        GP.__init__(self)
        untie(self)
        self.structure, self.prediction_strategy = structure, None
        self._hold(state)

    def _hold(self, state: ModelState) -> None:
        free = getattr(self._parameters.get("raw_parameters"), "requires_grad", True)
        with torch.inference_mode(False):
            parameters = torch.nn.Parameter(state.parameters.clone(), free)
        self.__dict__["_state"], self._parameters["raw_parameters"] = state, parameters
        self._share_kernel()

    def _share_kernel(self) -> None:
        kernel = self._state.prior.kernel.of_values
        if self._shown_kernel is not None and isinstance(kernel, GPyTorchKernel):
            kernel.share(self._shown_kernel, self.raw_parameters[..., : kernel.ranges])

    def _follow_parameters(self) -> None:
        parameters = self._parameters["raw_parameters"]
        if not is_transformed() and not parameters.equal(self._state.parameters):
            values = parameters.detach().clone()
            self._state = replace(self._state, parameters=values, provisional=False)

    def _usual_state(self) -> ModelState:
        """The state at the present parameters, apart from any overridden `forward`.

        Autograd can follow it to the parameters and the data, unless it is switched off.
        """
        self._follow_parameters()
        state = self._state
        if not torch.is_grad_enabled() and state.data.mean is None and not is_transformed():
            return state
        if torch.is_grad_enabled() and state.saw_inference_mode() and not state.data.is_tracked:
            self._state = state.copied_to(state.prior.device)
        parameters = self.raw_parameters
        if self._shown_kernel is not None:
            parameters = _also_through(self._shown_kernel, parameters)
        return tracked(self._state, parameters)

    def current_state(self) -> ModelState:
        """The state that the model predicts from."""
        state = self._usual_state()
        return self._under_own_prior(state) if self._has_own_prior else state

    @property
    def _has_own_prior(self) -> bool:
        """Whether `forward` has been overridden."""
        return overrides(self, "_usual_state", "forward")

    def _under_own_prior(self, state: ModelState) -> ModelState:
        """The data and the noise of `state`, with the prior that `forward` returns."""
        if state.data.gradients is not None:
            refuse_with_gradients(forward=self)

        def prior_at(points: Tensor) -> MultivariateNormal:
            # In training mode, `forward` would transform the points a second time.
            mode, self.training = self.training, False
            try:
                return self._with_kernel(lambda _: self.forward(points))
            finally:
                self.training = mode

        return with_prior(state, prior_at)

    def _with_kernel(self, function: Callable[[Any], Any]) -> Any:
        """Call `function` so that slopes in a GPyTorch kernel arrive in `raw_parameters` too."""
        kernel = self._state.prior.kernel.of_values
        if not isinstance(kernel, GPyTorchKernel):
            return function(None)
        parameters = _also_through(self.covar_module, self.raw_parameters)
        return kernel.call(parameters[..., : kernel.ranges], function, self.covar_module)

    @property
    def likelihood(self) -> KrigingLikelihood:
        """The observation noise, as a GPyTorch likelihood."""
        return KrigingLikelihood().show(self)

    @property
    def covar_module(self) -> Any:
        """The kernel as a GPyTorch module. What is set or registered on it changes the model."""
        kernel = self._state.prior.kernel.of_values
        if not isinstance(kernel, GPyTorchKernel):
            return KernelView().show(self)
        if self._shown_kernel is None:
            values = self.raw_parameters[..., : kernel.ranges]
            self.__dict__["_shown_kernel"] = kernel.fitted(values)
            self._share_kernel()
        return self._shown_kernel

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
            self.__dict__["_shown_kernel"] = None
        else:
            structure, data = training.with_mean(structure, data, value)
            self._modules[name] = value
        self._hold(training.starting(structure, data, list(self._state.prior.features.categories)))
        self.structure = structure

    def named_priors(self, *_: Any) -> Iterator[tuple[Any, ...]]:
        """The priors of the model, its `mean_module` and its `covar_module`, in GPyTorch's form."""
        yield from super().named_priors()
        for name, owner, prior, value_of, set_value in self.covar_module.named_priors():

            def followed(part: Any, of: Callable[[Any], Tensor] = value_of) -> Tensor:
                return self._with_kernel(lambda _: of(part))

            yield f"covar_module.{name}", owner, prior, followed, set_value

    def forward(self, points: Tensor) -> Normal:
        """The prior, with the trend and σ² at their estimates."""
        state = self._usual_state()
        points = (self.transform_inputs(points) if self.training else points).double()
        predictor = state.predictor
        features = predictor.embedding(points)
        matrix = predictor.kernel.between(predictor.parameters, features, features).values
        matrix = matrix + torch.diag_embed(torch.full_like(matrix[..., 0], state.prior.nugget))
        mean = predictor.trend_at(features) + state.data.mean_at(points)
        return Normal.dense(mean.expand(matrix.shape[:-1]), matrix * state.variance[..., None])

    def train(self, mode: bool = True) -> Self:
        """Switch modes. Transforms stay as the training data set them."""
        if mode != self.training:
            self._follow_parameters()
            if self._shown_kernel is not None:  # its constraints or its options may have changed
                self._state = replace(self._state)
        self.training = mode
        for part in self.children():
            if not isinstance(part, InputTransform | OutcomeTransform):
                part.train(mode)
        return self


def _also_through(module: torch.nn.Module, parameters: Tensor) -> Tensor:
    """`parameters`, whose slopes go to a module that shares their first entries as well."""
    parts = list(module.parameters())
    if not all(isinstance(part, torch.nn.Parameter) for part in parts):  # they are those entries
        return parameters
    own = torch.cat([part.reshape(*parameters.shape[:-1], -1) for part in parts], -1)
    rest = parameters.shape[-1] - own.shape[-1]
    return parameters + torch.nn.functional.pad(own - own.detach(), (0, rest))
