"""The sources' experiments again, with a verdict on each of their claims. Where a claim does not
hold here, the cause can also be one of the departures that its topic lists.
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
from benchmarks.claims.measuring import Trial, measure
from benchmarks.claims.report import report

# A topic is a module with a `TITLE`, a `SOURCE`, its `LOOKS` and a docstring that describes its
# experiments. `experiments(quick)` yields calls that take a device and the numbers of some runs,
# and return a row for each; their keywords become columns. Each of its `CLAIMS` has a question and
# the source's answer as its docstring, and yields the parts that `verdicts` judges.
TOPICS = [
    likelihoods,
    response_surfaces,
    hierarchies,
    hybrids,
    noise,
    evolution,
    simplexes,
    robustness,
]


def run(device, quick):
    trials = [Trial(topic, device, quick) for topic in TOPICS]
    measure(trials)
    return report(trials)
