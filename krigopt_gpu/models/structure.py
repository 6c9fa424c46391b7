"""The options that shape a Kriging model, apart from its data."""

from dataclasses import dataclass
from typing import Literal

import torch

from krigopt_gpu.checks import check_choice
from krigopt_gpu.models.features import Features
from krigopt_gpu.models.kernels import Blend, Kernel, Radial
from krigopt_gpu.models.likelihoods import CRITERIA
from krigopt_gpu.models.process import Process
from krigopt_gpu.models.profiles import PROFILES
from krigopt_gpu.models.trends import DEGREES, Trend


@dataclass(frozen=True)
class Structure:
    """A model's options, as `Kriging` takes them."""

    kernel: str = "matern52"
    trend: str = "constant"
    criterion: str = "ml"
    guard: bool = True

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, [*PROFILES, "blend"])
        check_choice("trend", self.trend, DEGREES)
        check_choice("criterion", self.criterion, CRITERIA)

    def process(
        self, features: Features, noise: Literal["none", "fitted", "known"], device: torch.device
    ) -> Process:
        """The process with these options on those features."""
        kernel: Kernel = Blend(features.owners)
        if self.kernel != "blend":
            kernel = Radial(features.owners, PROFILES[self.kernel])
        trend = Trend(DEGREES[self.trend], len(features.numeric))
        criterion = CRITERIA[self.criterion]
        return Process(features, kernel, device, trend, noise, criterion, guard=self.guard)
