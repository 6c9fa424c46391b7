"""The manual's appendix, in which each measurement has a section that it writes itself."""

import os
import re
from pathlib import Path

from benchmarks.support.tables import markdown

PATH = Path(__file__).parents[2] / "docs" / "appendix.md"
OPENING = """\
# Appendix: the full tables

`python -m benchmarks NAME --write` writes the section of that name, so do not edit this page by
hand. [Benchmarks](benchmarks.md) says what the tables show. All numbers are in float64. Times move
by about a quarter from one run of a command to the next, so compare them only within one table.

The peers are BoTorch 0.18.1, Optuna 5.1.0, egobox 1.0.0, cma 4.6.0, simoptlib 1.2.2, PyBADS 1.5.1,
DFO-LS 1.6.5, SMT 2.15.0 and SciPy 1.17.1. `make benchmark` may install newer versions of some.
"""
ABSENT = "## {0}\n\nThere are no tables yet. `python -m benchmarks {0} --write` adds them."


def section(name, description, results, device):
    """The text for the measurement of that `name`, whose `results` are tables or paragraphs."""
    place = f"the device `{device}` of a machine with {os.cpu_count()} cores"
    blocks = [f"## {name}", description.strip(), f"`python -m benchmarks {name}`, on {place}."]
    for each in results:
        if isinstance(each, str):
            blocks.append(each.strip())
        else:
            blocks += [f"**{each.attrs['title']}**", markdown(each)]
    return "\n\n".join(blocks) + "\n"


def write(name, text, names, path=PATH):
    """Replace the section of that `name` by the `text`. Sections follow the order of `names`."""
    parts = re.split(r"(?m)^(?=## )", path.read_text(encoding="utf-8")) if path.exists() else []
    sections = {part[3:].partition("\n")[0]: part for part in parts[1:]} | {name: text}
    # Every name gets a heading, since the manual links to them.
    blocks = [OPENING, *(sections.get(each, ABSENT.format(each)) for each in names)]
    path.write_text("\n\n".join(block.strip() for block in blocks) + "\n", encoding="utf-8")
