import json
import sys

import pytest

from krigopt_gpu.cli import main

PROGRAM = """
import random, sys
a, rng = float(sys.argv[1]), random.Random(sys.argv[2:] and sys.argv[2] or 0)
print("week,cases,wait")
for week in range(3):
    print(week, a * (week + 1), rng.expovariate(a), sep=",")
"""


def run(tmp_path, capsys, text, *arguments):
    (tmp_path / "model.py").write_text(PROGRAM)
    args = json.dumps([sys.executable, "-S", "model.py", "{a}", *arguments])
    command = f'[space]\na = [0.5, 9]\n[command]\nformat = "csv"\nargs = {args}\n'
    (tmp_path / "study.toml").write_text(f"seed = 0\n{text}\n{command}")
    code = main(["run", str(tmp_path / "study.toml"), "--json"])
    printed = capsys.readouterr()
    return json.loads(printed.out) if code < 2 else printed.err


def test_a_study_file_fits_observations_among_candidates(tmp_path, capsys):
    (tmp_path / "seen.csv").write_text("week,cases\n0,4.1\n1,\n2,12.1\n")
    (tmp_path / "stock.csv").write_text("a\n" + "\n".join("123456789"))
    text = (
        'budget = 8\ncandidates = "stock.csv"\n[least_squares]\nobserved = "seen.csv"\nscale = 0.1'
    )
    found = run(tmp_path, capsys, text)
    assert (found["x"], found["fun"]) == ({"a": 4}, pytest.approx(1))
    assert [each["mean"] for each in found["residuals"]] == [4, 12]
    assert main(["report", str(tmp_path / "study.toml")]) == 0
    assert ">Fit<" in (tmp_path / "study.html").read_text()


def test_a_study_file_takes_statistics(tmp_path, capsys):
    text = 'budget = 40\nobjective = "quantile(wait, 0.5)"\n'
    text += '[limits]\n"probability(wait > 9)" = { high = 0.5 }'
    found = run(tmp_path, capsys, text, "{seed}")
    assert found["x"]["a"] > 4
    assert found["outputs"]["probability(wait > 9)"]["verdict"] == "met"


def test_a_study_file_refuses_two_objectives(tmp_path, capsys):
    text = 'budget = 8\nobjective = "wait"\n[least_squares]\nobserved = { cases = [1, nan, 3] }'
    assert "'objective' does not go with [least_squares]" in run(tmp_path, capsys, text)
