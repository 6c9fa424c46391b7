"""Expected hypervolume improvement (Emmerich, Giannakoglou and Naujoks, 2006).

BoTorch's `ExpectedHypervolumeImprovement` computes the same for one front. Ours takes a batch of
fronts, keeps its digits far from them, and gives its derivatives in closed form.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from botorch.acquisition.acquisition import AcquisitionFunction
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.model import Model, ModelList
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from krigopt_gpu.acquisition.closed_forms import (
    Rating,
    Score,
    deviation_of,
    log_expected_improvement,
)
from krigopt_gpu.acquisition.pointwise import is_plain, rate_by_autograd
from krigopt_gpu.acquisition.posteriors import believing, marginals
from krigopt_gpu.checks import MOST_OBJECTIVES
from krigopt_gpu.numerics.pareto import Boxes, front_rows, undominated_boxes
from krigopt_gpu.numerics.tensors import as_float64, chunks, take

# The boxes come from a grid with a side of so many points, and an axis less than objectives.
MOST_FRONT_POINTS = {2: 2000, 3: 500, 4: 150}


def log_expected_gain(boxes: Boxes, mean: Tensor, deviation: Tensor) -> Score:
    """log EHVI `(runs, m)` of independent normal objectives `(runs, m, k)`, to be minimized.

    A box adds the product of its sides' differences in EI. `by_gain` is the slope in −`mean`.
    """
    scores = log_expected_improvement(
        boxes.edges.unsqueeze(1) - mean.unsqueeze(-1), deviation.unsqueeze(-1)
    )
    shape = (*mean.shape, -1)
    lower, upper = (end.unsqueeze(1).expand(shape) for end in (boxes.lower, boxes.upper))
    starts, ends = ([part.gather(-1, at) for part in scores] for at in (lower.clamp_min(0), upper))
    ratio = (starts[0] - ends[0]).masked_fill_(lower < 0, -math.inf).exp_().clamp_max(1 - 1e-12)
    volumes = (ends[0] + (-ratio).log1p_()).sum(2)
    volumes.masked_fill_(~boxes.present.unsqueeze(1), -math.inf)
    value = volumes.logsumexp(-1)
    weights = (volumes - value.unsqueeze(-1)).exp_().unsqueeze(2) / (1 - ratio)
    slopes = (((ends[at] - ratio * starts[at]) * weights).sum(-1) for at in (1, 2))
    return Score(value, *slopes)


class LogEHVI(AcquisitionFunction):
    """The logarithm of the hypervolume that a point is expected to add to a Pareto front.

    The objectives count as independent. Pending points are imputed by their means.

    Args:
        model: a BoTorch model of two to four outputs, or a list with a model for each.
        front: the objectives so far, `(n, k)`; `(runs, n, k)` for a batched model. Under noise give
            the model's means. Dominated rows do no harm, and rows with a NaN are left out.
        reference: the worst value of each objective that is of interest, `(k,)` or `(runs, k)`.
        maximize: whether larger values are better, for all objectives or for each.

    Example:
        >>> x, cost, wait = [0, 1, 5, 6], [0, 1, 5, 6], [36, 25, 1, 0]
        >>> models = [ko.Kriging(x, cost).fit(), ko.Kriging(x, wait).fit()]
        >>> front = np.column_stack([cost, wait])
        >>> criterion = ko.acquisition.LogEHVI(models, front, [7, 40], maximize=False)
        >>> int(criterion(torch.arange(7.0).view(7, 1, 1)).argmax())  # the best of 0, ..., 6
        3
    """

    _log = True
    _room_per_run = 0  # the most numbers of a temporary, if there is a bound

    def __init__(
        self,
        model: Model | Sequence[Model],
        front: Any,
        reference: Any,
        *,
        maximize: bool | Sequence[bool] = True,
    ) -> None:
        super().__init__(model if isinstance(model, Model) else ModelList(*model))
        front, count = as_float64(front), self.model.num_outputs
        reference, highest = as_float64(reference, front.device), as_float64(maximize, front.device)
        if not 2 <= count <= MOST_OBJECTIVES:
            raise ValueError(f"model must have 2 to {MOST_OBJECTIVES} outputs, not {count}.")
        shapes = {"front": front, "reference": reference, "maximize": highest}
        for name, given in shapes.items():
            axes = {"front": (2, 3), "reference": (1, 2), "maximize": (0, 1)}[name]
            if given.ndim not in axes or given.shape[-1:] not in ((), (count,)):
                raise ValueError(
                    f"{name} has the shape {tuple(given.shape)}. Give an entry in its last axis "
                    f"for each of the model's {count} outputs."
                )
        self.register_buffer("signs", (1 - 2 * highest).expand(count).clone())
        self.register_buffer(
            "front", (front * self.signs).view(-1 if front.numel() else 1, *front.shape[-2:])
        )
        self.register_buffer("reference", (reference * self.signs).view(-1, count))
        self.X_pending: Tensor | None = None

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Allow for the points `(p, d)` that are being evaluated."""
        self.X_pending = None if X_pending is None or not X_pending.numel() else X_pending.detach()
        self.__dict__.pop("_boxes", None)

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """The criterion `(...)` at `X` `(..., 1, d)`."""
        mean, variance = self._marginals(X, self.X_pending)
        mean, deviation = mean[..., 0, :], deviation_of(variance[..., 0, :])
        shape, runs = mean.shape[:-1], len(self._boxes.present)
        # The runs are the last axis of BoTorch's batch.
        mean, deviation = (
            each.reshape(-1, runs, each.shape[-1]).transpose(0, 1) for each in (mean, deviation)
        )
        return self._score(mean, deviation).value.mT.reshape(shape).to(X.dtype)

    def rate(self, points: Tensor) -> Rating:
        """The criterion at `points` `(runs, m, d)`, in closed form if the models allow."""
        models = getattr(self.model, "models", [None])
        if self.X_pending is not None or not all(is_plain(self, model) for model in models):
            return rate_by_autograd(self, points)
        means, deviations, vjps = zip(*(m.moments(points) for m in models), strict=True)
        score = self._score(torch.stack(means, -1) * self.signs, torch.stack(deviations, -1))

        def gradients() -> Tensor:
            slopes = (score.by_gain * -self.signs).unbind(-1), score.by_deviation.unbind(-1)
            return torch.stack([f(*by) for f, *by in zip(vjps, *slopes, strict=True)]).sum(0)

        return Rating(score.value, gradients)

    def _score(self, mean: Tensor, deviation: Tensor) -> Score:
        boxes, most = self._boxes, len(mean) * self._room_per_run
        parts = chunks(mean.shape[1], boxes.upper.numel(), mean.device, most)
        scores = [log_expected_gain(boxes, mean[:, at], deviation[:, at]) for at in parts]
        return Score(*(torch.cat(part, 1) for part in zip(*scores, strict=True)))

    def _marginals(self, points: Tensor, pending: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The means, as something to minimize, and the variances `(..., q, k)` at `points`."""
        means, variances = [], []
        for at, weights in enumerate(torch.eye(len(self.signs)).to(points)):
            model, transform = self.model, ScalarizedPosteriorTransform(weights)
            if isinstance(model, ModelList) and len(model.models) == len(self.signs):
                model, transform = model.models[at], None
            if pending is None:
                mean, variance = marginals(model, points, posterior_transform=transform)
            else:
                mean, covariance, _ = believing(
                    model, points, pending, posterior_transform=transform
                )
                variance = covariance.diagonal(dim1=-2, dim2=-1)
            means.append(mean)
            variances.append(variance)
        return torch.stack(means, -1) * self.signs, torch.stack(variances, -1)

    @cached_property
    def _boxes(self) -> Boxes:
        runs, count = max(len(self.front), len(self.reference)), len(self.signs)
        front, reference = self.front.expand(runs, -1, -1), self.reference.expand(runs, -1)
        front = torch.cat([front, reference.unsqueeze(1)], 1)
        if self.X_pending is not None:
            expected = self._marginals(self.X_pending)[0].detach()
            front = torch.cat([front, expected.expand(runs, -1, -1)], 1)
        usable = (front < reference.unsqueeze(1)).all(-1)
        rows, present = front_rows(front, usable, MOST_FRONT_POINTS[count] + 1)
        if rows.shape[1] > MOST_FRONT_POINTS[count]:
            raise ValueError(
                f"front has over {MOST_FRONT_POINTS[count]} points that no other dominates, the "
                f"limit for {count} objectives. Thin it out."
            )
        return undominated_boxes(
            take(front, rows).where(present.unsqueeze(-1), math.inf), reference
        )
