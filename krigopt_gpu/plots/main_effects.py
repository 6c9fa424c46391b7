"""What each input does to a model's mean, on average over the others (Schonlau and Welch, 2006)."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from krigopt_gpu.designs import sobol
from krigopt_gpu.plots import canvas
from krigopt_gpu.plots.canvas import BLUE
from krigopt_gpu.plots.surface import Surface, surface_of
from krigopt_gpu.plots.variables import curve, dress, grid, numbers_at, positions
from krigopt_gpu.space import Categorical

_AVERAGED, _STEPS = 256, 33
# The mean's whole variance needs more points than an average along a curve does.
_SAMPLED = 4096


class Effect(NamedTuple):
    """The `mean` at each of a variable's `numbers`, and the `share` of variance it explains."""

    numbers: np.ndarray
    mean: np.ndarray
    share: float


def effects(source: Any, variables: Any = None, *, bounds: Any = None, ax: Any = None) -> Figure:
    """Each variable's main effect, and the share of the model's variance that it explains alone.

    The other variables are averaged over their whole range. The arguments are those of `slices`.
    """
    surface = surface_of(source, bounds=bounds)
    found = main_effects(surface, positions(surface.variables, variables))
    panels = canvas.panels(ax, len(found), size=(3.0, 2.4))
    for panel, (column, effect) in zip(panels, found.items(), strict=True):
        name, variable = list(surface.variables.items())[column]
        dress(panel.xaxis, name, variable)
        curve(panel, variable, effect.numbers, effect.mean, BLUE)
        share = f"{100 * effect.share:.0f} % of the variance"
        canvas.label(panel, y=f"Average {surface.name}", title=share)
        panel.grid(axis="y", alpha=0.25)
    limits = [panel.get_ylim() for panel in panels]
    for panel in panels:
        panel.set_ylim(np.min(limits), np.max(limits))
    return canvas.figure_of(panels[0])


def main_effects(surface: Surface, columns: list[int]) -> dict[int, Effect]:
    """The effects of the variables in `columns`, by quasi-Monte Carlo."""
    kinds = list(surface.variables.values())
    unit = sobol(_SAMPLED, len(kinds), seed=0, device="cpu").numpy()
    sample = np.column_stack([numbers_at(each, unit[:, at]) for at, each in enumerate(kinds)])
    total = surface.predict(sample)[0]
    varies = np.ptp(total) > 1e-13 * np.abs(total).max() and total.var() > 0
    found = {}
    for column in columns:
        numbers = grid(kinds[column], _STEPS)
        points = np.tile(sample[:_AVERAGED], (len(numbers), 1))
        points[:, column] = numbers.repeat(_AVERAGED)
        mean = surface.predict(points)[0].reshape(len(numbers), -1).mean(1)
        choices = isinstance(kinds[column], Categorical)
        alone = mean if choices else np.interp(sample[:, column], numbers, mean)
        share = min(float(alone.var() / total.var()), 1.0) if varies else 0.0
        found[column] = Effect(numbers, mean, share)
    return found
