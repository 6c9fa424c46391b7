"""The verdict on an exploration: how accurate its model is, and the share beyond a threshold."""

import math
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from krigopt_gpu.designs import sobol
from krigopt_gpu.gp.diagnostics import misfit_near
from krigopt_gpu.importing import deferred
from krigopt_gpu.intervals import Estimate, student_quantile
from krigopt_gpu.methods.kriging.surrogates.contour import has_many_ties
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.study.answer import remarks
from krigopt_gpu.study.answer.estimates import fit_model
from krigopt_gpu.study.answer.measurements import UNKNOWN
from krigopt_gpu.study.answer.record import by_point, column
from krigopt_gpu.study.answer.verdict import Verdict

if TYPE_CHECKING:
    from krigopt_gpu.models import paths
    from krigopt_gpu.models.kriging import Kriging
    from krigopt_gpu.study.answer.evidence import Evidence
else:
    paths = deferred("krigopt_gpu.models.paths")  # which imports BoTorch

# The space is sampled in blocks, whose disagreement shows the error of sampling.
_BLOCKS, _BLOCK = 16, 2**11
# So many functions are drawn, at up to so many of the points whose side is in doubt.
_DRAWS = _DOUBTFUL = 1_000
_SURE = 1e-3
# The simulations take the model's parameters for known, and spread too little by about this factor.
_ESTIMATED = 1.5


def exploration_verdict(evidence: "Evidence") -> Verdict:
    """A verdict without a point. It is a success if there are enough results for a model."""
    results, noisy, name = evidence.successes(), bool(evidence.noisy), evidence.goal.objective
    if len(by_point(results)) < evidence.space.dimension + 2:
        remark = f"A model needs results at {evidence.space.dimension + 2} points."
        return Verdict(None, UNKNOWN, False, remark, noisy, {})
    model, values = evidence.predictions.kriging(name), column(results, name)
    error = float(np.sqrt(np.mean((model.leave_one_out()[0] - values) ** 2)))
    said = [*remarks.on_constancy(evidence.goal, results)]
    if values.std():
        said.append(
            f"The cross-validated error is {number_text(100 * error / values.std(), 3)} % of "
            f"the values' standard deviation{', noise included' * noisy}."
        )
    if failed := len(evidence.evaluations) - len(evidence.predictions.results):
        said.append(f"The model knows nothing of where {failed} evaluation(s) failed.")
    share, remark = _share(evidence, model, values)
    remark = " ".join([*said, remark, *remarks.on_missing(evidence.goal, evidence.evaluations)])
    return Verdict(None, UNKNOWN, True, remark.strip(), noisy, {}, cv_error=error, share=share)


def _share(
    evidence: "Evidence", model: "Kriging", values: np.ndarray
) -> tuple[Estimate | None, str]:
    assert evidence.exploring is not None
    (threshold, constrained, within), space = evidence.exploring, evidence.space
    if threshold is None:
        return None, ""
    if constrained and within is None:
        return None, "The share is unknown without the constraints, which a file cannot hold."
    unit = space.snap(sobol(_BLOCKS * _BLOCK, space.dimension, seed=0, device="cpu"))
    inside = (
        torch.ones_like(unit[:, 0]) > 0
        if within is None
        else within.feasible(unit.to(within.device)).cpu()
    )
    if (inside.view(_BLOCKS, -1).sum(1) < 2).any():
        return None, "The share is unknown, as the constraints leave next to no volume."
    numbers = space.to_numbers(unit)
    offsets, contour = as_float64(values - threshold)[None], threshold
    if not evidence.noisy and has_many_ties(offsets, offsets.isfinite()):
        sites = np.array([each.point.x for each in evidence.successes()])
        model, contour = fit_model(space, sites, (values > threshold) - 0.5, False), 0.0
    elif hasattr(model, "outcome_transform"):
        contour = 0.0
    share = share_above(model, numbers, inside, contour)
    remark = (
        f"The share is that of the space above {number_text(threshold)}. Its 95 % interval "
        "assumes that no feature lies unseen between the points."
    )
    tried = inside.clone()
    for at, categories in model._columns.categories.items():
        tried &= torch.isin(numbers[:, at], numbers.new_tensor(categories))
    if untried := float((inside & ~tried).sum() / inside.sum()):
        share = share._replace(low=max(share.low - untried, 0), high=min(share.high + untried, 1))
        remark += " Some choices have no result, so it allows for anything there."
    if values.min() > threshold or values.max() <= threshold:
        # Nothing shows how far the function strays where no result has crossed the threshold.
        unseen = 1 - 0.025 ** (1 / len(values))
        low, high = min(share.low, 1 - unseen), max(share.high, unseen)
        share = share._replace(low=low, high=high)
        remark += " All results lie on one side, so it allows for a small region on the other."
    return share, remark


@torch.no_grad()
def share_above(model: "Kriging", points: Tensor, inside: Tensor, threshold: float) -> Estimate:
    """The share of the `points` `(m, d)` that are `inside` at which the function exceeds a value.

    It is the share by the model's mean, as on a plateau Kriging expects more crossings than there
    are. The interval holds both, with the spread of conditional simulations. The `threshold` is on
    the scale of the model's outcome transform.
    """
    state, points = model._ready(), model.transform_inputs(points)
    parts = [(*state.moments(x)[:2], misfit_near(state.posterior, x)) for x in points.split(_BLOCK)]
    mean, deviation, misfit = map(torch.cat, zip(*parts, strict=True))
    widening = misfit.nan_to_num(1.0).clamp_min(1).sqrt()
    chances = torch.special.ndtr((mean - threshold) / (widening * deviation)).nan_to_num() * inside
    above, size = ((mean > threshold) & inside).double(), float(inside.sum())
    share, expected = float(above.sum() / size), float(chances.sum() / size)
    blocks = above.view(_BLOCKS, -1).sum(1) / inside.view(_BLOCKS, -1).sum(1)
    sampling = student_quantile(_BLOCKS) * float(blocks.std()) / math.sqrt(_BLOCKS) + 3 / size
    arms = [0.0, 0.0]
    if len(doubtful := ((chances - 0.5).abs() < 0.5 - _SURE).nonzero()[:, 0]):
        drawn = doubtful[:_DOUBTFUL]
        centre, covariance, _ = state.joint(points[drawn])
        errors = paths.joint_draws(0 * centre, covariance, state.variance, _DRAWS, 0)
        beyond = centre + errors * widening[drawn] > threshold
        changes = (beyond.double() - chances[drawn]).mean(1) * len(doubtful) / size
        arms = changes.quantile(changes.new_tensor([0.025, 0.975])).tolist()
    down, up = (math.hypot(_ESTIMATED * arm, sampling) for arm in arms)
    low, high = min(share, expected) - down, max(share, expected) + up
    return Estimate(share, max(low, 0.0), min(high, 1.0))
