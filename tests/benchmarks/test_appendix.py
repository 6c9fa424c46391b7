from benchmarks.support import appendix
from benchmarks.support.tables import titled

NAMES = ["first", "second", "third"]


def write(path, name, gap):
    tables = [titled("Gaps", [{"gap": gap}])]
    appendix.write(name, appendix.section(name, "What it is.", tables, "cpu"), NAMES, path)


def test_a_measurement_replaces_its_own_section_and_keeps_the_others(tmp_path):
    path = tmp_path / "appendix.md"
    for name, gap in [("third", 0.375), ("first", 0.125), ("third", 0.625)]:
        write(path, name, gap)
    text = path.read_text(encoding="utf-8")
    assert text.index("## first") < text.index("0.125") < text.index("## third")
    assert "0.625" in text
    assert "0.375" not in text
    assert text.count("## second\n\nThere are no tables yet") == text.count("no tables") == 1
    write(path, "second", 0.5)
    assert "no tables" not in path.read_text(encoding="utf-8")


def test_paragraphs_and_their_headings_stay_inside_their_section(tmp_path):
    path = tmp_path / "appendix.md"
    results = ["### A topic\n", titled("Gaps", [{"gap": 0.25}]), "An afterword."]
    appendix.write("first", appendix.section("first", "What it is.", results, "cpu"), NAMES, path)
    write(path, "second", 0.5)
    text = path.read_text(encoding="utf-8")
    places = [text.index(each) for each in ["### A topic", "0.25", "An afterword.", "## second"]]
    assert places == sorted(places)
