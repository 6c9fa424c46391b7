"""Figures, panels and labels, styled one by one so that matplotlib's settings stay as they are."""

import base64
import io
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from krigopt_gpu.number_texts import number_text

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222"]
BLUE, RED, GREEN = COLOURS[:3]
GREY = "#777777"
# Text properties under which a user's name is never read as mathematics or TeX.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
ANSWER: dict[str, Any] = {
    "marker": "*",
    "ms": 14,
    "color": RED,
    "mec": "white",
    "ls": "",
    "zorder": 4,
}
CHEAP: dict[str, Any] = {"marker": "+", "color": GREY, "linewidths": 0.6}
INFEASIBLE: dict[str, Any] = {"facecolors": "none", "edgecolors": GREY, "linewidths": 0.7}
MOST_PANELS = 24
# More points than these are drawn as pixels, also in a PDF or an SVG.
_MOST_SHAPES = 1000
_NOTEBOOK_DPI = 100


class ShownFigure(Figure):
    """A figure that shows itself in a notebook or a window, with or without pyplot."""

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            self.join_pyplot()
        pyplot.show()

    def join_pyplot(self) -> None:
        """Become pyplot's current figure."""
        make: Any = lambda **_: self  # noqa: E731
        sys.modules["matplotlib.pyplot"].figure(FigureClass=make)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        if self.canvas.manager is not None:  # pyplot would show it again at the end of the cell
            sys.modules["matplotlib.pyplot"].close(self)
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
        return {"image/png": base64.b64encode(picture.getvalue()).decode()}


def panels(
    ax: Any, count: int = 1, *, columns: int = 3, size: tuple[float, float] = (3.2, 2.7)
) -> list[Axes]:
    """`count` panels of `size` inches: those in `ax`, or new ones in it if it is a figure."""
    if ax is None:
        ax = ShownFigure()
        if "matplotlib.pyplot" in sys.modules:  # then its show and savefig are expected to work
            ax.join_pyplot()
    if not isinstance(ax, FigureBase):
        given = list(np.ravel(ax))
        if len(given) != count or not all(isinstance(each, Axes) for each in given):
            raise ValueError(f"ax must be a figure, or {count} Axes for this plot, not {ax!r}.")
        return given
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    if isinstance(ax, ShownFigure):
        ax.set_layout_engine("constrained", hspace=0.08, wspace=0.04)
        ax.set_size_inches((5.6, 3.8) if count == 1 else (size[0] * columns, size[1] * rows + 0.3))
    grid = ax.add_gridspec(rows, columns)
    made = [ax.add_subplot(grid[divmod(at, columns)]) for at in range(count)]
    for panel in made:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(which="both", labelsize="small")
    return made


def figure_of(panel: Axes) -> Figure:
    """The whole figure, also of a panel in a subfigure."""
    return panel.figure.canvas.figure


def short(name: object, most: int = 36) -> str:
    """A name on one line, with its middle left out if it has over `most` characters."""
    text = "".join(each if each.isprintable() else " " for each in str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def label(panel: Axes, x: str | None = None, y: str | None = None, title: str = "") -> None:
    """Name the axes and the panel."""
    if x is not None:
        panel.set_xlabel(short(x, 44), **VERBATIM)
    if y is not None:
        panel.set_ylabel(short(y), **VERBATIM)
    if title:
        panel.set_title(short(title), fontsize="medium", **VERBATIM)


def spell_out_ticks(figure: Figure) -> None:
    """Write the large numbers of linear axes in full, without a factor or an offset apart."""
    for axis in (each for panel in figure.axes for each in (panel.xaxis, panel.yaxis)):
        ends, locator = axis.get_view_interval(), axis.get_major_locator()
        is_large = 1e3 <= np.abs(ends).max() < min(1e12, 1e9 * np.ptp(ends))
        if is_large and isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(lambda value, _: number_text(round(value, 7), 12))
            if axis is axis.axes.xaxis and isinstance(locator, MaxNLocator):
                locator.set_params(nbins=4 if np.abs(ends).max() < 1e6 else 2)


def legend(panel: Axes, entries: Mapping[str, Artist]) -> None:
    """Add a legend: under a figure of our own, where it hides no data, or else in the panel."""
    if not entries:
        return
    figure, names = panel.figure, [short(name, 28) for name in entries]
    owner: Any = panel
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.2}
    if isinstance(figure, ShownFigure) and not figure.legends:
        room = figure.get_figwidth() // (0.5 + 0.065 * max(map(len, names)))
        owner = figure
        style |= {"loc": "outside lower center", "ncols": max(1, min(len(names), int(room)))}
    # The names go in afterwards, because matplotlib drops any that begin with an underscore.
    key = owner.legend(list(entries.values()), ["name"] * len(names), **style)
    for text, name in zip(key.get_texts(), names, strict=True):
        text.set(text=name, **VERBATIM)


def dots(panel: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> Any:
    """A scatter plot whose dots shrink as they grow in number."""
    area = float(np.clip(400 / math.sqrt(len(x) + 1), 2, 22))
    own: dict[str, Any] = {"s": area, "linewidths": 0, "rasterized": len(x) > _MOST_SHAPES}
    return panel.scatter(x, y, **own | style)


def spans_decades(values: np.ndarray, ratio: float) -> bool:
    """Whether the greatest positive value is over `ratio` times the least."""
    positive = values[values > 0]
    return bool(len(positive)) and bool(positive.max() / ratio > positive.min())


def logarithmic(panel: Axes, values: np.ndarray) -> None:
    """A logarithmic y-axis, with a linear stretch around 0 if some `values` are not positive."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return
    if not (values <= 0).any():
        panel.set_yscale("log")
        return
    least = max(sizes.min(), sizes.max() * 1e-12)
    decades = math.log10(sizes.max() / least)
    panel.set_yscale(
        "symlog", linthresh=10.0 ** math.floor(math.log10(least)), linscale=max(0.5, decades / 8)
    )
