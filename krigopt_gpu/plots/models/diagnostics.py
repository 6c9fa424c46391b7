"""Diagnostic plots of a model: leave-one-out errors and the variogram."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy import special

from krigopt_gpu.intervals import NORMAL_QUANTILE
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.plots.drawing import canvas
from krigopt_gpu.plots.drawing.canvas import BLUE, COLOURS, GREY
from krigopt_gpu.plots.sources.record import sites
from krigopt_gpu.plots.sources.surface import Surface, surface_of

if TYPE_CHECKING:
    from krigopt_gpu.models.variogram import Variogram, VariogramFit

_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 0}


def leave_one_out(source: Any, *, ax: Any = None) -> Figure:
    """Plot each point's mean against its prediction from the others (leave-one-out).

    For a good model, the standardized errors show no pattern and are normally distributed
    (Jones, Schonlau and Welch, 1998).

    Args:
        source: a result, or a Kriging model.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> result = ko.problems.get("branin").optimize(20, method="random", seed=0)
        >>> ko.plots.leave_one_out(result).savefig("diagnostics.png")
    """
    observed, predicted, deviation = left_out(surface_of(source))
    errors = (observed - predicted) / deviation
    fit, spread, normal = canvas.panels(ax, 3, size=(3.1, 2.7))

    canvas.dots(fit, predicted, observed, color=BLUE, alpha=0.7)
    ends = [min(observed.min(), predicted.min()), max(observed.max(), predicted.max())]
    fit.plot(ends, ends, **_GUIDE)
    typical = np.hypot.reduce(observed - predicted) / np.sqrt(len(observed))
    canvas.label(fit, "Predicted", "Observed", f"RMS error {number_text(typical, 3)}")

    canvas.dots(spread, predicted, errors, color=BLUE, alpha=0.7)
    for height in (-NORMAL_QUANTILE, 0, NORMAL_QUANTILE):
        spread.axhline(height, linestyle="--" if height else "-", **_GUIDE)
    covered = f"{100 * np.mean(abs(errors) <= NORMAL_QUANTILE):.0f} % within 95 % intervals"
    canvas.label(spread, "Predicted", "Standardized error", covered)

    quantiles = special.ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    canvas.dots(normal, quantiles, np.sort(errors), color=BLUE, alpha=0.7)
    normal.plot(quantiles[[0, -1]], quantiles[[0, -1]], **_GUIDE)
    canvas.label(normal, "Normal quantile", "Standardized error", f"{len(errors):,} points")
    return canvas.figure_of(fit)


def left_out(surface: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each distinct point its mean, the prediction of that, and the error's deviation."""
    if not hasattr(surface.model, "leave_one_out"):
        raise TypeError(f"This plot needs a ko.Kriging, not a {type(surface.model).__name__}.")
    with torch.no_grad():
        predicted, latent, noisy = (
            torch.as_tensor(each).cpu().numpy()
            for each in (*surface.model.leave_one_out(), surface.model.leave_one_out(True)[1])
        )
    first, site, counts = sites(surface.numbers)
    noise = np.bincount(site, (noisy**2 - latent**2).clip(0)) / counts**2
    observed = np.bincount(site, surface.values) / counts
    # An error as small as rounding is no error, however sure the model is.
    least = max(1e-14 * np.abs(observed).max(), 1e-300)
    return observed, predicted[first], np.sqrt(latent[first] ** 2 + noise).clip(least)


def variogram(empirical: "Variogram", *fits: "VariogramFit", ax: Any = None) -> Figure:
    """Plot an empirical variogram, with larger dots for more pairs, and any fitted curves.

    Args:
        empirical: the result of `ko.variogram`.
        fits: results of its `fit`.
        ax: the `Axes` to draw on, a list with one per panel, or a figure to fill.

    Example:
        >>> points = ko.designs.sobol(64, 2, seed=0)
        >>> empirical = ko.variogram(points, torch.sin(6 * points).sum(1))
        >>> ko.plots.variogram(empirical, empirical.fit()).savefig("variogram.png")
    """
    from krigopt_gpu.models.variogram import Variogram, VariogramFit

    if not isinstance(empirical, Variogram) or not all(isinstance(f, VariogramFit) for f in fits):
        raise TypeError(
            "This plot needs the result of ko.variogram(points, values), then any of its .fit(), "
            f"not {[type(each).__name__ for each in (empirical, *fits)]}."
        )
    (panel,) = canvas.panels(ax)
    areas = 8 + 60 * empirical.pairs / empirical.pairs.max()
    points = empirical.distance, empirical.gamma
    key = {"Empirical": canvas.dots(panel, *points, s=areas, color="black", zorder=3)}
    distances = np.linspace(1e-9, 1.04, 300) * empirical.distance.max()
    for at, fit in enumerate(fits):
        name = f"{fit.kernel} ({at + 1})" if fit.kernel in key else fit.kernel
        style: Any = {"color": COLOURS[at % len(COLOURS)], "linestyle": ["-", "--", "-."][at % 3]}
        (key[name],) = panel.plot(distances, fit(distances), **style)
    panel.set(xlim=(0, None), ylim=(0, None))
    canvas.label(panel, "Distance", "Semivariance")
    canvas.legend(panel, key)
    return canvas.figure_of(panel)
