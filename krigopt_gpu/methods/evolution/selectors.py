"""Ways to choose mates and survivors. They see only ranks, 0 being the best."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import torch
from torch import Tensor

from krigopt_gpu.checks import check_count, check_number
from krigopt_gpu.numerics.streams import Streams


class Selector(ABC):
    """Chooses among individuals that are sorted from the best to the worst."""

    @abstractmethod
    def choose(self, size: int, count: int, streams: Streams) -> Tensor:
        """`count` ranks below `size`, `(runs, count)`."""


@dataclass(frozen=True)
class Truncation(Selector):
    """Take the best. If more are wanted than the best `share` holds, those take turns."""

    share: float = 1.0

    def __post_init__(self) -> None:
        check_number("share", self.share, 0, 1)

    def choose(self, size: int, count: int, streams: Streams) -> Tensor:
        return streams.permutations(count) % max(1, math.ceil(self.share * size))


@dataclass(frozen=True)
class _Lottery(Selector):
    """Draw by a weight for each rank. Without `replace`, none is drawn again before all were."""

    replace: bool = field(default=True, kw_only=True)

    @abstractmethod
    def weights(self, ranks: Tensor) -> Tensor:
        """The weight of each of the ranks 0, 1, ..., `(size,)`."""

    def choose(self, size: int, count: int, streams: Streams) -> Tensor:
        weights = self.weights(torch.arange(size, dtype=torch.float64, device=streams.keys.device))
        if self.replace:
            edges = weights.cumsum(0)
            return torch.searchsorted(edges, streams.uniform(count) * edges[-1])
        arrivals = -streams.uniform(math.ceil(count / size), size).log() / weights
        return arrivals.argsort(dim=-1, stable=True).flatten(1)[:, :count]


@dataclass(frozen=True)
class Uniform(_Lottery):
    """Give all the same chance."""

    def weights(self, ranks: Tensor) -> Tensor:
        return torch.ones_like(ranks)


@dataclass(frozen=True)
class Tournament(_Lottery):
    """Give each its chance of being the best of `size` that are drawn at random."""

    size: int = 4

    def __post_init__(self) -> None:
        check_count("size", self.size)

    def weights(self, ranks: Tensor) -> Tensor:
        no_better = 1 - ranks / len(ranks)
        return no_better**self.size - (no_better - 1 / len(ranks)).clamp_min(0) ** self.size


@dataclass(frozen=True)
class Ranking(_Lottery):
    """Linear ranking (Baker, 1985): the best has `pressure`, 1 to 2, times the mean chance."""

    pressure: float = 2.0

    def __post_init__(self) -> None:
        check_number("pressure", self.pressure, 1, 2)

    def weights(self, ranks: Tensor) -> Tensor:
        return self.pressure - 2 * (self.pressure - 1) * ranks / max(1, len(ranks) - 1)
