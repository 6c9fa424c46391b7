"""Penalized likelihood (Li and Sudjianto, 2005).

On few points the likelihood often prefers ranges so short that the prediction is the trend with a
spike at each site. A penalty on θ, which grows as a range shrinks, prevents that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import cast

import torch
from torch import Tensor

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.gp.prepared import PreparedData
from krigopt_gpu.numerics.derivatives import weighted_gradient

_CONVENTIONS = ("unit-cube", "li-sudjianto", "dicekriging")
# The search for a penalized σ²: how far it reaches below the plain one, in logs, and its grids.
_DEEPEST = 40.0
_NODES = 65
_ZOOMS = 3
_NEWTON_STEPS, _SECANT = 3, 1e-5


@dataclass(frozen=True)
class RangePenalty(ABC):
    """The base of the penalties, which subtract n Σ p(θ) from the log likelihood of n sites.

    Args:
        strength: λ. None chooses it by leave-one-out.
        convention: θ is 1/(2 range²) of inputs scaled to the "unit-cube", the same of the inputs
            as they are for "li-sudjianto", and 1/range² of those for "dicekriging".
        variance: whether p(σ²) is subtracted too, which needs a `strength`. Under "unit-cube", σ²
            is taken as a multiple of the variance of the values.
    """

    strength: float | None = None
    _: KW_ONLY
    convention: str = "unit-cube"
    variance: bool = False

    def __post_init__(self) -> None:
        if self.strength is not None:
            check_number("strength", self.strength, 0)
        check_choice("convention", self.convention, _CONVENTIONS)
        if not isinstance(self.variance, bool):
            raise TypeError(f"variance must be True or False, not {self.variance!r}.")
        if self.variance and self.strength is None:
            raise ValueError(
                "variance=True needs a strength, since leave-one-out errors do not depend on σ². "
                f"Give one, as in {type(self).__name__}(0.1, variance=True)."
            )

    @abstractmethod
    def cost(self, theta: Tensor, strength: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        """p(θ) and p′(θ), elementwise. Given p(θ) alone, autograd supplies the slope."""


@dataclass(frozen=True)
class L1(RangePenalty):
    """The lasso penalty p(θ) = λθ. The log likelihood of n sites loses n Σ p(θ).

    Args:
        strength: λ. None chooses it by leave-one-out cross-validation.
        convention: θ is 1/(2 range²) of inputs scaled to the "unit-cube", the same of the inputs as
            they are for "li-sudjianto", and 1/range² of those for "dicekriging".
        variance: whether p(σ²) is subtracted too, which needs a `strength`. Under "unit-cube", σ²
            is taken as a multiple of the variance of the values.

    Example:
        >>> x = np.arange(0, 11, 2)
        >>> model = ko.Kriging(x, np.sin(x), kernel="gaussian", penalty=ko.L1(0.1)).fit()
        >>> model.predict([5.0])[0].round()  # sin 5 = -0.96
        array([-1.])
    """

    def cost(self, theta: Tensor, strength: Tensor) -> tuple[Tensor, Tensor]:
        return strength * theta, strength


@dataclass(frozen=True)
class L2(RangePenalty):
    """The ridge penalty p(θ) = λθ²/2. The log likelihood of n sites loses n Σ p(θ).

    Args:
        strength: λ. None chooses it by leave-one-out cross-validation.
        convention: θ is 1/(2 range²) of inputs scaled to the "unit-cube", the same of the inputs as
            they are for "li-sudjianto", and 1/range² of those for "dicekriging".
        variance: whether p(σ²) is subtracted too, which needs a `strength`. Under "unit-cube", σ²
            is taken as a multiple of the variance of the values.

    Example:
        >>> x = np.arange(0, 11, 2)
        >>> model = ko.Kriging(x, np.sin(x), kernel="gaussian", penalty=ko.L2(0.01)).fit()
        >>> model.predict([5.0])[0].round()  # sin 5 = -0.96
        array([-1.])
    """

    def cost(self, theta: Tensor, strength: Tensor) -> tuple[Tensor, Tensor]:
        return 0.5 * strength * theta.square(), strength * theta


@dataclass(frozen=True)
class SCAD(RangePenalty):
    """Fan and Li's smoothly clipped absolute deviation penalty.

    p(θ) is λθ up to λ, and levels off to a constant from aλ on. The log likelihood of n sites
    loses n Σ p(θ).

    Args:
        strength: λ. None chooses it by leave-one-out cross-validation.
        a: the multiple of λ at which the penalty stops growing, above 2.
        convention: θ is 1/(2 range²) of inputs scaled to the "unit-cube", the same of the inputs as
            they are for "li-sudjianto", and 1/range² of those for "dicekriging".
        variance: whether p(σ²) is subtracted too, which needs a `strength`. Under "unit-cube", σ²
            is taken as a multiple of the variance of the values.

    Example:
        >>> x, penalty = np.arange(0, 11, 2), ko.SCAD(3, convention="dicekriging")
        >>> model = ko.Kriging(x, np.sin(x), kernel="gaussian", penalty=penalty).fit()
        >>> model.predict([5.0])[0].round()  # sin 5 = -0.96
        array([-1.])
    """

    a: float = 3.7

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("a", self.a, 2, strict=True)

    def cost(self, theta: Tensor, strength: Tensor) -> tuple[Tensor, Tensor]:
        clipped = torch.minimum(theta, self.a * strength)
        beyond = (clipped - strength).clamp_min(0)
        bend = beyond / (self.a - 1)
        return strength * clipped - 0.5 * bend * beyond, strength - bend


@dataclass(frozen=True)
class Penalized:
    """A penalty in the form that a `Prior` takes: a function of the log ranges in the unit cube.

    Attributes:
        spans: the length in the user's units that each range is measured in, `(..., ranges)`.
        strength: λ `(..., 1)`. None leaves it to the fit; a loss by itself then takes
            0.5 √(log n / n).
    """

    penalty: RangePenalty
    spans: Tensor
    strength: Tensor | None

    def __call__(self, log_ranges: Tensor, size: Tensor) -> tuple[Tensor, Tensor]:
        convention, size = self.penalty.convention, size.unsqueeze(-1)
        theta = (-2 * log_ranges).exp() * (1.0 if convention == "dicekriging" else 0.5)
        if convention != "unit-cube":
            theta = theta / self.spans.square()
        strength = 0.5 * (size.log() / size).sqrt() if self.strength is None else self.strength
        cost, slope = self._cost(theta, strength)
        return (size * cost).sum(-1), -2 * size * slope * theta

    def on_variance(self, variance: Tensor, prepared: PreparedData) -> tuple[Tensor, Tensor]:
        """n p(σ²) and its slope in log σ², for each of the `variance`s `(..., m)`."""
        assert self.strength is not None
        if self.penalty.convention == "unit-cube":
            variance = variance / prepared.sites.spread().square()
        cost, slope = self._cost(variance, self.strength)
        return prepared.size * cost, prepared.size * slope * variance

    def best_variance(self, plain: Tensor, freedom: Tensor, prepared: PreparedData) -> Tensor:
        """The σ² `(..., 1)` of least penalized loss, from the `plain` one and its `freedom`.

        Under SCAD the loss can have two minima, so it is searched on ever finer grids. Steps
        of Newton's method end the search, and give the result its derivatives.
        """
        nodes = torch.linspace(-1, 1, _NODES, dtype=plain.dtype, device=plain.device)
        log, reach = torch.full_like(plain, -_DEEPEST / 2), _DEEPEST / 2
        for _ in range(_ZOOMS):
            logs = log + reach * nodes
            losses = 0.5 * freedom * (logs + logs.neg().expm1())
            losses += self.on_variance(plain * logs.exp(), prepared)[0]
            log, reach = logs.gather(-1, losses.argmin(-1, keepdim=True)), 2 * reach / (_NODES - 1)

        def slope(log: Tensor) -> Tensor:
            return (
                self.on_variance(plain * log.exp(), prepared)[1] - freedom * log.neg().expm1() / 2
            )

        curvature = (slope(log + _SECANT) - slope(log - _SECANT)).detach() / (2 * _SECANT)
        for _ in range(_NEWTON_STEPS):
            log = log - (slope(log) / curvature).clamp(-reach, reach)
        return plain * log.exp()

    def _cost(self, theta: Tensor, strength: Tensor) -> tuple[Tensor, Tensor]:
        cost = self.penalty.cost(theta, strength)
        if not isinstance(cost, Tensor):
            return cost
        alone, theta = cast(Callable[..., Tensor], self.penalty.cost), theta.expand_as(cost)
        if not (theta.requires_grad and torch.is_grad_enabled()):
            return cost, weighted_gradient(alone, torch.ones_like(cost), theta, strength)
        # The penalized σ² is found from the slope, so its derivatives need the slope's.
        return cost, torch.autograd.grad(alone(theta, strength).sum(), theta, create_graph=True)[0]
