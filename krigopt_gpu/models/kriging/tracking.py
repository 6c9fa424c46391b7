"""A model's state as autograd sees it: a function of the parameters and of the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.predictor import Predictor
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.numerics.derivatives import is_tracked, recomputed
from krigopt_gpu.released.pickling import fields_of


def tracked(state: ModelState, parameters: Tensor) -> ModelState:
    """`state`, whose parameters equal `parameters`, with true derivatives of every order.

    It is made for one prediction, since a backward pass uses up the graph that it holds.
    """
    if state.data.is_tracked or state.data.mean is not None or is_stand_in(parameters):
        return replace(state, data=replace(state.data), parameters=parameters)
    if is_tracked(parameters):
        fields = fields_of(state)
        fields["parameters"] = parameters
        return _SolvedBefore(**fields, solved=state)
    return state


def is_stand_in(parameters: Tensor) -> bool:
    """Whether `torch.func` has put a tensor of its own in the place of a model's parameters."""
    if isinstance(parameters, torch.nn.Parameter):
        return False
    return parameters.grad_fn is None and is_tracked(parameters)


@dataclass(frozen=True, kw_only=True)
class _SolvedBefore(ModelState):
    """Predicts from the equations as they were `solved`, at no cost of n³.

    They are solved again, for autograd, only when a derivative in the parameters is asked for.
    """

    solved: ModelState

    @cached_property
    def sites(self) -> Sites:
        return self.solved.sites

    @cached_property
    def posterior(self) -> Posterior:
        return self.solved.posterior

    @cached_property
    def predictor(self) -> Predictor:
        plain, (from_sites, from_trend, variance, _) = self.solved.predictor, self._solution
        own = self.parameters[..., : plain.parameters.shape[-1]]
        return replace(
            plain, parameters=own, from_sites=from_sites, from_trend=from_trend, variance=variance
        )

    @cached_property
    def variance(self) -> Tensor:
        return self._solution[-1] if self.prior.variance is None else self.prior.variance

    @cached_property
    def _solution(self) -> tuple[Tensor, ...]:
        solved = self.solved

        def of(state: ModelState) -> list[Tensor]:
            predictor = state.predictor
            return [predictor.from_sites, predictor.from_trend, predictor.variance, state.variance]

        return recomputed(
            lambda at: of(replace(solved, parameters=at)), self.parameters, of(solved)
        )
