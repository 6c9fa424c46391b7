import errno
import os

import pytest

import krigopt_gpu as ko
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Space
from krigopt_gpu.study.tables.appending import append_pending
from krigopt_gpu.study.tables.results import read_results

SPACE = Space({"heat": (-9, 300), "mix": ko.Categorical(["früh", "=a;b", "α", None])})


@pytest.fixture
def table(tmp_path):
    return tmp_path / "t.csv"


def append(table, *points):
    append_pending(table, SPACE, Goal.checked(None, False, None), points)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_encoding_and_the_line_ends_are_kept(encoding, newline, table):
    old = "May\n\nValue;who;mix;heat [°C]\n3,5;Ann;früh;150"
    table.write_bytes(old.replace("\n", newline).encode(encoding))
    append(table, [-1.25, "früh"], [2.0, "=a;b"])
    new = f'{old}\npending;;früh;-1,25\npending;;"\'=a;b";2,0\n'
    assert table.read_bytes() == new.replace("\n", newline).encode(encoding)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("heat;mix;value\n1.5;;2\n", "heat;mix;value\n1.5;;2\n1.125;;pending\n"),
        ('heat,mix,value\n"1,5",,2\n', 'heat,mix,value\n"1,5",,2\n"1,125",,pending\n'),
        ("heat\tmix\tnote\n1\n", "heat\tmix\tnote\tvalue\n1\t\t\tpending\n1.125\t\t\tpending\n"),
        ("heat;mix;value\n1.5;;2,5\n", "heat;mix;value\n1.5;;2,5\n1.1250;;pending\n"),
        ("", "heat,mix,value\n1.125,,pending\n"),
    ],
)
def test_new_rows_follow_the_table(old, new, table):
    table.write_text(old)
    append(table, [1.125, None])
    assert table.read_text() == new


def test_a_full_disk_leaves_the_table_whole(table, monkeypatch):
    def no_room(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    table.write_text("heat,mix,value\n1,,2\n")
    monkeypatch.setattr(os, "fsync", no_room)
    with pytest.raises(OSError, match="left as it is: No space"):
        append(table, [2.0, None])
    assert [each.read_text() for each in table.parent.iterdir()] == ["heat,mix,value\n1,,2\n"]


def test_a_choice_that_the_encoding_cannot_hold_is_refused(table):
    table.write_bytes(old := "heat,mix,value\n1,früh,2\n".encode("cp1252"))
    with pytest.raises(ValueError, match="Save it as UTF-8"):
        append(table, [2.0, "α"])
    assert table.read_bytes() == old


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_and_the_permissions_are_kept(table):
    table.touch(0o600)
    (link := table.with_name("link.csv")).symlink_to(table)
    append(link, [2.0, None])
    assert (link.is_symlink(), table.stat().st_mode & 0o777) == (True, 0o600)
    assert table.read_text().endswith("2.0,,pending\n")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('2,,,,"a, b"\r\n3\r\n', '2,2.0,,pending,"a, b"\r\n3\r\n'),
        (",,,,\n,,,,\n", ",2.0,,pending,\n,,,,\n"),
        ("# next day\n", "# next day\n,2.0,,pending,\n"),
        ("Weighed by Ann\n", "Weighed by Ann\n,2.0,,pending,\n"),
    ],
)
def test_the_next_free_line_is_filled_and_a_copy_is_kept(old, new, table):
    head = 'run,heat,mix,value,note\n1,1.5,,2,"two\nlines"\n'
    table.write_bytes((head + old).encode())
    append(table, [2.0, None])
    assert table.read_bytes().decode() == head + new
    assert table.with_name("t.before-append.csv").read_bytes().decode() == head + old


@pytest.mark.parametrize("rest", ["Total,1,,2,\n", '2,,,,"two\nlines"\n'])
def test_totals_and_a_row_of_several_lines_are_in_the_way(rest, table):
    table.write_text(old := "run,heat,mix,value,note\n1,1,,2,\n" + rest)
    with pytest.raises(ValueError, match="left as it is, because line 3"):
        append(table, [2.0, None])
    assert table.read_text() == old


def test_what_was_saved_since_the_table_was_read_is_not_lost(table):
    table.write_text("heat,mix,value\n1,,2\n")
    before = read_results(table, SPACE, goal := Goal.checked(None, False, None))
    table.write_text(newer := "heat,mix,value\n1,,2\n3,,4\n")
    with pytest.raises(ValueError, match="saved anew"):
        append_pending(table, SPACE, goal, [[2.0, None]], before)
    assert table.read_text() == newer
