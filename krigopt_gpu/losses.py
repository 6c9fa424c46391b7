"""The fitting criteria of `Kriging` as GPyTorch marginal log likelihoods.

Hand one to BoTorch's `fit_gpytorch_mll`, or differentiate it in a training loop of your own.
"""

from dataclasses import replace
from typing import Any, ClassVar

from gpytorch.mlls import MarginalLogLikelihood
from torch import Tensor

from krigopt_gpu.gp.options import KrigingOptions
from krigopt_gpu.gp.penalties import RangePenalty
from krigopt_gpu.models.kriging import Kriging
from krigopt_gpu.models.kriging.fitting import log_criterion

__all__ = ["ML", "REML", "LeaveOneOut"]


class _KrigingLikelihood(MarginalLogLikelihood):
    criterion: ClassVar[str]
    # `Kriging.fit` maximizes the `forward` below without calling it.
    _in_closed_form = True

    def __init__(
        self, likelihood: Any, model: Kriging, penalty: RangePenalty | None = None
    ) -> None:
        if not isinstance(model, Kriging):
            raise TypeError(f"model must be a ko.Kriging, not a {type(model).__name__}.")
        super().__init__(likelihood, model)
        own = model.structure
        self.structure: KrigingOptions = replace(
            own, criterion=self.criterion, penalty=own.penalty if penalty is None else penalty
        )

    def forward(self, prior: Any, target: Tensor, *_: Any) -> Tensor:
        """The criterion `(...)` to maximize, with the weak prior and the penalty, divided by n.

        GPyTorch's `prior` distribution is not read: the value is computed from the model, as that
        distribution was. `target` holds the observations.
        """
        return log_criterion(
            self.model, self.structure, target
        ) / self.model._state.data.rows.counts.sum(-1)


class ML(_KrigingLikelihood):
    """The concentrated log likelihood, with the trend and the process variance σ² profiled out.

    Args:
        likelihood: the model's `likelihood`.
        model: a `ko.Kriging`.
        penalty: a `ko.SCAD`, `ko.L1` or `ko.L2` to use in place of the model's own.

    Example:
        >>> from botorch.fit import fit_gpytorch_mll
        >>> model = ko.Kriging(np.arange(8), np.sin(np.arange(8)))
        >>> _ = fit_gpytorch_mll(ko.losses.ML(model.likelihood, model))
        >>> model.predict([2.5])[0].round(1)  # sin 2.5 = 0.598
        array([0.6])
    """

    criterion = "ml"


class REML(_KrigingLikelihood):
    """The restricted log likelihood, which allows for the estimation of the trend.

    Args:
        likelihood: the model's `likelihood`.
        model: a `ko.Kriging`.
        penalty: a `ko.SCAD`, `ko.L1` or `ko.L2` to use in place of the model's own.

    Example:
        >>> from botorch.fit import fit_gpytorch_mll
        >>> model = ko.Kriging(np.arange(8), np.sin(np.arange(8)))
        >>> _ = fit_gpytorch_mll(ko.losses.REML(model.likelihood, model))
        >>> model.predict([2.5])[0].round(1)  # sin 2.5 = 0.598
        array([0.6])
    """

    criterion = "reml"


class LeaveOneOut(_KrigingLikelihood):
    """The leave-one-out log predictive density, also called the pseudo-likelihood.

    It sums the log density of each site's value under the prediction from all the other sites.

    Args:
        likelihood: the model's `likelihood`.
        model: a `ko.Kriging`.
        penalty: a `ko.SCAD`, `ko.L1` or `ko.L2` to use in place of the model's own.

    Example:
        >>> from botorch.fit import fit_gpytorch_mll
        >>> model = ko.Kriging(np.arange(8), np.sin(np.arange(8)))
        >>> _ = fit_gpytorch_mll(ko.losses.LeaveOneOut(model.likelihood, model))
        >>> model.predict([2.5])[0].round(1)  # sin 2.5 = 0.598
        array([0.6])
    """

    criterion = "leave-one-out"
