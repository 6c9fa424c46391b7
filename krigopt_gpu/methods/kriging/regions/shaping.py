"""How the trust region grows, shrinks and turns after a move."""

from torch import Tensor

from krigopt_gpu.methods.kriging.regions.newton import LocalStep
from krigopt_gpu.methods.kriging.surrogates.local import LocalModels
from krigopt_gpu.methods.kriging.tuning import TUNING
from krigopt_gpu.numerics.eigen import eigen
from krigopt_gpu.numerics.tensors import lengths


def reshaping(
    step: LocalStep, models: LocalModels, length: Tensor, noise: Tensor, share: Tensor
) -> tuple[Tensor, Tensor]:
    """The map `(runs, o, o)` that fits the region to the curvature, and its size `(runs, 1)`.

    The region stays as wide as its steps are long, and wide enough for the Lagrangian's rise
    across it to show through the noise. The more results average the noise, the less it takes.

    Args:
        length: the usual one of a step, in radii, `(runs, 1)`.
        noise: the deviation of one value, `(runs, 1)`.
        share: the new results over those of a full round, `(runs, 1)`. A few of them tell the
            right size, but it takes all to tell the shape.
    """
    size, fastest = step.gradient.shape[-1], TUNING.fastest_growth
    averaging = (size / (models.nearby + 4 * size).sqrt()) ** TUNING.averaging_power
    rise = step.curvatures.clamp_min(0.0).mean(-1) / 2
    wanted = (noise * averaging / rise.clamp_min(1e-9)).sqrt()
    growth = wanted.maximum(TUNING.radius_over_step * length).sqrt().clamp(1 / fastest, fastest)
    growth = growth.masked_fill(models.flat, fastest) ** (4 * share).clamp_max(1.0)

    sizes, directions = _with_limits(step, models)
    # Curvature that is slight beside the rest, or beside the slope, is not known well.
    slight = sizes.mean(-1, keepdim=True).maximum(0.3 * lengths(step.gradient))
    logs = (sizes + TUNING.slight_curvature * slight + 1e-300).log()
    turn = ((logs.mean(-1, keepdim=True) - logs) * TUNING.shape_rate / 2).exp()
    factors = turn.clamp(1 / fastest, fastest) ** share.clamp_max(1.0).unsqueeze(-1)
    return (directions * factors * growth.unsqueeze(-1)) @ directions.mT, growth


def _with_limits(step: LocalStep, models: LocalModels) -> tuple[Tensor, Tensor]:
    """The sizes and directions of the curvature, to which each binding limit adds its own.

    Across a limit the Lagrangian is flat, and the region would grow that way until most of its
    points lay far inside or far outside. There a wait explodes, and a service level is flat.
    """
    sizes, directions = step.curvatures.abs(), step.directions
    if models.limited is None:
        return sizes, directions
    distances = step.excess(models.ellipsoid.point, 0.0)[:, 0]
    spreads = TUNING.limit_spread**2 * (models.limited.one_value[..., 0].T + distances.square())
    heights = sizes.mean(-1) * (step.prices != 0) / (sizes.shape[-1] * spreads)
    normals = step.slopes[:, len(models.objectives.unit) :]
    added = (normals.mT @ (normals * heights.unsqueeze(-1))).nan_to_num(0.0, 0.0, 0.0)
    sizes, directions = eigen((directions * sizes) @ directions.mT + added)
    return sizes.abs().unsqueeze(1), directions
