import numpy as np
import pytest

import krigopt_gpu as ko
from krigopt_gpu.plots.report import write_report
from tests.plots.looking import words

SPACE = {
    "size": ko.Integer(1, 1000, log=True, when={"rule": "batch"}),
    "rule": ko.Ordinal(["edd", "batch"]),
    "slack": ko.Real(0, 1, when={"rule": "edd"}),
}


@pytest.fixture(scope="module")
def result():
    def cost(x):
        return x["slack"] if x["rule"] == "edd" else 2 + np.log10(x["size"])

    return ko.minimize(cost, SPACE, budget=20, method="random", noisy=False, seed=0)


def test_the_trace_shows_a_variable_only_where_it_is_active(result):
    figure = ko.plots.trace(result, "size")
    (panel,) = figure.axes
    shown = panel.collections[0].get_offsets()[:, 1].compressed()
    assert shown.tolist() == result.history["size"].dropna().tolist()
    assert not panel.lines  # the answer has no size
    assert panel.get_yscale() == "log"
    assert "when rule = batch" in words(figure)


def test_a_slice_along_an_inactive_variable_goes_through_its_own_branch(result):
    (panel,) = ko.plots.slices(result, "size").axes
    along, mean = panel.lines[0].get_data()
    assert mean == pytest.approx(2 + np.log10(along), abs=0.1)
    assert panel.get_title() == "In another branch"


def test_a_plane_is_of_variables_that_are_active_together(result):
    for plot in (ko.plots.contours, ko.plots.search_path):
        panel = plot(result).axes[0]
        assert (panel.get_xlabel(), panel.get_ylabel()) == ("rule", "slack\nwhen rule = edd")
    with pytest.raises(ValueError, match="'size' and 'slack' were never active together"):
        ko.plots.contours(result, ["size", "slack"])


def test_the_report_names_the_conditions(tmp_path):
    result = ko.minimize(lambda x: 1, SPACE, budget=1, x0={"rule": "edd", "slack": 0.5})
    text = write_report(result, tmp_path / "report.html").read_text()
    assert "inactive</td><td>whole numbers from 1 to 1,000, logarithmic, when rule = batch" in text
    assert "could not be drawn" not in text
