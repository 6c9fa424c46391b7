"""Observations grouped by site (distinct point), so that replications add no cost to a fit."""

from dataclasses import dataclass

import torch
from torch import Tensor

from krigopt_gpu.numerics.hashing import row_keys
from krigopt_gpu.numerics.tensors import take, totals


@dataclass(frozen=True)
class Sites:
    """The sufficient statistics of the replications at each site.

    Attributes:
        points: `(..., n, d)`.
        means: `(..., n)`, finite in the padding too.
        counts: the replications `(..., n)`, as floats; 0 marks padding.
        scatter: the sum of squares about each mean, `(..., n)`.
        noise: one replication's variance at each site, `(..., n)`; up to a common factor,
            unless the noise is known.
    """

    points: Tensor
    means: Tensor
    counts: Tensor
    scatter: Tensor
    noise: Tensor

    @classmethod
    def single(cls, points: Tensor, values: Tensor, present: Tensor | None = None) -> "Sites":
        """Sites with one value each, `(..., n)`, of which only the `present` count."""
        ones = torch.ones_like(values)
        counts = ones if present is None else present.to(values.dtype)
        return cls(points, values, counts, torch.zeros_like(values), ones)

    def take(self, index: Tensor) -> "Sites":
        """The sites with the numbers `index` `(..., m)`."""
        columns = (self.means, self.counts, self.scatter, self.noise)
        return Sites(take(self.points, index), *(column.gather(-1, index) for column in columns))

    def join(self, other: "Sites") -> "Sites":
        """These sites, followed by the others."""
        names = ("means", "counts", "scatter", "noise")
        columns = (torch.cat([getattr(self, name), getattr(other, name)], -1) for name in names)
        return Sites(torch.cat([self.points, other.points], -2), *columns)

    def detach(self) -> "Sites":
        """The same numbers, which autograd does not follow."""
        return Sites(*(column.detach() for column in vars(self).values()))

    def compact(self) -> "Sites":
        """The same sites in the same order, with no more padding than the batch needs."""
        absent = self.counts == 0
        width = max(1, int((~absent).sum(-1).max()))
        return self.take(absent.long().argsort(dim=-1, stable=True)[..., :width])

    def mean_and_variance(self) -> tuple[Tensor, Tensor]:
        """The mean and the variance of all observations, each `(..., 1)`."""
        total = self.counts.sum(-1, keepdim=True).clamp_min(1.0)
        first = self.means[..., :1]
        mean = first + ((self.means - first) * self.counts).sum(-1, keepdim=True) / total
        squares = torch.addcmul(self.scatter, self.counts, (self.means - mean).square())
        return mean, squares.sum(-1, keepdim=True) / total

    def spread(self) -> Tensor:
        """The standard deviation `(..., 1)` of all values, above 0 even where they are equal."""
        return self.mean_and_variance()[1].sqrt().clamp_min(1e-100)


def first_equals(points: Tensor) -> Tensor:
    """For each row of `(..., n, d)` the number of the first row that equals it, `(..., n)`."""
    keys = row_keys(points.detach())
    ordered, order = keys.sort(dim=-1, stable=True)
    return order.gather(-1, torch.searchsorted(ordered, keys))


def collapse(points: Tensor, values: Tensor, site: Tensor, weights: Tensor) -> Sites:
    """Sites in the rows of their first observations; the other rows become padding.

    Args:
        points: `(..., n, d)`.
        values: `(..., n)`, finite.
        site: the first row with the same point, `(..., n)`.
        weights: what each row counts for, `(..., n)`; 0 leaves it out.
    """
    counts = totals(weights, site)
    # Deviations from a site's first value are exactly 0 where its replications agree.
    deviations = values - values.gather(-1, site)
    shifts = totals(weights * deviations, site) / counts.masked_fill(counts == 0, 1.0)
    scatter = totals(weights * (deviations - shifts.gather(-1, site)).square(), site)
    return Sites(points, values + shifts, counts, scatter, torch.ones_like(counts))
