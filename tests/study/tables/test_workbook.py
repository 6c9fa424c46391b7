import io
import sys
import zipfile

import pytest

import krigopt_gpu as ko
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Space
from krigopt_gpu.study.tables import workbook
from krigopt_gpu.study.tables.appending import append_pending
from krigopt_gpu.study.tables.results import read_results

openpyxl = pytest.importorskip("openpyxl")

PROBLEM = (
    Space({"heat": (0, 300), "mix": ko.Categorical(["=1+1", 2])}),
    Goal.checked(None, False, None),
)
ROWS = [["Oven trials"], [], [None, "Heat (°C)", "mix", "value"], [None, 150.5, 2, "=B4*2"]]


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def save(path, rows=ROWS, computed=True, copies=1):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the heat"])
    for _ in range(copies):
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        sheet["C6"].font = openpyxl.styles.Font(bold=True)
    book.save(packed)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members(packed).items():
            stored = b"</f><v>301</v>" if computed else b"</f>"
            archive.writestr(name, content.replace(b"</f><v />", stored))
    return path


def test_the_table_is_found_among_the_sheets(tmp_path):
    path = save(tmp_path / "t.xlsx", [*ROWS, [None, "160", "2", "#DIV/0!"]])
    rows = read_results(path, *PROBLEM).rows
    assert rows == [([150.5, 1], {"value": 301}, None), ([160, 1], {"value": None}, None)]


def test_appending_changes_nothing_else_and_writes_no_formula(tmp_path):
    before = members(path := save(tmp_path / "t.xlsx"))
    append_pending(path, *PROBLEM, [[170.25, "=1+1"], [180.0, 2], [190.0, 2]])
    after = members(path)
    assert [name for name in before if before[name] != after[name]] == ["xl/worksheets/sheet2.xml"]
    sheet = openpyxl.load_workbook(path, data_only=True).worksheets[1]
    assert list(sheet.values)[3:] == [
        (None, 150.5, 2, 301),
        (None, 170.25, "=1+1", "pending"),
        (None, 180, 2, "pending"),
        (None, 190, 2, "pending"),
    ]
    assert sheet["C6"].font.bold
    assert openpyxl.load_workbook(path).worksheets[1]["C5"].data_type == "s"


def test_a_missing_workbook_is_begun(tmp_path):
    append_pending(tmp_path / "t.xlsx", *PROBLEM, [[1.5, 2]])
    values = openpyxl.load_workbook(tmp_path / "t.xlsx").active.values
    assert list(values) == [("heat", "mix", "value"), (1.5, 2, "pending")]


@pytest.mark.parametrize(
    ("options", "words"),
    [({"computed": False}, "row 4, column 'value'.*compute a formula"), ({"copies": 2}, "each of")],
)
def test_what_is_in_doubt_is_refused(options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        read_results(save(tmp_path / "t.xlsx", **options), *PROBLEM)


@pytest.mark.parametrize("limit", ["MOST_UNPACKED_BYTES", "MOST_CELLS"])
def test_a_workbook_past_a_limit_is_refused(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, limit, 8)
    with pytest.raises(ValueError, match="larger than the limits"):
        read_results(save(tmp_path / "t.xlsx"), *PROBLEM)


def test_a_missing_extra_is_reported_with_its_remedy(tmp_path, monkeypatch):
    path = save(tmp_path / "t.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read_results(path, *PROBLEM)
