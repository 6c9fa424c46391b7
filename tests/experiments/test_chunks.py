"""Chunks: their size, their storage and their spreading over workers."""

import sqlite3
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import krigopt_gpu as ko
from krigopt_gpu.experiments.pairing import Pairing
from krigopt_gpu.methods import as_method

SMALL = {"methods": ["de", "random"], "runs": 4, "budget": 20, "chunk_size": 2}


class Counted:
    """A parabola that counts its calls, and raises `error` from call number `last` on."""

    def __init__(self, last=float("inf"), error=KeyboardInterrupt):
        self.calls, self.last, self.error = 0, last, error
        self.problem = ko.Problem(self, [(-1, 2)], optimum=0, noisy=False)

    def __call__(self, x):
        self.calls += 1
        if self.calls > self.last:
            raise self.error
        return x[0] ** 2


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.curves, second.curves, check_exact=True)
    pd.testing.assert_frame_equal(*(each.runs.drop(columns="seconds") for each in (first, second)))


@given(st.integers(1, 3000), st.integers(1, 500), st.floats(1e6, 1e10))
def test_chunks_hold_each_run_once_and_fit_the_memory(runs, budget, memory):
    problem, method, cpu = ko.problems.get("hartmann6"), as_method("auto"), torch.device("cpu")
    pairing = Pairing("", "", problem, method, budget, 0, False, None, 50, cpu)
    chunks = pairing.chunks(runs, memory, None)
    assert [run for chunk in chunks for run in chunk] == list(range(runs))
    largest = max(map(len, chunks))
    assert largest == 1 or largest * 8 * (10 * budget**2 + 3 * 500 * budget) <= memory


def test_ctrl_c_returns_the_finished_chunks_and_the_same_call_resumes(tmp_path):
    path, whole, again = tmp_path / "runs.db", Counted(), Counted()
    expected = ko.compare(whole.problem, **SMALL)
    part = ko.compare(Counted(last=whole.calls - 1).problem, storage=path, **SMALL)
    assert (len(part.runs), part.complete) == (6, False)
    assert "Interrupted" in repr(part)
    assert_same(ko.compare(again.problem, storage=path, **SMALL), expected)
    assert again.calls == 40


def test_ctrl_c_before_any_result_returns_an_empty_comparison():
    study = ko.compare(Counted(last=0).problem, **SMALL)
    assert study.summary()["runs"].tolist() == [0, 0]
    assert "Interrupted" in study._repr_html_()


def test_storage_makes_only_the_runs_it_lacks(tmp_path):
    def calls(**changes):
        counted, options = Counted(), {"methods": "random", "runs": 2, "budget": 10} | changes
        study = ko.compare(counted.problem, storage=tmp_path / "runs.db", **options)
        assert len(study.runs) == options["runs"]
        return counted.calls

    assert [calls(), calls(), calls(runs=3), calls(runs=1)] == [20, 0, 10, 0]
    assert [calls(seed=1), calls(budget=5), calls(methods={"random": "pso"})] == [20, 10, 20]


def test_failed_runs_are_tried_again(tmp_path):
    for counted, failed in [(Counted(0, OSError), 8), (Counted(), 0)]:
        study = ko.compare(counted.problem, storage=tmp_path / "runs.db", **SMALL)
        assert study.runs["error"].count() == failed


def test_files_of_other_data_are_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, but long enough to look at")
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE orders (number)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in [*before, tmp_path / "missing" / "runs.db", tmp_path]:
        with pytest.raises(ValueError, match="cannot hold a comparison"):
            ko.compare("branin", storage=path, **SMALL)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("pool", "workers"),
    [(ThreadPoolExecutor, 1), (ThreadPoolExecutor, 3), (ProcessPoolExecutor, 2)],
)
def test_results_do_not_depend_on_the_workers(pool, workers):
    with pool(workers) as executor:
        spread = ko.compare(["branin", "inventory"], executor=executor, **SMALL)
    assert_same(spread, ko.compare(["branin", "inventory"], **SMALL))


def test_dask_runs_the_chunks(tmp_path):
    distributed = pytest.importorskip("distributed")
    problems = ["inventory", ko.Problem(lambda x: x[0] ** 2, [(-1, 2)])]
    cluster = {
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with distributed.Client(n_workers=2, local_directory=tmp_path, **cluster) as client:
        spread = ko.compare(problems, executor=client, **SMALL)
    assert_same(spread, ko.compare(problems, **SMALL))


def test_a_problem_that_cannot_reach_the_workers_stops_no_other():
    problems = [ko.Problem(lambda x: x[0], [(0, 1)]), "branin"]
    with ProcessPoolExecutor(1) as executor:
        study = ko.compare(problems, executor=executor, **SMALL)
    assert study.summary()["failed"].tolist() == [4, 4, 0, 0]
    assert "pickle" in study.runs["error"][0]
