"""Kriging of many sites through a few of them, the inducing points.

The process is replaced by its Kriging interpolant from those points, and all sites together
estimate the values there (Snelson and Ghahramani, 2006). That is a linear regression, so its sums
are collected in parts. GPyTorch's `InducingPointKernel` holds the whole n × m matrix several times.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.posterior import LEAST_SQUARES, Posterior
from krigopt_gpu.gp.predictor import Predictor
from krigopt_gpu.numerics.factorization import cholesky, solve_lower

_SITES_AT_ONCE = 2_000
_EVIDENCE_STEPS = 4


class Sums(NamedTuple):
    """What the regression needs of all sites.

    Attributes:
        products: the weighted products of m whitened correlations, p trend terms and the means,
            `(m + p + 1, m + p + 1)`.
        omitted: the average share of σ² that the inducing points leave out, `()`.
        noise: the average noise of a site's mean, as a share of σ² too, `()`.
    """

    products: Tensor
    omitted: Tensor
    noise: Tensor


class InducingPoints:
    """Some sites, with the parameters of the `exact` model of them alone.

    Attributes:
        whiten: L⁻ᵀ `(m, m)`, for the factor L of their correlations without noise.
    """

    def __init__(self, exact: Posterior) -> None:
        self.exact, features = exact, exact.prepared.features
        matrix = exact.predictor.towards_sites(features).values
        self._factor = cholesky(matrix + torch.diag(exact.prepared.diagonal))[0]
        self.whiten = solve_lower(self._factor, torch.diag(exact.prepared.present)).mT

    def sums(self, sites: Sites) -> Sums:
        """The sums over all `sites` `(n,)`."""
        exact, prepared = self.exact, self.exact.prepared
        noise = sites.noise / sites.counts * _noise_unit(exact)
        width = sum(prepared.basis.shape) + 1
        products, omitted = noise.new_zeros(width, width), noise.new_zeros(())
        for start in range(0, len(noise), _SITES_AT_ONCE):
            part = slice(start, start + _SITES_AT_ONCE)
            features, means = prepared.embedding(sites.points[part]), sites.means[part, None]
            towards = exact.predictor.towards_sites(features).values
            whitened = solve_lower(self._factor, towards.mT).mT
            rest = (1 - whitened.square().sum(-1)).clamp_min(prepared.nugget)
            rows = torch.cat([whitened, prepared.trend.basis(features), means - exact.means[0]], -1)
            # What is left out acts as noise. Its average keeps a few sites from ruling the fit.
            rows *= (noise[part] + rest + rest.mean()).rsqrt()[:, None]
            products.addmm_(rows.mT, rows)
            omitted += rest.sum()
        return Sums(products, omitted / len(noise), noise.mean())


class Regression:
    """The values at the inducing points, as the `sums` over so many sites estimate them.

    Under noise σ² is estimated anew too, by MacKay's (1992) iteration: all sites show finer
    detail than the inducing points do.

    Attributes:
        signal: the share of the residuals' variance that is no noise, but left out, `()`.
        optimism: by what factor the squared errors at new points exceed those at the sites, `()`.
    """

    def __init__(self, points: InducingPoints, sums: Sums, count: int) -> None:
        self._points, exact, size = points, points.exact, len(points.whiten)
        gram, right, total = sums.products[:-1, :-1], sums.products[:-1, -1], sums.products[-1, -1]
        ridge = (torch.arange(len(gram), device=gram.device) < size).to(gram.dtype)
        variance = self._noise = exact.variance
        for step in range(1 if exact.noise is None else _EVIDENCE_STEPS):
            ratio = self._noise / variance
            matrix = gram + torch.diag(ratio * ridge)
            scale = matrix.diagonal().clamp_min(1e-300).rsqrt()
            factor = cholesky(matrix * scale * scale[:, None])[0]
            self._root = solve_lower(factor, torch.diag(scale)).mT
            self._coefficients = self._root @ (right @ self._root)
            freedom = len(gram) - ratio * self._root[:size].square().sum()
            if exact.noise is not None and step + 1 < _EVIDENCE_STEPS:
                signal = self._coefficients[:size].square().sum()
                squares = total - self._coefficients @ right - ratio * signal
                self._noise = (squares / (count - freedom)).clamp_min(LEAST_SQUARES)
                in_process = (freedom - (len(gram) - size)).clamp_min(1e-6)
                variance = (signal / in_process).clamp_min(1e-12 * self._noise)
        self._omitted, self.signal = sums.omitted, sums.omitted / (sums.omitted + sums.noise)
        self.optimism = (count + freedom) / (count - freedom)

    def predictor(self, omitted: Tensor | float = 0.0) -> Predictor:
        """A predictor whose variance is that of the estimates, plus on average `omitted`."""
        exact, whiten = self._points.exact, self._points.whiten
        plain, size = exact.predictor, len(whiten)
        variance = omitted / self._omitted + 1e-12 * self._noise
        spread = self._root * (self._noise / variance).sqrt()
        columns = torch.cat([spread, self._coefficients[:, None]], -1)
        columns[size, -1] += exact.means[0]
        return replace(
            plain,
            from_sites=torch.cat([whiten, whiten @ columns[:size]], -1),
            from_trend=torch.nn.functional.pad(columns[size:], (size, 0)),
            signs=torch.cat([plain.signs[:size], -plain.signs[:size], plain.signs[size:]]),
            variance=variance,
        )

    def means(self, points: Tensor) -> Tensor:
        """The mean alone at `points` `(n, d)`, which costs far less than its variance."""
        predictor = self.predictor()
        weights = predictor.from_sites[:, -1]
        parts = map(predictor.embedding, points.split(_SITES_AT_ONCE))
        return torch.cat(
            [predictor.towards_sites(x).values @ weights + predictor.trend_at(x) for x in parts]
        )


def _noise_unit(exact: Posterior) -> Tensor | float:
    """From the `noise` of `Sites` to a share of σ²."""
    if exact.noise is None:
        return 0.0
    return exact.ratio if exact.prepared.unit is None else 1 / exact.variance
