"""Kernels that multiply one correlation for each input, as DiceKriging's do."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import Correlations, Kernel, Parameter
from krigopt_gpu.gp.kernels.profiles import LEAST_EXPONENT, Profile
from krigopt_gpu.numerics.derivatives import is_tracked

_TINY = 1e-300


class Product(Kernel):
    """The product of a profile over the features.

    The features are visited one at a time, so that no m × n × D tensor is needed.
    """

    def __init__(self, owners: list[int], profile: Profile) -> None:
        super().__init__(owners)
        self.profile = profile

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        scale = self.inverse_ranges(parameters) * self.profile.stretch
        rows, columns = first * scale, second * scale
        product = rows.new_ones(())
        if is_tracked(rows, columns):
            factors = (self.profile.of_squares(gap.square()) for gap in _gaps(rows, columns))
            return self.tracked(math.prod(factors, start=product), parameters, first, second)
        for gap in _gaps(rows, columns):
            product = product * self.profile.evaluate(gap.abs_())[0]

        def gap_slopes(weights: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
            """Each feature's gaps, and minus the weighted derivative in them."""
            weights = weights * product
            for gap in _gaps(rows, columns):
                value, slope = self.profile.evaluate(gap.abs())
                yield gap, weights * slope.div_(value.clamp_min_(_TINY)).mul_(gap)

        def to_parameters(weights: Tensor) -> Tensor:
            sums = [slope.mul_(gap).sum((-2, -1)) for gap, slope in gap_slopes(weights)]
            return self.by_range(torch.stack(sums, -1))

        def to_points(weights: Tensor) -> Tensor:
            return torch.stack([slope.sum(-1) for _, slope in gap_slopes(weights)], -1) * -scale

        return Correlations(product, to_parameters, to_points)


class PowerExponential(Kernel):
    """exp(−Σ |gap / range|^exponent). The parameters are the log ranges, then the exponents."""

    @property
    def parameters(self) -> list[Parameter]:
        return super().parameters + [Parameter(1.0, 2.0, 1.9)] * self.ranges

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        scale = self.inverse_ranges(parameters)
        rows, columns = first * scale, second * scale
        exponents = [parameters[..., self.ranges + owner, None, None] for owner in self.owners]

        def terms() -> Iterator[tuple[Tensor, Tensor, Tensor, Tensor]]:
            """Each feature's gap, exponent, log |gap| and |gap|^exponent."""
            for gap, exponent in zip(_gaps(rows, columns), exponents, strict=True):
                log = gap.abs().clamp_min(1e-30).log()
                yield gap, exponent, log, (exponent * log).exp()

        total = sum((power for *_, power in terms()), rows.new_zeros(()))
        if is_tracked(rows, columns):  # the floor under |gap| would hide the curvature of gap² at 0
            for gap, exponent in zip(_gaps(rows, columns), exponents, strict=True):
                total = total + gap.square() * ((gap == 0) & (exponent == 2))
        # The caller may write on the diagonal, and autograd needs the result of exp as it was.
        values = total.neg().clamp_min(LEAST_EXPONENT).exp().clone()

        def to_parameters(weights: Tensor) -> Tensor:
            weights, by_range, by_exponent = weights * values, [], []
            for _, exponent, log, power in terms():
                weighted = weights * power
                by_range.append(weighted.sum((-2, -1)) * exponent[..., 0, 0])
                by_exponent.append(-weighted.mul_(log).sum((-2, -1)))
            parts = [self.by_range(torch.stack(sums, -1)) for sums in (by_range, by_exponent)]
            return torch.cat(parts, -1)

        def to_points(weights: Tensor) -> Tensor:
            weights = weights * values
            sums = [
                (weights * exponent * gap.sign() * ((exponent - 1) * log).exp()).sum(-1)
                for gap, exponent, log, _ in terms()
            ]
            return torch.stack(sums, -1) * -scale

        return Correlations(values, to_parameters, to_points)


def _gaps(rows: Tensor, columns: Tensor) -> Iterator[Tensor]:
    """The differences `(..., m, n)` in each feature."""
    for row, column in zip(rows.unbind(-1), columns.unbind(-1), strict=True):
        yield row.unsqueeze(-1) - column.unsqueeze(-2)
