"""The options that shape a Kriging model, apart from its data."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.gp.cokriging import CoKrigingPrior, LevelTrend, level_last
from krigopt_gpu.gp.data.features import Features
from krigopt_gpu.gp.kernels.base import Kernel, Penalty
from krigopt_gpu.gp.kernels.levels import Autoregressive
from krigopt_gpu.gp.kernels.products import PowerExponential, Product
from krigopt_gpu.gp.kernels.profiles import PROFILES
from krigopt_gpu.gp.kernels.radial import GaussianMatern, Radial
from krigopt_gpu.gp.likelihoods import CRITERIA
from krigopt_gpu.gp.penalties import Penalized, RangePenalty
from krigopt_gpu.gp.prior import Prior
from krigopt_gpu.gp.trends import DEGREES, Trend
from krigopt_gpu.numerics.tensors import as_float64

NoiseKind = Literal["none", "fitted", "known"]


@dataclass(frozen=True)
class KrigingOptions:
    """A model's options, as `Kriging` takes and describes them. `fidelity` is a position."""

    kernel: Any = "matern52"
    trend: str = "constant"
    criterion: str = "ml"
    guard: bool = True
    penalty: RangePenalty | None = None
    form: str | None = None
    isotropic: bool = False
    mean: float | None = None
    variance: float | None = None
    ranges: Any = None
    exponents: Any = None
    fidelity: int | None = None

    def __post_init__(self) -> None:
        check_choice("trend", self.trend, DEGREES)
        check_choice("criterion", self.criterion, CRITERIA)
        if self.form is not None:
            check_choice("form", self.form, ["radial", "product"])
        if not isinstance(self.penalty, RangePenalty | None):
            raise TypeError(f"penalty must be like ko.SCAD() or ko.L1(0.1), not {self.penalty!r}.")
        if self.variance is not None:
            check_number("variance", self.variance, 0, strict=True)
        if self.mean is not None:
            check_number("mean", self.mean)
            self._refuse("mean", trend=self.trend != "constant")
        self._check_kernel()
        if self.fidelity is not None:
            fixing = ("penalty", "mean", "variance", "ranges", "exponents")
            self._refuse("fidelity", **{name: getattr(self, name) is not None for name in fixing})
            self._refuse("kernel", fidelity=isinstance(self.kernel, torch.nn.Module))

    def _check_kernel(self) -> None:
        if isinstance(self.kernel, torch.nn.Module):
            given = {
                name: getattr(self, name) is not None for name in ("penalty", "ranges", "form")
            }
            self._refuse("kernel", isotropic=self.isotropic, **given)
        elif self.kernel != "blend":
            check_choice("kernel", self.kernel, [*PROFILES, "power-exponential", "auto"])
        if self.kernel != "power-exponential":
            self._refuse("kernel", exponents=self.exponents is not None)
        else:
            self._refuse("kernel", form=self.form == "radial")

    def _refuse(self, option: str, **conflicts: bool) -> None:
        for name in filter(conflicts.get, conflicts):
            value = getattr(self, option)
            shown = type(value).__name__ if isinstance(value, torch.nn.Module) else repr(value)
            raise ValueError(
                f"{name}={getattr(self, name)!r} does not go with {option}={shown}. Leave one out."
            )

    def prior(self, features: Features, noise: NoiseKind, device: torch.device) -> Prior:
        """The prior that these options define on `features`.

        What `Kriging.fit` chooses by comparing fits is settled here without data: "auto" becomes
        the blended kernel, and a penalty without λ follows a rule of thumb.
        """
        if self.fidelity is not None:
            return self._with_levels(level_last(features, self.fidelity), noise, device)
        kernel = self._kernel([0] * len(features.owners) if self.isotropic else features.owners)
        spans = self.spans(features, device)
        degree, squares = DEGREES[self.trend], self.trend != "interactions"
        return Prior(
            features,
            kernel,
            device,
            Trend(degree, len(features.numeric), self.mean, squares),
            noise,
            CRITERIA[self.criterion],
            self._penalty(kernel, spans),
            self.guard,
            fixed=self._fixed(kernel, spans, noise),
            variance=None if self.variance is None else as_float64([self.variance], device),
        )

    def spans(self, features: Features, device: torch.device) -> Tensor:
        """The length in the user's units that each range is measured in, `(..., ranges)`."""
        spans = torch.ones(features.dimension, dtype=torch.float64, device=device)
        if features.span is not None:
            spans = features.span.squeeze(-2)
        if self.fidelity is not None:
            spans = torch.cat([spans[..., : self.fidelity], spans[..., self.fidelity + 1 :]], -1)
        return spans.amax(-1, keepdim=True) if self.isotropic else spans

    def _with_levels(self, features: Features, noise: NoiseKind, device: torch.device) -> Prior:
        column, levels = [*features.categories.items()][-1]
        owners = [0 if self.isotropic else at - (at > column) for at in features.owners]
        own = self._kernel(owners[: -len(levels)])
        degree, squares = DEGREES[self.trend], self.trend != "interactions"
        return CoKrigingPrior(
            features,
            Autoregressive(own, len(levels), noise == "fitted"),
            device,
            LevelTrend(degree, len(features.numeric), None, squares, len(levels) - 1),
            noise,
            CRITERIA[self.criterion],
            guard=self.guard,
        )

    def _kernel(self, owners: list[int]) -> Kernel:
        if not isinstance(self.kernel, str):
            from krigopt_gpu.gp.kernels.gpytorch_kernel import GPyTorchKernel  # imports GPyTorch

            return GPyTorchKernel(self.kernel)
        if self.kernel in ("auto", "blend"):
            return GaussianMatern(owners)
        if self.kernel == "power-exponential":
            return PowerExponential(owners)
        # The two forms of the Gaussian kernel are one function.
        product = self.form == "product" and self.kernel != "gaussian"
        return (Product if product else Radial)(owners, PROFILES[self.kernel])

    def _penalty(self, kernel: Kernel, spans: Tensor) -> Penalty | None:
        if self.penalty is None:
            return kernel.penalty
        given = self.penalty.strength
        return Penalized(self.penalty, spans, None if given is None else spans.new_full([1], given))

    def _fixed(self, kernel: Kernel, spans: Tensor, noise: NoiseKind) -> Tensor | None:
        tied = noise == "known" and self.variance is not None
        if self.ranges is None and self.exponents is None and not tied:
            return None
        count = len(kernel.parameters) + (noise != "none")
        fixed = spans.new_full([*spans.shape[:-1], count], math.nan)
        if self.ranges is not None:
            ranges = _per_range("ranges", self.ranges, spans, 0.0, math.inf)
            fixed[..., : kernel.ranges] = (ranges / spans).log()
        if self.exponents is not None:
            exponents = _per_range("exponents", self.exponents, spans, 0.0, 2.0)
            fixed[..., kernel.ranges : 2 * kernel.ranges] = exponents
        if tied:
            fixed[..., -1] = 0.0
        return fixed


def _per_range(name: str, given: Any, spans: Tensor, low: float, high: float) -> Tensor:
    """`given` in the shape of `spans`. NaN, which None becomes, leaves an entry to the fit."""
    values = as_float64(given, spans.device).detach()
    fits = values.shape in ((), (1,), spans.shape[-1:], spans.shape)
    if not fits or ((values <= low) | (values > high) | values.isinf()).any():
        limit = f" and at most {high:g}" if high < math.inf else ""
        raise ValueError(
            f"{name} must be one number or {spans.shape[-1]}, each above {low:g}{limit}, "
            f"not {given!r}."
        )
    return values.expand_as(spans)
