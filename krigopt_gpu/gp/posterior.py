"""The Kriging equations solved at given parameters."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from krigopt_gpu.gp.kernels.base import Kernel
from krigopt_gpu.gp.predictor import CrossMoments, Moments, Predictor
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.solver import Solution, side_by_side
from krigopt_gpu.numerics.factorization import solve_lower, solve_transposed
from krigopt_gpu.numerics.tensors import dot, product

LEAST_SQUARES = 1e-200


class Posterior(Solution):
    """A prior conditioned on its sites, with the trend estimated by generalized least squares.

    Attributes:
        ratio: g, `(..., 1)`.
        noise: the noise on the diagonal of C, `(..., n)`; None without noise.
        squares: (y − Fβ)ᵀα, plus the scatter within the sites, `(..., 1)`.
        variance: σ², `(..., 1)`.
    """

    def __init__(
        self,
        prepared: PreparedData,
        kernel: Kernel,
        parameters: Tensor,
        means: Tensor | None,
        variance: Callable[["Posterior"], Tensor],
        patient: bool = True,
    ) -> None:
        self.prepared, self.kernel, self.parameters = prepared, kernel, parameters
        self.means = prepared.sites.means if means is None else means
        self._own, diagonal = parameters, prepared.diagonal
        self.noise: Tensor | None = None
        if prepared.noise is not None:
            self._own, self.ratio = parameters[..., :-1], parameters[..., -1:].exp()
            self.noise = self.ratio * prepared.noise
            diagonal = diagonal + self.noise
        self._towards_sites = kernel.towards(self._own, prepared.features)
        self.correlations = self._towards_sites(prepared.features)
        self.correlations.values.diagonal(dim1=-2, dim2=-1).add_(diagonal)

        # Subtracting one of the values spares the digits of data that lie far from 0.
        known = prepared.trend.mean
        self._offset = self.means[..., :1, None] if known is None else known
        offset = self._offset if prepared.is_value is None else self._offset * prepared.is_value
        centred = self.means.unsqueeze(-1) - offset
        super().__init__(self.correlations.values, prepared.basis, centred, patient)
        squares = self.residual.square().sum(-2)
        if self.noise is not None:
            squares = squares + prepared.scatter / self.ratio
        self.squares = squares.clamp_min(LEAST_SQUARES)
        if prepared.unit is not None:
            self.variance = prepared.unit / self.ratio
        else:
            self.variance = variance(self) if prepared.variance is None else prepared.variance

    @property
    def coefficients(self) -> Tensor:
        """β, `(..., p, 1)`."""
        coefficients = dot(self.trend_scale, self.along_trend)
        if coefficients.shape[-2] == 1:
            return coefficients + self._offset
        return torch.cat([coefficients[..., :1, :] + self._offset, coefficients[..., 1:, :]], -2)

    @property
    def resolved(self) -> Tensor:
        """The effective number of sites `(..., 1)`: n − tr (nugget + jitter) C⁻¹, at least 1."""
        prepared, whiten = self.prepared, self.predictor.from_sites[..., : self.factor.shape[-1]]
        precisions = whiten.square().sum(-1)
        trace = (precisions * prepared.diagonal * prepared.present).sum(-1)
        trace = trace + precisions.sum(-1) * self.jitter
        return (prepared.size - trace.unsqueeze(-1)).clamp_min(1)

    def moments(self, points: Tensor) -> Moments:
        """The latent mean and deviation at `points` `(..., m, d)`."""
        return self.predictor.moments(points)

    def joint(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The latent mean `(..., m)` and covariance `(..., m, m)` at `points` `(..., m, d)`."""
        return self.predictor.joint(points)[:2]

    def against(self, points: Tensor, others: Tensor) -> CrossMoments:
        """The joint distribution of `points` `(..., m, d)` and `others` `(..., c, d)`."""
        return self.predictor.against(points, others)

    def shares(self, points: Tensor) -> Tensor:
        """The Kriging weights `(..., m, n)`: each site's share in the mean at `points`."""
        features, size = self.prepared.embedding(points), self.factor.shape[-1]
        parts = self.predictor.parts(features, self._towards_sites(features).values).mT
        whitened = parts[..., :size, :] + self.trend_axes @ parts[..., size:-1, :]
        return solve_transposed(self.factor, whitened).mT

    @cached_property
    def predictor(self) -> Predictor:
        """The solution as linear maps, which cost a second n³ once and make predictions cheap."""
        prepared, (size, terms) = self.prepared, self.trend_axes.shape[-2:]
        identity = torch.eye(size, dtype=self.factor.dtype, device=self.factor.device)
        whiten = solve_lower(self.factor, identity).mT
        from_sites = side_by_side(whiten, -product(whiten, self.trend_axes), self.weights)
        if terms:
            from_trend = side_by_side(self.trend_scale, self.coefficients)
        else:
            from_trend = identity.new_zeros(1, 1) + self._offset
        signs = identity.new_ones(size + terms + 1)
        signs[:size].neg_()
        signs[-1].zero_()
        maps = from_sites, torch.nn.functional.pad(from_trend, (size, 0)), signs
        prior = prepared.embedding, prepared.trend, self.kernel, self._own
        predictor = Predictor(*prior, prepared.features, *maps, self.variance)
        vars(predictor)["towards_sites"] = self._towards_sites
        return predictor
