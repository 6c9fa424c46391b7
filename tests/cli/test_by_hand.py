import json
from decimal import Decimal

import pytest

from krigopt_gpu.cli import main

OVEN = """
maximize = true
objective = "yield"

[space]
heat = [150.5, 220]
minutes = { type = "integer", low = 10, high = 60 }
"""


@pytest.fixture
def krigopt(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, study=OVEN, table=None, code=0):
        (tmp_path / "s.toml").write_text(study)
        if table is not None:
            (tmp_path / "t.csv").write_text(table)
        assert main([*line.split(), "--json"]) == code
        out, err = capsys.readouterr()
        return json.loads(out or "null", parse_float=Decimal), err

    return call


def test_appended_points_are_never_proposed_again(krigopt, tmp_path):
    study = "[space]\nn = { type = 'integer', low = 1, high = 6 }"
    answers = [krigopt("suggest s.toml t.csv -n 2 --append", study) for _ in range(4)]
    proposed = [point["n"] for points, _ in answers for point in points]
    assert sorted(proposed) == [1, 2, 3, 4, 5, 6]
    assert [bool(message) for _, message in answers] == [False, False, False, True]
    lines = (tmp_path / "t.csv").read_text().split()
    assert lines == ["n,value", *(f"{n},pending" for n in proposed)]


def test_show_and_report_answer_from_a_table(krigopt, tmp_path):
    table = "heat (°C),minutes,yield [%]\n160,20,68\n170,30,pending\n2055,30,99\n180,40,\n"
    result, messages = krigopt("show s.toml t.csv", table=table)
    assert (result["x"], result["fun"]) == ({"heat": 160, "minutes": 20}, 68)
    assert result["nfev"] == 3
    assert "3 finished trial(s), and 1 under way" in result["message"]
    assert "krigopt: 't.csv', line 4: 'heat' is above its bound" in messages
    assert "1 row(s) have no result" in messages
    assert "write 'pending'" in messages
    assert krigopt("report s.toml t.csv")[0] == {"report": "t.html"}
    assert "Maximize yield" in (tmp_path / "t.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("suggest s.toml t.csv", "line 2, column 'minutes': the value must be a whole number, not"),
        ("suggest s.toml --append", "needs a table"),
        ("suggest s.toml typo.csv", "typo.csv"),
        ("show s.db t.csv", "study file in TOML"),
        ("report s.toml t.csv -o t.csv", "Name another output file"),
    ],
)
def test_a_mistake_is_named(line, words, krigopt):
    assert words in krigopt(line, table="heat,minutes,yield\n160,20.5,1\n", code=2)[1]


def test_suggestions_have_few_digits_and_still_meet_the_constraints(krigopt):
    study = """
        x0 = { a = 0.123456789, b = 0.376543211, c = 0.5, dose = 1 }
        space = { a = [0, 1], b = [0, 1], c = [0, 1], dose = { low = 1e-9, high = 1, log = true } }
        constraints = [{ weights = { a = 1, b = 1, c = 1 }, low = 1, high = 1 }]
    """
    start, *points = krigopt("suggest s.toml -n 8", study)[0]
    assert start["a"] == Decimal("0.123456789")
    assert len(points) == 7
    for point in points:
        assert point["a"] + point["b"] + point["c"] == 1
        assert all(len(value.normalize().as_tuple().digits) <= 4 for value in point.values())


def test_suggest_prints_derived_values_and_its_table_reads_back(krigopt, tmp_path):
    study = OVEN + "[derived]\nseconds = '60 * minutes'\nkelvin = 'heat + 273.15'"
    (point,), _ = krigopt("suggest s.toml t.csv --append", study)
    assert point["seconds"] == 60 * point["minutes"]
    assert point["kelvin"] == point["heat"] + Decimal("273.15")
    assert (tmp_path / "t.csv").read_text().split()[0] == "heat,minutes,yield"
    table = f"{','.join(point)},yield\n{','.join(map(str, point.values()))},68\n"
    result, messages = krigopt("show s.toml t.csv", study, table)
    assert (result["x"]["heat"], result["fun"], messages) == (point["heat"], 68, "")


def test_a_printed_table_with_derived_values_is_under_way(krigopt, tmp_path, capsys):
    study = OVEN + "[derived]\nhours = 'minutes / 60'"
    (tmp_path / "s.toml").write_text(study)
    assert main(["suggest", "s.toml", "-n", "2"]) == 0
    table = capsys.readouterr().out
    assert table.startswith("heat,minutes,yield,hours\n")
    assert "2 under way" in krigopt("show s.toml t.csv", study, table)[0]["message"]


def test_the_report_takes_x0_and_the_constraints_from_the_study_file(krigopt, tmp_path):
    study = "noisy = false\n[space]\nn = {type = 'integer', low = 1, high = 9}\n"
    study += "[[constraints]]\nweights = {n = 1}\nlow = 3\n[x0]\nn = 5"
    krigopt("report s.toml t.csv", study, "n,value\n3,3\n5,5\n7,7\n9,9\n")
    page = (tmp_path / "t.html").read_text()
    assert "Changing n from 5 to 3 lowers value by 2, or 40 %." in page
    assert "n up to 4" in page
    assert "n down to 2" not in page
