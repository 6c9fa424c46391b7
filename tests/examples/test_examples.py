import json
import os
import runpy
import shutil
import sys
from pathlib import Path

import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def true_value(name, x):
    return ko.problems.get(name).true_value(torch.tensor([[x["s"], x["S"]]])).item()


def test_the_demo_prints_a_nearly_optimal_policy_with_its_interval(capsys):
    result = runpy.run_path(str(EXAMPLES / "inventory.py"))["result"]
    assert f"{result.interval[0]:.2f} to {result.interval[1]:.2f}" in capsys.readouterr().out
    assert true_value("inventory", result.x) < ko.problems.get("inventory").optimum + 0.5


def test_the_fill_rate_example_meets_its_limit():
    example = runpy.run_path(str(EXAMPLES / "fill_rate.py"))
    assert example["result"].success
    assert example["at_answer"]["fill_rate"].mean() == pytest.approx(0.955, abs=0.01)


def test_the_workstations_are_limited_by_their_slowest_station():
    pytest.importorskip("simpy")
    example = runpy.run_path(str(EXAMPLES / "workstations.py"))
    x = dict(zip(example["SPACE"], [3, 1, 3, 3, 10, 10, 10], strict=True))
    parts = (example["profit"](x, 0) + 25_000 * 10 + 1_000 * 30) / 200
    assert parts == pytest.approx(720 * 2, abs=3 * 1440**0.5)


def test_the_workstations_example_runs(monkeypatch, capsys):
    pytest.importorskip("simpy")
    monkeypatch.setattr(sys, "argv", ["workstations.py", "12"])
    runpy.run_path(str(EXAMPLES / "workstations.py"), run_name="__main__")
    assert "success: True" in capsys.readouterr().out


def test_the_call_centre_runs_from_its_study_file(tmp_path, monkeypatch, capsys):
    ignore = shutil.ignore_patterns("*.db*")
    folder = shutil.copytree(EXAMPLES / "call_centre", tmp_path / "copy", ignore=ignore)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    assert main(["run", str(folder / "study.toml"), "--budget", "40", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["nfev"], result["noisy"]) == (40, True)
    assert 9 <= result["x"]["agents"] <= 16
