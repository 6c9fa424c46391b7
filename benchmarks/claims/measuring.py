"""Each topic fixes a few *looks*: numbers of runs at which its claims are judged. Every experiment
makes the runs of the first look. After that, runs go only to the undecided parts of undecided
claims, one look at a time, and always to the claim whose next look is cheapest. That ends when no
such look fits into what is left of the allowance of CPU time. The direction of a result plays no
part in this.
"""

import hashlib
import inspect
import time
from concurrent.futures import as_completed
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from benchmarks.claims.verdicts import UNDECIDED, judge
from benchmarks.support.untimed import workers

# Delete a topic's folder to run its experiments again.
KEPT = Path(".benchmarks") / "claims"
NOT_MEASURED = "not measured"
MINUTES = 60
_QUICK_LOOKS = (4,)
# More runs at once are no faster, and take more memory.
_BATCH = 100


@dataclass(frozen=True)
class Finding:
    """A claim with its verdict, and the table of its parts or the reason why there is none."""

    title: str
    statement: str
    verdict: str
    parts: pd.DataFrame | None = None
    reason: str = ""


class Trial:
    """A topic's experiments, and their results so far: a file for the runs that each look adds."""

    def __init__(self, topic, device, quick):
        self.topic, self.device, self.name = topic, device, topic.__name__.rpartition(".")[2]
        self.looks = _QUICK_LOOKS if quick else topic.LOOKS
        self.experiments = list(topic.experiments(quick))
        self._folder = KEPT / ("quick" if quick else "full") / self.name
        self._tables = {}

    @property
    def seconds(self):
        """The CPU time that the results took."""
        return sum(_seconds(table) for each in self.experiments for table in self._kept(each))

    def job(self, experiment):
        """The arguments of `_keep` for an experiment's next look."""
        look = len(self._kept(experiment))
        return experiment, self.device, self._runs(look), self._path(experiment, look)

    def first_look(self):
        """The jobs that it still needs."""
        return [self.job(each) for each in self.experiments if not self._kept(each)]

    def next_looks(self):
        """For each undecided claim that has a look left, the expected seconds and the jobs."""
        for claim in self.topic.CLAIMS:
            if (finding := self.finding(claim)).verdict != UNDECIDED:
                continue
            verdicts = zip(claim(), finding.parts["verdict"], strict=True)
            needed = [
                each
                for part, verdict in verdicts
                if verdict == UNDECIDED
                for each in self._read_by(part.first, part.second)
            ]
            done = min(len(self._kept(each)) for each in needed)
            if done < len(self.looks):
                behind = [each for each in dict.fromkeys(needed) if len(self._kept(each)) == done]
                growth = len(self._runs(done)) / len(self._runs(done - 1))
                seconds = growth * sum(_seconds(self._kept(each)[-1]) for each in behind)
                yield seconds, [self.job(each) for each in behind]

    def finding(self, claim):
        """What the results say on a claim."""
        title, statement = inspect.getdoc(claim).split("\n\n", 1)
        parts = list(claim())
        try:
            verdict, table = judge(parts, map(self._values, parts), len(self.looks))
        except (LookupError, ValueError) as error:
            return Finding(title, statement, NOT_MEASURED, reason=str(error))
        table.insert(table.shape[1] - 1, "runs", [self.looks[self._done(p) - 1] for p in parts])
        return Finding(title, statement, verdict, table)

    def _done(self, part):
        """How many looks all the experiments of a part have had."""
        return min(len(self._kept(each)) for each in self._read_by(part.first, part.second))

    def _values(self, part):
        """Both quantities, at the latest look that all their experiments have reached."""
        if not (done := self._done(part)):
            raise LookupError(f"An experiment for {part.text!r} has no result.")
        return [
            side.measure(
                pd.concat(
                    table for each in self._read_by(side) for table in self._kept(each)[:done]
                )
            )
            for side in (part.first, part.second)
        ]

    def _read_by(self, *quantities):
        return [each for each in self.experiments if any(q.reads(each) for q in quantities)]

    def _kept(self, experiment):
        tables = self._tables.setdefault(experiment, [])
        while len(tables) < len(self.looks):
            if not (path := self._path(experiment, len(tables))).exists():
                break
            tables.append(pd.read_csv(path))
        return tables

    def _runs(self, look):
        return range((0, *self.looks)[look], self.looks[look])

    def _path(self, experiment, look):
        label = f"{_describe(experiment)} {self._runs(look)} {self.device}"
        return self._folder / f"{hashlib.sha256(label.encode()).hexdigest()[:16]}.csv"


def measure(trials, minutes=MINUTES):
    """Run what the rule asks for. An experiment that raises is reported and not tried again."""
    failed = _run([job for trial in trials for job in trial.first_look()])
    while True:
        left = 60 * minutes - sum(trial.seconds for trial in trials)
        looks = [
            (seconds, jobs)
            for trial in trials
            for seconds, jobs in trial.next_looks()
            if seconds <= left and failed.isdisjoint(job[0] for job in jobs)
        ]
        if not looks:
            return
        failed |= _run(min(looks, key=lambda look: look[0])[1])


def _run(jobs):
    """Run jobs on all cores, and return the experiments that failed."""
    futures, failed = {workers().submit(_keep, *job): job[0] for job in jobs}, set()
    try:
        for future in tqdm(as_completed(futures), total=len(jobs), disable=None, unit="experiment"):
            if (error := future.exception()) is not None:
                failed.add(futures[future])
                tqdm.write(f"{_describe(futures[future])} failed: {error!r}")
    finally:
        for future in futures:
            future.cancel()
    return failed


def _keep(experiment, device, runs, path):
    began = time.process_time()
    batches = [runs[at : at + _BATCH] for at in range(0, len(runs), _BATCH)]
    table = pd.concat(experiment(device, each).assign(run=each) for each in batches)
    table = table.assign(**experiment.keywords, experiment_seconds=time.process_time() - began)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    table.to_csv(draft, index=False)
    draft.replace(path)


def _describe(experiment):
    return f"{experiment.func.__module__}.{experiment.func.__name__} {experiment.keywords}"


def _seconds(table):
    return table["experiment_seconds"].iloc[0]
