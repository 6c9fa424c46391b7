"""A model's observations, and the sites that they collapse to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.seed_effects import remove_seed_effects
from krigopt_gpu.gp.data.sites import Sites, collapse, first_equals
from krigopt_gpu.gp.options import KrigingOptions, NoiseKind
from krigopt_gpu.models.kriging.gradients import slope_sites
from krigopt_gpu.numerics.derivatives import is_tracked, recomputed
from krigopt_gpu.numerics.tensors import totals

# Relative to the variance of the data. An exact value would drown the likelihood's other terms.
_LEAST_NOISE = 1e-14


@dataclass(frozen=True)
class Data:
    """Observations as they were given.

    Attributes:
        rows: a site for each of the n observations, repeated points and all.
        noise: the option of `Kriging`.
        known: whether the noise of the rows is their known variance.
        seeds: for each row the first row with the same seed, `(..., n)`.
        transform: BoTorch's input transform.
        mean: a function `(..., n)` of the transformed points, which the sites' values are less.
        gradients: `(..., n, d)`, NaN where unknown.
        outputs: their number. Several make the last axis of the batch, as in BoTorch.
    """

    rows: Sites
    noise: str | None
    known: bool
    seeds: Tensor | None = None
    transform: Any = None
    mean: Any = None
    gradients: Tensor | None = None
    outputs: int = 1

    @property
    def is_tracked(self) -> bool:
        """Whether autograd is following the points, the values, their variances or gradients."""
        slopes = [] if self.gradients is None else [self.gradients]
        return is_tracked(self.rows.points, self.rows.means, self.rows.noise, *slopes)

    @property
    def points(self) -> Tensor:
        """The points as they were given, without an axis for the outputs."""
        return self.rows.points if self.outputs == 1 else self.rows.points[..., 0, :, :]

    def for_each_output(self, points: Tensor) -> Tensor:
        """`points` `(..., k, d)`, with the axis of several outputs."""
        if self.outputs == 1:
            return points
        return points.unsqueeze(-3).expand(*points.shape[:-2], self.outputs, -1, -1)

    def as_columns(self, values: Tensor) -> Tensor:
        """`values` of the batch in BoTorch's shape `(..., k, outputs)`."""
        return values.unsqueeze(-1) if self.outputs == 1 else values.mT

    def from_columns(self, values: Tensor) -> Tensor:
        """The inverse of `as_columns`."""
        return values.squeeze(-1) if self.outputs == 1 else values.mT

    def as_shown(self, values: Tensor) -> Tensor:
        """`values` of the batch as users get them: `(..., k)`, or `(..., k, outputs)`."""
        return values if self.outputs == 1 else values.mT

    def mean_at(self, points: Tensor) -> Tensor | float:
        """The `mean` at transformed `points` `(..., m, d)`, or 0."""
        return 0.0 if self.mean is None else self.mean(points)

    @cached_property
    def site_of_row(self) -> Tensor:
        """The first row with the same point, `(..., n)`."""
        return first_equals(self.rows.points)

    @property
    def place_of_row(self) -> Tensor:
        """Where in `sites` each row went, `(..., n)`."""
        kept = totals(self.rows.counts, self.site_of_row) > 0
        return (kept.cumsum(-1) - 1).clamp_min(0).gather(-1, self.site_of_row)

    @cached_property
    def noisy(self) -> Tensor:
        """Whether a run has noise, `(..., 1)`: it was declared, or its replications disagree."""
        if self.slopes is None:
            return self._noisy_values
        return self._noisy_values | (self.slopes.scatter > 0).any(-1, keepdim=True)

    @cached_property
    def _noisy_values(self) -> Tensor:
        differs = self.rows.means != self.rows.means.gather(-1, self.site_of_row)
        return differs.any(-1, keepdim=True) | (self.known or self.noise is not None)

    @property
    def noise_kind(self) -> NoiseKind:
        """Whether the prior has no noise, a noise variance to fit, or known variances."""
        return "known" if self.known else "fitted" if self.noisy.any() else "none"

    @cached_property
    def sites(self) -> Sites:
        """The distinct points after the transform; each row weighs in with its precision."""
        rows, site = self.rows, self.site_of_row
        values, points, variances = rows.means, rows.points, rows.noise
        if self.seeds is not None:
            adjusted = remove_seed_effects(values, site, self.seeds, rows.counts)
            values = torch.where(self.noisy, adjusted, values)
        if self.transform is not None:
            points = self.for_each_output(self.transform.preprocess_transform(self.points))
        values = values - self.mean_at(points)
        if self.known:
            variances = variances.maximum(_LEAST_NOISE * rows.mean_and_variance()[1] + 1e-280)
        counts = totals(rows.counts, site)
        if is_tracked(points):
            points = _with_repeats_refused(points, (counts == 0) & (rows.counts > 0))
        precisions = totals(rows.counts / variances, site).masked_fill(counts == 0, 1.0)
        noise = (counts / precisions).masked_fill(counts == 0, 1.0)
        weights = (noise.gather(-1, site) / variances).masked_fill(rows.counts == 0, 0.0)
        sites = collapse(points, values, site, rows.counts * weights)
        counts = torch.where(self._noisy_values, counts, counts.clamp_max(1))
        scatter = sites.scatter + totals(rows.scatter * weights, site)
        return Sites(points, sites.means, counts, scatter, noise).compact()

    @cached_property
    def slopes(self) -> Sites | None:
        """The sites of the known partial derivatives, if there are `gradients`."""
        if self.gradients is None:
            return None
        return slope_sites(self.rows, self.gradients, self.site_of_row, self.known)

    def joined(self, new: Sites) -> "Data":
        """These rows and the `new`, whose leading axes broadcast against theirs."""
        batch = torch.broadcast_shapes(self.rows.means.shape[:-1], new.means.shape[:-1])
        rows, seeds = _expanded(self.rows, batch).join(_expanded(new, batch)), self.seeds
        if seeds is not None:
            own = torch.arange(seeds.shape[-1], rows.means.shape[-1], device=seeds.device)
            seeds = torch.cat([seeds.expand(*batch, -1), own.expand(*batch, -1)], -1)
        if (gradients := self.gradients) is not None:
            unknown = 0, 0, 0, new.means.shape[-1]
            gradients = torch.nn.functional.pad(
                gradients.expand(*batch, -1, -1), unknown, value=torch.nan
            )
        return replace(self, rows=rows, seeds=seeds, gradients=gradients)


