"""Keeping the model's sites within a fixed number, so that the cost of a step stops growing."""

import math
from functools import partial

import torch
from torch import Tensor

from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.data.sites import Sites
from krigopt_gpu.numerics.tensors import (
    chunks,
    exact_distances,
    quantile,
    rough_distances,
    take,
    totals,
)

# The representatives are chosen among so many times their number.
_POOL = 4
# Within about this distance of the lowest mean, all representatives lie equally close together.
_CORE = 0.02


def thinned(sites: Sites, most: int, focus: Tensor | None = None) -> Sites:
    """At most `most` exact sites: the first, the latest, some between, and those near the best.

    `focus` `(runs, m, d)` are points that stand in for the best.
    """
    if sites.counts.shape[1] <= most:
        return sites
    absent, part = sites.counts == 0, most // 6
    if focus is None:
        focus = take(sites.points, sites.means.masked_fill(absent, math.inf).argmin(1, True))
    distance = exact_distances(focus, sites.points).amin(1)
    number = (~absent).cumsum(1)
    total = number[:, -1:]
    kept = (number <= part) | (number > total - part) | (number % (total // part + 1) == 0)
    rank = distance.masked_fill(kept, -1.0).masked_fill(absent, math.inf)
    return sites.take(rank.topk(most, largest=False).indices.sort(1).values)


def merged(sites: Sites, most: int, features: Features) -> Sites:
    """At most `most` noisy sites, which keep every replication.

    Each site joins the nearest of some representatives. Such a cluster is one site at its centre
    of mass, so a slope across it does no harm.
    """
    if sites.counts.shape[1] <= most:
        return sites
    index, places = _representatives(sites, most, features), features(sites.points)
    kept = sites.take(index)
    centres = take(places, index).masked_fill((kept.counts == 0).unsqueeze(-1), 1e3)
    parts = chunks(places.shape[1], len(places) * most, places.device)
    cluster = torch.cat([rough_distances(places[:, part], centres).argmin(-1) for part in parts], 1)

    total = partial(totals, group=cluster, count=most)
    counts = total(sites.counts)
    shares = sites.counts / counts.gather(1, cluster).clamp_min(1.0)
    means = kept.means + total(shares * (sites.means - kept.means.gather(1, cluster)))
    scatter = total(sites.scatter + sites.counts * (sites.means - means.gather(1, cluster)) ** 2)
    offsets = (sites.points - take(kept.points, cluster)) * shares.unsqueeze(-1)
    for column in features.categories:  # there is nothing between two choices
        offsets[..., column] = 0.0
    points = kept.points + total(offsets)
    return Sites(points, means, counts, scatter, total(shares * sites.noise).where(counts > 0, 1.0))


def _representatives(sites: Sites, most: int, features: Features) -> Tensor:
    """The numbers `(runs, most)` of the sites that lie furthest from all before them.

    Distances count for more near the lowest means, where the model needs the finest picture.
    """
    absent = sites.counts == 0
    number = (~absent).cumsum(1)
    # The first sites cover the space; of the later ones, an even share is enough.
    spaced = number % (number[:, -1:] // ((_POOL - 1) * most) + 1) == 0
    rank = (~(spaced | (number <= most))).long() + 2 * absent
    index = rank.argsort(dim=1, stable=True)[:, : _POOL * most]
    pool, unused = sites.take(index), rank.gather(1, index) > 0
    places = features(pool.points)
    distances = rough_distances(places, places)
    later = torch.ones_like(distances[0], dtype=torch.bool).triu()
    novelty = distances.masked_fill(later, math.inf).amin(-1)
    lowest = pool.means.masked_fill(unused, math.inf).topk(most // 8, largest=False).indices
    focus = quantile(take(places, lowest), 0.5, 1)
    novelty /= (rough_distances(places, focus)[..., 0] + _CORE).sqrt()
    chosen = novelty.masked_fill(unused, -1.0).topk(most).indices
    return index.gather(1, chosen).sort(1).values
