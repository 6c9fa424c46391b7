import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import krigopt_gpu as ko
from krigopt_gpu.plots.report import write_report
from tests.plots.looking import words_in

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
QUIET += "--disable-component-update --disable-sync"
# Opens the report beside it, and writes down at what percentage of its size each picture is.
INSPECTOR = """<body><iframe src="report.html" width="360" onload="
const page = this.contentDocument, root = page.documentElement;
const sizes = [...page.images].map(image => Math.round(100 * image.width / image.naturalWidth));
document.body.textContent = `sizes ${sizes} overflow ${root.scrollWidth - root.clientWidth}`
"></iframe>"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.pictures = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert "href" not in dict(attributes)
        if source := dict(attributes).get("src"):
            kind, data = source.split(",")
            assert kind == "data:image/svg+xml;base64"
            self.pictures.append(words_in(base64.b64decode(data)))

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def report(awkward, tmp_path_factory):
    return write_report(awkward, tmp_path_factory.mktemp("report") / "report.html")


def study_of(space, table, **options):
    study = ko.Study(space, method="random", **options)
    study.add(table)
    return study


def test_the_report_holds_the_answer_and_names_stay_text(awkward, report):
    page, result = Page(report), awkward.result()
    assert not page.tags & {"script", "b", "i", "link"}
    assert {"Study a&b", "Maximize $<b>cost$", "<i>"} <= set(page.texts)
    assert format(result.x[r"$\rate$"], ".6g") in page.texts
    assert "At the answer, $<b>cost$ is " in page.text
    failures = (result.history["status"] == "failed").sum()
    assert f"{failures} OSError: <script>alert(1)</script>" in page.text
    assert len(page.pictures) >= 7
    assert {r"$\rate$", "k&", r"$\oops$"} <= set(page.pictures[2])


def test_a_browser_draws_every_picture_legibly_at_the_width_of_a_phone(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium")
    inspector = report.with_name("inspector.html")
    inspector.write_text(INSPECTOR)
    flags = ["--headless", *QUIET.split(), f"--user-data-dir={tmp_path}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # it does not start as root otherwise
    command = [browser, *flags, "--allow-file-access-from-files", "--dump-dom", inspector.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    sizes = re.search(r"sizes ([\d,]+) overflow 0", shown)[1].split(",")
    assert len(sizes) == len(Page(report).pictures)
    assert min(map(int, sizes)) >= 65


def test_an_empty_study_says_so(tmp_path):
    study = ko.Study({"a": (0, 1)}, method="random", noisy=False)
    study.ask(2)
    page = Page(write_report(study, tmp_path / "report.html"))
    assert "No evaluation has finished" in page.text
    assert "2 pending" in page.text
    assert not page.pictures


@pytest.mark.parametrize(
    ("values", "remark"),
    [
        ([None] * 4, "All 4 evaluations failed"),
        ([7.0] * 4, "every result is 7"),
        ([1.0, None, None, 2.0], "results at 3 points, and there are 2"),
    ],
)
def test_a_study_without_a_model_still_shows_its_search(values, remark, tmp_path):
    study = study_of(
        {"名\x07": (0, 1)}, {"名\x07": [0.1, 0.3, 0.6, 0.9], "value": values}, noisy=False
    )
    page = Page(write_report(study, tmp_path / "report.html"))
    assert remark in page.text
    assert "名 " in page.pictures[-1]


def test_a_long_study_gives_a_short_page(tmp_path):
    a = np.random.default_rng(0).uniform(size=6000)
    study = study_of({"a": (0, 1)}, {"a": a, "value": np.sin(9 * a)}, noisy=False)
    path = write_report(study, tmp_path / "report.html")
    page = Page(path)
    assert "The last 200 of 6,000" in page.text
    assert "of the 6,000 results" in page.text
    assert len(page.pictures) == 4
    assert path.stat().st_size < 1_000_000


def test_the_report_needs_a_folder_and_spares_the_study(awkward, tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        write_report(awkward, tmp_path / "missing" / "report.html")
    with pytest.raises(ValueError, match="the study itself"):
        write_report(awkward, awkward._session._path)
