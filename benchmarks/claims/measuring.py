"""Run the topics' experiments on all cores, keep their results, and judge the claims."""

import hashlib
import inspect
import time
from concurrent.futures import as_completed
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from benchmarks.claims.verdicts import judge
from benchmarks.untimed import workers

# Delete a topic's folder to run its experiments again.
KEPT = Path(".benchmarks") / "claims"
NOT_MEASURED = "not measured"


@dataclass(frozen=True)
class Finding:
    """A claim with its verdict, and the table of its parts or the reason why there is none."""

    title: str
    statement: str
    verdict: str
    parts: pd.DataFrame | None = None
    reason: str = ""


def measure(topics, device, quick):
    """Run the experiments whose results are missing. One that raises is reported and skipped."""
    missing = [
        (experiment, path)
        for topic in topics
        for experiment, path in _files(topic, device, quick)
        if not path.exists()
    ]
    jobs = {workers().submit(_keep, each, device, path): each for each, path in missing}
    try:
        for job in tqdm(as_completed(jobs), total=len(jobs), disable=None, unit="experiment"):
            if (error := job.exception()) is not None:
                tqdm.write(f"{_describe(jobs[job])} failed: {error!r}")
    finally:
        for job in jobs:
            job.cancel()


def findings(topic, device, quick):
    """What the kept results say on each of a topic's claims, and the CPU seconds they took."""
    files = _files(topic, device, quick)
    kept = [pd.read_csv(path) for _, path in files if path.exists()]
    table = pd.concat(kept, ignore_index=True) if kept else pd.DataFrame()
    # A missing experiment leaves rows without values, so that no claim is judged on a remnant.
    absent = [
        pd.DataFrame({"run": range(each.keywords["runs"]), **each.keywords})
        for each, path in files
        if not path.exists()
    ]
    seconds = sum(each["experiment_seconds"].iloc[0] for each in kept)
    table = pd.concat([table, *absent], ignore_index=True)
    return [_finding(claim, table, len(absent)) for claim in topic.CLAIMS], seconds


def _finding(claim, table, absent):
    title, statement = inspect.getdoc(claim).split("\n\n", 1)
    try:
        return Finding(title, statement, *judge(claim(table)))
    except Exception as error:
        reason = f"{absent} of the topic's experiments have no result." if absent else repr(error)
        return Finding(title, statement, NOT_MEASURED, reason=reason)


def _describe(experiment):
    return f"{experiment.func.__module__}.{experiment.func.__name__} {experiment.keywords}"


def _files(topic, device, quick):
    folder = KEPT / ("quick" if quick else "full") / topic.__name__.rpartition(".")[2]
    return [
        (
            each,
            folder
            / f"{hashlib.sha256(f'{_describe(each)} {device}'.encode()).hexdigest()[:16]}.csv",
        )
        for each in topic.experiments(quick)
    ]


def _keep(experiment, device, path):
    began = time.process_time()
    table = experiment(device).assign(**experiment.keywords)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    table.assign(experiment_seconds=time.process_time() - began).to_csv(draft, index=False)
    draft.replace(path)
