"""The objectives are local functions, as in a notebook: workers cannot import them."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import loky
import psutil
import pytest

import krigopt_gpu as ko


def run(fun, **options):
    defaults = {"budget": 8, "method": "random", "noisy": False, "seed": 0, "x0": [0.0]}
    return ko.minimize(fun, [(0, 1)], **defaults | options)


def failures(result):
    return result.history.query("status == 'failed'")


def gone(pid):
    """Whether a process ends within a generous time."""
    for _ in range(1000):
        try:
            if psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.02)
    return False


def test_workers_are_other_processes_and_end_with_the_run():
    history = run(lambda x: {"value": x[0], "pid": os.getpid()}, workers=2).history
    assert sorted(history["x0"]) == sorted(history["value"])
    assert sorted(history["x0"]) == sorted(run(lambda x: x[0]).history["x0"])
    assert os.getpid() not in set(history["pid"])
    assert all(map(gone, set(history["pid"])))


def test_a_free_worker_gets_a_new_point_while_another_is_busy():
    others_done = threading.Event()

    def fun(x):
        return float(others_done.wait(30)) if x[0] == 0 else 2.0

    def callback(result):
        if result.nfev == 7:
            others_done.set()

    with ThreadPoolExecutor(2) as threads:
        result = run(fun, executor=threads, callback=callback)
        assert threads.submit(abs, -1).result() == 1
    assert result.history["value"].tolist() == [2.0] * 7 + [1.0]


def test_a_dead_worker_costs_one_evaluation():
    result = run(lambda x: os._exit(3) if x[0] == 0 else x[0], workers=2)
    assert result.nfev == 8
    assert failures(result)["error"].tolist() == ["The worker died during this evaluation."]


def test_a_worker_that_runs_out_of_time_is_ended(tmp_path):
    def fun(x):
        if x[0] == 0:
            (tmp_path / "pid").write_text(str(os.getpid()))
            time.sleep(600)
        return x[0]

    result = run(fun, evaluation_timeout=2)
    assert failures(result)["error"].tolist() == ["The evaluation timed out after 2 s."]
    assert gone((tmp_path / "pid").read_text())


def test_on_an_executor_a_slow_evaluation_is_given_up():
    release = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        result = run(lambda x: x[0] or release.wait(), executor=thread, evaluation_timeout=0.5)
    release.set()
    assert (result.nfev, len(failures(result))) == (8, 1)


def test_an_exception_in_a_worker_keeps_what_the_others_finish():
    def fun(x):
        return 1 / float(x[0])

    with pytest.raises(ko.EvaluationError, match="ZeroDivisionError") as caught:
        run(fun, workers=2)
    assert caught.value.result.nfev >= 1
    assert len(failures(run(fun, workers=2, catch=ZeroDivisionError))) == 1


def test_an_objective_that_cannot_be_sent_costs_no_budget():
    lock = threading.Lock()
    with pytest.raises(ko.EvaluationError, match="could not be sent") as caught:
        run(lambda x: lock.locked(), workers=2)
    assert caught.value.result.nfev == 0


def test_a_broken_executor_stops_the_run_and_it_resumes(tmp_path):
    with loky.ProcessPoolExecutor(1) as pool, pytest.raises(ko.EvaluationError, match="usable"):
        run(lambda x: x[0] and os._exit(3), executor=pool, storage=tmp_path / "s.db")
    assert ko.load(tmp_path / "s.db").result().nfev == 1
    assert run(lambda x: x[0], storage=tmp_path / "s.db").history["status"].tolist() == ["ok"] * 8


def test_the_default_method_keeps_workers_on_distinct_points():
    with ThreadPoolExecutor(4) as threads:
        result = run(lambda x: (x[0] - 0.3) ** 2, method="auto", budget=20, executor=threads)
    assert result.history["x0"].nunique() == 20
    assert result.fun < 1e-4


def test_a_killed_dask_worker_costs_one_evaluation_and_the_study_resumes(tmp_path):
    distributed, dask = pytest.importorskip("distributed"), pytest.importorskip("dask")

    def fun(x):
        return x[0] or os.kill(os.getpid(), signal.SIGKILL)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        first = run(fun, executor=client, workers=1, storage=tmp_path / "s.db")
        second = run(fun, executor=client, budget=16, storage=tmp_path / "s.db")
    assert failures(second)["error"].tolist() == ["The worker died during this evaluation."]
    assert second.nfev == 16
    assert second.history.head(8).equals(first.history)
