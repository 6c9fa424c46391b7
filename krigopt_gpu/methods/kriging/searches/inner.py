"""What every inner search does."""

from abc import ABC, abstractmethod

from torch import Tensor

from krigopt_gpu.methods.kriging.landscape import Landscape
from krigopt_gpu.numerics.streams import Streams


class InnerSearch(ABC):
    """A search of a landscape, with its options. Subclasses are frozen dataclasses."""

    @abstractmethod
    def climb(self, landscape: Landscape, streams: Streams) -> tuple[Tensor, Tensor]:
        """The best point `(runs, 1, d)` that `landscape.judge` returned, and its value."""
