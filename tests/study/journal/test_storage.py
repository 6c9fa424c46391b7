import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import krigopt_gpu as ko
from krigopt_gpu.study.answer import exact_model, output_model
from krigopt_gpu.study.journal import storage

SPACE = {"a": (0, 1), "rule": ko.Categorical(["x'); DROP TABLE journal; --", "é", None])}


def run(path, space=SPACE, optimize=ko.minimize, **options):
    options = {"budget": 12, "method": "random", "seed": 0} | options
    return optimize(lambda x, seed: x["a"] + seed % 7 / 70, space, storage=path, **options)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_a_loaded_study_gives_the_same_result_without_a_model(tmp_path, monkeypatch):
    result = run(tmp_path / "s.db", budget=60, callback=lambda result: result.nfev == 20)
    assert "model" in result.message
    for module in (exact_model, output_model):
        monkeypatch.setattr(module, "fit_model", None)
    before = (tmp_path / "s.db").read_bytes()
    loaded = ko.load(tmp_path / "s.db").result()
    assert (loaded.x, loaded.interval) == (result.x, result.interval)
    assert loaded.history.equals(result.history)
    assert (tmp_path / "s.db").read_bytes() == before
    assert [path.name for path in tmp_path.iterdir()] == ["s.db"]


def test_each_result_can_be_read_as_soon_as_it_is_there(tmp_path):
    seen = []
    run(tmp_path / "s.db", callback=lambda _: seen.append(ko.load(tmp_path / "s.db").result().nfev))
    assert seen == list(range(1, 13))


def test_the_file_is_plain_json_in_sqlite(tmp_path):
    result = run(tmp_path / "s.db")
    query = "SELECT json_extract(content, '$.outputs.value') FROM journal WHERE kind = 'result'"
    values = [value for (value,) in execute(tmp_path / "s.db", query)]
    assert values == pytest.approx(result.history["value"].tolist())


def refused(path, words, **options):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        run(path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"space": SPACE | {"a": (0, 2)}}, "another space"),
        ({"space": {"a": (0, 1)}}, "another space"),
        ({"optimize": ko.maximize}, "another direction"),
        ({"objective": "cost"}, "another objective"),
    ],
)
def test_another_problem_is_refused(options, words, tmp_path):
    run(tmp_path / "s.db")
    refused(tmp_path / "s.db", words, **options)


def test_what_is_no_study_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("Buy milk.\n" * 100)
    refused(tmp_path / "notes.txt", "no study")
    execute(tmp_path / "other.db", "CREATE TABLE people (name)")
    refused(tmp_path / "other.db", "no study")
    with pytest.raises(FileNotFoundError, match="no study"):
        ko.load(tmp_path / "missing.db")
    assert len(list(tmp_path.iterdir())) == 2


def test_a_newer_format_is_refused(tmp_path):
    run(tmp_path / "s.db")
    execute(tmp_path / "s.db", "PRAGMA user_version = 99")
    refused(tmp_path / "s.db", "newer format")


def test_a_second_writer_is_refused_until_the_first_has_closed(tmp_path):
    with ko.Study(SPACE, method="random", storage=tmp_path / "s.db"):
        refused(tmp_path / "s.db", "already has a writer")
    assert run(tmp_path / "s.db").nfev == 12


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    run(tmp_path / "s.db")
    monkeypatch.setattr(storage, "MOST_BYTES", 1000)
    refused(tmp_path / "s.db", "larger than the limit")


def test_a_loaded_study_with_constraints_needs_them_to_go_on(tmp_path):
    run(tmp_path / "s.db", constraints=[lambda x: 0.5 - x["a"]])
    loaded = ko.load(tmp_path / "s.db")
    assert loaded.result().x["a"] >= 0.5
    with pytest.raises(ValueError, match="pass them again"):
        loaded.ask()


def test_the_first_format_still_opens_and_goes_on(tmp_path):
    """format-1.db must never be written anew: it stands for the files that users have."""
    path = shutil.copy(Path(__file__).with_name("format-1.db"), tmp_path)
    with ko.load(path) as study:
        result = study.result()
        assert study.maximize
        assert list(study.space.variables) == ["speed", "servers", "rule"]
        assert result.history["status"].value_counts().to_dict() == {"ok": 20, "failed": 1}
        assert (result.nfev, result.noisy) == (20, True)
        assert result.x == {"speed": 0.5911093211118136, "servers": 3, "rule": "lifo"}
        assert result.fun == pytest.approx(9.79503788)
        (pending,) = study.pending
        study.tell(pending, {"profit": 1.0})
        study.tell(study.ask(), {"profit": 1.0})
    assert ko.load(path).result().nfev == 22


def test_a_study_that_stored_numpy_choices_as_text_resumes(tmp_path):
    path, space = tmp_path / "s.db", {"a": (0, 1), "b": ko.Categorical([np.int64(3), np.int64(4)])}
    run(path, space)
    texts = '["np.int64(3)", "np.int64(4)"]'
    execute(path, f"UPDATE notes SET content = replace(content, '[3, 4]', '{texts}')")
    assert texts in execute(path, "SELECT content FROM notes WHERE name = 'problem'")[0][0]
    assert run(path, space, budget=20).nfev == 20
    with pytest.raises(ValueError, match="another space"):
        run(path, space | {"b": ko.Categorical([3, 5])})
