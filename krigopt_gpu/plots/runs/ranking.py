"""Candidates side by side, with the intervals of their means."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from krigopt_gpu.checks import check_count
from krigopt_gpu.intervals import Support, from_replications
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.plots.drawing import canvas
from krigopt_gpu.plots.drawing.canvas import BLUE, GREY, RED, VERBATIM
from krigopt_gpu.plots.sources.record import HistoryRows, sites
from krigopt_gpu.study.answer.result import Result
from krigopt_gpu.study.selecting.choice import Choice

_ROLES = {
    "Chosen": (RED, "o"),
    "Chosen, but infeasible": (RED, "x"),
    "Contender": (BLUE, "o"),
    "Other": (GREY, "o"),
    "Infeasible": (GREY, "x"),
}


def candidates(source: Choice | Result, *, most: int = 15, ax: Any = None) -> Figure:
    """Plot the leading candidates' means with 95 % intervals, and their numbers of replications.

    Args:
        source: the choice of `select_best`, or a result, whose most replicated points are shown.
            A cross marks one whose means miss a limit.
        most: how many candidates to show, up to 200.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> def simulate(mean, seed):
        ...     return np.random.default_rng(seed).normal(mean, 0.5)
        >>> choice = ko.select_best(simulate, [1.0, 2.0, 3.0], indifference=0.5, seed=0)
        >>> ko.plots.candidates(choice).savefig("candidates.png")
    """
    most = check_count("most", most, 1, 200)
    if isinstance(source, Choice):
        table, name, inputs = _of_choice(source, most), "Mean, with its 95 % interval", None
    else:
        record = HistoryRows.of(source)
        table, goal = _of_run(record, most), record.goal
        name = f"Mean {goal.objective}, with its 95 % interval"
        if goal.objective in goal.statistics:  # few replications rest on the shape of all points
            name = f"{goal.objective}, with a rough interval"
        inputs = ", ".join(key for key, each in record.variables.items() if not each.pinned)
    (panel,) = canvas.panels(ax)
    figure, key = canvas.figure_of(panel), {}
    if ax is None or isinstance(ax, canvas.ShownFigure):
        figure.set_figheight(1.3 + 0.24 * len(table))
    for role, (colour, marker) in _ROLES.items():
        rows = table[table["role"] == role]
        if len(rows):
            bounded = rows[np.isfinite(rows["high"] - rows["low"])]
            panel.hlines(bounded.index, bounded["low"], bounded["high"], color=colour)
            (key[role],) = panel.plot(rows["mean"], rows.index, marker, ms=4.5, color=colour)
    panel.set_yticks(table.index, [canvas.short(each) for each in table["name"]], **VERBATIM)
    panel.set_ylim(max(len(table), 1) - 0.4, -0.6)
    panel.grid(axis="x", alpha=0.25)
    counts = panel.secondary_yaxis("right")
    counts.set_yticks(table.index, [f"n = {count:,}" for count in table["results"]])
    counts.tick_params(length=0, labelsize="small", labelcolor=GREY)
    counts.spines["right"].set_visible(False)
    canvas.label(panel, name, inputs)
    canvas.legend(panel, key)
    return figure


def _of_choice(choice: Choice, most: int) -> pd.DataFrame:
    table = choice.table
    contender = np.where(table.index.isin(choice.contenders), "Contender", "Other")
    table["role"] = np.where(table["chosen"], "Chosen", contender)
    table["name"] = [_describe(each) for each in choice.candidates]
    table["lag"] = (table["mean"] - table["mean"].iloc[choice.index]).abs()
    return table.sort_values(["role", "lag"], ignore_index=True)[:most]


def _of_run(record: HistoryRows, most: int) -> pd.DataFrame:
    kept = ~record.failed & ~record.cheap
    numbers, values = record.numbers[kept], record.values[kept]
    first, site, counts = sites(numbers)
    means = record.goal.sign * np.bincount(site, values) / counts
    chosen = (numbers[first] == record.answer).all(1)
    samples = np.split(values[np.argsort(site)], counts.cumsum()[:-1])
    support = Support.of(each.tolist() for each in samples)
    infeasible = record.infeasible[kept][first]
    shown = np.lexsort((means, infeasible, -counts, ~chosen))[:most]
    roles = np.where(infeasible, "Infeasible", "Other")
    roles = np.where(chosen, np.where(infeasible, "Chosen, but infeasible", "Chosen"), roles)
    rows = []
    for at in shown[np.argsort(means[shown])]:
        point = record.space.values(numbers[first[at]].tolist())
        name = ", ".join(
            "-" if each.when and value is None else _describe(value)
            for each, value in zip(record.variables.values(), point, strict=True)
            if not each.pinned
        )
        estimate = from_replications(values[site == at].tolist(), support)
        rows.append([name, *estimate, counts[at], roles[at]])
    return pd.DataFrame(rows, columns=["name", "mean", "low", "high", "results", "role"])


def _describe(candidate: Any) -> str:
    if isinstance(candidate, Mapping):
        return ", ".join(f"{name} = {_describe(value)}" for name, value in candidate.items())
    if isinstance(candidate, float):
        return number_text(candidate, 4).replace(",", "")  # commas part the values
    return str(getattr(candidate, "__name__", candidate))
