"""The sources' experiments again, with a verdict on each of their claims.

A topic is a module with a `TITLE`, a `SOURCE` and a docstring that describes its experiments.
`experiments(quick)` yields calls that take a device and return a row for each run; their keywords
become columns. Each of its `CLAIMS` has a title and a statement as its docstring, and turns all
those rows into the parts that `verdicts` judges.
"""

from benchmarks.claims import (
    evolution,
    hierarchies,
    hybrids,
    likelihoods,
    noise,
    response_surfaces,
    robustness,
    simplexes,
)
from benchmarks.claims.measuring import findings, measure
from benchmarks.claims.page import overview

TOPICS = {
    "likelihoods": likelihoods,
    "response_surfaces": response_surfaces,
    "hierarchies": hierarchies,
    "hybrids": hybrids,
    "noise": noise,
    "evolution": evolution,
    "simplexes": simplexes,
    "robustness": robustness,
}


def run(device, quick):
    """One table, with the verdict on each claim."""
    measure(TOPICS.values(), device, quick)
    table = overview({topic: findings(topic, device, quick)[0] for topic in TOPICS.values()})
    table.attrs["title"] = "Verdicts on the published claims"
    return [table]
