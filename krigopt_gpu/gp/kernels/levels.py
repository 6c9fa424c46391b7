"""The kernel of co-Kriging: each level is a multiple of the one below, plus a process of its own.

That is the autoregressive model of Kennedy and O'Hagan (2000). Here each level is first scaled to
the variance 1, so that fₗ = r fₗ₋₁ + √(1 − r²) δₗ for its correlation r with the level below.
"""

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import Correlations, GroupedKernel, Kernel, Parameter

# artanh r: a cheap level is expected to follow the next closely, but may be unrelated or opposed.
_LINK = Parameter(-12.0, 12.0, 1.5, 2.0)
# The logs of a cheap level's deviation and of its noise variance, over those of the last level.
_LOG_SCALE = Parameter(-20.0, 20.0, 0.0, 5.0)
_LOG_NOISE = Parameter(-25.0, 25.0, 0.0, 2.0)


class Autoregressive(GroupedKernel):
    """Joins L levels, whose indicators are the last L features. The last level has the variance 1.

    The parameters are the log ranges of each level's own process, the other parameters of `own`,
    and L − 1 each of `links`, log scales and, with `noisy`, `log_noises`.

    Args:
        own: the kernel of each level's own process, on the other features.
        noisy: whether to hold the levels' noise too, which only `CoKrigingPrior` uses.
    """

    def __init__(self, own: Kernel, levels: int, noisy: bool) -> None:
        super().__init__(own.owners)
        self.own, self.levels, self.noisy = own, levels, noisy
        self.ranges = levels * own.ranges
        first = self.ranges + len(own.parameters) - own.ranges
        self.links, self.log_scales, self.log_noises = (
            slice(first + at * (levels - 1), first + (at + 1) * (levels - 1)) for at in range(3)
        )

    @property
    def parameters(self) -> list[Parameter]:
        own, count = self.own.parameters, self.own.ranges
        kinds = [_LINK, _LOG_SCALE] + [_LOG_NOISE] * self.noisy
        between = [kind for kind in kinds for _ in range(self.levels - 1)]
        later = [_of_difference(each) for each in own[:count]] * (self.levels - 1)
        return own[:count] + later + own[count:] + between

    def membership(self, features: Tensor) -> Tensor:
        """1 for the level of each of `features` `(..., n, D)` and else 0, `(..., n, L)`."""
        return features[..., -self.levels :].detach().sign()

    def groups(self, features: Tensor) -> Tensor:
        return self.membership(features)[..., :-1]

    def log_ranges(self, parameters: Tensor) -> Tensor:
        """The log ranges of each level's own process, `(..., L, ranges)`."""
        return parameters[..., : self.ranges].unflatten(-1, (self.levels, -1))

    def correlations(self, parameters: Tensor) -> Tensor:
        """The correlation of each level with the last at one point, `(..., L)`."""
        return self._loadings(parameters)[1][..., -1, :]

    def variances(self, parameters: Tensor, features: Tensor) -> tuple[Tensor, None]:
        squares = _with_last(2 * parameters[..., self.log_scales]).exp()
        return (self.membership(features) * squares.unsqueeze(-2)).sum(-1), None

    def between(self, parameters: Tensor, first: Tensor, second: Tensor) -> Correlations:
        ranges = self.log_ranges(parameters)
        shared = parameters[..., None, self.ranges : self.links.start]
        own = torch.cat([ranges, shared.expand(*ranges.shape[:-1], -1)], -1)
        inputs = first[..., None, :, : -self.levels]
        others = inputs if second is first else second[..., None, :, : -self.levels]
        parts = self.own.between(own, inputs, others)
        loadings, carried = self._loadings(parameters)
        member = self.membership(first)
        rows = (member @ loadings).mT.unsqueeze(-1)
        columns = (self.membership(second) @ loadings).mT.unsqueeze(-2)
        products = rows * columns

        def to_parameters(weights: Tensor) -> Tensor:
            weights = weights.unsqueeze(-3)
            by_loadings = 2 * (((weights * parts.values) @ columns.mT)[..., 0] @ member).mT
            by_own = parts.to_parameters(weights * products)
            by_ranges, by_shared = by_own[..., : self.own.ranges], by_own[..., self.own.ranges :]
            by_logs = by_loadings * loadings
            # A link moves a level's share from its own process to those of the level below.
            links = parameters[..., self.links]
            below = loadings[..., :-1, :] / parameters[..., self.log_scales, None].exp()
            gained = ((by_loadings @ below.mT) * carried[..., 1:]).sum(-2) / links.cosh().square()
            by_links = gained - links.tanh() * by_logs.sum(-2)[..., 1:]
            by_scales, by_noises = by_logs.sum(-1)[..., :-1], [0 * links] * self.noisy
            slopes = [by_ranges.flatten(-2), by_shared.sum(-2), by_links, by_scales, *by_noises]
            return torch.cat(slopes, -1)

        def to_points(weights: Tensor) -> Tensor:
            gradient = parts.to_points(weights.unsqueeze(-3) * products).sum(-3)
            return torch.nn.functional.pad(gradient, (0, self.levels))

        return Correlations((parts.values * products).sum(-3), to_parameters, to_points)

    def _loadings(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """In rows `(..., L, L)`, what a level holds of each process and of each scaled level."""
        links = torch.nn.functional.pad(parameters[..., self.links], (1, 0))
        later = torch.ones(self.levels, self.levels, dtype=torch.bool, device=links.device).tril(-1)
        chain = torch.where(later, links.tanh().unsqueeze(-1), 1.0).cumprod(-2).tril()
        carried = chain * _with_last(parameters[..., self.log_scales]).exp().unsqueeze(-1)
        return carried / links.cosh().unsqueeze(-2), carried


def _of_difference(log_range: Parameter) -> Parameter:
    """What a level adds to the one below is often far smoother than either."""
    return log_range._replace(centre=log_range.centre + 0.7, deviation=1.5 * log_range.deviation)


def _with_last(logs: Tensor) -> Tensor:
    return torch.nn.functional.pad(logs, (0, 1))
