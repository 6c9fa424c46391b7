"""A Kriging model's noise, kernel and trend as GPyTorch modules.

They hold nothing themselves: the model has all parameters, and takes the priors given to them.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import gpytorch
import torch
from gpytorch.likelihoods import _GaussianLikelihoodBase
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from krigopt_gpu.gp.kernels.levels import Autoregressive
from krigopt_gpu.models.kriging.readable import readable
from krigopt_gpu.numerics.tensors import as_float64

if TYPE_CHECKING:
    from krigopt_gpu.models.kriging.modular_gp import ModularGP


def untie(module: torch.nn.Module) -> None:
    """Drop the hook by which a GPyTorch module refers to itself.

    That cycle would keep the n × n matrices of a discarded model until a full garbage collection.
    """
    module._load_state_dict_pre_hooks.clear()


def _attribute(path: str, model: Any) -> Tensor:
    """GPyTorch needs a function with a signature, and a pickle one with a name."""
    return attrgetter(path)(model)


class _View(gpytorch.Module):
    """The attribute `role` of a model."""

    role: str
    _model: "ModularGP"

    def show(self, model: "ModularGP") -> Any:
        untie(self)
        self.__dict__.update(_model=model, training=model.training)
        return self

    def register_prior(
        self, name: str, prior: Any, param_or_closure: str | Callable[[Any], Tensor], *_: Any
    ) -> None:
        """Give the model a prior on an attribute of this module, or on a function of it."""
        role, of_view = self.role, param_or_closure
        if of_view in ("outputscale", "constant"):
            raise ValueError(
                f"{of_view!r} is estimated in closed form, and takes no prior. Give the model a "
                "covar_module with variance=1.0, or a mean_module, and put the prior on that."
            )
        of_model: Callable[[Any], Tensor] = (
            partial(_attribute, f"{role}.{of_view}")
            if isinstance(of_view, str)
            else lambda model: of_view(getattr(model, role))
        )
        of_model(self._model)  # an unknown attribute shall fail here, and not in the fit
        self._model.register_prior(f"{role}_{name}", prior, of_model)


class KernelView(_View, gpytorch.kernels.Kernel):
    """σ² times the correlations, of points in the units that `forward` takes."""

    role = "covar_module"

    @property
    def base_kernel(self) -> "KernelView":
        """Itself, for code that looks for the `lengthscale` inside a `ScaleKernel`."""
        return self

    @property
    def outputscale(self) -> Tensor:
        """σ², `(...)`."""
        return self._model._usual_state().variance[..., 0]

    @property
    def lengthscale(self) -> Tensor:
        """The ranges, `(..., 1, d)`. With a fidelity there is a row for each level."""
        logs, spans = self._log_ranges(self._model.raw_parameters)
        return logs.exp() * spans

    @lengthscale.setter
    def lengthscale(self, ranges: Any) -> None:
        logs, spans = self._log_ranges(self._model.raw_parameters.detach())
        wanted = (as_float64(ranges, spans.device).detach() / spans).log()
        if not wanted.isfinite().all():
            raise ValueError(f"lengthscale must be above 0 and finite, not {ranges!r}.")
        logs.copy_(wanted)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        state = self._model._usual_state()
        predictor, scale = state.predictor, state.variance.unsqueeze(-1)
        first, second = (predictor.embedding(each.double()) for each in (x1, x2))
        matrix = scale * predictor.kernel.between(predictor.parameters, first, second).values
        return matrix.diagonal(dim1=-2, dim2=-1) if diag else matrix

    def __call__(self, *points: Tensor, **options: Any) -> Any:
        with gpytorch.settings.lazily_evaluate_kernels(False):  # a view cannot be indexed or copied
            return super().__call__(*points, **options)

    def _log_ranges(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        prior = self._model._state.prior
        kernel = prior.kernel
        rows = kernel.levels if isinstance(kernel, Autoregressive) else 1
        spans = self._model.structure.spans(prior.features, prior.device)
        return parameters[..., : kernel.ranges].unflatten(-1, (rows, -1)), spans.unsqueeze(-2)


class TrendView(_View, gpytorch.means.Mean):
    """The trend, with its coefficients at their estimates."""

    role = "mean_module"

    @property
    def constant(self) -> Tensor:
        """The trend in the middle of the data, `(...)`."""
        return self._model._usual_state().predictor.from_trend[..., 0, -1]

    def forward(self, x: Tensor) -> Tensor:
        predictor = self._model._usual_state().predictor
        return predictor.trend_at(predictor.embedding(x.double())) + x.new_zeros(x.shape[:-1])


class KrigingLikelihood(_View, _GaussianLikelihoodBase):
    """The noise of the observations."""

    role = "likelihood"

    def __init__(self) -> None:
        super().__init__(noise_covar=None)

    @property
    def noise(self) -> Tensor:
        """The mean variance of one replication, `(..., 1)`."""
        return readable(self._model._usual_state().typical_noise)

    def _shaped_noise_covar(
        self, base_shape: torch.Size, *params: Any, noise: Tensor | None = None
    ) -> DiagLinearOperator:
        if noise is None:
            noise = self._noise_of(base_shape[-1], *params[:1])
        return DiagLinearOperator(noise.expand(torch.broadcast_shapes(noise.shape, base_shape)))

    def _noise_of(self, count: int, points: Any = None) -> Tensor:
        state = self._model._usual_state()
        if self.training and count == state.data.rows.noise.shape[-1]:
            return state.noise_of_rows
        if isinstance(points, Tensor) and not self.training:
            return state.noise_at(points)
        return state.typical_noise * (self.training or state.data.noise != "nugget")
