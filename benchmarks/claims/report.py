"""The verdicts and their tables, as the manual's appendix shows them."""

import pandas as pd

from benchmarks.claims import measuring, verdicts
from benchmarks.support.tables import titled

METHOD = f"""\
`python -m benchmarks.claims [TOPIC ...] [--minutes {measuring.MINUTES}]` measures chosen topics, \
with an allowance
of CPU time, and renews this section. Both commands keep each finished experiment under
`.benchmarks/claims/`, and run only those that are missing. Delete a topic's folder there after
changing its methods. In the tables, `first` and `second` are the two quantities that a part names,
`from` and `to` the interval, and `runs` the number of runs of each experiment behind it.
"""


def overview(trials):
    """A row for each claim. Its runs are the fewest and the most of any part."""
    rows = []
    for trial in trials:
        for finding in map(trial.finding, trial.topic.CLAIMS):
            runs = [] if finding.parts is None else sorted(finding.parts["runs"])
            ends = dict.fromkeys(f"{count:,}" for count in runs[:1] + runs[-1:])
            rows.append((trial.topic.TITLE, finding.title, finding.verdict, "–".join(ends)))
    table = pd.DataFrame(rows, columns=["topic", "question", "verdict", "runs"])
    return titled(f"The sources answer yes to these {len(table)} questions", table)


def report(trials):
    """The overview, the method and each topic, as paragraphs and titled tables."""
    blocks = [overview(trials), METHOD, verdicts.__doc__, measuring.__doc__]
    for trial in trials:
        topic, looks = trial.topic, ", ".join(f"{count:,}" for count in trial.looks)
        about = f"Source: {topic.SOURCE}. Topic: `{trial.name}`. Looks at {looks} runs."
        blocks += [f"### {topic.TITLE}", about, topic.__doc__]
        for finding in map(trial.finding, topic.CLAIMS):
            verdict = f"Verdict: {finding.verdict}"
            blocks += [f"#### {finding.title}", f"The claim: {finding.statement}"]
            if finding.parts is None:
                blocks.append(f"{verdict}. {finding.reason}")
            else:
                blocks.append(titled(verdict, finding.parts))
    return blocks
