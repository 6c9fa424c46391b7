import json
import runpy
from pathlib import Path

import pytest

pytest.importorskip("matplotlib")

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def cells_with_pictures(notebook):
    return [
        at
        for at, cell in enumerate(notebook["cells"])
        for output in cell.get("outputs", [])
        if "image/png" in output.get("data", {})
    ]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_each_saved_picture_once(path, monkeypatch):
    pytest.importorskip("nbclient")
    monkeypatch.setenv("KRIGOPT_NOTEBOOK_SIZE", "small")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    fresh = runpy.run_path(str(ROOT / "notebooks" / "execute.py"))["executed"](path)
    saved = cells_with_pictures(json.loads(path.read_text(encoding="utf-8")))
    assert saved
    assert cells_with_pictures(fresh) == sorted(set(saved))
    assert path.stat().st_size < 450_000


def test_the_readmes_picture_can_be_drawn(tmp_path):
    script = runpy.run_path(str(ROOT / "examples" / "readme_picture.py"))
    script["main"](tmp_path / "picture.png", budget=30, step=5)
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


def first_code(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return next("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("work/krigopt_gpu-0.2.0-py3-none-any.whl", "work/krigopt_gpu-0.2.0-py3-none-any.whl"),
        ("krigopt_gpu/__init__.py", "."),
        ("work/krigopt_gpu/krigopt_gpu/__init__.py", "work/krigopt_gpu"),
        ("work/notes.txt", None),
    ],
)
def test_the_first_cell_installs_a_missing_package(file, source, tmp_path, monkeypatch):
    (code,), calls = set(map(first_code, NOTEBOOKS)), []
    for folder in (tmp_path / "work", (tmp_path / file).parent):
        folder.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).touch()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr("subprocess.check_call", calls.append)
    names = {"input": lambda prompt: "file:///somewhere "}
    exec(code, names)
    assert calls == []
    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [])
    exec(code, names)
    expected = "git+file:///somewhere" if source is None else str((tmp_path / source).resolve())
    assert [call[-2] for call in calls] == [expected]
