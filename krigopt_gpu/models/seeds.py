"""Common random numbers: what a seed adds to every value that was drawn with it."""

import torch
from torch import Tensor

_SWEEPS = 10


def remove_seed_effects(values: Tensor, site: Tensor, seed: Tensor, weights: Tensor) -> Tensor:
    """The `values` without the part that they share with others of their seed.

    The model is value = site effect + seed effect + error, fitted by alternating means. Only
    sites with replications tell the two apart. A seed's effect is shrunk as if one more value had
    shown none, and the effects average 0 over the seeds.

    Args:
        values: `(..., n)`, finite.
        site, seed: numbers below n that are equal for equal sites and seeds, `(..., n)`.
        weights: 1 for a row that counts and 0 for one that does not, `(..., n)`.
    """

    def totals(terms: Tensor, group: Tensor) -> Tensor:
        return torch.zeros_like(terms).scatter_add(-1, group, terms)

    replications = totals(weights, site).gather(-1, site)
    telling = weights * (replications > 1)
    uses = totals(telling, seed)
    shared = uses > 1
    effects = torch.zeros_like(values)
    for _ in range(_SWEEPS):
        rest = weights * (values - effects.gather(-1, seed))
        deviations = values - totals(rest, site).gather(-1, site) / replications.clamp_min(1)
        effects = shared * totals(telling * deviations, seed) / (uses + 1)
    centre = effects.sum(-1, keepdim=True) / shared.sum(-1, keepdim=True).clamp_min(1)
    return values - (effects - centre * shared).gather(-1, seed)
