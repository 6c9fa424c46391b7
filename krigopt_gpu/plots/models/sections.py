"""A model's mean, deviation and criterion along one variable, or in the plane of two."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from krigopt_gpu.analysis.sampling import grid
from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.plots.drawing import canvas
from krigopt_gpu.plots.drawing.axes import curve, dress, plane, positions
from krigopt_gpu.plots.drawing.canvas import ANSWER, BLUE, GREEN, RED
from krigopt_gpu.plots.sources.criterion import rater_of, title_of
from krigopt_gpu.plots.sources.record import sites
from krigopt_gpu.plots.sources.surface import surface_of
from krigopt_gpu.space import Categorical

_SLICE_POINTS, _CONTOUR_POINTS = 300, 61
_CRITERION_COLOURS = "Greens"
_DATA: dict[str, Any] = {
    "s": 11,
    "c": "white",
    "ec": "black",
    "linewidths": 0.5,
    "clip_on": False,
    "zorder": 3,
}


def slices(
    source: Any,
    variables: Any = None,
    *,
    at: Any = None,
    bounds: Any = None,
    criterion: Any = None,
    ax: Any = None,
) -> Figure:
    """Plot the model's mean and 95 % band along each variable, with the others held fixed.

    A variable that is inactive there is shown at the best point that has it active.

    Args:
        source: a result, or a Kriging model.
        variables: up to 24 names or positions; by default the first that are not pinned.
        at: where the other variables are held, as a dict or a list; by default at the answer, or in
            the middle of a model's data.
        bounds: `(low, high)` by name; by default those of the space, or of a model's data.
        criterion: a BoTorch acquisition function to draw too, or "ei" for a result.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> result = ko.problems.get("branin").optimize(20, method="random", seed=0)
        >>> ko.plots.slices(result, "x0", at={"x1": 2.275}).savefig("slice.png")
    """
    whole = surface_of(source, at, bounds)
    columns, rater = positions(whole.variables, variables), rater_of(whole, criterion)
    panels, key = canvas.panels(ax, len(columns), size=(3.6 if rater else 3.2, 2.7)), {}
    for panel, column in zip(panels, columns, strict=True):
        name, variable = list(whole.variables.items())[column]
        dress(panel.xaxis, name, variable)
        if (surface := whole.activating([column])) is None:
            canvas.label(panel, title="Never active so far")
            continue
        along = grid(variable, _SLICE_POINTS)
        points = surface.through_centre([column], along)
        mean, deviation = surface.predict(points)
        arm = NORMAL_QUANTILE * deviation
        key["Mean, 95 % band"] = curve(panel, variable, along, mean, BLUE, arm)
        own = surface.shown(surface.numbers)[:, column]
        inside = own.clip(along[0], along[-1]) == own
        if (rows := surface.in_section([column]) & inside).any():
            seen = surface.numbers[rows, column], surface.values[rows]
            key["Observed"] = canvas.dots(panel, *seen, color="black", alpha=0.6, zorder=3)
        if len(surface.variables) > 1 and along[0] <= surface.centre[column] <= along[-1]:
            key["Held at"] = panel.axvline(surface.centre[column], color=RED, lw=0.9, ls="--")
        canvas.label(panel, y=surface.name, title="In another branch" * (surface is not whole))
        if rater:
            twin = panel.twinx()
            key[title_of(criterion)] = curve(twin, variable, along, rater(points), GREEN)
            twin.spines["top"].set_visible(False)
            twin.ticklabel_format(axis="y", scilimits=(-3, 5))
            twin.tick_params(labelsize="small", labelcolor=GREEN)
    canvas.legend(panels[0], key)
    return canvas.figure_of(panels[0])


def contours(
    source: Any,
    variables: Any = None,
    *,
    at: Any = None,
    bounds: Any = None,
    criterion: Any = None,
    ax: Any = None,
) -> Figure:
    """Plot the model's mean and standard deviation in the plane of two variables.

    Dots are the data, projected onto the plane.

    Args:
        source: a result, or a Kriging model.
        variables: two names or positions; by default the first that are not pinned, categorical
            ones last.
        at: where the other variables are held, as a dict or a list; by default at the answer, or in
            the middle of a model's data.
        bounds: `(low, high)` by name; by default those of the space, or of a model's data.
        criterion: a BoTorch acquisition function to draw too, or "ei" for a result.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> result = ko.problems.get("branin").optimize(20, method="random", seed=0)
        >>> ko.plots.contours(result, criterion="ei").savefig("model.png")
    """
    whole = surface_of(source, at, bounds)
    columns = plane(whole.variables, variables, whole.shown(whole.centre))
    pair = [list(whole.variables.items())[column] for column in columns]
    if (surface := whole.activating(columns)) is None:
        raise ValueError(
            f"{pair[0][0]!r} and {pair[1][0]!r} were never active together. Choose other variables."
        )
    rater = rater_of(surface, criterion)
    mesh = np.meshgrid(*(grid(variable, _CONTOUR_POINTS) for _, variable in pair))
    points = surface.through_centre(columns, *mesh)
    mean, deviation = surface.predict(points)
    layers = [(f"Mean {surface.name}", mean, "viridis"), ("Standard deviation", deviation, "Blues")]
    if rater:
        layers.append((title_of(criterion), rater(points), _CRITERION_COLOURS))
    panels = canvas.panels(ax, len(layers), size=(3.7, 2.9))
    cells = any(isinstance(variable, Categorical) for _, variable in pair)
    seen = surface.shown(surface.numbers)[:, columns]
    corners = points[[0, -1]][:, columns]
    seen = seen[sites(seen)[0]]
    seen = seen[(seen.clip(*corners) == seen).all(1)]
    for panel, (title, heights, colours) in zip(panels, layers, strict=True):
        dress(panel.xaxis, *pair[0])
        dress(panel.yaxis, *pair[1])
        _shade(panel, mesh, heights.reshape(mesh[0].shape), colours, cells)
        panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
        canvas.dots(panel, *seen.T, **_DATA)
        if surface.answer is not None:
            answer = surface.shown(surface.answer)[columns]
            panel.plot(*answer, clip_on=(answer.clip(*corners) != answer).any(), **ANSWER)
        canvas.label(panel, title=title)
    return canvas.figure_of(panels[0])


def _shade(panel: Axes, mesh: Any, heights: np.ndarray, colours: str, cells: bool) -> None:
    """Filled contours, or `cells` where there is nothing between one choice and the next."""
    known = heights[np.isfinite(heights)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    contours = np.asarray(MaxNLocator(12).tick_values(low, high))
    # Equal steps would leave most of a steep landscape in one colour. That is right only for a
    # criterion that is about 0 nearly everywhere.
    peaks = low >= 0 and colours == _CRITERION_COLOURS
    if high > low and not peaks and not 0.2 < (np.median(known) - low) / (high - low) < 0.8:
        contours = _by_share(known, contours)
    style: dict[str, Any] = {"cmap": colours, "norm": BoundaryNorm(contours, 256)}
    if cells:
        shown: Any = panel.pcolormesh(*mesh, heights, shading="nearest", rasterized=True, **style)
    else:
        shown = panel.contourf(*mesh, heights, contours, **style)
    digits = next(
        (n for n in range(4, 17) if len({f"{v:.{n}g}" for v in contours}) == len(contours)), 4
    )
    words = FuncFormatter(lambda value, _: number_text(value, digits))
    bar = panel.figure.colorbar(shown, ax=panel, ticks=contours, format=words)
    bar.ax.tick_params(labelsize="small")
    bar.minorticks_off()


def _by_share(heights: np.ndarray, even: np.ndarray) -> np.ndarray:
    """Round contours that give each colour about the same area, within the ends of the `even`."""
    shares = np.quantile(heights, np.linspace(0, 1, 13)[1:-1])
    gaps = np.gradient(shares).clip((even[1] - even[0]) * 1e-3)
    steps = 10.0 ** np.floor(np.log10(gaps))
    inner = np.round(shares / steps) * steps
    return np.unique([even[0], *inner.clip(even[0], even[-1]), even[-1]]) + 0.0
