"""Convergence plots and data profiles."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from krigopt_gpu.checks import check_choice, check_number
from krigopt_gpu.plots.drawing import canvas
from krigopt_gpu.plots.drawing.canvas import BLUE, CHEAP, COLOURS, GREEN, INFEASIBLE, RED
from krigopt_gpu.plots.sources.comparison import ComparisonTables
from krigopt_gpu.plots.sources.record import HistoryRows
from krigopt_gpu.study.answer.result import Result

_MARKERS = "os^Dv"
_DASHES = ["-", "--", "-.", ":"]


def convergence(
    source: ComparisonTables | Result,
    *,
    statistic: str = "median",
    band: str | None = "interval",
    optimum: float | None = None,
    log: bool | None = None,
    ax: Any = None,
) -> Figure:
    """Plot a comparison's gaps along the budget, one panel per problem; or one run's values.

    An answer that misses a limit has an infinite gap. So a median is drawn only where most runs
    are feasible, and a mean only where all are.

    Args:
        source: a comparison, or the result of one run.
        statistic: the "median" or the "mean" over a comparison's runs.
        band: around it, its 95 % "interval", the runs' "quartiles", or None. The median's interval
            needs six runs.
        optimum: for one run, draw the gaps to this value instead of the values.
        log: whether the y-axis is logarithmic; by default, if the values span decades. It turns
            linear near 0 if a gap reaches 0.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> result = ko.problems.get("branin").optimize(20, method="random", seed=0)
        >>> ko.plots.convergence(result, optimum=0.397887).savefig("convergence.png")
    """
    check_choice("statistic", statistic, ["median", "mean"])
    if band is not None:
        check_choice("band", band, ["interval", "quartiles"])
    if not isinstance(source, ComparisonTables):
        return _one_run(source, optimum, log, ax)
    if optimum is not None:
        raise ValueError(f"optimum={optimum!r} is for one run; a comparison has its gaps already.")
    table = source.convergence()
    panels = canvas.panels(ax, len(source.problems), size=(3.5, 2.9))
    for panel, problem in zip(panels, source.problems, strict=True):
        _gaps(panel, table[table["problem"] == problem], list(source.methods), statistic, band, log)
        canvas.label(panel, "Evaluations", f"{statistic.capitalize()} gap", title=problem)
    canvas.legend(panels[0], _key(source))
    return canvas.figure_of(panels[0])


def data_profile(
    comparison: ComparisonTables, tolerance: float = 0.01, *, relative: bool = True, ax: Any = None
) -> Figure:
    """Plot the share of runs that each method has solved within a cost (Moré and Wild, 2009).

    Args:
        comparison: the result of `compare`.
        tolerance: the largest gap at which a run counts as solved.
        relative: multiply the tolerance by the problem's median gap of a first answer.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> comparison = ko.compare("sphere", ["random", "nelder-mead"], budget=20, runs=3)
        >>> ko.plots.data_profile(comparison, 0.1).savefig("profile.png")
    """
    if not isinstance(comparison, ComparisonTables):
        raise TypeError(f"comparison must come from ko.compare, not be a {type(comparison)}.")
    shares = comparison.data_profile(tolerance, relative=relative)
    (panel,) = canvas.panels(ax)
    for at, method in enumerate(comparison.methods):
        panel.step([0, *shares.index], [0, *shares[method]], where="post", **_style(at))
    panel.set(xlim=(0, None), ylim=(-0.02, 1.02))
    panel.grid(alpha=0.25)
    title = f"{'Relative tolerance' if relative else 'Tolerance'} {tolerance:g}"
    canvas.label(panel, "Evaluations / (dimension + 1)", "Share of runs solved", title)
    canvas.legend(panel, _key(comparison))
    return canvas.figure_of(panel)


def evaluation_dots(panel: Axes, record: HistoryRows, values: np.ndarray) -> dict[str, Any]:
    """Draw one output `(n,)` of a run's evaluations in order. Returns the legend's entries."""
    groups = {
        "Evaluation": (~record.confirming & record.admissible, {"color": BLUE}),
        "Cheaper level": (record.cheap, CHEAP),
        "Infeasible": (~record.confirming & record.infeasible, INFEASIBLE),
        "Confirmation": (record.confirming & record.admissible, {"color": GREEN}),
        "Confirmation, infeasible": (
            record.confirming & record.infeasible,
            INFEASIBLE | {"edgecolors": GREEN},
        ),
    }
    panel.set_xlim(0, 1.02 * len(values) + 0.5)
    panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    return {
        group: canvas.dots(panel, record.order[rows], values[rows], alpha=0.6, **style)
        for group, (rows, style) in groups.items()
        if rows.any()
    }


def estimate_band(panel: Axes, mean: float, low: float, high: float) -> Line2D:
    """Draw the answer's estimate and its interval across a panel. Returns the line."""
    if np.isfinite([low, high]).all():
        panel.axhspan(low, high, color=RED, alpha=0.2, linewidth=0)
    return panel.axhline(mean, color=RED, linewidth=1.2)


