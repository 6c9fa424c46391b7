"""The normal distribution that CMA-ES samples from, and how a ranked generation changes it.

Numbers in brackets are equations in Hansen's tutorial (2016). A Cholesky factor stands for the
root of the covariance, as in Krause, Arbonès and Igel (2016), which spares the eigenvectors.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.numerics.tensors import dot, lengths


class LearningRates(NamedTuple):
    """What follows from each run's number of children. All but the weights are `(runs, 1)`.

    Attributes:
        weights: by rank, `(runs, m)`. The worse half's are negative, and padding has 0.
        parents: μ_eff, the effective number of children in the mean.
        step: c_σ, for the path of the step size, and `damping` is d_σ.
        path: c_c, for the path of the covariance.
        rank_one, rank_many: c₁ and c_μ, for what that path and the children add to the covariance.
    """

    weights: Tensor
    parents: Tensor
    step: Tensor
    damping: Tensor
    path: Tensor
    rank_one: Tensor
    rank_many: Tensor

    @classmethod
    def of(cls, sizes: Tensor, d: int) -> "LearningRates":
        """For `sizes` `(runs, 1)` children in `d` variables.

        These are the defaults [49 to 58], but c_σ and c_μ are slightly larger, as in `cma`.
        """
        ranks = torch.arange(1, int(sizes.max()) + 1, dtype=sizes.dtype, device=sizes.device)
        raw = ((sizes + 1) / (2 * ranks)).log() * (ranks <= sizes)
        good, bad = (part / part.sum(1, keepdim=True) for part in (raw.relu(), (-raw).relu()))
        mu, mu_bad = 1 / dot(good, good), 1 / dot(bad, bad)
        step = (mu + 2) / (d + mu + 3)
        damping = 1 + step + 2 * (((mu - 1) / (d + 1)).sqrt() - 1).relu()
        one = 2 / ((d + 1.3) ** 2 + mu)
        many = torch.minimum(1 - one, 2 * (mu + 1 / mu - 1.75) / ((d + 2) ** 2 + mu))
        limits = [1 + one / many, 1 + 2 * mu_bad / (mu + 2), (1 - one - many) / (d * many)]
        weights = good - torch.stack(limits).amin(0) * bad
        return cls(weights, mu, step, damping, (4 + mu / d) / (d + 4 + 2 * mu / d), one, many)


class SearchDistribution(NamedTuple):
    """For each run, the law of mean + steps × (factor z) with a standard normal z.

    Attributes:
        mean: `(runs, d)`.
        steps: σ for each coordinate, `(runs, d)`. They differ where `within` changed some, and a
            negative one mirrors its coordinate.
        factor: the Cholesky factor of the covariance C, `(runs, d, d)`.
        step_path, path: p_σ and p_c, fading sums of the mean's moves, `(runs, d)`.
        age: the generations since its start, `(runs, 1)`.
    """

    mean: Tensor
    steps: Tensor
    factor: Tensor
    step_path: Tensor
    path: Tensor
    age: Tensor

    @classmethod
    def around(cls, mean: Tensor, step: float) -> "SearchDistribution":
        """The round distribution that a search starts with."""
        ones, zeros = torch.ones_like(mean), torch.zeros_like(mean)
        return cls(mean, step * ones, torch.diag_embed(ones), zeros, zeros, zeros[:, :1])

    @property
    def deviations(self) -> Tensor:
        """Each coordinate's standard deviation, `(runs, d)`; NaN if C has become singular."""
        return self.steps.abs() * lengths(self.factor)[..., 0]

    def children(self, draws: Tensor) -> Tensor:
        """The points `(runs, m, d)` for standard normal `draws` of that shape [38 to 40]."""
        return torch.addcmul(self.mean[:, None], self.steps[:, None], draws @ self.factor.mT)

    def adapted(self, draws: Tensor, rates: LearningRates) -> "SearchDistribution":
        """The next distribution, from the `draws` `(runs, m, d)` of the children, best first."""
        d, age = draws.shape[-1], self.age + 1
        moves, parents = draws @ self.factor.mT, rates.weights.relu().unsqueeze(1)
        move, whitened = (parents @ moves)[:, 0], (parents @ draws)[:, 0]  # [41]

        step_path = _faded(self.step_path, whitened, rates.step, rates.parents)  # [43]
        excess = lengths(step_path) / (math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d**2)))
        growth = (rates.step / rates.damping * (excess - 1)).clamp_max(1).exp()  # [44]

        # While the step is far too small, the path would stretch C in its place.
        calm = excess < (1.4 + 2 / (d + 1)) * (1 - (1 - rates.step) ** (2 * age)).sqrt()
        path = _faded(self.path, move * calm, rates.path, rates.parents)  # [45]
        shortened = rates.weights * d / dot(draws, draws)[..., 0]
        weights = rates.rank_many * rates.weights.where(rates.weights >= 0, shortened)  # [46]
        kept = 1 - rates.rank_one * (1 - ~calm * rates.path * (2 - rates.path))
        kept = kept - rates.rank_many * rates.weights.sum(1, keepdim=True)
        rows = torch.cat([self.factor.mT, path.unsqueeze(1), moves], 1)
        weights = torch.cat([kept.expand(-1, d), rates.rank_one, weights], 1)
        factor, failed = torch.linalg.cholesky_ex((rows.mT * weights.unsqueeze(1)) @ rows)  # [47]
        factor = factor.masked_fill((failed != 0)[:, None, None], math.nan)
        mean = self.mean + self.steps * move  # [42]
        return SearchDistribution(mean, self.steps * growth, factor, step_path, path, age)

    def within(self, least: Tensor, most: float) -> "SearchDistribution":
        """The distribution with each deviation brought between `least` `(d,)` and `most`."""
        deviations = self.deviations
        wanted = deviations.maximum(least).clamp_max(most)
        return self._replace(steps=self.steps * (wanted / deviations))

    def unless(self, runs: Tensor, other: "SearchDistribution") -> "SearchDistribution":
        """This distribution, but the `other` in the `runs` `(runs, 1)` that are marked."""
        pairs = zip(self, other, strict=True)
        return SearchDistribution(
            *(new.where(runs.view(-1, *[1] * (new.dim() - 1)), old) for old, new in pairs)
        )


def _faded(path: Tensor, move: Tensor, rate: Tensor, parents: Tensor) -> Tensor:
    """The path after one more move. It stays standard normal as long as the moves are random."""
    return (1 - rate) * path + (rate * (2 - rate) * parents).sqrt() * move
