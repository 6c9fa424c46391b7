"""A calibration's fit to its observations."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from krigopt_gpu.plots.drawing import canvas
from krigopt_gpu.plots.drawing.canvas import BLUE, GREY, MOST_PANELS
from krigopt_gpu.plots.sources.record import HistoryRows
from krigopt_gpu.study.answer.result import Result

# More observations than these get no bars, which would hide the curve.
_MOST_BARS = 100


def fit(result: Result, *, ax: Any = None) -> Figure:
    """The simulation's mean at the answer beside the observations, and the residuals.

    Each vector output gets a row of two panels, and those that are single numbers share one.

    Args:
        result: of a run with `LeastSquares`.
        ax: a figure, or two Axes for each row.

    Example:
        >>> goal = ko.LeastSquares({"y": [1.1, 1.9, 3.2]}, scale=0.2)
        >>> line = lambda x: x[0] * np.arange(1, 4)
        >>> figure = ko.plots.fit(ko.minimize(line, [(0, 5)], objective=goal, budget=8))
    """
    observations = HistoryRows.of(result).goal.observations
    if (table := result.residuals) is None:
        raise ValueError(
            "This plot needs a result with an answer to objective=ko.LeastSquares(...)."
        )
    table = table.assign(scale=observations.scales).reset_index()
    is_single = ~np.isin(observations.names, list(observations.of_vectors))
    rows = [*table.groupby(table["output"].mask(is_single, ""), sort=False)][: MOST_PANELS // 2]
    panels = canvas.panels(ax, 2 * len(rows), columns=2, size=(4.2, 3.0))
    entries: dict[str, Any] = {}
    for (name, own), left, right in zip(rows, panels[::2], panels[1::2], strict=True):
        places = own["entry"].to_numpy() if name else np.arange(len(own))
        observed, mean, low, high, scale = own.iloc[:, 2:].to_numpy().T
        bars = scale if len(own) <= _MOST_BARS and (scale != 1).any() else None
        seen = left.errorbar(
            places, observed, bars, fmt="o", ms=3, color="#222222", ecolor=GREY, lw=0.8
        )
        entries["Observed ± scale" if bars is not None else "Observed"] = seen
        scaled = [(each - observed) / scale for each in (mean, low, high)]
        for panel, (middle, *ends) in ((left, (mean, low, high)), (right, scaled)):
            style = "-" if name else "s"
            (entries["Simulation's mean"],) = panel.plot(
                places, middle, style, ms=4, color=BLUE, zorder=3
            )
            if result.noisy:
                band = panel.fill_between if name else panel.vlines
                entries["95 % interval"] = band(
                    places, *ends, color=BLUE, alpha=0.25, lw=0 if name else 4
                )
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            if not name:
                names = [canvas.short(each, 14) for each in own["output"]]
                panel.set_xticks(places, names, rotation=30 * (len(own) > 4), **canvas.VERBATIM)
        right.axhline(0, color=GREY, lw=0.8)
        canvas.label(left, "Entry" if name else None, name or "Value")
        canvas.label(right, "Entry" if name else None, "Residual / scale")
    canvas.legend(panels[0], entries)
    return canvas.figure_of(panels[0])
