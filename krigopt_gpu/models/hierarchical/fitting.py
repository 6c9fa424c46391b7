"""The global model and the local ones, fitted to their shares of the sites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.gp.fit.estimate import bounds
from krigopt_gpu.gp.fit.model_selection import fit_penalized
from krigopt_gpu.gp.fit.strengths import StrengthPath, has_open_strength
from krigopt_gpu.gp.posterior import Posterior
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.models.hierarchical.clusters import Clusters
from krigopt_gpu.models.hierarchical.layout import MOST_IN_ONE_MODEL, Layout
from krigopt_gpu.numerics.quasi_newton import descend
from krigopt_gpu.numerics.tensors import chunks, take

# A model keeps about five matrices, so this many entries in each come to 20 GB.
_MOST_ENTRIES = 500_000_000
_TOLERANCE = 1e-3


class Block(NamedTuple):
    """The local models that are solved as one padded batch `(..., b)`.

    Attributes:
        centres: the numbers of the sites at their centres, `(..., b)`.
        own: which sites of each model are its cluster's, `(..., b, w)`; none in a padding model.
    """

    posterior: Posterior
    centres: Tensor
    own: Tensor

    def only(self, prior: Prior, models: list[int]) -> "Block":
        """The block of just these models, solved again."""
        sites, axis = self.posterior.prepared.sites, self.centres.dim() - 1
        index = torch.tensor(models, device=self.own.device)
        parameters, centres, own, *columns = (
            each.index_select(axis, index)
            for each in (self.posterior.parameters, self.centres, self.own, *vars(sites).values())
        )
        return Block(prior.solve(prior.prepare(Sites(*columns)), parameters), centres, own)


@dataclass(frozen=True)
class FittedHierarchy:
    """The fitted models of a hierarchy.

    Attributes:
        top: the global model.
        blocks: the local models, largest first, in batches of a size that suits the device.
        parameters: the parameters of each site's local model, else the global ones, `(..., n, k)`.
    """

    prior: Prior
    top: Posterior
    blocks: list[Block]
    parameters: Tensor


def global_sites(sites: Sites, clusters: Clusters, layout: Layout) -> Sites:
    """The sites of the global model."""
    if not layout.extend_global:
        return replace(sites, counts=sites.counts * clusters.is_global).compact()
    sites = sites.compact()
    if (size := sites.counts.shape[-1]) > MOST_IN_ONE_MODEL:
        raise ValueError(
            f"extend_global=True puts all {size:,} sites into one model, which holds at most "
            f"{MOST_IN_ONE_MODEL:,}. Use extend_global=False."
        )
    return sites


def fit_hierarchy(
    prior: Prior, sites: Sites, clusters: Clusters, layout: Layout
) -> FittedHierarchy:
    """Estimate the global model's parameters, and from there those of the local models."""
    members = global_sites(sites, clusters, layout)
    _check_size(clusters, layout)
    top = prior.solve(prior.prepare(members), fit_penalized(prior, members)[0])
    return below(top, prior, sites, clusters, layout)


def below(
    top: Posterior,
    prior: Prior,
    sites: Sites,
    clusters: Clusters,
    layout: Layout,
    start: Tensor | None = None,
    steps: int = 50,
    changed: Tensor | None = None,
) -> FittedHierarchy:
    """Fit the local models under the global model `top`.

    Args:
        start: where the fit of the cluster around each site begins, `(..., n, k)`; None for the
            global model's parameters.
        steps: the most steps of each fit; 0 keeps the start.
        changed: only the clusters that hold one of these sites `(..., n)` are fitted; None for all.
    """
    shared = top.parameters.unsqueeze(-2).expand(*sites.counts.shape, -1)
    afresh = start is None and prior.noise == "fitted"
    if start is None or layout.share_parameters:
        start = shared
    fitted, due = start.clone(), clusters if changed is None else clusters.holding(changed)
    if steps and not layout.share_parameters:
        for centres, members, own in _batches(sites, due, layout):
            before, tolerance = take(start, centres), _TOLERANCE * layout.max_cluster
            prepared = prior.prepare(members)
            first = _better_start(prior, prepared, before) if afresh else before
            after = _fit(prior, prepared, first, steps, tolerance)
            after = after.where(own[..., :1], before)
            fitted.scatter_(-2, centres.unsqueeze(-1).expand_as(after), after)
    blocks = [
        Block(prior.solve(prior.prepare(members), take(fitted, centres)), centres, own)
        for centres, members, own in _batches(sites, clusters, layout)
    ]
    by_site = take(fitted, clusters.centre.clamp_min(0))
    by_site = torch.where(clusters.centre.unsqueeze(-1) < 0, shared, by_site)
    return FittedHierarchy(prior, top, blocks, by_site)


