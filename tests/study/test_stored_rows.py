"""`data=` given again to a study whose file holds the rows of an earlier call."""

import sqlite3
from contextlib import closing

import pytest

import krigopt_gpu as ko

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = [{"a": a / 4, "cost": 1 + a, "wait": 1 - a / 4} for a in range(5)]
LIMITS = {"wait": (None, 1)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def opened(path, rows, limits=LIMITS):
    options = {"objective": "cost", "limits": limits, "noisy": False, "seed": 0}
    return ko.Study({"a": (0, 1)}, data=rows, storage=path, **options)


def stored(path, rows, limits=LIMITS):
    with opened(path, rows, limits) as study:
        return study.result()


def kinds(path):
    with closing(sqlite3.connect(path)) as database:
        return [kind for (kind,) in database.execute("SELECT kind FROM journal")]


def test_the_same_rows_change_nothing_in_any_order_or_with_fewer_digits(path):
    stored(path, rows := [*ROWS, ROWS[0], {"a": 0.1 + 0.2, "cost": 1 / 3, "wait": None}])
    before = kinds(path)
    stored(path, [{"a": 0.3, "cost": 0.333333333333333, "wait": None}, *rows[-2::-1]])
    assert kinds(path) == before


def test_a_new_limit_reads_its_column_and_a_former_one_is_kept(path):
    stored(path, ROWS, None)
    assert stored(path, ROWS, {"wait": (None, 0.5)}).x == {"a": 0.5}
    stored(path, ROWS, None)
    assert stored(path, None, {"2 * wait": (None, 0.5)}).x == {"a": 0.75}
    assert len(ko.load(path).result().history) == 5


@pytest.mark.parametrize("correction", [{"wait": 20}, {"status": "failed"}, {"cost": 10}])
def test_a_corrected_row_replaces_its_stored_self_once(correction, path):
    stored(path, ROWS)
    with pytest.warns(UserWarning, match=r"1 row\(s\), such as that at {'a': 0.0}, were corrected"):
        result = stored(path, rows := [ROWS[0] | correction, *ROWS[1:]])
    for each in (result, ko.load(path).result(), stored(path, rows)):
        assert (each.x, len(each.history)) == ({"a": 0.25}, 5)
    assert kinds(path).count("correct") == 1


def test_the_search_goes_on_from_the_corrected_rows(path):
    rows = [{"a": a / 8, "cost": (a / 8 - 0.7) ** 2} for a in range(9)]
    with opened(path, [rows[0], rows[1] | {"cost": -5}, *rows[2:]], None) as study:
        study.withdraw(study.ask())
    with pytest.warns(UserWarning, match="were corrected"), opened(path, rows, None) as study:
        assert study.ask().x["a"] == pytest.approx(0.7, abs=0.03)


def test_an_answer_that_was_confirmed_for_a_wrong_result_is_given_up(path):
    def cost(x, seed):
        return (x["a"] - 0.7) ** 2 + seed % 7 / 300

    rows = [{"a": a / 8, "value": (a / 8 - 0.7) ** 2} for a in range(9)]
    options = {"space": {"a": (0, 1)}, "budget": 30, "method": "random", "seed": 0, "storage": path}
    assert ko.minimize(cost, data=[rows[0] | {"value": -5}, *rows[1:]], **options).x == {"a": 0}
    with pytest.warns(UserWarning, match="were corrected"):
        assert ko.minimize(cost, data=rows, **options).x["a"] == pytest.approx(0.7, abs=0.15)


def test_another_table_at_the_same_settings_loses_no_result(path):
    stored(path, ROWS)
    with pytest.warns(UserWarning, match="Both count, as replications"):
        assert len(stored(path, [row | {"wait": 2} for row in ROWS]).history) == 10


def test_nor_do_further_replications_new_rows_or_added_ones(path):
    with opened(path, ROWS) as study:
        study.add([{"a": 0.9, "cost": 9, "wait": 0}])
    assert len(stored(path, [ROWS[0] | {"cost": 1.5}, *ROWS]).history) == 7
    assert len(stored(path, [{"a": 0.6, "cost": 7, "wait": 0}]).history) == 8


@pytest.mark.parametrize(
    ("first", "second"), [(ROWS, ROWS[1:]), (ROWS[:1], [ROWS[0] | {"a": 0.1}])]
)
def test_a_row_that_was_deleted_or_moved_is_said_to_count_still(first, second, path):
    stored(path, first)
    with pytest.warns(UserWarning, match="{'a': 0.0}, are not in the table, but still count"):
        stored(path, second)


def test_rows_of_an_earlier_format_are_corrected_too(path):
    stored(path, ROWS)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE journal SET content = json_remove(content, '$.data')")
    with pytest.warns(UserWarning, match="were corrected"):
        assert stored(path, [ROWS[0] | {"cost": 10}, *ROWS[1:]]).x == {"a": 0.25}
