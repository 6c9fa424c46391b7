"""The default method's own time, as a share of a peer's in the same process.

The times of single runs are medians over 5 seeds, for the peers too. They include the evaluations,
and every library has its default threads. A batch has 100 runs.
"Exact" is the geometric mean over the four functions of `exact`, each beside the faster of egobox
and Optuna. On the bowl Optuna has 60 trials of 5 replications. "Exact limits" is the geometric mean
over five problems in ten variables with 1 to 50 limits. The operations are counted on the pretend
device of the tests, over the second half of a Hartmann-6 run, the evaluations included.

`python -m benchmarks.speed.runs` has more options, such as `--commit` to time an earlier one too.
"""

import argparse
import math
import time
from functools import partial

import numpy as np
import pandas as pd
import torch
from scipy.stats import gmean

import krigopt_gpu as ko
from benchmarks.problems.cheap import BOWL, BUDGETS
from benchmarks.speed import fits
from benchmarks.speed.works import LIMITS, Stopwatch, corners, own_seconds, seconds_at
from benchmarks.support import local_peers, peers
from benchmarks.support.tables import markdown
from benchmarks.testbed.cases import CASES
from tests.pretend_device import ABSENT, COUNTS, pretending


def run(device, quick, with_peers=True, clock=time.perf_counter, commit=None):
    watch, network = Stopwatch(device, quick, clock), CASES["SAN-1"].problem
    own = own_seconds(watch)
    own["SAN-1, 1,000"] = watch.alone(network, 1000)
    own["SAN-1 with shared seeds"] = watch.alone(network, 1000, common_random_numbers=True)
    theirs = [*_peers(watch, network)] if with_peers else [(work, "", math.nan) for work in own]
    theirs.append(("ask(1000)", "ask(100)", own["ask(100)"]))
    likelihood = fits.likelihood(device, 30 if quick else 1000, clock).iloc[0]
    own[work := "Likelihood and gradient, n = 1,000"] = likelihood.iloc[0]
    theirs.append((work, "Cholesky and inverse", likelihood.iloc[1]))

    times = pd.DataFrame(theirs, columns=["work", "peer", "peer's seconds"])
    times.insert(1, "seconds", times["work"].map(own))
    times["ratio"] = times["seconds"] / times["peer's seconds"]
    if commit is not None:
        times[f"seconds at {commit}"] = times["work"].map(seconds_at(commit, device, quick))
    times.attrs["title"] = "Seconds per run"
    counts = [] if ABSENT else [_counts(16 if quick else 100)]
    return [times, *counts, _threads(watch, quick)]


def _peers(watch, network):
    """For each work, the peer and its seconds."""

    def timed(name, problem, budget, replications=1, repeats=5):
        def run(budget, seed):
            box = peers.Blackbox(problem, budget * replications, seed, replications)
            peers.answer(peers.PEERS[name], box)

        return watch.median(run, budget // replications, repeats), name

    fastest = []
    for name, budget in list(BUDGETS.items())[: 1 if watch.quick else None]:
        seconds, peer = min(timed(e, ko.problems.get(name), budget) for e in ("egobox", "Optuna"))
        fastest.append(seconds)
        yield from ((work, peer, seconds) for work in (f"{name}, {budget}", f"{name} in a batch"))
    yield from ((work, "the faster", gmean(fastest)) for work in ("Exact", "Exact in a batch"))
    seconds, peer = timed("Optuna", BOWL, 300, replications=5)
    yield from ((work, peer, seconds) for work in ("Noisy bowl, 300", "Noisy bowl in a batch"))
    seconds, peer = timed("PyBADS", network, 1000)
    yield from ((work, peer, seconds) for work in ("SAN-1, 1,000", "SAN-1 with shared seeds"))
    for peer, anew in [("COBYQA, all 250", True), ("COBYQA, until it stops", False)]:
        runs = [partial(local_peers.answer, "COBYQA", e, anew=anew) for e in corners(watch.quick)]
        yield LIMITS, peer, gmean([watch.median(each, 250, 1) for each in runs])


def _threads(watch, quick):
    hartmann, usual = ko.problems.get("hartmann6"), torch.get_num_threads()
    works = {
        "hartmann6, 100": partial(watch.alone, hartmann, 100),
        "The same in a batch": partial(watch.in_a_batch, hartmann, 100),
        "Noisy bowl, 300": partial(watch.alone, BOWL, 300),
        "The bowl in a batch": partial(watch.in_a_batch, BOWL, 300),
    }
    rows = []
    for name, work in list(works.items())[: 1 if quick else None]:
        torch.set_num_threads(1)
        single = work()
        torch.set_num_threads(usual)
        rows.append((name, single, work()))
    table = pd.DataFrame(rows, columns=["work", "one thread", "default"])
    table["ratio"] = table["default"] / table["one thread"]
    table.attrs["title"] = f"Seconds per run with one thread and with the default of {usual}"
    return table


def _counts(budget):
    problem, seen = ko.problems.get("hartmann6"), []

    def counting(x):
        seen.append((COUNTS.operations, COUNTS.synchronizations, COUNTS.copies))
        return problem.outputs(x.cpu(), torch.zeros(len(x), dtype=torch.int64))[:, 0].to(x.device)

    counted = ko.Problem(counting, problem.space, noisy=False, vectorized=True)
    with pretending() as device:
        ko.compare(counted, runs=4, budget=budget, checkpoints=1, device=device, progress=False)
    steps = np.diff(seen[-budget // 2 - 1 :], axis=0).mean(0)
    table = pd.DataFrame({"what": ["operations", "synchronizations", "copies"], "count": steps})
    table.attrs["title"] = "One exact step"
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.runs", description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="time only our own runs")
    parser.add_argument("--cpu", action="store_true", help="processor time, for a busy machine")
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--device", default="cpu", help="where our tensors live")
    parser.add_argument("--commit", help="also time the package as it was at this commit")
    given = parser.parse_args()
    clock = time.process_time if given.cpu else time.perf_counter
    for table in run(given.device, given.quick, not given.no_peers, clock, given.commit):
        print(f"### {table.attrs['title']}\n\n{markdown(table)}\n")