def _style(at: int) -> dict[str, Any]:
    """Methods differ in colour, dashes and marker, so that they stay apart in black and white."""
    return {
        "color": COLOURS[at % len(COLOURS)],
        "linestyle": _DASHES[at % len(_DASHES)],
        "marker": _MARKERS[at % len(_MARKERS)],
        "markersize": 4,
        "markevery": [-1],
    }


def _key(comparison: ComparisonTables) -> dict[str, Any]:
    made = comparison.runs
    faults = {
        "failed": made["error"].notna(),
        "infeasible": made["error"].isna() & ~made["feasible"],
    }
    key = {}
    for at, method in enumerate(comparison.methods):
        counts = {
            fault: (runs & (made["method"] == method)).sum() for fault, runs in faults.items()
        }
        notes = ", ".join(f"{count} {fault}" for fault, count in counts.items() if count)
        key[f"{method} ({notes})" if notes else method] = Line2D([], [], **_style(at))
    return key


def _gaps(
    panel: Axes,
    table: pd.DataFrame,
    methods: list[str],
    statistic: str,
    band: str | None,
    log: bool | None,
) -> None:
    ends = [f"{statistic}_low", f"{statistic}_high"]
    ends = ["lower_quartile", "upper_quartile"] if band == "quartiles" else ends
    table = table.replace({statistic: {np.inf: np.nan}})
    centres = table[statistic].dropna().to_numpy(dtype=float)
    if canvas.spans_decades(centres, 20) if log is None else log:
        canvas.logarithmic(panel, centres)
    # A band may reach below 0 where no gap does. It then runs off the bottom of the panel.
    floor = -np.inf if (centres < 0).any() else 0.0
    if panel.get_yscale() == "log":
        floor = centres.min(initial=np.inf) / 3
    bands = []
    for at, method in enumerate(methods):
        rows, style = table[table["method"] == method], _style(at)
        if rows[statistic].isna().all():
            continue
        panel.plot(rows["nfev"], rows[statistic], label=method, **style)
        if band is not None:
            low, high = rows[ends].replace(-np.inf, np.nan).clip(lower=floor).T.to_numpy()
            low = np.where(rows[statistic].isna(), np.nan, low)
            bands.append((rows["nfev"], low, high, style["color"]))
            panel.update_datalim(np.column_stack([np.tile(rows["nfev"], 2), np.r_[low, high]]))
    panel.autoscale_view()
    bottom, top = panel.get_ylim()
    for nfev, low, high, colour in bands:
        # Where infeasible answers leave a band without an upper end, it fills the panel.
        draw, width = (panel.fill_between, 0) if len(nfev) > 1 else (panel.vlines, 6)
        draw(nfev, low, np.minimum(high, top), color=colour, alpha=0.18, linewidth=width)
    panel.set_ylim(floor if bands and (table[ends[0]] < floor).any() else bottom, top)
    panel.set_xlim(left=0)
    panel.grid(alpha=0.25)


def _one_run(result: Result, optimum: float | None, log: bool | None, ax: Any) -> Figure:
    record = HistoryRows.of(result)
    shift, sign, name = 0.0, 1.0, record.goal.objective
    if optimum is not None:
        shift, sign, name = check_number("optimum", optimum), record.goal.sign, "Gap"
    order, values = record.order, sign * (record.drawn(record.goal.objective) - shift)
    (panel,) = canvas.panels(ax)
    positive = optimum is not None or not (values <= 0).any()
    if positive and canvas.spans_decades(values, 100) if log is None else log:
        canvas.logarithmic(panel, values)
    key = evaluation_dots(panel, record, values)
    if record.failed.any():
        at, edge = order[record.failed], panel.get_xaxis_transform()
        marks = {"marker": "|", "linewidths": 1, "s": 40, "color": "black", "transform": edge}
        key["Failed"] = canvas.dots(panel, at, np.full(len(at), 0.98), **marks)
    # Under noise the best value so far is a lucky draw, so the answer's estimate stands for it.
    if result.noisy and record.answer is not None:
        estimate = sign * (np.array([result.fun, *result.interval]) - shift)
        key["Answer"] = estimate_band(panel, *estimate)
    elif record.admissible.any():
        best = sign * (record.best_so_far() - shift)
        (key["Best so far"],) = panel.step(order, best, where="post", color=RED)
    canvas.label(panel, "Evaluation", name)
    canvas.legend(panel, key)
    return canvas.figure_of(panel)
