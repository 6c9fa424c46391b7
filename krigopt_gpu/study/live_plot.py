"""A run's results so far, as a picture that a notebook renews in place.

It is drawn here, because `plots` stands above a study, takes long to import and needs a verdict.
"""

import base64
import io
import math
import time
import warnings
from typing import Any

import numpy as np
from tqdm import tqdm

from krigopt_gpu.importing import import_cleanly
from krigopt_gpu.number_texts import number_text
from krigopt_gpu.process_state import kept_filters
from krigopt_gpu.study.answer.record import column
from krigopt_gpu.study.session import Session
from krigopt_gpu.study.watching import in_notebook, is_eligible

# The seconds before the first picture and at least between two, and their share of the time.
_PAUSE, _SHARE = 2.0, 0.025
_MOST_DOTS = 5000
_STYLES: dict[str, dict[str, Any]] = {
    "Evaluation": {"color": "#0072b2"},
    "Confirmation": {"color": "#009e73"},
    "Cheaper level": {"color": "#777777", "marker": "+"},
    "Infeasible": {"color": "#777777", "fillstyle": "none"},
}


class LivePlot:
    """Draws when it is time to. After any error, such as a missing matplotlib, it stays silent."""

    def __init__(self, session: Session) -> None:
        self._session, self._due = session, time.monotonic() + _PAUSE
        self._handle: Any = None
        self._drawn = 0

    def renew(self, bar: tqdm) -> None:
        """Draw, if that is due and a notebook shows the `bar`."""
        is_wanted = not bar.disable and "threshold" not in self._session.ledger.options
        if is_wanted and time.monotonic() >= self._due and in_notebook():
            self._show()

    def finish(self) -> None:
        """Add the last results to a picture that is there."""
        if self._handle is not None and self._drawn < len(self._session.ledger.evaluations):
            self._show()

    def _show(self) -> None:
        handle, self._handle, self._due = self._handle, None, math.inf
        try:
            with kept_filters():
                warnings.simplefilter("ignore")
                handle = handle or import_cleanly("IPython.display").DisplayHandle()
                figure = import_cleanly("matplotlib.figure").Figure()
                start = time.monotonic()
                show = handle.update if self._drawn else handle.display
                # The mark lets a tool that saves notebooks tell this picture from others.
                picture = {"image/png": _picture(figure, self._session)}
                show(picture, raw=True, metadata={"krigopt_gpu": "live"})
        except Exception:
            return
        now, self._handle = time.monotonic(), handle
        self._due = now + max(_PAUSE, (now - start) / _SHARE)
        self._drawn = len(self._session.ledger.evaluations)


def _picture(figure: Any, session: Session) -> str:
    """A panel for each objective, as a PNG file in base 64."""
    goal, ledger = session.goal, session.ledger
    rows = ledger.evaluations
    eligible = np.array([is_eligible(session.space, goal, each) for each in rows])
    fresh = np.isin([each.point.id for each in rows], ledger.confirming)
    cheap = np.array([session.space.is_cheap(each.point.x) for each in rows])
    kinds = eligible & ~fresh, eligible & fresh, cheap, ~eligible & ~cheap
    groups = dict(zip(_STYLES, kinds, strict=True))
    # A layout engine would double the cost.
    height = 0.9 + 1.9 * len(goal.objectives)
    figure.set_size_inches(6.4, height)
    margins = {"left": 0.18, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.35 / height}
    panels = figure.subplots(len(goal.objectives), sharex=True, squeeze=False, gridspec_kw=margins)
    for panel, name in zip(panels[:, 0], goal.objectives, strict=True):
        values = column(rows, name)
        _dots(panel, name, values, groups)
        # Under noise the best value is a lucky draw.
        if not (ledger.noisy or goal.others):
            best = goal.sign * np.fmin.accumulate(np.where(eligible, goal.sign * values, np.nan))
            order = np.arange(len(best)) + 1
            panel.step(order, best, where="post", color="#d55e00", label="Best so far")
    panel.set_xlabel("Evaluation")
    panel.xaxis.get_major_locator().set_params(integer=True)
    panels[0, 0].legend(loc=(0, 1.01), ncols=5, frameon=False, fontsize="small")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    return base64.b64encode(picture.getvalue()).decode()


def _dots(panel: Any, name: str, values: np.ndarray, groups: dict[str, np.ndarray]) -> None:
    known = np.isfinite(values)
    for group, members in groups.items():
        if len(at := np.flatnonzero(members & known)[:: 1 + len(values) // _MOST_DOTS]):
            style = {"marker": "o", "ms": 3.5, "ls": "", "alpha": 0.6} | _STYLES[group]
            panel.plot(at + 1, values[at], label=group, **style)
    if known.any() and 0 < values[known].min() < values[known].max() / 100:
        panel.set_yscale("log")
    elif 1e3 <= np.abs(values[known]).max(initial=0) < 1e9:
        panel.yaxis.set_major_formatter(lambda value, _: number_text(round(value, 6), 10))
    panel.set_ylabel(name[:30], parse_math=False, usetex=False)
    panel.spines[["top", "right"]].set_visible(False)
