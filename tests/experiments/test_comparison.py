import numpy as np
import pandas as pd
import pytest
from scipy import stats

import krigopt_gpu as ko
from krigopt_gpu.experiments import Comparison
from krigopt_gpu.experiments.statistics import describe_gaps, describe_pairs, holm


@pytest.fixture(scope="module")
def study():
    methods = {"random": "random", "de": "de", "twin": "de"}
    return ko.compare(["rosenbrock4", "branin"], methods, runs=20, budget=200, checkpoints=10)


def gaps(study, method):
    return study.runs.query("problem == 'branin' and method == @method")["gap"].to_numpy()


def test_the_summary_keeps_the_order_given_and_ends_the_convergence(study):
    summary, convergence = study.summary(), study.convergence()
    assert summary["problem"].tolist() == ["rosenbrock4"] * 3 + ["branin"] * 3
    assert summary["mean"][4] == pytest.approx(gaps(study, "de").mean())
    shared = ["problem", "method", "runs", "mean", "mean_low", "median", "median_high"]
    last = convergence[convergence["nfev"] == 200].reset_index()
    pd.testing.assert_frame_equal(last[shared], summary[shared])


def test_paired_tests_tell_a_better_method_from_an_equal_one(study):
    better, _, equal = study.paired().query("problem == 'branin'").itertuples()
    assert (better.method, better.other, better.better) == ("random", "de", "de")
    assert better.p_value == stats.wilcoxon(gaps(study, "random"), gaps(study, "de")).pvalue
    assert (equal.difference, equal.p_holm) == (0, 1)
    assert pd.isna(equal.better)
    assert set(study.paired("de")["other"]) == {"de"}
    with pytest.raises(ValueError, match="baseline"):
        study.paired("pso")


def test_intervals_cover_and_tests_hold_their_level():
    samples = np.random.default_rng(0).exponential(size=(400, 30))
    table = pd.DataFrame(map(describe_gaps, samples))
    assert ((table["mean_low"] < 1) & (table["mean_high"] > 1)).mean() > 0.92
    assert ((table["median_low"] < np.log(2)) & (table["median_high"] > np.log(2))).mean() > 0.93
    tests = pd.DataFrame(test for test, _ in map(describe_pairs, samples[:200], samples[200:]))
    assert (tests["p_value"] < 0.05).mean() < 0.08


def test_holm_steps_down():
    adjusted = holm(np.array([0.04, np.nan, 0.01, 0.03, 0.9]))
    assert adjusted == pytest.approx([0.09, np.nan, 0.04, 0.09, 0.9], nan_ok=True)


def test_a_data_profile_counts_runs_that_stay_solved_among_all_runs():
    paths = [[10, 0, 0], [10, 10, 0.5], [0, 10, 0], [10, 10, 10]]
    curves = pd.DataFrame(
        {"problem": "p", "method": "m", "run": run, "nfev": nfev, "gap": gap, "feasible": True}
        for run, path in enumerate(paths)
        for nfev, gap in zip([3, 6, 9], path, strict=True)
    )
    runs = pd.DataFrame({"method": ["m"] * 5})  # the fifth run failed
    study = Comparison(runs, curves, {"p": ko.problems.get("branin")}, {"m": None}, True)
    assert study.data_profile(0.1)["m"].to_dict() == {1: 0, 2: 0.2, 3: 0.6}
    assert study.data_profile(0.1, relative=False)["m"].to_dict() == {1: 0, 2: 0.2, 3: 0.4}


def test_names_and_errors_stay_text_in_a_notebook():
    def fun(x):
        raise ValueError("<i>no</i>")

    problems = {"<b>R&D</b> in $": "branin", "<u>": ko.Problem(fun, [(0, 1)])}
    page = ko.compare(problems, {"<em>": "random"}, runs=2, budget=5)._repr_html_()
    assert "&lt;b&gt;R&amp;D&lt;/b&gt; in $" in page
    assert "&lt;i&gt;no" in page
    assert not any(tag in page for tag in ("<b>", "<i>", "<u>", "<em>"))


def test_plot_hands_the_comparison_to_the_plots(study, monkeypatch):
    monkeypatch.setattr(ko.plots, "convergence", lambda *given: given, raising=False)
    assert study.plot() == (study,)