def check_noise(noise: str | None, choices: list[str], known: bool) -> None:
    """Refuse a `noise` option that is not among the `choices`, or clashes with known variances."""
    if noise is None:
        return
    if not isinstance(noise, str):
        raise TypeError(
            f"noise must be {', '.join(map(repr, choices))} or None, not {noise!r}. "
            "Known variances go third, as train_Yvar."
        )
    check_choice("noise", noise, choices)
    if known and noise != "nugget":
        raise ValueError(f"noise={noise!r} estimates what train_Yvar gives. Leave one out.")


def scaled_features(sites: Sites, options: KrigingOptions, categorical: list[int]) -> Features:
    """Scale the sites to the unit cube; by one factor for all inputs if they share a range."""
    points = sites.points.detach()
    low = points.amin(-2, keepdim=True)
    span = points.amax(-2, keepdim=True) - low
    span[..., categorical] = 0.0
    if options.isotropic:
        span = span.amax(-1, keepdim=True).expand_as(low)
    categories = {column: points[..., column].unique() for column in categorical}
    return Features(points.shape[-1], low, span.masked_fill(span == 0, 1.0), categories)


def _with_repeats_refused(points: Tensor, repeated: Tensor) -> Tensor:
    """Rows that share a site would all move with the first of them, and get no slope themselves."""

    def refuse(_: Tensor) -> NoReturn:
        raise NotImplementedError(
            "train_X has repeated rows, and the model has no derivative in those. Give each point "
            "once, with the mean of its values, or detach train_X."
        )

    return recomputed(refuse, points, [points.detach()])[0] if repeated.any() else points


def _expanded(sites: Sites, batch: torch.Size) -> Sites:
    size = sites.points.shape[-2]
    columns = (sites.means, sites.counts, sites.scatter, sites.noise)
    return Sites(sites.points.expand(*batch, -1, -1), *(c.expand(*batch, size) for c in columns))
