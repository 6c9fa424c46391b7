"""What Ax needs to know of our classes: their names for storage, and how to build a criterion."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.input_constructors import ACQF_INPUT_CONSTRUCTOR_REGISTRY
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.utils.datasets import SupervisedDataset
from botorch.utils.sampling import draw_sobol_samples
from gpytorch.mlls import MarginalLogLikelihood
from torch import Tensor

from krigopt_gpu import acquisition, losses
from krigopt_gpu.acquisition.posteriors import marginals
from krigopt_gpu.gp.penalties import L1, L2, SCAD
from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.models.kriging import Kriging

Inputs = dict[str, Any]

_CANDIDATES = 64


@dataclass(frozen=True)
class _Situation:
    """What Ax knows when it builds a criterion, which is always to be maximized.

    Attributes:
        transform: from the model's outputs to the objective.
        points: the evaluated points, `(n, d)`.
        bounds: `(2, d)`.
        alpha: the option of EI* and EI_u.
    """

    model: Model
    transform: PosteriorTransform | None
    points: Tensor
    bounds: Tensor
    alpha: float

    @property
    def given(self) -> Inputs:
        return {"model": self.model, "posterior_transform": self.transform}

    @property
    def means(self) -> Tensor:
        """The model's means at the points, `(n,)`. Under noise the best value seen is too good."""
        return marginals(self.model, self.points, posterior_transform=self.transform)[0]

    @property
    def half_widths(self) -> Tensor:
        """The half-widths of the intervals of the means, `(n,)`."""
        variances = marginals(self.model, self.points, posterior_transform=self.transform)[1]
        return NORMAL_QUANTILE * variances.sqrt()


def register() -> None:
    """Enter the model, the losses, the penalties and the criteria in the registries."""
    from ax.storage.botorch_modular_registry import CLASS_TO_REGISTRY, CLASS_TO_REVERSE_REGISTRY
    from ax.storage.json_store.registry import CORE_DECODER_REGISTRY

    criteria = _criteria()
    kinds: dict[type, list[type]] = {
        Model: [Kriging],
        MarginalLogLikelihood: [losses.ML, losses.REML, losses.LeaveOneOut],
        AcquisitionFunction: list(criteria),
    }
    for base, classes in kinds.items():
        for each in classes:
            name = CLASS_TO_REGISTRY[base][each] = f"krigopt_gpu.{each.__name__}"
            CLASS_TO_REVERSE_REGISTRY[base][name] = each
    for penalty in (L1, L2, SCAD):
        CORE_DECODER_REGISTRY.setdefault(penalty.__name__, penalty)
    for criterion, own in criteria.items():
        ACQF_INPUT_CONSTRUCTOR_REGISTRY[criterion] = partial(_inputs, criterion.__name__, own)


def _criteria() -> dict[type, Callable[[_Situation], Inputs]]:
    """Each criterion, with the function that gives its own arguments."""
    plain = "EI GeneralizedEI WeightedEI AugmentedEI"
    own: dict[str, Callable[[_Situation], Inputs]] = dict.fromkeys(plain.split(), _improvement)
    own |= {"EIStar": _starred, "EIu": _refitted}
    own |= {f"Log{name}": each for name, each in own.items()}
    own |= {"ConfidenceBound": _improvement}
    own |= dict.fromkeys(["KnowledgeGradient", "VarianceReduction"], _knowledge)
    return {getattr(acquisition, name): each for name, each in own.items()}


def _inputs(
    name: str,
    own: Callable[[_Situation], Inputs],
    *,
    model: Model,
    training_data: SupervisedDataset | dict[str, SupervisedDataset],
    bounds: list[tuple[float, float]],
    X_baseline: Tensor | None = None,
    posterior_transform: PosteriorTransform | None = None,
    constraints: Any = None,
    ref_point: Tensor | None = None,
    **options: Any,
) -> Inputs:
    """The arguments of a criterion, from what Ax offers and its `botorch_acqf_options`."""
    if constraints or ref_point is not None:
        raise ValueError(
            f"botorch_acqf_class={name} rates one objective, and would ignore other objectives "
            "and outcome constraints. Leave it out: Ax's own choice works with ko.Kriging too."
        )
    first = next(iter(training_data.values())) if isinstance(training_data, dict) else training_data
    points = first.X if X_baseline is None else X_baseline
    step = _Situation(
        model, posterior_transform, points, points.new_tensor(bounds).T, options.get("alpha", 1.0)
    )
    with torch.no_grad():
        return own(step) | options


def _improvement(step: _Situation) -> Inputs:
    return step.given | {"best_f": step.means.max()}


def _starred(step: _Situation) -> Inputs:
    widths = step.half_widths
    best = (step.means + step.alpha * widths).max()
    return step.given | {
        "best_f": best,
        "half_width": _interpolant(step.points, widths, "exponential"),
    }


def _refitted(step: _Situation) -> Inputs:
    data = {"train_X": step.points, "train_Y": step.means, "half_widths": step.half_widths}
    return data | {"model": _interpolant}


def _knowledge(step: _Situation) -> Inputs:
    spread = draw_sobol_samples(step.bounds, _CANDIDATES, 1).squeeze(-2)
    return step.given | {"candidates": torch.cat([step.points, spread])}


def _interpolant(points: Tensor, values: Tensor, kernel: str = "matern52") -> Kriging:
    return Kriging(points, values, kernel=kernel)._fit_quietly()
