"""The page of verdicts."""

import re
from pathlib import Path

import pandas as pd

from benchmarks.claims import measuring, verdicts
from benchmarks.support.tables import markdown

# It is not generated, and must be read again whenever a verdict changes.
ADVICE = Path(__file__).with_name("advice.md")
METHOD = f"""\
```text
python -m benchmarks.claims [TOPIC ...] [--minutes {measuring.MINUTES}] [--device cuda]
```

The command writes this page. It keeps each finished experiment under `.benchmarks/claims/`, and
runs only those that are missing; delete a topic's folder there after changing its methods. Where a
claim does not hold here, the cause can also be one of the departures that its topic lists. In the
tables, `first` and `second` are the two quantities that a part names, `from` and `to` the interval,
and `runs` the number of runs of each experiment behind it.
"""


def overview(trials):
    """A row for each claim. Its runs are the fewest and the most of any part."""
    rows = []
    for trial in trials:
        for finding in map(trial.finding, trial.topic.CLAIMS):
            runs = [] if finding.parts is None else sorted(finding.parts["runs"])
            ends = dict.fromkeys(f"{count:,}" for count in runs[:1] + runs[-1:])
            rows.append((trial.topic.TITLE, finding.title, finding.verdict, "–".join(ends)))
    return pd.DataFrame(rows, columns=["topic", "question", "verdict", "runs"])


def page(trials):
    """The whole page."""
    table = overview(trials)
    counts = table["verdict"].value_counts()
    tally = ", ".join(f"{name}: {count}" for name, count in counts.items())
    table["question"] = [f"[{title}](#{_anchor(title)})" for title in table["question"]]
    blocks = [ADVICE.read_text(encoding="utf-8"), "## Overview"]
    blocks += [
        f"The sources answer yes to these {len(table)} questions ({tally}).",
        markdown(table),
    ]
    blocks += ["## The method", METHOD, verdicts.__doc__, measuring.__doc__]
    for trial in trials:
        topic, looks = trial.topic, ", ".join(f"{count:,}" for count in trial.looks)
        about = f"Source: {topic.SOURCE}. Topic: `{trial.name}`. Looks at {looks} runs."
        blocks += [f"## {topic.TITLE}", about, topic.__doc__]
        for finding in map(trial.finding, topic.CLAIMS):
            blocks += [f"### {finding.title}", f"The claim: {finding.statement}"]
            blocks += [
                f"Verdict: **{finding.verdict}**.",
                finding.reason or markdown(finding.parts),
            ]
    return "\n\n".join(block.strip() for block in blocks) + "\n"


def _anchor(title):
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
