"""Workbooks as openpyxl, XlsxWriter and LibreOffice write them."""

import io
import shutil
import subprocess
import zipfile

import openpyxl
import pytest

import krigopt_gpu as ko
from krigopt_gpu.engine.goal import Goal
from krigopt_gpu.space import Space
from krigopt_gpu.study.tables.appending import append_pending
from krigopt_gpu.study.tables.results import read_results

PROBLEM = (
    Space({"heat": (0, 300), "mix": ko.Categorical(["=1+1", 2])}),
    Goal.checked(None, False, None),
)
HEADER = ["run", "heat", "mix", "value"]
TRIALS = [[1, 160, 2, 5], [2, 180, 2, 7], [3, 200, 2, 9]]
POINTS = [[170.25, "=1+1"], [190.0, 2]]

SETTINGS = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Office.Calc/Formula/Load">
<prop oor:name="OOXMLRecalcMode" oor:op="fuse"><value>{mode}</value></prop></item></oor:items>"""

needs_libreoffice = pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")


def read(path):
    return read_results(path, *PROBLEM)


def values(path):
    return [row.outputs["value"] for row in read(path).rows]


def append(path, points=POINTS):
    append_pending(path, *PROBLEM, points)
    return openpyxl.load_workbook(path).worksheets[-1]


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def sheet_with(*rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


def save(sheet, path, rows="", changes=()):
    """Save it with further rows in XML, and with `changes` to the XML, as Excel would write it."""
    sheet.parent.save(packed := io.BytesIO())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members(packed).items():
            for old, new in [("</sheetData>", rows + "</sheetData>"), *changes]:
                content = content.replace(old.encode(), new.encode())
            archive.writestr(name, content)
    return path


def through_libreoffice(paths, folder, recalculate=True):
    """The copies that LibreOffice saves in a folder, after it has opened the files."""
    (user := folder / "profile" / "user").mkdir(parents=True)
    (user / "registrymodifications.xcu").write_text(SETTINGS.format(mode=int(not recalculate)))
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder, *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return [folder / path.name for path in paths]
