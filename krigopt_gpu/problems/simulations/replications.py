"""Batched replications and Poisson sampling. A replication depends only on its own seed."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import as_float64, chunks

_QUANTILE_WINDOW = 12


def replicate_in_chunks(
    simulate: Callable[[Tensor, Streams], Tensor], x: Tensor, seed: Tensor, numbers_each: int
) -> Tensor:
    """Simulate the rows of `x` `(m, D)`, so many at a time that memory stays bounded."""
    x = as_float64(x)
    parts = chunks(len(x), numbers_each, x.device)
    return torch.cat([simulate(x[part], Streams(seed[part])) for part in parts])


def replicate_on_host(simulate: Callable[..., float], x: Tensor, seed: Tensor) -> Tensor:
    """For simulations too branchy for tensors: `simulate(generator, *row)` on each row of `x`."""
    pairs = zip(Streams(seed).at("host").generators(), x.tolist(), strict=True)
    return as_float64([simulate(random, *row) for random, row in pairs], x.device)


def point_by_point(function: Callable[..., object], x: Tensor) -> Tensor:
    """Apply a function of D plain numbers to each row of `x` `(m, D)`."""
    return as_float64([function(*row) for row in x.tolist()], x.device)


def enough_events(expected: float) -> int:
    """A number of events that a Poisson count exceeds with a chance below 1e-14."""
    return math.ceil(expected + 8 * math.sqrt(expected) + 12)


def poisson_quantile(mean: Tensor, probability: Tensor) -> Tensor:
    """The Poisson counts at these probabilities. They never fall as the mean grows."""
    normal = torch.special.ndtri(probability)
    guess = mean + normal * mean.sqrt() + (normal**2 - 1) / 6  # Cornish and Fisher
    least = (guess.floor() - _QUANTILE_WINDOW).clamp_min(0)
    counts = least.unsqueeze(-1) + torch.arange(2 * _QUANTILE_WINDOW, device=mean.device)
    below = torch.special.gammaincc(counts + 1, mean.unsqueeze(-1)) < probability.unsqueeze(-1)
    return least.long() + below.sum(-1)
