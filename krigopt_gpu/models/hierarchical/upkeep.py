"""Keeping clusters up to date while sites are added, without dividing them all anew."""

import math

import torch
from torch import Tensor

from krigopt_gpu.models.hierarchical.clusters import Clusters
from krigopt_gpu.numerics.tensors import exact_distances, take


def renumbered(values: Tensor, places: Tensor, size: int, fill: float) -> Tensor:
    """`values` `(runs, n, ...)` moved to `places` `(runs, n)` among `size`; `size` drops one."""
    index = places.view(*places.shape, *[1] * (values.dim() - 2)).expand_as(values)
    result = values.new_full((len(values), size + 1, *values.shape[2:]), fill)
    return result.scatter_(1, index, values)[:, :size]


def carried(clusters: Clusters, places: Tensor, size: int) -> Clusters:
    """The same clusters, after their sites have moved to `places` `(runs, n)` among `size`."""
    centre = places.gather(1, clusters.centre.clamp_min(0)).masked_fill(clusters.centre < 0, -1)
    return Clusters(
        renumbered(clusters.kind, places, size, 0),
        renumbered(clusters.is_global, places, size, False),
        renumbered(centre, places, size, -1),
    )


def nearest_centres(clusters: Clusters, features: Tensor, *, within_extent: bool = False) -> Tensor:
    """Each site's nearest centre `(runs, n)`, or -1 if there is none.

    With `within_extent`, only those count that have a member at least as far away.
    """
    is_centre, centres = clusters.is_centre.long().topk(max(1, int(clusters.number.max())))
    distances = exact_distances(features, take(features, centres))
    eligible = is_centre.unsqueeze(1) > 0
    if within_extent:
        members = clusters.centre.unsqueeze(-1) == centres.unsqueeze(1)
        eligible = eligible & (distances <= (distances * members).amax(1, keepdim=True))
    least, nearest = distances.masked_fill(~eligible, math.inf).min(-1)
    return centres.gather(1, nearest).masked_fill(least.isinf(), -1)


def usurpers(clusters: Clusters, values: Tensor, centre: Tensor) -> Tensor:
    """For each site the most extreme of those that dominate it; -1 if none does.

    A site may dominate the one that `centre` `(runs, n)` names for it, by being lower, or higher
    if that one is a maximum.
    """
    at = centre.clamp_min(0)
    lead = (values.gather(1, at) - values) * torch.where(clusters.kind.gather(1, at) > 0, -1, 1)
    lead = lead.masked_fill(centre < 0, 0.0)
    greatest = torch.zeros_like(lead).scatter_reduce_(1, at, lead, "amax")
    numbers = torch.arange(at.shape[1], device=at.device).expand_as(at)
    winners = numbers.where((lead > 0) & (lead == greatest.gather(1, at)), -1)
    return torch.full_like(at, -1).scatter_reduce_(1, at, winners, "amax")


def absorbed(clusters: Clusters, features: Tensor, values: Tensor, new: Tensor) -> Clusters:
    """The `new` sites `(runs, n)` in the clusters that reach them, else in the global model.

    One that dominates the centre of its cluster takes its place, in the global model too.
    """
    joined = nearest_centres(clusters, features, within_extent=True).masked_fill(~new, -1)
    centre = torch.where(new, joined, clusters.centre)
    successor = usurpers(clusters, values, joined)
    at, deposed = centre.clamp_min(0), successor >= 0
    changed = (centre >= 0) & deposed.gather(1, at)
    centre = torch.where(changed, successor.gather(1, at), centre)
    crowned = changed & (centre == torch.arange(centre.shape[1], device=centre.device))
    kind = torch.where(crowned, clusters.kind.gather(1, at), clusters.kind * ~deposed)
    is_global = (clusters.is_global & ~deposed) | crowned | (new & (joined < 0))
    return Clusters(kind, is_global, centre)


def added(clusters: Clusters, features: Tensor, new: Tensor, *, locally: bool) -> Clusters:
    """The `new` sites in the global model and, if `locally`, in their nearest clusters too."""
    centre = clusters.centre
    if locally:
        centre = torch.where(new, nearest_centres(clusters, features), centre)
    return Clusters(clusters.kind, clusters.is_global | new, centre)
