"""The kernel of gradient-enhanced Kriging: covariances among values and partial derivatives.

The derivative of a Gaussian process is another, and its covariances are the kernel's derivatives
(Morris, Mitchell and Ylvisaker, 1993).
"""

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import Correlations, GroupedKernel, Kernel, Parameter, Penalty
from krigopt_gpu.gp.kernels.radial import Radial, squared_gaps
from krigopt_gpu.numerics.derivatives import is_tracked, weighted_gradient
from krigopt_gpu.numerics.tensors import chunks, dot, exact_distances

# The log of a slope's noise variance over a value's. Either may be all but exact.
_LOG_NOISE = Parameter(-40.0, 40.0, 0.0, 10.0)


class WithSlopes(GroupedKernel):
    """A smooth kernel whose sites may be slopes.

    Their D features are followed by D more: 1 for the feature that a slope is taken in, and all 0
    for a value. Points without those are values. The parameters are those of `own` and, if it is
    `noisy`, the `log_noises` of the slopes in each of the first `numeric` features.
    """

    def __init__(self, own: Kernel, width: int, numeric: int, noisy: bool) -> None:
        super().__init__(own.owners)
        self.own, self.width, self.numeric, self.noisy = own.smooth(), width, numeric, noisy
        self._count = len(own.parameters)
        self.log_noises = slice(self._count, self._count + numeric * noisy)

    @property
    def parameters(self) -> list[Parameter]:
        return self.own.parameters + [_LOG_NOISE] * (self.numeric * self.noisy)

    @property
    def penalty(self) -> Penalty | None:
        return self.own.penalty

    @property
    def of_values(self) -> Kernel:
        return self.own

    def groups(self, features: Tensor) -> Tensor:
        return self._split(features)[1][..., : self.numeric]

    def variances(
        self, parameters: Tensor, features: Tensor
    ) -> tuple[Tensor | float, Tensor | None]:
        return self.own.variances(parameters[..., : self._count], features)

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        own = parameters[..., : self._count]
        if first.shape[-1] == second.shape[-1] == self.width:
            return self.own.between(own, first, second)
        if isinstance(self.own, Radial) and not is_tracked(own, first, second):
            found = self._radial(self.own, own, first, second)
        else:
            found = self._by_autograd(own, first, second)
        padding = 0, self.numeric * self.noisy
        return found._replace(
            to_parameters=lambda by: torch.nn.functional.pad(found.to_parameters(by), padding)
        )

    def _split(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The points and the directions, each `(..., n, D)`."""
        points, directions = features[..., : self.width], features[..., self.width :].detach()
        return points, directions if directions.shape[-1] else torch.zeros_like(points)

    def _radial(
        self, own: Radial, parameters: Tensor, first: Tensor, second: Tensor
    ) -> Correlations:
        """In closed form, for the points a and b and the directions u and v in units of the ranges.

        With p = u·(a − b) and q = v·(b − a), and the profile's rungs k₀, k₁ and k₂, two values
        have the covariance k₀, a slope and a value −k₁p, and two slopes k₁ u·v + k₂pq.
        """
        scale = own.inverse_ranges(parameters) * own.profile.stretch
        (a, u), (b, v) = ([x * scale for x in self._split(each)] for each in (first, second))
        is_value, has_value = (u == 0).all(-1, True), (v == 0).all(-1, True).mT
        p, q, along = dot(u, a) - u @ b.mT, dot(v, b).mT - a @ v.mT, u @ v.mT
        terms = [is_value & has_value, along - p * has_value - q * is_value, p * q]

        def total(rungs: list[Tensor]) -> Tensor:
            return (rungs[0] * terms[0]).addcmul_(rungs[1], terms[1]).addcmul_(rungs[2], terms[2])

        rungs, by_shape = own.ladder(parameters, exact_distances(a, b))

        def through_distances(weights: Tensor) -> Tensor:
            pulls = total(rungs[1:]).mul_(weights)
            return pulls @ b - pulls.sum(-1, keepdim=True) * a

        def by_log_p() -> Tensor:
            """A range shrinks p, q and u·v of its own slopes twice; q acts as p does."""
            return (rungs[2] * q).sub_(rungs[1] * has_value).mul_(p)

        def changes(vector: Tensor) -> Tensor:
            by_p, inputs = by_log_p(), u != 0
            own_slopes = by_p.addcmul(rungs[1], along) @ vector * inputs + by_p.mT @ (
                vector * inputs
            )
            return self.by_range(squared_gaps(total(rungs[1:]), a, vector) - 2 * own_slopes)

        def to_parameters(weights: Tensor) -> Tensor:
            own_slopes = (
                by_log_p().mul_(2).addcmul_(rungs[1], along).mul_(weights).sum(-1, keepdim=True)
            )
            ranges = -2 * (through_distances(weights) * a + own_slopes * (u != 0)).sum(-2)
            shapes = [total(each).mul_(weights).sum((-2, -1))[..., None] for each in by_shape]
            return torch.cat([self.by_range(ranges), *shapes], -1)

        def to_points(weights: Tensor) -> Tensor:
            return (through_distances(weights) + (weights * rungs[1]) @ v) * scale

        # A fit under noise would go by the changes alone, and they lack those of the noise.
        return Correlations(total(rungs), to_parameters, to_points, None if self.noisy else changes)

    def _by_autograd(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        """For any kernel, a few rows at a time, since the derivatives take much memory."""
        batch = torch.broadcast_shapes(parameters.shape[:-1], first.shape[:-2], second.shape[:-2])
        parts = chunks(first.shape[-2], batch.numel() * second.shape[-2], first.device)

        def to_parameters(weights: Tensor) -> Tensor:
            each_run = parameters.expand(*weights.shape[:-2], -1)
            return torch.stack(
                [
                    weighted_gradient(
                        self._matrix, weights[..., at, :], each_run, first[..., at, :], second
                    )
                    for at in parts
                ]
            ).sum(0)

        def to_points(weights: Tensor) -> Tensor:
            each_run = first.expand(*weights.shape[:-1], -1)
            return weighted_gradient(
                lambda x, p, y: self._matrix(p, x, y), weights, each_run, parameters, second
            )

        rows = [self._matrix(parameters, first[..., at, :], second) for at in parts]
        return Correlations(torch.cat(rows, -2), to_parameters, to_points)

    def _matrix(self, parameters: Tensor, first: Tensor, second: Tensor) -> Tensor:
        """An entry depends on its own two points alone, so one step of all gives every slope."""
        following = torch.is_grad_enabled() and not torch.is_inference_mode_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(following):
            # Given equal points, some kernels compute with the first alone. One more parts them.
            longer = torch.cat([second, second[..., :1, :].detach() + 1], -2)
            (a, u), (b, v) = self._split(first.clone()), self._split(longer)
            own, zero, one = parameters.clone(), a.new_zeros(()), a.new_ones(())

            # A kernel may set things up at its first call, which the transforms would not allow.
            self.own.between(own, a[..., :1, :], b[..., :1, :])

            def columns(s: Tensor) -> Tensor:
                values, slopes = torch.func.jvp(
                    lambda t: self.own.between(own, a + s * u, b + t * v).values, (zero,), (one,)
                )[:2]
                return values * (v == 0).all(-1).unsqueeze(-2) + slopes

            values, slopes = torch.func.jvp(columns, (zero,), (one,))[:2]
            return (values * (u == 0).all(-1, True) + slopes)[..., :-1]
