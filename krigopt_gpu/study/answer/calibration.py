"""What a calibration's results say: how each observation is met, and what they leave open."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.intervals import NORMAL_QUANTILE, student_quantile
from krigopt_gpu.methods.kriging.regions.trust_region import TrustRegion
from krigopt_gpu.methods.kriging.surrogates.residuals import ResidualModel
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.tensors import as_float64
from krigopt_gpu.space import Space
from krigopt_gpu.study.answer.estimates import task_of
from krigopt_gpu.study.answer.record import by_point
from krigopt_gpu.study.journal.ledger import Evaluation

# Even exact observations are taken to resolve only this share of what all parameters can change.
_RESOLUTION = 0.003
_DECIMALS = 2
_MOST_NAMED = 8


def measured_entries(goal: Goal, there: Sequence[Evaluation]) -> np.ndarray:
    """Each observed entry's mean and Student's interval `(m, 3)`, from replications at a point."""
    values = np.array([[*map(e.outputs.get, goal.observations.names)] for e in there])
    deviations, count = values - values[0], len(there)
    arms = 0 * values[0]
    if count > 1:
        arms = student_quantile(count) * deviations.std(0, ddof=1) / np.sqrt(count)
    return (values[0] + deviations.mean(0))[:, None] + arms[:, None] * [0, -1, 1]


def on_undetermined(
    space: Space, goal: Goal, results: Sequence[Evaluation], x: list[float], noisy: bool
) -> Iterator[str]:
    """Which parameters could lie almost anywhere in their ranges, if the others made up for it.

    The residuals' tangents at `x` give the usual 95 % interval of a least-squares estimate. The
    observations are taken to scatter as the residuals that are left do, or as one replication.
    """
    free = [name for name, each in space.variables.items() if not each.pinned]
    names = [name for name, choice in zip(free, space.categorical, strict=True) if not choice]
    if not noisy:  # the last steps crowd too closely to show a slope in every direction
        results = [*{tuple(np.round(e.point.unit, _DECIMALS)): e for e in results}.values()]
    if not names or len(by_point(results)) < len(names) + 2:
        return
    task = task_of(space, goal, results, noisy)
    region = TrustRegion(task)
    region.begin(space.to_unit(as_float64([x], space.device)))
    with torch.no_grad():
        models = region.fit(TUNING.headroom_refits)
    model, inverse, count = models.objectives, models.ellipsoid.inverse[0], task.utility.residuals
    assert isinstance(model, ResidualModel)
    information = (inverse @ model.information()[0] @ inverse).cpu().numpy()
    if not np.isfinite(information).all():
        return
    sizes, axes = np.linalg.eigh(information)
    left = float(model.centre_mean) * count / max(count - len(names), 1)
    scatter = max(left, float(model.variance) * noisy, _RESOLUTION**2 * sizes[-1] * count, 1e-200)
    # The prior of a parameter's whole range keeps directions without information finite.
    variances = axes**2 @ (1 / (count * np.maximum(sizes, 0.0) / scatter + 1))
    active = space.active(x)
    pairs = zip(names, NORMAL_QUANTILE * np.sqrt(variances), strict=True)
    if found := [repr(name) for name, arm in pairs if arm > 0.5 and name in active]:
        more = f" and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
        yield (
            f"The observations and the runs so far leave {', '.join(found[:_MOST_NAMED])}{more} "
            "undetermined: very different values may fit as well. Pin one that is known, or "
            "observe more."
        )
