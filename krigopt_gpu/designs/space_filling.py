"""Designs that spread points over a box: Latin hypercubes and Sobol sequences."""

import numpy as np
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_count
from krigopt_gpu.designs.factors import Factors, check_size, read_factors, seeded_random, stretched
from krigopt_gpu.designs.latin import draw_latin
from krigopt_gpu.importing import deferred
from krigopt_gpu.numerics.streams import Streams
from krigopt_gpu.numerics.tensors import Device

distance = deferred("scipy.spatial.distance")
qmc = deferred("scipy.stats.qmc")

_MOST_OPTIMIZED = 5000
_SWAP_ROUNDS = 1000
_PARTNERS = 32


def latin_hypercube(
    count: int,
    factors: Factors,
    kind: str = "plain",
    *,
    seed: int | None = None,
    device: Device = None,
) -> Tensor:
    """A Latin hypercube `(count, k)`: one point in each of `count` slices of every factor.

    Args:
        count: the number of points.
        factors: their number, for the unit cube, or a (low, high) pair for each.
        kind: "plain" is random. "maximin" keeps the points far apart, by the criterion of Morris
            and Mitchell, and "orthogonal" the factors uncorrelated; both use the middles of the
            slices.
        seed: fixes the design; None draws a new one.
        device: where the tensor lives.

    Example:
        >>> design = ko.designs.latin_hypercube(4, [(0, 8), (0, 1)], "maximin", seed=0)
        >>> sorted(design[:, 0].tolist())
        [1.0, 3.0, 5.0, 7.0]
    """
    bounds, random = read_factors(factors, 0), seeded_random(seed)
    improve = {"plain": None, "maximin": _spread, "orthogonal": _decorrelate}
    step = improve[check_choice("kind", kind, improve)]
    count = check_count("count", count)
    check_size(count, len(bounds))
    streams = Streams.for_runs(int(random.integers(2**62)), device="cpu")
    unit = draw_latin(streams, count, len(bounds))[0].numpy()
    if step is not None:
        check_count(f"count, for kind={kind!r},", count, 1, _MOST_OPTIMIZED)
        slices = np.floor(unit * count)
        if count > 2 and len(bounds) > 1:
            slices = step(slices, random)
        unit = (slices + 0.5) / count
    return stretched(unit, bounds, device)


def sobol(
    count: int,
    factors: Factors,
    *,
    scramble: bool = True,
    seed: int | None = None,
    device: Device = None,
) -> Tensor:
    """The first points of a Sobol sequence, `(count, k)`.

    Args:
        count: the number of points. They are most even for a power of two.
        factors: their number, for the unit cube, or a (low, high) pair for each.
        scramble: randomize the sequence. Without it, the first point is the lowest corner.
        seed: fixes the design; None draws a new one.
        device: where the tensor lives.

    Example:
        >>> ko.designs.sobol(8, [(0, 1), (5, 9)], seed=0).shape
        torch.Size([8, 2])
    """
    bounds, count = read_factors(factors, 0), check_count("count", count)
    check_size(count, len(bounds))
    sequence = qmc.Sobol(len(bounds), scramble=scramble, rng=seeded_random(seed))
    return stretched(sequence.random_base2((count - 1).bit_length())[:count], bounds, device)


def _spread(slices: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Swap within columns to lower Σ distance⁻²⁰, the criterion of Morris and Mitchell (1995)."""
    count, factors = slices.shape
    squares = distance.squareform(distance.pdist(slices, "sqeuclidean"))
    np.fill_diagonal(squares, np.inf)
    closeness = squares**-10
    for _ in range(max(_SWAP_ROUNDS, 2 * count)):
        crowding = closeness.sum(1)
        row, column = random.choice(count, p=crowding / crowding.sum()), random.integers(factors)
        partners = (row + 1 + random.permutation(count - 1)[:_PARTNERS]) % count
        values = slices[:, column]
        change = (values[partners, None] - values) ** 2 - (values[row] - values) ** 2
        change[:, row] = change[np.arange(len(partners)), partners] = 0
        own, theirs = squares[row] + change, squares[partners] - change
        gains = crowding[row] + crowding[partners] - (own**-10 + theirs**-10).sum(1)
        if gains[best := gains.argmax()] > 0:
            pair = [row, partners[best]]
            values[pair] = values[pair[::-1]]
            squares[pair] = own[best], theirs[best]
            closeness[pair] = squares[pair] ** -10
            squares[:, pair], closeness[:, pair] = squares[pair].T, closeness[pair].T
    return slices


def _decorrelate(slices: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Swap within columns to lower the sum of the squared correlations between them."""
    count, factors = slices.shape
    centred = slices - (count - 1) / 2
    products = centred.T @ centred * (1 - np.eye(factors))
    best, least = centred.copy(), np.sum(products**2)
    for turn in range(max(_SWAP_ROUNDS, 50 * factors)):
        if not least:
            break
        column, rows = turn % factors, random.permutation(count)[: 2 * _PARTNERS]
        values, others = centred[rows, column], centred[rows] * (np.arange(factors) != column)
        gaps, pull = values[:, None] - values, others @ products[column]
        apart = distance.squareform(distance.pdist(others, "sqeuclidean"))
        # Swapping two rows lowers the column's products by their gap times their difference.
        rises = gaps**2 * apart - 2 * gaps * (pull[:, None] - pull)
        np.fill_diagonal(rises, np.inf)
        a, b = np.unravel_index(rises.argmin(), rises.shape)
        # Where no swap helps, a random one now and then leads out of the local minimum.
        if rises[a, b] >= 0 and random.random() < 1 / factors:
            a, b = random.choice(len(rows), 2, replace=False)
        elif rises[a, b] > 0:
            continue
        centred[rows[[a, b]], column] = values[[b, a]]
        products[column] -= gaps[a, b] * (others[a] - others[b])
        products[:, column] = products[column]
        if (total := np.sum(products**2)) < least:
            best, least = centred.copy(), total
    return best + (count - 1) / 2
