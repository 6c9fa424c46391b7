import json

import pytest
import torch

import krigopt_gpu as ko
from krigopt_gpu.cli import checking, main
from krigopt_gpu.gp.kernels import radial
from krigopt_gpu.numerics.tensors import rough_distances


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    batches = {"noisy runs": (lambda: ko.problems.get("sphere", dimension=1, noise=0.1), 3)}
    sizes = {"_MODELS": 2, "_RUNS": 2, "_BATCHES": batches, "_TIMED_BUDGET": 2}
    for name, size in (sizes | {"_TIMED_RUNS": (1, 10)}).items():
        monkeypatch.setattr(checking, name, size)


def test_a_sound_device_passes_and_is_timed(device, capsys):
    assert main(["check", "--device", str(device), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert {row["verdict"] for row in report["checks"]} == {"ok"}
    assert [row["runs"] for row in report["times"]] == [1, 10]
    assert not torch.are_deterministic_algorithms_enabled()


def test_wrong_digits_and_errors_fail_their_own_rows(device, capsys, monkeypatch):
    def faulty(first, second):
        return rough_distances(first, second) * (1 if first.is_cpu else 1.001)

    def broken(*arguments):
        raise RuntimeError("out of memory\nand more")

    monkeypatch.setattr(radial, "exact_distances", faulty)
    monkeypatch.setattr(checking, "_values", broken)
    assert main(["check", "--device", str(device)]) == 1
    rows = [line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines()]
    verdicts = {row[0].strip(): row[-1].strip() for row in rows if row}
    assert verdicts["predictions at given ranges"] == "FAILED"
    assert verdicts["fit"] == "ok"
    assert verdicts["the same runs twice"] == "FAILED: RuntimeError: out of memory"


def test_a_missing_device_is_bad_input(capsys):
    assert main(["check", "--device", "cuda:99"]) == 2
    assert "device='cuda:99'" in capsys.readouterr().err
