"""The gradients that come with a model's values: their checks, and their sites."""

from typing import Any

import pandas as pd
import torch
from torch import Tensor

from krigopt_gpu.gp.data.sites import Sites, collapse
from krigopt_gpu.models.reading import Columns, read_numbers, require
from krigopt_gpu.numerics.tensors import take, totals

# The fit holds about a dozen matrices with so many rows, which then take about 4 GB.
MOST_NUMBERS = 6_000


def read_gradients(gradients: Any, columns: Columns, points: Tensor, outputs: int) -> Tensor:
    """The gradients at `points` `(..., n, d)`, or `(..., outputs, n, d)` for several outputs."""
    if isinstance(gradients, pd.DataFrame) and {*gradients} == {*(columns.names or ())}:
        gradients = gradients[columns.names]
    numbers = read_numbers("gradients", gradients, points.device)
    shape = (*points.shape[:-1], *[outputs] * (outputs > 1), points.shape[-1])
    if numbers.shape != shape and (*numbers.shape, 1) != shape:
        each = "each point, each output and each input" if outputs > 1 else "each point and input"
        raise ValueError(
            f"gradients must hold a derivative for {each}, in the shape {shape}, not "
            f"{tuple(numbers.shape)}. Put NaN where one is unknown."
        )
    numbers = numbers.reshape(shape).movedim(-2, -3 if outputs > 1 else -2).clone()
    require("gradients", numbers, ~numbers.isinf(), "finite numbers or NaN", row_axis=-2)
    for at in columns.categories:
        rule = f"NaN for {columns.titles[at]}, which is categorical"
        require("gradients", numbers[..., at], numbers[..., at].isnan(), rule)
    return numbers


def slope_sites(rows: Sites, gradients: Tensor, site: Tensor, known: bool) -> Sites:
    """A site for each input's slope at each distinct point; see `gp.gradients`.

    Args:
        gradients: `(..., n, d)`, NaN where unknown.
        site: the first row with the same point, `(..., n)`.
        known: whether the values' noise is. That of slopes is fitted, from a share of their size.
    """
    slopes, dimension = gradients.movedim(-1, 0), gradients.shape[-1]
    weights, slopes = rows.counts * ~slopes.isnan(), slopes.nan_to_num()
    site = site.expand_as(slopes)
    # `collapse` measures from a site's first row, whose slope may be unknown.
    first = torch.zeros_like(slopes).scatter_reduce(
        -1, site, slopes.detach().masked_fill(weights == 0, -torch.inf), "amax", include_self=False
    )
    slopes = slopes.where(weights > 0, first.nan_to_num(neginf=0.0))
    found = collapse(rows.points, slopes, site, weights)
    # Replications that all agree count once, or the fit would chase a noise of 0.
    counts = found.counts.where(found.scatter.any(-1, keepdim=True), found.counts.clamp_max(1))
    noise = torch.ones_like(slopes)
    if known:
        squares = (weights * slopes.detach().square()).sum(-1, True) / weights.sum(-1, True)
        noise = noise * 0.02 * squares.nan_to_num().clamp_min(1e-200)
    columns = [x.movedim(0, -1).flatten(-2) for x in (found.means, counts, found.scatter, noise)]
    absent = columns[1] == 0
    width = int((~absent).sum(-1).max())
    points = int(totals(rows.counts, site[0]).count_nonzero(-1).max())
    if points + width > MOST_NUMBERS:
        raise ValueError(
            f"gradients: {points:,} distinct points in {dimension} inputs come to "
            f"{points + width:,} values and derivatives, and a model takes at most "
            f"{MOST_NUMBERS:,}. Put NaN for the derivatives of some rows or inputs."
        )
    index = absent.long().argsort(dim=-1, stable=True)[..., :width]
    inputs = (index % dimension + 1).to(slopes.dtype).unsqueeze(-1)
    where = torch.cat([take(rows.points, index // dimension), inputs], -1)
    return Sites(where, *(column.gather(-1, index) for column in columns))


def refuse_with_gradients(**others: Any) -> None:
    """Refuse options that change the points or the values in ways that slopes do not follow."""
    for name, value in others.items():
        if value is not None:
            shown = repr(value) if isinstance(value, str | int | dict) else type(value).__name__
            raise ValueError(f"{name}={shown} does not go with gradients. Leave one out.")
