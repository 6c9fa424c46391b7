"""Latin hypercubes."""

from torch import Tensor

from krigopt_gpu.numerics.streams import Streams


def draw_latin(streams: Streams, count: int, dimension: int) -> Tensor:
    """A Latin hypercube in the unit cube for each stream, `(runs, count, dimension)`."""
    strata = streams.at("strata").permutations(dimension, count).mT
    return (strata + streams.at("within").uniform(count, dimension)) / count
