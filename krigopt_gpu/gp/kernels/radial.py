"""Kernels that depend on the Euclidean distance, with one range (length scale) per input."""

from collections.abc import Callable

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import Correlations, Kernel, Parameter
from krigopt_gpu.gp.kernels.profiles import LOG_THIRD, PROFILES, Profile, bell, matern52
from krigopt_gpu.numerics.derivatives import is_tracked, squared_distances
from krigopt_gpu.numerics.tensors import exact_distances, product

# From distances to values, slopes, and the gradient in the parameters that follow the ranges.
_Evaluate = Callable[[Tensor], tuple[Tensor, Tensor, Callable[[Tensor], list[Tensor]]]]
# A profile's rungs, and for each parameter that follows the ranges the derivatives of three.
_Ladder = tuple[list[Tensor], list[list[Tensor]]]


class Radial(Kernel):
    """A profile of the Euclidean distance, in units of the ranges."""

    def __init__(self, owners: list[int], profile: Profile) -> None:
        super().__init__(owners)
        self.profile = profile

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        return self.towards(parameters, second)(first)

    def towards(self, parameters: Tensor, second: Tensor) -> Callable[[Tensor], Correlations]:
        scale = self.inverse_ranges(parameters) * self.profile.stretch
        columns, evaluate = second * scale, self._evaluator(parameters)

        def correlate(first: Tensor) -> Correlations:
            rows = columns if first is second else first * scale
            if not is_tracked(rows, columns):
                return self._correlate(rows, columns, scale, evaluate)
            values = self._of_squares(parameters, squared_distances(rows, columns))
            return self.tracked(values, parameters, first, second)

        return correlate

    def _correlate(
        self, rows: Tensor, columns: Tensor, scale: Tensor, evaluate: _Evaluate
    ) -> Correlations:
        values, slope, to_shape = evaluate(exact_distances(rows, columns))

        def point_vjp(weights: Tensor) -> Tensor:
            """Σⱼ wᵢⱼ slopeᵢⱼ (columnⱼ − rowᵢ), without an m × n × D tensor."""
            weights = weights.mul_(slope)
            return product(weights, columns).addcmul_(weights.sum(-1, keepdim=True), rows, value=-1)

        def to_parameters(weights: Tensor) -> Tensor:
            shape = to_shape(weights)
            ranges = self.by_range(point_vjp(weights).mul_(rows).sum(-2).mul_(-2.0))
            return torch.cat([ranges, *shape], -1) if shape else ranges

        def changes(vector: Tensor) -> Tensor:
            return self.by_range(squared_gaps(slope, rows, vector))

        return Correlations(
            values, to_parameters, lambda weights: point_vjp(weights).mul_(scale), changes
        )

    def ladder(self, parameters: Tensor, distance: Tensor) -> _Ladder:
        """The profile k₀ and three rungs kᵢ₊₁ = −kᵢ′/t, and their derivatives in any shape."""
        assert self.profile.higher is not None
        return [*self.profile.evaluate(distance), *self.profile.higher(distance)], []

    def _evaluator(self, parameters: Tensor) -> _Evaluate:
        return lambda distance: (*self.profile.evaluate(distance), lambda weights: [])

    def _of_squares(self, parameters: Tensor, squares: Tensor) -> Tensor:
        return self.profile.of_squares(squares)


class GaussianMatern(Radial):
    """A mixture of a Gaussian and a Matérn 5/2 kernel; the last parameter is the Matérn's logit.

    The likelihood thus chooses the smoothness continuously, within one fit.
    """

    def __init__(self, owners: list[int]) -> None:
        super().__init__(owners, PROFILES["matern52"])

    @property
    def parameters(self) -> list[Parameter]:
        # The prior is wide, as polynomials are fitted best by long ranges and no Matérn share.
        ranges = [each._replace(deviation=1.25) for each in super().parameters]
        return [*ranges, Parameter(-28.0, 5.0, 0.0, 15.0)]

    def ladder(self, parameters: Tensor, distance: Tensor) -> _Ladder:
        logit = parameters[..., -1:, None]
        share, rest = logit.sigmoid(), logit.neg().sigmoid_()
        rough, smooth = super().ladder(parameters, distance)[0], bell(distance, 0.1)
        rungs = [(share * x).addcmul_(rest, smooth, value=0.2**at) for at, x in enumerate(rough)]
        changes = [
            x.sub_(smooth, alpha=0.2**at).mul_(share * rest) for at, x in enumerate(rough[:3])
        ]
        return rungs, [changes]

    def _evaluator(self, parameters: Tensor) -> _Evaluate:
        logit = parameters.detach()[..., -1:, None]
        share, rest = logit.sigmoid(), logit.neg().sigmoid_()
        log_third, log_rest = share.log2().add_(LOG_THIRD), rest.log2()

        def evaluate(distance: Tensor) -> tuple[Tensor, Tensor, Callable[[Tensor], list[Tensor]]]:
            rough, slope = matern52(distance, log_third)
            smooth = bell(distance, 0.1, log_rest)  # the Matérn has stretched the distance by √5

            def to_shape(weights: Tensor) -> list[Tensor]:
                change = (rough * rest).addcmul_(smooth, share, value=-1)
                return [change.mul_(weights).sum((-2, -1)).unsqueeze(-1)]

            return rough + smooth, slope.add_(smooth, alpha=0.2), to_shape

        return evaluate

    def _of_squares(self, parameters: Tensor, squares: Tensor) -> Tensor:
        logit, smooth = parameters[..., -1:, None], PROFILES["gaussian"].of_squares(squares / 5)
        return logit.sigmoid() * self.profile.of_squares(squares) + (-logit).sigmoid() * smooth


def squared_gaps(weights: Tensor, rows: Tensor, vector: Tensor) -> Tensor:
    """Σⱼ weightᵢⱼ (rowᵢ − rowⱼ)² vectorⱼ, `(..., n, D)`, with the square expanded."""
    first_moment = vector * rows
    sums = weights @ torch.cat([vector, first_moment, first_moment * rows], -1)
    plain, linear, square = sums.split([1, rows.shape[-1], rows.shape[-1]], -1)
    return (plain * rows - 2 * linear) * rows + square
