import base64
import sys

import pytest

import krigopt_gpu as ko
from krigopt_gpu.study import live_plot
from krigopt_gpu.study.answer.evidence import Evidence

display = pytest.importorskip("IPython.display")
pytest.importorskip("matplotlib")


@pytest.fixture
def shown(monkeypatch):
    """What a notebook is sent by a run that has already lasted long enough."""
    sent = []

    def sender(kind):
        return lambda self, picture, **_: sent.append((kind, picture["image/png"]))

    monkeypatch.setattr(live_plot, "in_notebook", lambda: True)
    monkeypatch.setattr(live_plot, "_PAUSE", 0)
    monkeypatch.setattr(live_plot, "_SHARE", 1e-9)
    for kind in ("display", "update"):
        monkeypatch.setattr(display.DisplayHandle, kind, sender(kind))
    return sent


def run(**options):
    def fun(x):
        return {"value": x[0], r"$\oops$": -x[0]} if x[0] < 0.8 else None

    defaults = {"budget": 12, "method": "random", "seed": 0, "progress": True}
    return ko.minimize(fun, [(0, 1)], **defaults | options).history.drop(columns="seconds")


@pytest.mark.parametrize("objective", ["value", ["value", r"$\oops$"]])
def test_one_picture_is_renewed_in_place_and_changes_nothing(shown, objective, monkeypatch):
    monkeypatch.delattr(Evidence, "verdict")
    assert run(objective=objective).equals(run(objective=objective, progress=False))
    (first, early), (second, last) = shown
    assert (first, second) == ("display", "update")
    assert base64.b64decode(last).startswith(b"\x89PNG")
    assert early != last


def test_a_short_run_has_no_picture(shown, monkeypatch):
    monkeypatch.setattr(live_plot, "_PAUSE", 1e6)
    run()
    assert not shown


@pytest.mark.parametrize("missing", ["matplotlib.figure", "IPython.display", None])
def test_a_picture_that_cannot_be_drawn_stops_nothing(shown, missing, monkeypatch):
    if missing:
        monkeypatch.setitem(sys.modules, missing, None)
    else:
        monkeypatch.setattr(live_plot, "_picture", lambda *_: 1 / 0)
    assert len(run()) == 12
    assert not shown
