"""An answer that misses a limit is worse than any that meets it, in each table, test and plot."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from scipy import stats

import krigopt_gpu as ko
from krigopt_gpu.experiments.statistics import describe_pairs


@dataclass(frozen=True)
class Stay(ko.methods.Stepwise):
    """Evaluates `at`, but 0, which misses the limit, in about the share `cheating` of its runs."""

    at: float
    cheating: float = 0.0

    def steps(self, task):
        cheats = task.streams.uniform(1, 1) < self.cheating
        yield ko.methods.Request(torch.full_like(task.origin()[:, None], self.at) * ~cheats)
        return "Done."


def compared(methods, runs=40, **options):
    problem = ko.Problem(
        lambda x: {"value": x[0], "c": x[0]},
        [(0, 1)],
        limits={"c": (0.5, None)},
        optimum=0.5,
        **{"noisy": False} | options,
    )
    return ko.compare(problem, methods, runs=runs, budget=6)


@pytest.fixture(scope="module")
def study():
    return compared({"never": Stay(0.0), "mostly": Stay(0.5, 0.3), "safe": Stay(0.9)})


def test_the_method_that_meets_the_limit_more_often_wins_each_pair(study):
    table = study.paired()
    assert table["better"].tolist() == ["mostly", "safe", "safe"]
    assert (table["difference"] == np.inf).all()
    last = table.iloc[-1]
    assert last["wins"] > last["losses"] > 0
    assert last["p_value"] == pytest.approx(2 * stats.binomtest(0, int(last["losses"])).pvalue)


def test_the_summary_and_the_curves_count_it_as_infinite(study):
    summary = study.summary().set_index("method")
    assert summary["mean"].tolist() == pytest.approx([np.inf, np.inf, 0.4])
    assert summary["median"].tolist() == pytest.approx([np.inf, 0, 0.4])
    assert summary["feasible_mean"].tolist() == pytest.approx([np.nan, 0, 0.4], nan_ok=True)
    assert summary["value"].idxmin() == "mostly"
    curves = study.convergence().set_index(["method", "nfev"])
    missed = summary["infeasible"]["mostly"]
    assert curves.loc["mostly", 1][["runs", "infeasible"]].tolist() == [40, missed]
    assert curves.loc["never", 6][["lower_quartile", "median"]].tolist() == [np.inf] * 2
    assert "infinite gap" in repr(study)
    assert study.expected_running_time(0.1)["solved"].tolist() == [0, 40 - missed, 0]
    assert study.data_profile(1.0)["never"].max() == 0


@pytest.mark.parametrize("noisy", [False, True])
def test_no_line_is_drawn_for_infeasible_answers_and_the_key_counts_them(noisy):
    pytest.importorskip("matplotlib")
    study = compared({"never": Stay(0.0), "safe": Stay(0.9)}, runs=8, noisy=noisy)
    for statistic in ("median", "mean"):
        figure = study.plot(statistic=statistic)
        assert [line.get_label() for line in figure.axes[0].lines] == ["safe"]
    key = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
    assert [text.get_text() for text in key.texts] == ["never (8 infeasible)", "safe"]
    assert not compared({"never": Stay(0.0)}, runs=2).plot().axes[0].lines


def test_equal_methods_that_are_sometimes_infeasible_are_seldom_told_apart():
    random = np.random.default_rng(0)
    gaps = np.where(
        random.random((2, 400, 30)) < 0.3, np.inf, random.exponential(size=(2, 400, 30))
    )
    assert np.mean([test["p_value"] < 0.05 for test, _ in map(describe_pairs, *gaps)]) < 0.06


def test_the_winner_is_the_one_that_the_ranks_favour():
    differences = np.r_[np.full(55, -0.01), np.ones(45)] * np.linspace(1, 2, 100)
    test, leaning = describe_pairs(differences, np.zeros(100))
    assert test["wins"] > test["losses"]
    assert test["p_value"] < 0.05
    assert leaning == 1


def test_smaller_gaps_do_not_make_a_winner_of_the_one_that_is_infeasible_more_often():
    test, leaning = describe_pairs(np.r_[np.zeros(37), [np.inf] * 3], np.linspace(1, 2, 40))
    assert test["p_value"] < 0.01
    assert (leaning, test["difference"], test["low"]) == (0, np.inf, -np.inf)