def _better_start(prior: Prior, prepared: PreparedData, start: Tensor) -> Tensor:
    """`start`, or ranges that suit the cluster. The global model takes fine waves for noise."""
    weights = (prepared.present / prepared.size).unsqueeze(-1)
    gaps = prepared.features - (weights * prepared.features).sum(-2, keepdim=True)
    radius = (weights * gaps.square()).sum((-2, -1)).sqrt().clamp_min(1e-3)
    fine = prior.parameter_prior.centre.expand_as(start).clone()
    fine[..., : prior.kernel.ranges] = radius.log().unsqueeze(-1)
    losses = [prior.loss(prepared, each).value for each in (fine, start)]
    return fine.where(torch.lt(*losses).unsqueeze(-1), start)


def _fit(
    prior: Prior, prepared: PreparedData, start: Tensor, steps: int, tolerance: float
) -> Tensor:
    """The parameters `(..., b, k)` of a block, in which each model chooses an open λ itself."""
    low, high = bounds(prior, prepared.sites)
    improve = partial(descend, low=low, high=high, steps=steps, tolerance=tolerance)
    if not has_open_strength(prior):
        return improve(lambda trial: prior.loss(prepared, trial)[:2], start).point
    path = StrengthPath(prior, prepared)
    return path.best(improve(path.objective, path.starts(start)).point)


def _batches(
    sites: Sites, clusters: Clusters, layout: Layout
) -> Iterator[tuple[Tensor, Sites, Tensor]]:
    """Each block's centres `(..., b)`, sites `(..., b, w)` and the mask of the clusters' own."""
    by_site = clusters.sizes
    sizes, centres = by_site.sort(dim=-1, descending=True, stable=True)
    widths = sizes.reshape(-1, sizes.shape[-1]).amax(0)[: int(clusters.number.max())].tolist()
    order = clusters.centre.argsort(dim=-1, stable=True)
    firsts = by_site.cumsum(-1) - by_site + (clusters.centre < 0).sum(-1, keepdim=True)
    lent = (clusters.kind != 0) & layout.extend_local
    lenders = (~lent).long().argsort(dim=-1, stable=True)[..., : int(lent.sum(-1).max())]

    done, device = 0, sizes.device
    while done < len(widths):
        room = chunks(len(widths), (widths[done] + lenders.shape[-1]) ** 2, device)[0].stop
        part = slice(done, min(done + room, len(widths)))
        places = torch.arange(widths[done], device=device)
        own = places < sizes[..., part, None]
        places = firsts.gather(-1, centres[..., part]).unsqueeze(-1) + places
        index = order.gather(-1, (places * own).flatten(-2)).view_as(own)
        foreign = clusters.centre.gather(-1, lenders).unsqueeze(-2) != centres[..., part, None]
        foreign &= lent.gather(-1, lenders).unsqueeze(-2)
        index = torch.cat([index, lenders.unsqueeze(-2).expand_as(foreign)], -1)
        members = _members(sites, index, torch.cat([own, foreign], -1))
        yield centres[..., part], members, torch.cat([own, torch.zeros_like(foreign)], -1)
        done = part.stop


def _members(sites: Sites, index: Tensor, present: Tensor) -> Sites:
    """The sites with the numbers `index` `(..., b, w)`, as far as they are `present`."""
    axis, taken = index.dim() - 2, sites.take(index.flatten(-2))
    members = Sites(*(each.unflatten(axis, index.shape[-2:]) for each in vars(taken).values()))
    counts = members.counts * present
    # A model that only pads the batch needs one site to stay finite.
    counts[..., 0].clamp_min_(1)
    return replace(members, counts=counts, scatter=members.scatter * present)


def _check_size(clusters: Clusters, layout: Layout) -> None:
    lent = clusters.kind.count_nonzero(-1).unsqueeze(-1) * layout.extend_local
    entries = int(((clusters.sizes + lent).square() * clusters.is_centre).sum())
    if entries > _MOST_ENTRIES:
        raise ValueError(
            f"The local models would hold {entries:,} correlations; the limit is "
            f"{_MOST_ENTRIES:,}. Lower max_cluster, or use extend_local=False."
        )
