import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import krigopt_gpu as ko
from krigopt_gpu.cli import main
from krigopt_gpu.study.journal.lock import has_writer

pytest.importorskip("matplotlib")

RELOADS = 'http-equiv="refresh"'
HOLDER = """
import pathlib, sys
from krigopt_gpu.study.journal.lock import Lock
lock = Lock(pathlib.Path("s.db").resolve())
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def reporting(tmp_path, monkeypatch):
    """A quick watch, whose pages have no pictures."""
    from krigopt_gpu.cli import reporting

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("krigopt_gpu.plots.report._pictures", lambda *_: [])
    for name, value in {"_GLANCE": 0.01, "_REST": 0, "_GRACE": 0.2}.items():
        monkeypatch.setattr(reporting, name, value)
    return reporting


def wait_for(path, words):
    for _ in range(3000):
        if path.exists() and words in (page := path.read_text()):
            return page
        time.sleep(0.01)
    raise TimeoutError(words)


def test_a_watch_follows_a_run_from_before_its_start_to_its_end(tmp_path, capsys):
    path, pages = tmp_path / "s.html", []
    (tmp_path / "s.toml").write_text("[space]\na = [0, 1]")

    def fun(x):
        pages.append(wait_for(path, f"{len(pages)} made" if pages else "No evaluation"))
        return x["a"]

    def run():
        time.sleep(0.3)
        return ko.minimize(fun, {"a": (0, 1)}, budget=3, noisy=False, seed=0, storage="s.db")

    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(run)
        assert main(["report", "s.toml", "--watch"]) == 0
    assert running.result().nfev == 3
    assert all(RELOADS in page and "<script" not in page for page in pages)
    assert RELOADS not in wait_for(path, "3 made")
    assert capsys.readouterr().out == "s.html\n"


def test_a_watch_ends_when_the_writer_is_killed(tmp_path):
    with ko.Study([(0, 1)], method="random", storage="s.db") as study:
        study.ask()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        ThreadPoolExecutor(1) as threads,
        subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as writer,
    ):
        writer.stdout.readline()
        watch = threads.submit(main, ["report", "s.db", "--watch"])
        wait_for(tmp_path / "s.html", RELOADS)
        time.sleep(0.4)
        assert has_writer(tmp_path / "s.db")
        assert not watch.done()
        writer.kill()
        if sys.platform == "win32":
            writer.wait()
            (tmp_path / "s.db-lock").unlink()
        assert watch.result(30) == 0
    assert RELOADS not in (tmp_path / "s.html").read_text()


def test_a_watch_ends_when_an_open_study_has_spent_its_budget(tmp_path):
    with ko.Study([(0, 1)], method="random", budget=1, noisy=False, storage="s.db") as study:
        study.tell(study.ask(), 1.0)
        assert main(["report", "s.db", "--watch"]) == 0
        assert has_writer(tmp_path / "s.db")
    assert RELOADS not in wait_for(tmp_path / "s.html", "1 made")


def test_a_file_that_never_comes_is_an_error(reporting, monkeypatch, capsys):
    monkeypatch.setattr(reporting, "_WAIT", 0.05)
    assert main(["report", "s.db", "--watch"]) == 2
    assert "There is no study in 's.db'" in capsys.readouterr().err


def test_a_table_is_watched_past_a_slip_until_ctrl_c(tmp_path, reporting, monkeypatch, capsys):
    (tmp_path / "s.toml").write_text("noisy = false\n[space]\na = [0, 1]")
    (tmp_path / "t.csv").write_text("a,value\n0.5,7\n")
    saves = ["a,value\n0.5,7\n0.2,1234\n", "b,value\n0.5,77\n"]

    def sleep(_):
        assert RELOADS in (tmp_path / "t.html").read_text()
        if not saves:
            raise KeyboardInterrupt
        (tmp_path / "t.csv").write_text(saves.pop())

    monkeypatch.setattr(reporting.time, "sleep", sleep)
    assert main(["report", "s.toml", "t.csv", "--watch"]) == 130
    assert RELOADS not in wait_for(tmp_path / "t.html", "1,234")
    assert "has no column 'a'" in capsys.readouterr().err
