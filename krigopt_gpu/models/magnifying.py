"""An outcome transform that magnifies the values near a threshold."""

import numpy as np
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.posteriors import Posterior, TransformedPosterior
from torch import Tensor


class Magnify(OutcomeTransform):
    """asinh((y − threshold) / width): linear near the `threshold`, logarithmic far from it.

    It is for exact values of one output. Predictions come back by the delta method, so their mean
    is the median. The true mean would be ruled by the far tail wherever the model is unsure.
    """

    def __init__(self, threshold: float, width: float) -> None:
        super().__init__()
        self.threshold, self.width = threshold, width

    def forward(
        self, Y: Tensor, Yvar: Tensor | None = None, X: Tensor | None = None
    ) -> tuple[Tensor, None]:
        return ((Y - self.threshold) / self.width).asinh(), None

    def untransform(
        self, Y: Tensor, Yvar: Tensor | None = None, X: Tensor | None = None
    ) -> tuple[Tensor, None]:
        return self.threshold + self.width * Y.sinh(), None

    def untransform_posterior(self, posterior: Posterior, X: Tensor | None = None) -> Posterior:
        return TransformedPosterior(
            posterior, lambda draws: self.untransform(draws)[0], self._median, self._variance
        )

    def log_slopes(self, values: np.ndarray) -> np.ndarray:
        """The logarithm of its derivative at each value, which a likelihood must include."""
        return -np.log(np.hypot(values - self.threshold, self.width))

    def quantiles(self, median: np.ndarray, arms: np.ndarray) -> np.ndarray:
        """The exact ends of intervals, from those `arms` that the delta method gives them."""
        latent = np.arcsinh((median - self.threshold) / self.width)
        ends = latent + arms * np.exp(self.log_slopes(median))
        return self.threshold + self.width * np.sinh(ends)

    def _median(self, mean: Tensor, variance: Tensor) -> Tensor:
        return self.untransform(mean)[0]

    def _variance(self, mean: Tensor, variance: Tensor) -> Tensor:
        return (self.width * mean.cosh()).square() * variance
