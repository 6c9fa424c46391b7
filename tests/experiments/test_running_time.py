"""The expected running time, and the files for IOHanalyzer."""

import json
import pickle

import numpy as np
import pytest

import krigopt_gpu as ko

LINE = ko.Problem(lambda x: x[:, 0], [(0, 1)], name="line", optimum=0, noisy=False, vectorized=True)


def test_random_search_needs_one_over_its_chance_however_short_the_runs():
    study = ko.compare(LINE, "random", runs=2000, budget=15, checkpoints=1)
    table = study.expected_running_time([0.5, 0.05, 0.0])
    assert table["ert"].tolist() == pytest.approx([2, 20, np.inf], rel=0.06)
    assert (table["low"] < [2, 20, np.inf]).all()
    assert (table["high"] >= [2, 20, np.inf]).all()
    assert table["solved"][1] / 2000 == pytest.approx(1 - 0.95**15, abs=0.03)
    with pytest.raises(ValueError, match="target"):
        study.expected_running_time(-1)


def test_under_noise_a_run_is_solved_at_a_checkpoint_from_which_on_it_stays_so():
    study = ko.compare(ko.problems.get("sphere", noise=0.3), "es", runs=12, budget=100)
    paths = study.curves.pivot(index="run", columns="nfev", values="gap")
    stays = (paths <= 0.1).iloc[:, ::-1].cummin(axis=1).iloc[:, ::-1]
    spent = stays.idxmax(axis=1).where(stays[100], 100)
    assert 0 < stays[100].sum() < 12
    assert study.expected_running_time(0.1)["ert"][0] == pytest.approx(
        spent.sum() / stays[100].sum()
    )


def test_stored_and_pickled_runs_keep_their_improvements(tmp_path):
    first, again = (
        ko.compare("branin", "de", runs=3, budget=300, storage=tmp_path / "runs.db") for _ in "12"
    )
    assert len(first.improvements) > 10
    assert again.improvements.equals(first.improvements)
    assert pickle.loads(pickle.dumps(first)).improvements.equals(first.improvements)


@pytest.mark.filterwarnings("ignore")
def test_iohinspector_reads_each_run_and_finds_our_running_time(tmp_path):
    inspector = pytest.importorskip("iohinspector")
    label = "../a \"b\", __import__('os')"
    peak = ko.Problem(lambda x: 3 - x[0] ** 2, [(-1, 2)], maximize=True, noisy=False)
    problems = {label: "branin", "noisy": ko.problems.get("sphere", noise=0.1), "peak": peak}
    study = ko.compare(problems, {"é/de": "de", "random": "random"}, runs=5, budget=120)
    study.to_iohanalyzer(tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]

    manager = inspector.DataManager()
    manager.add_folder(str(tmp_path / "out"))
    assert len(manager.overview) == 30
    data = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    last = data.groupby(["function_name", "algorithm_name", "run_id"]).last()
    for run in study.runs.itertuples():
        read = last.loc[run.problem, run.method, run.run + 1]
        expected = run.value if run.problem == "peak" else run.gap
        assert (read["evaluations"], read["raw_y"]) == (run.nfev, pytest.approx(expected))
    assert {d.function.name for d in manager.data_sets if d.function.maximization} == {"peak"}

    own = manager.select(function_ids=[1], algorithms=["é/de"]).load(True, True)
    theirs = inspector.metrics.aggregate_running_time(
        own, f_min=0.3, f_max=3, scale_f_log=False, eval_max=120
    )
    ours = study.expected_running_time(theirs["raw_y"].tolist())[: len(theirs)]
    assert ours["ert"].tolist() == pytest.approx(theirs["ERT"].tolist())


def test_a_failed_run_is_exported_as_unsolved_and_no_folder_is_overwritten(tmp_path):
    study = ko.compare(ko.Problem(lambda x: 1 / 0, [(0, 1)]), "random", runs=2, budget=5)
    study.to_iohanalyzer(tmp_path)
    (description,), (data,) = tmp_path.rglob("*.json"), tmp_path.rglob("*.dat")
    runs = json.loads(description.read_text(), parse_constant=pytest.fail)["scenarios"][0]["runs"]
    assert len(runs) == data.read_text().count("\n1 inf\n") == 2
    with pytest.raises(FileExistsError, match="new or empty"):
        study.to_iohanalyzer(tmp_path)
