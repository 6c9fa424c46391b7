"""A variable as the axis of a plot."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from krigopt_gpu.checks import check_choice, check_count
from krigopt_gpu.plots.drawing.canvas import MOST_PANELS, VERBATIM, short
from krigopt_gpu.space.fidelity import Fidelity
from krigopt_gpu.space.rules import listed_values
from krigopt_gpu.space.variables import Categorical, Integer, Variable

_MOST_CHOICES_NAMED = 15


def condition(variable: Variable) -> str:
    """When it is active, in words; empty if always."""
    parts = (
        f"{parent} = {' or '.join(map(str, listed_values(parent, wanted)))}"
        for parent, wanted in (variable.when or {}).items()
    )
    return f"when {', '.join(parts)}" if variable.when else ""


def dress(axis: Axis, name: str, variable: Variable) -> None:
    """Give an axis the variable's name, and the scale and the ticks of its kind."""
    panel, side = axis.axes, "x" if axis is axis.axes.xaxis else "y"
    axis.set_label_text(f"{short(name)}\n{short(condition(variable), 32)}".rstrip("\n"), **VERBATIM)
    if isinstance(variable, Categorical):
        named = range(0, variable.value_count, -(-variable.value_count // _MOST_CHOICES_NAMED))
        words = [short(variable.choices[at], 16) for at in named]
        crowded = side == "x" and len(words) * max(map(len, words)) > 30
        slant: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(named, words, **VERBATIM, **slant)
        panel.set(**{f"{side}lim": (-0.5, variable.value_count - 0.5)})
    elif variable.log:
        panel.set(**{f"{side}scale": "log"})
    elif isinstance(variable, Integer):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def curve(
    panel: Axes, variable: Variable, x: np.ndarray, y: np.ndarray, colour: str, arm: Any = None
) -> Artist:
    """A line with a band of ± `arm`; for choices, with nothing between them, dots with bars."""
    apart = isinstance(variable, Categorical) or len(x) == 1
    if arm is not None and apart:
        panel.vlines(x, y - arm, y + arm, color=colour, alpha=0.3, linewidth=6)
    elif arm is not None:
        panel.fill_between(x, y - arm, y + arm, color=colour, alpha=0.2, linewidth=0)
    return panel.plot(x, y, "o" if apart else "-", color=colour)[0]


def positions(variables: Mapping[str, Variable], chosen: Any) -> list[int]:
    """The positions of the `chosen` variables; by default of the first that are optimized."""
    names = list(variables)
    if chosen is None:
        free = [at for at, each in enumerate(variables.values()) if not each.pinned]
        free = [at for at in free if not isinstance(variables[names[at]], Fidelity)]
        return free[:MOST_PANELS] or [0]
    listed = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    check_count("The number of variables", len(listed), 1, MOST_PANELS)
    return [
        names.index(check_choice("variables", each, names))
        if isinstance(each, str)
        else check_count("A position in variables", each, 0, len(names) - 1)
        for each in listed
    ]


def active_first(columns: list[int], answer: np.ndarray | None) -> list[int]:
    """The `columns`, with those last that are NaN in the `answer`."""
    return columns if answer is None else sorted(columns, key=lambda at: np.isnan(answer[at]))


def plane(variables: Mapping[str, Variable], chosen: Any, answer: np.ndarray | None) -> list[int]:
    """The positions of two variables; by default the first, and ordered ones before categorical.

    Those that are inactive at the `answer`, and so NaN there, come last.
    """
    found, kinds = positions(variables, chosen), list(variables.values())
    if chosen is None:
        found = active_first(sorted(found, key=lambda at: not kinds[at].ordered), answer)[:2]
    if len(found) != 2 or found[0] == found[1] or any(kinds[at].pinned for at in found):
        names = [list(variables)[at] for at in found]
        raise ValueError(
            f"This plot needs two different variables that are not pinned, not {names}. "
            "For another number, use slices or trace."
        )
    return found
