import math
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

import krigopt_gpu as ko

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)]


def names_in_reference():
    """The dotted paths of the names that the tables of docs/api.md list."""
    section = "ko"
    for line in REFERENCE.splitlines():
        if line.startswith("#"):
            section = "".join(re.findall(r"`(ko\.[\w.]+)`", line)) or "ko"
        if not line.startswith("|"):
            continue
        # A section about one package has names in every column, the others in the first.
        cells = line if section != "ko" else line.split("|")[1]
        home = section
        for name, colon in re.findall(r"`([\w.]+)[^`]*`(:?)", cells):
            path = name if name.startswith("ko.") else f"{home}.{name}"
            home = path if colon else home
            if name != "krigopt":  # the command
                yield path


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_gives_sound_results(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert not re.search(r"\bnan\b", printed)
        for promised in numbers_in(" ".join(re.findall(r"print\(.*# near (.*)", block))):
            assert pytest.approx(promised, rel=0.1) in numbers_in(printed)
        for result in (each for each in names.values() if isinstance(each, ko.Result)):
            assert result.success, result.message
            assert math.isfinite(result.fun if result.cv_error is None else result.cv_error)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    words = set(re.findall(r"\w+", REFERENCE))
    names = set(dir(ko))
    for name in dir(ko):
        names |= set(getattr(getattr(ko, name), "__all__", ()))
    assert names - words == set()


def test_every_name_in_the_reference_imports():
    paths = set(names_in_reference())
    assert {"ko.minimize", "ko.acquisition.LogEI", "ko.methods.evolution.Blend"} <= paths
    for path in sorted(paths):
        found = resolve_name(path.replace("ko.", "krigopt_gpu:", 1))
        assert callable(found) or hasattr(found, "__all__"), path
