"""The files that `export` and `report` write."""

import errno
import os

import openpyxl
import pytest

import krigopt_gpu as ko
from krigopt_gpu.cli import main

SPACE = {"a": (0, 1), "rule": ko.Categorical(["=1+1", True, " \x1b<b>"])}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"budget": 12, "method": "random", "seed": 0, "storage": "study.db"}
    return ko.minimize(lambda x: x["a"] / 3 if x["a"] < 0.8 else None, SPACE, **options).history


def test_a_workbook_holds_every_digit_and_no_formula(study):
    assert main(["export", "study.db", "-o", "all.XLSX"]) == 0
    sheet = openpyxl.load_workbook("all.XLSX").active
    columns = {cells[0].value: [cell.value for cell in cells[1:]] for cells in sheet.columns}
    assert list(columns) == list(study.columns)
    assert (columns["a"], columns["seed"]) == (list(study["a"]), list(study["seed"]))
    assert [each is None for each in columns["value"]] == list(study["status"] == "failed")
    assert set(columns["rule"]) == {"=1+1", True, " _x001B_<b>"}
    assert "f" not in {cell.data_type for row in sheet.rows for cell in row}


@pytest.mark.parametrize("options", [["-o", "all.xls"], ["-o", "all.xlsx", "--json"]])
def test_what_would_not_be_what_its_name_says_is_refused(options, study):
    assert main(["export", "study.db", *options]) == 2
    assert not os.path.exists(options[1])


def test_the_data_of_the_study_are_not_overwritten(study, tmp_path):
    (tmp_path / "study.toml").write_text('data = "old.csv"\n[space]\na = [0, 1]\n')
    (tmp_path / "old.csv").write_text("a,value,note\n")
    assert main(["export", "study.toml", "-o", "old.csv"]) == 2
    assert (tmp_path / "old.csv").read_text() == "a,value,note\n"


@pytest.mark.parametrize(
    ("command", "name"), [("export", "a.csv"), ("export", "a.xlsx"), ("report", "a.html")]
)
def test_a_full_disk_leaves_the_earlier_file_whole(command, name, study, tmp_path, monkeypatch):
    def no_room(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(os, "fsync", no_room)
    assert main([command, "study.db", "-o", name]) == 2
    assert (tmp_path / name).read_text() == "earlier"
    assert not list(tmp_path.glob(".*"))


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_a_pipe_is_written_to_and_not_replaced(study):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        assert main(["export", "study.db", "-o", "pipe"]) == 0
        assert pipe.read().startswith(b"a,rule,value")
