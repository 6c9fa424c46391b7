"""A model's state as autograd sees it: a function of the parameters and of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.predictor import JointMoments, Moments, Predictor
from krigopt_gpu.models.kriging.state import ModelState
from krigopt_gpu.numerics.derivatives import is_transformed, recomputed
from krigopt_gpu.released.pickling import fields_of


def is_beyond_closed_forms(state: ModelState) -> bool:
    """Whether autograd may be following more than the parameters and the points to predict at."""
    return is_transformed() or state.data.is_tracked or state.data.mean is not None


def tracked(state: ModelState, parameters: Tensor) -> ModelState:
    """`state`, whose parameters equal `parameters`, with true derivatives of every order.

    It is made for one prediction, since a backward pass uses up the graph that it holds.
    """
    if is_beyond_closed_forms(state):
        return replace(state, data=replace(state.data), parameters=parameters)
    fields = fields_of(state)
    fields["parameters"] = parameters
    return _SolvedBefore(**fields, solved=state)


@dataclass(frozen=True, kw_only=True)
class _SolvedBefore(ModelState):
    """Predicts from the equations as they were `solved`, and has the closed form's gradient.

    Any other derivative repeats the prediction for autograd, and only one in the parameters also
    solves the equations again.
    """

    solved: ModelState

    def moments(self, points: Tensor) -> Moments:
        return Moments(*self._followed(ModelState.moments, points))

    def joint(self, points: Tensor) -> JointMoments:
        return JointMoments(*self._followed(ModelState.joint, points))

    def _followed(self, predict: Callable[[ModelState, Tensor], Any], points: Tensor) -> Any:
        solved = self.solved
        *values, vjp = predict(solved, points.detach())
        # Each way holds the other's argument in its graph, which gives the mixed derivatives.
        by_points = recomputed(lambda at: predict(self, at)[:2], points, values, vjp)
        by_parameters = recomputed(
            lambda at: predict(replace(solved, parameters=at), points)[:2],
            self.parameters,
            [torch.zeros_like(each) for each in values],
        )
        return *map(torch.add, by_points, by_parameters), vjp

    @cached_property
    def sites(self) -> Sites:
        return self.solved.sites

    @cached_property
    def observed(self) -> Sites:
        return self.solved.observed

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
