import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import krigopt_gpu as ko
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Space
from krigopt_gpu.study.tables import sheet
from krigopt_gpu.study.tables.numerals import Numerals
from krigopt_gpu.study.tables.results import read_results

SPACE = {"flow_rate": (0, 5), "s": ko.Integer(1, 9), "rule": ko.Categorical(["früh", "a,b"])}
ROWS = [([1.5, 2, 0], {"value": 1234.5}), ([0.25, 3, 1], {"value": -2.0})]
PLAIN = 'flow_rate,s,rule,value\n1.5,2,früh,1234.5\n0.25,3,"a,b",-2\n'


def read(table, space=SPACE, objective=None):
    rows = read_results(table, Space(space), Goal.checked(objective, False, None)).rows
    return [(row.x, row.outputs) for row in rows]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_reads_the_same(encoding, newline, saved):
    assert read(saved(PLAIN.replace("\n", newline), encoding)) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "flow_rate;s;rule;value\n1,5;2;früh;1.234,5\n0,25;3,0;a,b;−2\n",
        "flow_rate\ts\trule\tvalue\n1,5\t2\tfrüh\t1 234,5\n0,25\t3\ta,b\t-2\n",
        'flow_rate,s,rule,value\n"1,5",2,früh,"1234,5"\n"0,25",3,"a,b",-2\n',
        'VALUE , Rule,note, S,Flow Rate\n"1,234.5" ,FRÜH,?,2,1.5\n-2E0,"a,b",,3,.25',
        "flow_rate （m³/h）;s [-];rule;value (kg/(m s))\n１.５;2;früh.;1234.5\n0.25;3;a,b;-2\n",
        "flow_rate;s;rule;value\nm3/h;;;1/s\n1.5;2;früh;1234.5\n0.25;3;a,b;-2\n",
        "sep=;\nRuns of May, by value\n\n;;\nflow_rate;s;rule;value;\n1.5;2;früh;1234.5;\n;;;;\n"
        "# the next day\nflow_rate;s;rule;value;\n0.25;3;a,b;-2;\n\n",
    ],
)
def test_tables_as_people_save_them(text, saved):
    assert read(saved(text)) == ROWS


def test_tables_in_memory(saved):
    frame = pd.read_csv(saved(PLAIN))
    for table in (frame, frame.to_dict("list"), frame.to_dict("records"), frame.astype(str)):
        assert read(table) == ROWS
    assert read(np.array([[0.5, 7.0]]), [(0, 1)]) == [([0.5], {"value": 7.0})]


def test_the_objective_names_the_result_column(saved):
    assert read(saved("x0,value,Cost\n1,2,3"), [(0, 1)], "cost") == [([1.0], {"cost": 3.0})]


def test_names_that_differ_in_case_keep_their_columns(saved):
    space = {"s": (0, 9), "S": (0, 9)}
    assert read(saved("S,s,Value\n8,1,0"), space)[0][0] == [1, 8]
    with pytest.raises(ValueError, match=r"no column 's'|ambiguous"):
        read(saved("S,S,VALUE\n8,1,0"), space)


@pytest.mark.parametrize("cell", ["", "NaN", "NA", "#N/A", "#DIV/0!", "failed", "-inf"])
def test_a_missing_result_is_a_failure_and_never_zero(cell, saved):
    assert read(saved(f"x0,value\n1,{cell}\n"), [(0, 1)]) == [([1.0], {"value": None})]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("PK\x03\x04", "workbook"),
        ("x0,valeu\n1,2", "no column 'value'.*Did you mean 'valeu'"),
        ("x0,value,value\n1,2,3", "ambiguous in the header"),
        ("x0,value\n1,2\n0,5,2,5", "line 3 has 4 cells"),
        ("x0,value\n1,2 kg", "line 2, column 'value': '2 kg' is not a number"),
        ("x0,value\n,2", "line 2, column 'x0': the value is missing"),
        ('x0,value\n1,"1,234"', "'1,234' is ambiguous"),
        ("x0;value\n0,5;1.234", "'1.234' is ambiguous"),
        ('x0,value,note\n1,2,"open\n0,3,\n', "quote left open"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_cause(text, words, saved):
    with pytest.raises(ValueError, match=words):
        read(saved(text), [(0, 1)])


def test_tables_past_the_limits_are_refused(saved, monkeypatch):
    with (path := saved("")).open("wb") as file:
        file.truncate(sheet.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 128 MiB"):
        read(path)
    monkeypatch.setattr(sheet, "MOST_ROWS", 1)
    with pytest.raises(ValueError, match="more rows"):
        read(saved(PLAIN))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)), st.sampled_from([".,", ",;"]))
def test_every_number_comes_back_exactly(numbers, style):
    mark, delimiter = style
    cells = [repr(number).replace(".", mark) for number in numbers]
    assert list(map(Numerals(cells, delimiter).read, cells)) == numbers


def test_other_cells_settle_what_a_mark_means():
    assert Numerals(["1,234", "0,5"], "\t").read("1,234") == 1.234
    assert Numerals(["1,234", "0.5"], ",").read("1,234") == 1234
    assert Numerals(["1.234", "2.000,5"], ";").read("1.234") == 1234
    assert math.isnan(Numerals([]).read(" "))


@pytest.mark.parametrize("name", ["seconds", "seed", "error", "value", "s"])
def test_a_history_is_read_back_whatever_its_outputs_are_called(name, tmp_path):
    options = {"objective": "cost", "limits": {name: (0, 9)}}
    study = ko.Study({"s": (0, 1)}, **options)
    study.tell(study.ask(), {"cost": 3.0, name: 7.0})
    history = study.result().history
    history.to_csv(tmp_path / "h.csv")
    for table in (history, tmp_path / "h.csv"):
        again = ko.Study({"s": (0, 1)}, data=table, **options).result().history
        assert again[f"output_{name}"].tolist() == [7.0]


def test_a_column_of_seeds_is_read_where_it_holds_whole_numbers():
    table = {"a": [0.5] * 5, "value": [1] * 5, "Seed": [7, 7.0, "12", "lot B", None]}
    earlier = read_results(table, Space({"a": (0, 1)}), Goal.checked(None, False, None))
    assert [row.seed for row in earlier.rows] == [7, 7, 12, None, None]


def test_the_objective_may_have_a_limit_too():
    goal = Goal.checked(None, False, {"value": (0, 9)})
    earlier = read_results([{"x0": 0.5, "value": 2}], Space([(0, 1)]), goal)
    assert earlier.rows == [([0.5], {"value": 2}, None)]
