"""Full and fractional factorials, and the central composite design of Box and Wilson (1951)."""

import functools
import math
import string
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_count, check_number
from krigopt_gpu.designs.factors import Factors, check_size, read_factors, stretched
from krigopt_gpu.numerics.tensors import Device

_MOST_BASE_FACTORS = 16


def full_factorial(
    factors: Factors, levels: int | Sequence[int] = 2, *, device: Device = None
) -> Tensor:
    """Every combination of evenly spaced levels, `(n, k)`. The first factor changes fastest.

    Args:
        factors: their number, for coded units from -1 to 1, or a (low, high) pair for each.
        levels: how many values each factor takes; one number for all, or one for each.
        device: where the tensor lives.

    Example:
        >>> ko.designs.full_factorial([(0, 1), (5, 9)], levels=[2, 3]).tolist()
        [[0.0, 5.0], [1.0, 5.0], [0.0, 7.0], [1.0, 7.0], [0.0, 9.0], [1.0, 9.0]]
    """
    bounds = read_factors(factors, -1)
    given = levels.tolist() if hasattr(levels, "tolist") else levels
    given = given if isinstance(given, Sequence) else [given] * len(bounds)
    if len(given) != len(bounds):
        raise ValueError(f"levels must be one number or {len(bounds)} of them, not {levels!r}.")
    counts = [check_count("levels", count, 2) for count in given]
    check_size(math.prod(counts), len(counts))
    steps = np.indices(counts[::-1]).reshape(len(counts), -1)[::-1].T
    return stretched(steps / (np.array(counts) - 1), bounds, device)


def fractional_factorial(
    factors: Factors,
    resolution: int = 3,
    *,
    generators: Sequence[str] | None = None,
    device: Device = None,
) -> Tensor:
    """A two-level fractional factorial design, `(n, k)`.

    Args:
        factors: their number, for coded units from -1 to 1, or a (low, high) pair for each.
        resolution: the least resolution. 3 keeps main effects apart from each other, 4 also from
            two-factor interactions, and 5 keeps those apart from each other too.
        generators: your own fraction instead. The first factors, A, B, C and so on, form a full
            factorial, and each further one is a product such as "ABC" or "-ABC".
        device: where the tensor lives.

    Example:
        >>> ko.designs.fractional_factorial(5, resolution=5).shape  # half of the 32 corners
        torch.Size([16, 5])
    """
    bounds = read_factors(factors, -1)
    if generators is None:
        coded = fraction(len(bounds), check_count("resolution", resolution, 3, 100))
    else:
        coded = _generated(len(bounds), generators)
    return stretched((coded + 1) / 2, bounds, device)


def central_composite(
    factors: Factors, alpha: float | str = "rotatable", *, centres: int = 1, device: Device = None
) -> Tensor:
    """A central composite design `(n, k)`: corners of resolution 5, axial points, and the centre.

    Args:
        factors: their number, for corners at -1 and 1, or the corners' (low, high) for each.
        alpha: how far out the axial points lie, the corners being at 1. A number; "rotatable", for
            which a prediction's variance depends only on the distance from the centre; "spherical",
            as far as the corners; or "faces", which keeps all points within the bounds.
        centres: how often the centre is repeated.
        device: where the tensor lives.

    Example:
        >>> design = ko.designs.central_composite([(0, 1), (5, 9)], "faces")
        >>> len(design), design[-1].tolist()
        (9, [0.5, 7.0])
    """
    bounds = read_factors(factors, -1)
    count, centres = len(bounds), check_count("centres", centres, 0, 10_000)
    if isinstance(alpha, str):
        named = {"rotatable": len(fraction(count, 5)) ** 0.25, "spherical": count**0.5, "faces": 1}
        alpha = named[check_choice("alpha", alpha, named)]
    coded = composite(count, check_number("alpha", alpha, 0, strict=True), centres)
    return stretched((coded + 1) / 2, bounds, device)


def composite(count: int, alpha: float, centres: int) -> np.ndarray:
    """The central composite design in coded units, `(n, count)`."""
    axial = np.kron(np.eye(count), [[-alpha], [alpha]])
    return np.concatenate([fraction(count, 5), axial, np.zeros((centres, count))])


@functools.lru_cache(maxsize=32)
def fraction(count: int, resolution: int) -> np.ndarray:
    """A fraction in coded units `(n, count)`, of the best resolution found for its size."""
    words = _words(count, resolution, _MOST_BASE_FACTORS)
    if words is None:
        raise ValueError(
            f"resolution={resolution} for {count} factors needs more than "
            f"{2**_MOST_BASE_FACTORS:,} points. Lower it, or use d_optimal."
        )
    base = max(words).bit_length()
    while resolution < count and (better := _words(count, resolution + 1, base)):
        words, resolution = better, resolution + 1
    columns = _columns(sorted(words, key=int.bit_count), base)
    columns.flags.writeable = False
    return columns


def _words(count: int, resolution: int, base: int) -> list[int] | None:
    """Each column as a product of `base` factors, one bit per factor; None if those are too few.

    The next column is the first that is no product of fewer than `resolution` - 1 earlier ones
    (Sanchez and Sanchez, 2005).
    """
    every = np.arange(2**base)
    fewest = np.where(every == 0, 0, resolution)
    words: list[int] = []
    while len(words) < count:
        allowed = np.flatnonzero(fewest >= resolution - 1)
        if not len(allowed):
            return None
        words.append(int(allowed[0]))
        fewest = np.minimum(fewest, fewest[every ^ words[-1]] + 1)
    return words


def _columns(words: list[int], base: int) -> np.ndarray:
    check_size(2**base, len(words))
    low_factors = ~np.arange(2**base)[:, None] & np.array(words)
    return 1.0 - 2.0 * (np.bitwise_count(low_factors) % 2)


def _generated(count: int, generators: Sequence[str]) -> np.ndarray:
    if isinstance(generators, str):
        generators = generators.split()
    base = check_count("factors less generators", count - len(generators), 1, _MOST_BASE_FACTORS)
    letters = string.ascii_uppercase[:base]
    words, signs = [1 << at for at in range(base)], [1] * base
    for text in map(str, generators):
        product = text.removeprefix("-").upper()
        word = sum(1 << at for at, letter in enumerate(letters) if letter in product)
        if not word or word.bit_count() != len(product) or word in words:
            raise ValueError(
                f"generators must be different products of two or more of the letters {letters}, "
                f"such as 'AB', not {text!r}."
            )
        words.append(word)
        signs.append(-1 if text.startswith("-") else 1)
    return _columns(words, base) * signs
