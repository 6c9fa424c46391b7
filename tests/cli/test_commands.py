import csv
import io
import json
import os
import signal
import subprocess
import sys
import time

import pytest

import krigopt_gpu as ko
from krigopt_gpu.cli import main
from tests.study.evaluation.test_workers import gone

STUDY = f"""
budget = 6
method = "random"
seed = 0
maximize = true

[space]
rate = [0, 2]
servers = {{ type = "integer", low = 1, high = 5 }}
rule = {{ choices = ["=1+1", "@x", "a;=b"] }}

[[constraints]]
weights = {{ rate = 1, servers = 1 }}
high = 4

[command]
args = [{json.dumps(sys.executable)}, "-S", "model.py", "{{rate}}"]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text("import sys; print(-float(sys.argv[1]))")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def krigopt(capsys):
    def call(*arguments, code=0):
        assert main(list(map(str, arguments))) == code
        printed = capsys.readouterr()
        return printed.err if code == 2 else printed.out

    return call


def test_a_study_file_takes_a_confirmation_and_refuses_a_bad_tolerance(study, krigopt):
    study.write_text("tolerance = -1" + STUDY)
    assert "tolerance" in krigopt("run", study, code=2)
    study.write_text("confirmation = 3\nnoisy = true" + STUDY)
    assert "from 3 fresh replications" in krigopt("run", study)


def test_help_answers_without_torch(pytestconfig):
    command = [sys.executable, "-X", "importtime", "-m", "krigopt_gpu.cli", "--help"]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert all(name in done.stdout for name in ("run", "show", "export", "suggest", "report"))
    assert "argparse" in done.stderr
    assert "torch" not in done.stderr


def test_the_package_runs_as_the_command_and_tells_its_version(pytestconfig):
    line = [sys.executable, "-m", "krigopt_gpu", "--version"]
    printed = subprocess.check_output(line, cwd=pytestconfig.rootpath, text=True)
    assert printed == f"krigopt {ko.__version__}\n"


def test_run_stores_resumes_and_show_agrees(study, krigopt):
    first = json.loads(krigopt("run", study, "--json"))
    assert (first["nfev"], first["success"], first["fun"]) == (6, True, -first["x"]["rate"])
    assert json.loads(krigopt("--json", "show", study.with_suffix(".db"))) == first
    assert "nfev: 9" in krigopt("run", study, "--budget", 9)
    assert "nfev: 9" in krigopt("show", study)


def test_a_run_without_an_answer_exits_with_1_and_prints_strict_json(study, krigopt):
    study.with_name("model.py").write_text("raise SystemExit(4)")
    result = json.loads(krigopt("run", study, "--json", code=1))
    assert (result["x"], result["fun"], result["interval"]) == (None, None, [None, None])
    assert "exit code 4" in result["message"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_signal_ends_the_run_with_its_workers_and_programs(name, code, study, pytestconfig):
    (note := study.with_name("pids")).touch()
    study.with_name("model.py").write_text(
        f"import os, time; print(os.getpid(), os.getppid(), file=open({str(note)!r}, 'w'));"
        "time.sleep(600)"
    )
    command = [sys.executable, "-m", "krigopt_gpu.cli", "run", study, "--workers=2", "--budget=1"]
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, stdout=subprocess.DEVNULL) as run:
        while not (pids := note.read_text().split()) and run.poll() is None:
            time.sleep(0.05)
        run.send_signal(getattr(signal, name))
    assert run.returncode == code
    assert list(map(gone, pids)) == [True, True]
    assert len(ko.load(study.with_suffix(".db")).pending) == 1


def test_an_export_holds_no_formula_and_reads_back_the_same(study, krigopt, tmp_path):
    krigopt("run", study, "--budget", 12)
    krigopt("export", study, "-o", tmp_path / "all.csv")
    text = krigopt("export", study)
    assert text == (tmp_path / "all.csv").read_text()
    rows = list(csv.DictReader(io.StringIO(text)))
    assert {row["rule"] for row in rows} == {"'=1+1", "'@x", "a;=b"}
    assert all(float(row["value"]) <= 0 for row in rows)
    assert all(float(row["rate"]) + int(row["servers"]) <= 4 + 1e-9 for row in rows)

    stored = ko.load(tmp_path / "study.db")
    again = ko.Study(stored.space.variables, method="random", data=tmp_path / "all.csv")
    columns = ["rate", "servers", "rule", "value"]
    assert again.result().history[columns].equals(stored.result().history[columns])
    assert json.loads(krigopt("export", study, "--json"))[0]["rate"] == float(rows[0]["rate"])


@pytest.mark.parametrize("command", ["export", "report"])
def test_the_study_is_never_overwritten(command, study, krigopt):
    krigopt("run", study)
    assert "study itself" in krigopt(command, study, "-o", study.with_suffix(".db"), code=2)


def test_report_writes_a_page_beside_the_study(study, krigopt):
    krigopt("run", study, "--budget", 12)
    assert krigopt("report", study).strip() == str(study.with_suffix(".html"))
    assert "servers" in study.with_suffix(".html").read_text(encoding="utf-8")


def test_suggestions_close_in_on_the_optimum_of_experiments_by_hand(tmp_path, krigopt):
    study, table = tmp_path / "lab.toml", tmp_path / "lab.csv"
    study.write_text("noisy = false\n[space]\nheat = [100, 200]\n")
    table.write_text("Heat;Value\n")
    tried = []
    for _ in range(4):
        points = json.loads(krigopt("suggest", study, table, "-n", 3, "--json"))
        tried += [point["heat"] for point in points]
        rows = [f"{heat};{(heat - 130) ** 2}".replace(".", ",") for heat in tried]
        table.write_text("\n".join(["Heat;Value", *rows]))
    assert len(set(tried)) == 12
    assert min(abs(heat - 130) for heat in tried) < 1
    assert krigopt("suggest", study).splitlines()[0] == "heat"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("budget", "bugdet", "'bugdet' is unknown. Did you mean 'budget'?"),
        ("[space]", "[spcae]", "Did you mean 'space'?"),
        (
            "high = 5",
            "hihg = 5",
            "[space] servers: the key 'hihg' is unknown. Did you mean 'high'?",
        ),
        ("args", "arg", "[command]: the key 'arg' is unknown. Did you mean 'args'?"),
        ("rate = 1", "rat = 1", "Did you mean 'rate'?"),
        ('"integer"', '"intger"', "Did you mean 'integer'?"),
        ('"random"', '"randon"', "Did you mean 'random'?"),
        ("[0, 2]", "[2, 0]", "[space] rate: the bounds are reversed"),
        ("true", '"false"', "maximize must be true or false"),
        ("budget = 6", "", "'budget' is missing"),
        ("budget = 6", "budget 6", "line 2"),
        ("model.py", "modle.py", "'modle.py' was not found"),
        ("seed = 0", "#" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda text: text[:12],
)
def test_a_mistake_in_a_study_file_is_named(right, wrong, words, study, krigopt):
    study.write_text(STUDY.replace(right, wrong))
    assert words in krigopt("run", study, code=2)
    assert not study.with_suffix(".db").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_as_windows_saves_it(encoding, study, krigopt):
    expected = krigopt("suggest", study)
    study.write_bytes(f"# Größe{STUDY}".replace("\n", "\r\n").encode(encoding))
    assert krigopt("suggest", study) == expected


@pytest.mark.parametrize("command", ["run", "show", "export", "suggest"])
def test_a_missing_file_is_named(command, tmp_path, krigopt):
    assert "missing.db" in krigopt(command, tmp_path / "missing.db", code=2)


def test_a_formula_is_run_shown_and_carried_into_a_table(study, krigopt, tmp_path):
    study.with_name("model.py").write_text("""print('{"r": {"cost": 3, "wait": "0,5"}}')""")
    formula = 'objective = "r.cost + 2*r.wait - servers"'
    study.write_text(f'{formula}{STUDY}format = "json"')
    result = json.loads(krigopt("run", study, "--json"))
    assert result["fun"] == 4 - result["x"]["servers"]
    assert json.loads(krigopt("show", study, "--json")) == result
    krigopt("export", study, "-o", tmp_path / "all.csv")
    assert (
        json.loads(krigopt("show", study, tmp_path / "all.csv", "--json"))["fun"] == result["fun"]
    )
    krigopt("suggest", study, tmp_path / "new.csv", "--append")
    assert (tmp_path / "new.csv").read_text().startswith("rate,servers,rule,r.cost,r.wait\n")


def test_the_program_gets_derived_values(study, krigopt):
    text = STUDY.replace('"{rate}"', '"{load}", "{rule}"') + "[derived]\nload = 'rate / servers'"
    study.write_text(text.replace("/ servers", "/ server"))
    assert "Did you mean 'servers'?" in krigopt("run", study, code=2)
    assert not study.with_suffix(".db").exists()
    study.write_text(text)
    result = json.loads(krigopt("run", study, "--json"))
    assert result["fun"] == -result["x"]["rate"] / result["x"]["servers"]
