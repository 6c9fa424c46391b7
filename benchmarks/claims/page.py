"""The page of verdicts."""

import re
from collections import Counter

import pandas as pd

from benchmarks.__main__ import markdown
from benchmarks.claims import verdicts

INTRODUCTION = """\
# Published claims, put to the test

The methods of this library come with claims by their authors. This page repeats their experiments
with our implementation, at a smaller size. Where a claim does not hold here, the cause can also be
one of the departures that each topic lists.

```text
python -m benchmarks.claims [TOPIC ...] [--device cuda]
```

The command writes this page. It keeps each finished experiment under `.benchmarks/claims/`, and
runs only those that are missing; delete that folder after changing a method. In the tables, `first`
and `second` are the two quantities that a part names, and `from` and `to` the interval.
"""


def overview(found):
    """A row for each claim, from the findings by topic."""
    rows = []
    for topic, findings in found.items():
        for finding in findings:
            counts = Counter([] if finding.parts is None else finding.parts["verdict"])
            parts = [counts[each] for each in (verdicts.HOLDS, verdicts.FAILS, verdicts.UNDECIDED)]
            rows.append((topic.TITLE, finding.title, finding.verdict, *parts))
    columns = ["topic", "claim", "verdict", "parts that hold", "do not", "undecided"]
    return pd.DataFrame(rows, columns=columns)


def page(found, cost):
    """The whole page. `cost` is a sentence on what the experiments took."""
    table = overview(found)
    tally = ", ".join(f"{name}: {count}" for name, count in table["verdict"].value_counts().items())
    table["claim"] = [f"[{title}](#{_anchor(title)})" for title in table["claim"]]
    blocks = [INTRODUCTION + cost, "## The rule", verdicts.__doc__]
    blocks += ["## Overview", f"There are {len(table)} claims ({tally}).", markdown(table)]
    for topic, findings in found.items():
        name = topic.__name__.rpartition(".")[2]
        blocks += [f"## {topic.TITLE}", f"Source: {topic.SOURCE}. Topic: `{name}`.", topic.__doc__]
        for finding in findings:
            blocks += [
                f"### {finding.title}",
                finding.statement,
                f"Verdict: **{finding.verdict}**.",
            ]
            blocks.append(finding.reason or markdown(finding.parts))
    return "\n\n".join(block.strip() for block in blocks) + "\n"


def _anchor(title):
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
