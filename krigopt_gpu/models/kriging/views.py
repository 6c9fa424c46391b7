"""A Kriging model's noise as a GPyTorch likelihood."""

from collections.abc import Callable
from typing import Any

import torch
from gpytorch.likelihoods import _GaussianLikelihoodBase
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from krigopt_gpu.models.kriging.state import ModelState


def untie(module: torch.nn.Module) -> None:
    """Drop the hook by which a GPyTorch module refers to itself.

    That cycle would keep the n × n matrices of a discarded model until a full garbage collection.
    """
    module._load_state_dict_pre_hooks.clear()


class KrigingLikelihood(_GaussianLikelihoodBase):
    """A view of a model's noise. It has no parameter of its own: the model holds them all."""

    def __init__(self, state: Callable[[], ModelState], training: bool) -> None:
        super().__init__(noise_covar=None)
        untie(self)
        self._state, self.training = state, training

    @property
    def noise(self) -> Tensor:
        """The mean variance of one replication, `(..., 1)`."""
        return self._state().typical_noise

    def _shaped_noise_covar(
        self, base_shape: torch.Size, *params: Any, noise: Tensor | None = None
    ) -> DiagLinearOperator:
        if noise is None:
            noise = self._noise_of(base_shape[-1], *params[:1])
        return DiagLinearOperator(noise.expand(torch.broadcast_shapes(noise.shape, base_shape)))

    def _noise_of(self, count: int, points: Any = None) -> Tensor:
        state = self._state()
        if self.training and count == state.data.rows.noise.shape[-1]:
            return state.noise_of_rows
        if isinstance(points, Tensor) and not self.training:
            return state.noise_at(points)
        return state.typical_noise * (self.training or state.data.noise != "nugget")
