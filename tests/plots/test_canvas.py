import base64
import importlib
import subprocess
import sys

import pytest
from matplotlib.figure import Figure

import krigopt_gpu as ko

UNTOUCHED = """
import sys, matplotlib, krigopt_gpu as ko
from krigopt_gpu.plots.report import write_report

before = dict(dict.items(matplotlib.rcParams))
result = ko.minimize(lambda x: x[0], [(0, 1)], budget=2, method="random", noisy=False)
ko.plots.convergence(result).savefig("figure.pdf")
write_report(result, "report.html")
assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules

from matplotlib import pyplot

pyplot.switch_backend("agg")
write_report(result, "report.html")
assert not pyplot.get_fignums()
figure = ko.plots.convergence(result)
assert pyplot.gcf() is figure
figure._repr_mimebundle_()
assert not pyplot.get_fignums()
"""


def test_settings_and_backend_stay_and_pyplot_is_joined_only_if_it_is_in_use(tmp_path):
    subprocess.run([sys.executable, "-c", UNTOUCHED], cwd=tmp_path, check=True)


def test_a_missing_matplotlib_is_explained(monkeypatch):
    importlib.import_module("krigopt_gpu.plots")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "krigopt_gpu.plots")
    with pytest.raises(ImportError, match="pip install matplotlib"):
        importlib.import_module("krigopt_gpu.plots")


def test_a_figure_shows_itself_in_a_notebook(exact):
    bundle = ko.plots.trace(exact)._repr_mimebundle_(include=None, exclude=None)
    assert base64.b64decode(bundle["image/png"]).startswith(b"\x89PNG")


def test_plots_go_into_the_users_axes_and_subfigures(exact):
    figure = Figure(figsize=(7, 5))
    top, bottom = figure.subfigures(2)
    left, right = top.subplots(1, 2)
    assert ko.plots.convergence(exact, ax=left) is figure
    assert ko.plots.candidates(exact, ax=right) is figure
    assert ko.plots.trace(exact, ax=bottom) is figure
    assert left.get_legend()
    assert len(bottom.axes) == 2
    assert figure.get_size_inches().tolist() == [7, 5]
