"""A run's limited outputs, beside their limits."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from krigopt_gpu.plots.drawing import canvas
from krigopt_gpu.plots.drawing.canvas import GREY, MOST_PANELS
from krigopt_gpu.plots.runs.progress import estimate_band, evaluation_dots
from krigopt_gpu.plots.sources.record import HistoryRows
from krigopt_gpu.study.answer.result import Result

_LIMIT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}


def limits(result: Result, *, ax: Any = None) -> Figure:
    """Plot each limited output along the evaluations, with its limit and the answer's estimate.

    What lies beyond a limit is shaded. Of more than 24 outputs the first are shown.

    Args:
        result: the result of a run with `limits`.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> study = ko.Study({"a": (0, 1)}, noisy=False, limits={"load": (None, 1)})
        >>> study.add({"a": [0.2, 0.5, 0.8], "value": [2, 5, 8], "load": [1.6, 0.9, 0.4]})
        >>> ko.plots.limits(study.result()).savefig("limits.png")
    """
    record = HistoryRows.of(result)
    if not record.limited:
        raise ValueError("result has no limits to plot. Give limits= to minimize or maximize.")
    names, outputs = list(record.limited)[:MOST_PANELS], result.outputs
    panels = canvas.panels(ax, len(names), size=(3.5, 2.9))
    key: dict[str, Any] = {}
    for panel, name in zip(panels, names, strict=True):
        values, ends = record.drawn(name), record.goal.limits[name]
        shown = np.append(values, [end for end in ends if math.isfinite(end)])
        if not (shown <= 0).any() and canvas.spans_decades(shown, 30):
            canvas.logarithmic(panel, shown)
        key |= evaluation_dots(panel, record, values)
        title = record.goal.describe_limit(name)
        if record.answer is not None:
            *estimate, verdict = outputs.loc[name]
            key["Answer"], title = estimate_band(panel, *estimate), f"{title}: {verdict}"
        _shade_beyond(panel, *ends)
        canvas.label(panel, "Evaluation", name, title)
    canvas.legend(panels[0], key | {"Limit": Line2D([], [], **_LIMIT)})
    return canvas.figure_of(panels[0])


def _shade_beyond(panel: Axes, least: float, greatest: float) -> None:
    for end in filter(math.isfinite, (least, greatest)):
        panel.axhline(end, **_LIMIT)
    panel.autoscale(axis="y")
    bottom, top = panel.get_ylim()
    for span in ((bottom, least), (greatest, top)):
        if span[0] < span[1]:
            panel.axhspan(*span, color=GREY, alpha=0.1, linewidth=0, zorder=0)
    panel.set_ylim(bottom, top)
